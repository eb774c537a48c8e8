"""Following the fleet's motion from one report to the next.

The history is brought up to date every BATCH_TIME or, with `min_separation` set, at every report.
An alarm outlasts a dropout and a change of settings.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce

import numpy as np

from ... import algebra
from ...algebra import Floats
from ...formation.faults.examination import Examination
from ...formation.findings import finding
from ...formation.motion import Lengths, Motion, Oscillation
from ...formation.report import Finding, Report
from ...formation.separation import Separation, closest
from ...formation.settings import DISTANCE_LAWS, Settings
from ...formation.spectrum.forecast import Kinematics
from ..frames.chains import ChainTable
from ..timing.buffer import AlignedBuffer
from ..timing.instant import Instant
from . import drift, oscillation, passes
from .history import FACTOR, STEP, History
from .kinematics import kinematics
from .resampling import resample
from .signals import Kind, Signals, key, parts, signals_of

MAX_GAP = 60.0  # s without data, after which the history begins anew
MAX_VALUES, MAX_STEPS = 200_000, 400  # that are resampled for one report
BATCH_TIME = 0.25  # s
NO_LENGTHS = Lengths(np.zeros((2, 0), np.intp), np.zeros(0), np.zeros((0, 0)))
SETTLED = 1.0  # s in which a shape has to hold still


class MotionTracker:
    def __init__(self) -> None:
        self._history = History()
        self._clock: tuple[float, float] | None = None  # the last update's time: robots', node's
        self._behind = 0.0  # s from the history's last step to that time
        self._table: ChainTable | None = None
        self._noise_sums = np.zeros((0, 4))  # for each stream of that table
        self._means = np.zeros(0)
        self._fits: list[passes.Fit] = []
        self._swing: oscillation.Alarm | None = None
        self._shown: Oscillation | None = None
        self._drift: drift.Alarm | None = None
        self._unstable: tuple[float, Settings] | None = None

    def observe(
        self, instant: Instant, examination: Examination, now: float
    ) -> tuple[Motion, Callable[[], Kinematics]]:
        """The motion up to now, and how the links are changing.

        The history is brought up to date only every BATCH_TIME, since a few samples cost as much
        as many. A near miss must not wait, so with `min_separation` set that is at every report.
        """
        limit, last = instant.settings.min_separation, self._clock[1] if self._clock else -math.inf
        self._meeting = math.inf
        if limit or now - last >= BATCH_TIME or instant.agents != self._history.agents:
            motion = self._catch_up(instant, examination, now)
        else:
            motion = Motion(
                Separation(), self._shown, self._drift and self._drift.drift, NO_LENGTHS
            )
        return motion, partial(kinematics, instant, self._history, self._meeting)

    def _catch_up(self, instant: Instant, examination: Examination, now: float) -> Motion:
        settings, aligned = instant.settings, instant.streams.aligned
        interval, steps = self._advance(instant, now)
        times = self._times(aligned, steps)
        skipped = steps - (len(times) - 2)
        streams = resample(aligned, times, instant.measured.streams, self._sums_for(instant.table))
        self._noise_sums, history = streams.noise_sums, self._history.for_agents(instant.agents)

        paths = {
            f: each.chains.product(streams.poses).position for f, each in instant.located.items()
        }
        signals = _without_suspects(
            signals_of(instant, streams, paths, history.keys, history.latest), examination
        )
        new = signals._replace(values=signals.values[:, 1:-1], jumped=signals.jumped[:, 1:-1])
        self._history = history.extended(new, skipped, 2 * settings.max_oscillation)
        lengths = self._lengths(new, times[-1] - times[-2])

        blind = skipped + np.isnan(lengths.values).all(axis=0).sum()
        alarm = self._swing and self._swing._replace(until=self._swing.until + STEP * blind)
        self._shown, self._swing = oscillation.watch(self._history, alarm, settings.max_oscillation)
        self._watch_drift(steps)

        found = self._passes(instant, examination, signals, paths, interval)
        separation = reduce(Separation.merged, found)
        return Motion(separation, self._shown, self._drift and self._drift.drift, lengths)

    def unsettled_law(self, report: Report, settings: Settings) -> list[Finding]:
        """Keep a distance law's instability until the shape holds still.

        Its margin holds only near the present shape, and a shape that runs wild passes through
        some at which the law would be stable.
        """
        history = self._history
        if settings.control_law not in DISTANCE_LAWS:
            return []
        if not report.gain_margin > 1:
            self._unstable = history.now, settings
        elif self._unstable and self._unstable[1] is settings:
            restless = history.spread(SETTLED) > 2 * settings.max_oscillation + 6 * history.noise
            age = history.now - self._unstable[0]
            if age < SETTLED or restless[parts(history.keys)[0] <= Kind.LENGTH].any():
                text = (
                    f"The law was unstable at the shape of {age:.1f} s ago, and it has not settled."
                )
                return [finding("unstable_loop", text)]
            self._unstable = None
        return []

    def _advance(self, instant: Instant, now: float) -> tuple[float, int]:
        """The time since the last update, and the history's steps in it.

        It is told by the stamps where the robots share a clock, so that a period is right however
        fast a simulator runs. If that clock is set, the node's own bridges the moment.
        """
        aligned = instant.streams.aligned
        time = aligned.common_time - aligned.buffer.usual_lag * aligned.synchronised.any()
        before, self._clock = self._clock or (time, now), (time, now)
        interval, elapsed = time - before[0], now - before[1]
        if not -1 < interval < 50 * elapsed + 2:
            interval = elapsed
        if interval > MAX_GAP:
            self._history, self._means, self._fits, interval = History(), np.zeros(0), [], 0.0
            self._swing = self._drift = self._unstable = None
        steps = max(math.floor((self._behind + interval) / STEP + 1e-4), 0)
        self._behind += interval - steps * STEP
        return interval, steps

    def _times(self, aligned: AlignedBuffer, steps: int) -> Floats:
        """The last step before the new ones, those that the samples cover, and the common time."""
        end, starts = aligned.common_time, aligned.times[aligned.first][aligned.buffer.dynamic]
        covered = math.ceil((end - starts.min(initial=end)) / STEP)
        count = min(steps, covered, max(MAX_VALUES // len(aligned.first), 8), MAX_STEPS)
        return np.append(end - max(self._behind, 0.0) + STEP * np.arange(-count, 1), end)

    def _sums_for(self, table: ChainTable) -> Floats:
        if table is self._table:
            return self._noise_sums
        before, self._table = self._table.row if self._table else {}, table
        return np.vstack([self._noise_sums, np.zeros(4)])[[before.get(s, -1) for s in table.row]]

    def _lengths(self, signals: Signals, age: float) -> Lengths:
        kind, first, second = parts(signals.keys)
        rows = (kind <= Kind.LENGTH) & signals.linked
        ages = age + STEP * np.arange(signals.values.shape[1])[::-1]
        return Lengths(np.stack([first[rows], second[rows]]), ages, signals.values[rows])

    def _watch_drift(self, steps: int) -> None:
        history = self._history
        if not (marks := history.count // FACTOR - (history.count - steps) // FACTOR):
            return
        links = parts(history.keys)[0] <= Kind.LENGTH
        known = links & ~np.isnan(history.latest)
        mean = history.latest[known].mean() if known.any() else np.nan
        last = self._means[-1] if len(self._means) and steps * STEP < 3 else np.nan
        filled = np.append(np.linspace(last, mean, marks + 1)[1:-1], mean)
        self._means = np.append(self._means, filled)[-drift.KEPT :]
        period = max(history.period[links].max(initial=0.0), steps * STEP)
        self._drift = drift.watch(self._means, period, self._drift)

    def _passes(
        self,
        instant: Instant,
        examination: Examination,
        signals: Signals,
        paths: Mapping[str, Floats],
        interval: float,
    ) -> list[Separation]:
        """How close agents came since the last report: by ranges, by poses and by the fit."""
        kind, *ends = parts(signals.keys)
        ranges = np.where(signals.jumped, np.nan, signals.values)[kind == Kind.RANGE]
        found = [
            closest(
                instant.agents,
                np.array(ends)[:, kind == Kind.RANGE],
                np.fmin.reduce(ranges, axis=1),
            )
        ]
        for frame, (agents, *_) in instant.located.items():
            jumped = signals.jumped[
                signals.keys.searchsorted(key(Kind.POSITION, agents, 0 * agents))
            ]
            jumped[:, :-1] |= jumped[:, 1:]
            sound = np.where(jumped[..., None], np.nan, paths[frame])
            found.append(
                passes.along_paths(instant.agents, agents, instant.poses[frame].position, sound)
            )
        if (limit := instant.settings.min_separation) and len(instant.measured.streams):
            members = examination.graph.components[0].members
            names = tuple(instant.agents[k] for k in members.tolist())
            time = self._history.now + self._behind
            fit = passes.Fit(time, names, algebra.translation_of(examination.poses[members]))
            self._fits = passes.kept_fits(self._fits, fit)
            least, self._meeting = passes.of_fits(self._fits, interval, limit)
            found.append(least)
        return found


def _without_suspects(signals: Signals, examination: Examination) -> Signals:
    """A suspect link is no motion, so its values are unknown."""
    if not examination.faults:
        return signals
    number = {name: k for k, name in enumerate(examination.agents)}
    pairs = [link.agents for fault in examination.faults for link in fault.links]
    a, b = np.array([[number[name] for name in pair] for pair in pairs]).T
    suspect = np.isin(signals.keys, [key(Kind.RANGE, a, b), key(Kind.RANGE, b, a)])
    return signals._replace(values=np.where(suspect[:, None], np.nan, signals.values))
