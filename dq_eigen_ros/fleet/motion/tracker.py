"""Following the fleet's motion from one report to the next.

Resampling a few samples costs as much as resampling many. So the history takes all new samples
only about twice a second, and more often while something looks wrong. A near miss must not wait
for that, so with `min_separation` set, the new samples are searched for one at every report.

An alarm outlasts a dropout and any change of settings.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator
from functools import partial

import numpy as np

from ...algebra import Floats
from ...formation.faults.examination import Examination
from ...formation.findings import finding
from ...formation.intent import Intent
from ...formation.motion import Lengths, Motion
from ...formation.report import Finding
from ...formation.separation import Separation
from ...formation.settings import DISTANCE_LAWS, Settings
from ...formation.spectrum.forecast import Kinematics
from ..frames.chains import ChainTable
from ..targets import LiveTargets
from ..timing.buffer import AlignedBuffer
from ..timing.instant import Instant
from .drift import DriftWatch
from .history import STEP, SWING_NOISE, History
from .kinematics import kinematics
from .leaps import LeapWatch
from .passes import PassWatch
from .plan import PLAN_DELAY, plan
from .resampling import Resampled, no_noise_sums, resample
from .setpoints import SwingWatch
from .signals import (
    Kind,
    Limits,
    Signals,
    error_signals,
    joined,
    links_of,
    parts,
    position_signals,
    tracks_of,
)
from .tilts import TiltWatch
from .verticals import Verticals

# In s on the robots' clock, the longest that the history lags: as a rule, and while something
# looks wrong. The first matters where a simulator runs faster than the monitor's clock.
MAX_LAG, MAX_ALERT_LAG = 0.55, 0.2
MAX_GAP = 60.0  # s without data, after which the history begins anew
# The robots' clock is taken to have been set if it goes back by over MAX_SLIP s, or gains over
# twice that on MAX_PACE times the monitor's clock.
MAX_SLIP, MAX_PACE = 1.0, 50
# What is resampled at once, in values and in steps, which bounds the memory. More takes turns.
MAX_VALUES, LEAST_STEPS, MAX_STEPS = 200_000, 8, 100
MAX_UNREPORTED = 240  # stretches of link lengths that are kept for the next report: about 2 minutes
SETTLING_TIME = 1.0  # s for which a shape has to hold still
SETTLED_NOISE = 6  # standard deviations by which a length that holds still may range

Pair = tuple[str, str]


class MotionTracker:
    def __init__(self) -> None:
        self.caught_up = -math.inf
        """When the history last took the new samples, on the monitor's clock."""
        self._clocks: tuple[float, float] | None = None  # at the last call: robots', monitor's
        self._table: ChainTable | None = None
        self._noise_sums = no_noise_sums(0)  # for each stream of that table
        self._suspects: Collection[Pair] = ()
        self._passes = PassWatch()
        self._begin()

    def _begin(self) -> None:
        self._time = 0.0  # of the last instant, in s since the history began
        self._history = History()  # of the links as they are measured
        self._errors: History | None = None  # against the live targets, while there are any
        self._searched_steps = 0  # how many steps have been searched for near misses
        self._reported_steps = 0  # how many had passed by the last report
        self._swings = SwingWatch(), SwingWatch()  # in translation and in heading
        self._drift, self._leaps, self._tilts = DriftWatch(), LeapWatch(), TiltWatch()
        self._verticals = Verticals()
        self._lengths: deque[Lengths] = deque(maxlen=MAX_UNREPORTED)
        self._law_unstable_at: float | None = None
        self._watches_every_link, self._is_hidden_by_noise = True, False
        self._has_new_steps = False  # since the last report

    def follow(
        self, instant: Instant, targets: LiveTargets, suspects: Collection[Pair], is_due: bool
    ) -> None:
        """Take the samples up to this instant, if that `is_due` or cannot wait.

        The relative poses of the `suspects` are wrong, and so are no motion.
        """
        self._tell_time(instant)
        self._suspects = suspects
        if instant.table is not self._table:
            before, self._table = self._table.row if self._table else {}, instant.table
            rows = [before.get(stream, -1) for stream in instant.table.row]
            self._noise_sums = np.vstack([self._noise_sums, no_noise_sums(1)])[rows]
        if instant.settings.min_separation:
            _search(self._passes, instant, *self._since(self._searched_steps))
            self._searched_steps = max(self._searched_steps, self._steps)
        is_alert = any(watch.is_alert for watch in self._swings) or self._tilts.is_alert
        is_alert = is_alert or bool(self._drift.drift) or self._law_unstable_at is not None
        is_behind = self._time - self._history.now >= (MAX_ALERT_LAG if is_alert else MAX_LAG)
        if is_due or is_behind or instant.agents != self._history.agents:
            self._catch_up(instant, targets)

    def report(
        self, instant: Instant, examination: Examination
    ) -> tuple[Motion, Callable[[], Kinematics]]:
        """The motion since the last report, and a function that gives how the links are changing.

        Call `follow` with the same instant first.
        """
        meeting_time = self._passes.search_fit(instant, examination, self._time)
        lengths = [each._replace(ages=self._time + each.ages) for each in self._lengths]
        self._lengths.clear()
        since, self._reported_steps = self._reported_steps, self._steps
        is_searched = instant.settings.min_separation or self._time - since * STEP > MAX_LAG
        search = partial(_closest, instant, *self._since(since))
        motion = Motion(
            self._passes.take_closest(),
            None if is_searched else search,
            self._swings[0].oscillation,
            self._swings[1].oscillation,
            self._drift.drift,
            lengths,
            self._watches_every_link,
            self._is_hidden_by_noise,
            self._errors is not None,
        )
        return motion, partial(kinematics, instant, self._history, meeting_time)

    def findings(self, instant: Instant, examination: Examination, intent: Intent) -> list[Finding]:
        """On robots that have tipped over, and on poses that keep leaping."""
        if self._has_new_steps:
            self._has_new_steps = False
            self._tilts.update(instant, examination, intent, self._time)
        return [*self._tilts.findings(), *self._leaps.findings(self._time, instant.agents)]

    def unsettled_law(self, gain_margin: float, settings: Settings) -> list[Finding]:
        """Keep a distance law's instability until the shape holds still.

        Its margin holds only near the present shape, and a shape that runs wild passes through
        some at which the law would be stable.
        """
        if settings.control_law not in DISTANCE_LAWS:
            self._law_unstable_at = None
        elif not gain_margin > 1:
            self._law_unstable_at = self._time
        elif self._law_unstable_at is not None:
            history, age = self._history, self._time - self._law_unstable_at
            allowed = 2 * settings.max_oscillation + SETTLED_NOISE * history.noise
            is_restless = (history.spread(SETTLING_TIME) > allowed) & history.is_length
            if age < SETTLING_TIME or is_restless.any():
                text = (
                    f"The law was unstable at the shape of {age:.1f} s ago, and it has not settled."
                )
                return [finding("unstable_loop", text)]
            self._law_unstable_at = None
        return []

    @property
    def _steps(self) -> int:
        """How many of the history's steps have passed by the last instant."""
        return _steps_by(self._time)

    def _tell_time(self, instant: Instant) -> None:
        """Move `_time` on to this instant. The history begins with the oldest sample.

        Time is told by the stamps where the robots share a clock, so that a period is right however
        fast a simulator runs. If that clock is set, the monitor's own bridges the moment.
        """
        aligned = instant.streams.aligned
        time = aligned.common_time - aligned.buffer.usual_lag * aligned.synchronised.any()
        before, self._clocks = self._clocks, (time, instant.now)
        if before:
            interval, elapsed = time - before[0], instant.now - before[1]
            if not -MAX_SLIP < interval < MAX_PACE * elapsed + 2 * MAX_SLIP:
                interval = elapsed
            if interval <= MAX_GAP:
                self._time += interval
                return
            self._begin()
        self._time = aligned.covered

    def _since(self, done: int) -> tuple[float, int, Floats, Collection[Pair]]:
        """What `_search` needs to know, to begin after the first `done` steps."""
        return self._time, done, self._noise_sums, self._suspects

    def _resampled(self, instant: Instant, times: Floats) -> Resampled:
        return resample(instant.streams.aligned, times, instant.measured.streams, self._noise_sums)

    def _catch_up(self, instant: Instant, targets: LiveTargets) -> None:
        settings, self.caught_up, self._has_new_steps = instant.settings, instant.now, True
        limits = Limits(settings.max_oscillation, settings.max_heading_oscillation)
        self._verticals.update(instant)
        self._history = self._history.for_agents(instant.agents)
        # Until the first target, the error has changed just as the measured link has.
        errors = (self._errors or self._history) if targets.agents else None
        unseen = self._extend_history(instant, limits)
        self._errors = errors and self._extended_errors(errors, instant, targets, limits)
        self._searched_steps = max(self._searched_steps, self._steps)

        in_motion = self._history.halves()
        in_error = self._errors.halves() if self._errors else (None, None)
        for k, watch in enumerate(self._swings):
            watch.release(settings.inactive_agents)
            watch.update(in_motion[k], in_error[k], limits[k], STEP * unseen)
        noise = self._history.noise[self._history.is_length]
        self._is_hidden_by_noise = bool((SWING_NOISE * noise > 2 * limits.translation).any())

    def _extend_history(self, instant: Instant, limits: Limits) -> int:
        """Returns at how many of the new steps no link's length is known."""
        unseen = 0
        for start, times in _stretches(instant.streams.aligned, self._time, self._history.count):
            streams = self._resampled(instant, times)
            self._noise_sums = streams.noise_sums
            tracks = tracks_of(instant, streams, self._suspects)
            if not instant.settings.min_separation:
                self._passes.search(instant, tracks)
            self._leaps.update(instant, streams.largest_jump, self._suspects, self._time)
            history, skipped = self._history, max(start - self._history.count, 0)
            links, self._watches_every_link = links_of(
                instant, tracks, self._verticals.ups, history.keys
            )
            found = error_signals(links, None, history.keys, history.latest)
            signals = joined([*found, *position_signals(instant, tracks)])
            self._history = history.extended(signals, skipped, limits)
            self._drift.update(self._history, skipped)
            self._lengths.append(self._link_lengths(signals))
            unseen += skipped + np.isnan(self._lengths[-1].values).all(axis=0).sum()
        return unseen

    def _extended_errors(
        self, errors: History, instant: Instant, targets: LiveTargets, limits: Limits
    ) -> History:
        errors, ups = errors.for_agents(instant.agents), self._verticals.ups
        up = self._verticals.of_targets(targets)
        for start, times in _stretches(
            instant.streams.aligned, self._time, errors.count, PLAN_DELAY
        ):
            tracks = tracks_of(instant, self._resampled(instant, times), self._suspects)
            links, _ = links_of(instant, tracks, ups, errors.keys)
            wanted = plan(instant, targets, times, up)
            signals = joined(error_signals(links, wanted, errors.keys, errors.latest))
            errors = errors.extended(signals, max(start - errors.count, 0), limits)
        return errors

    def _link_lengths(self, signals: Signals) -> Lengths:
        """Those of the history's newest steps. Their ages are counted from its beginning."""
        history, (kind, first, second) = self._history, parts(signals.keys)
        rows = (kind <= Kind.LENGTH) & signals.linked
        ages = STEP * np.arange(signals.values.shape[1])[::-1] - history.now
        pairs = np.stack([first[rows], second[rows]])
        return Lengths(history.agents, pairs, ages, signals.values[rows])


def _steps_by(time: float) -> int:
    """How many whole steps there are in that time. Rounding must not lose the last of them."""
    return math.floor(time / STEP + 1e-4)


def _stretches(
    aligned: AlignedBuffer, time: float, done: int, delay: float = 0.0
) -> Iterator[tuple[int, Floats]]:
    """The steps after the first `done`, up to the instant at `time`, as far back as samples reach.

    They come in stretches, each with the number of the step before it. The times of a stretch are
    on the buffer's clock: that step, its own steps, and last the instant or its last step again.
    The steps of the last `delay` s are left for later.
    """
    last = _steps_by(time - delay)
    first = min(max(done, _steps_by(time) - math.ceil(aligned.covered / STEP)), last)
    size = min(max(MAX_VALUES // len(aligned.first), LEAST_STEPS), MAX_STEPS)
    for start in range(first, max(last, first + 1), size):
        end = min(start + size, last)
        times = STEP * np.arange(start, end + 2)
        times[-1] = time if end == last else times[-2]
        yield start, aligned.common_time + np.minimum(times - time, 0)


def _search(
    watch: PassWatch,
    instant: Instant,
    time: float,
    done: int,
    noise_sums: Floats,
    suspects: Collection[Pair],
) -> None:
    """Look for close approaches in the `_stretches`."""
    aligned = instant.streams.aligned
    for _, times in _stretches(aligned, time, done):
        streams = resample(aligned, times, instant.measured.streams, noise_sums, learns=False)
        watch.search(instant, tracks_of(instant, streams, suspects))


def _closest(
    instant: Instant, time: float, done: int, noise_sums: Floats, suspects: Collection[Pair]
) -> Separation:
    """The closest approach in the `_stretches`. It changes nothing, so it may be called later."""
    _search(watch := PassWatch(), instant, time, done, noise_sums, suspects)
    return watch.take_closest()
