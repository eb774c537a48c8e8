"""The fault search over time: whose stamps to trust, which other times to search, what to hold.

Latency and skew look alike. So when links look wrong, it also tries arrival times for all, and
stamps up to 1 s apart, and keeps whichever closes the loops clearly better.

A robot that has just joined gets a rough check at once, which allows for fast motion, so that a
gross fault is not STABLE meanwhile. If the whole fleet is new and its links do not agree yet, that
is NO_DATA. A sample that stands out from its neighbours gets a search at its own time, once the
next has come.
"""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from ...algebra import length
from ...formation.faults.examination import Examination, Fault, examine, without_search
from ...formation.faults.noise import limits_of, range_factor
from ...formation.faults.search import misfits
from ...formation.graph import build_graph
from ...formation.partial.search import partial_misfits
from ...formation.report import Finding
from ...formation.settings import Settings
from ...formation.verdict import severity
from .buffer import LEVER, PATIENCE, SLACK, AlignedBuffer, Interpolation, SampleBuffer
from .coverage import Coverage
from .held_faults import HeldFaults
from .instant import Instant
from .loops import Search, outcome
from .traffic import LATE, Traffic

# How far, in s, a lag may be from the usual one and still be latency. The first is the default,
# and under the last no stamp is trusted.
MAX_LAGS = (0.25, 1.0, -math.inf)
RETRY = 1.0  # s between tries of the others, while no fault asks for one
MAX_PROBES = 4  # searches per report at samples that stand out, and as many for slow links
ROUGH = 0.15  # s that a new agent's links may be extrapolated by, or longer in a slow fleet
# Of a robot's usual 1 m/s. It bounds that time at 1.5 s, since a robot that stood may have set off.
LEAST_PACE = 0.1
# Other clocks are tried once a link's error is this share of its limit. They are taken if they cut
# the mean error, in limits, to a share of what it was and by LEAST_GAIN more. Arrival times allow
# for more noise, and so have to cut it further. One wrong link counts for at most MAX_MISFIT.
RETRY_SEVERITY, STAMP_SHARE, ARRIVAL_SHARE, LEAST_GAIN, MAX_MISFIT = 0.5, 0.9, 0.6, 0.02, 2
SAME_TIME = 1e-4  # s within which one search does for two times
JUMP_NOISE = 3  # declared standard deviations by which a sample may differ from its neighbours
# The largest jumps are searched first. A link whose fault is held already counts for less, and no
# jump for over MAX_URGENCY times its limit, so that one wild link cannot take every search.
MAX_URGENCY, HELD_URGENCY = 10, 0.3
# The settings that excuse more of a link's error when they are raised.
_TOLERANCES = (
    *("max_translation_error", "max_rotation_error"),
    *("translation_noise", "rotation_noise", "clock_tolerance", "positions_only"),
)


class TooEarly(Exception):
    """The first measurements do not agree, and nothing shows yet whether motion explains that."""


def _examine(instant: Instant) -> Examination:
    agents, edges, settings = instant.agents, instant.edges, instant.settings
    if (poses := instant.known_poses) is not None:
        return without_search(agents, edges, settings, poses)
    return examine(agents, edges, settings, lambda: instant.timing_noise)


def _all_known(streams: Interpolation) -> Interpolation:
    return streams._replace(known=np.ones_like(streams.known))


class FaultTracker:
    """What the fault search remembers from one report to the next. Only `examine` changes it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._max_lag = MAX_LAGS[0]
        self._clocks_tried = self._searched_until = -math.inf
        self._now = -math.inf  # of the last report
        self._period = 0.0  # of the slowest stream, when one last had a period
        self._coverage, self._held = Coverage(), HeldFaults()

    def configure(self, settings: Settings) -> None:
        """New settings mend no link. But under wider limits, a held fault may never have been."""
        before, self._settings = self._settings, settings
        if any(getattr(settings, name) > getattr(before, name) for name in _TOLERANCES):
            self._held.doubt()

    def remounted(self) -> None:
        """A mount has changed. A link that was wrong for want of it is cleared once it passes."""
        self._held.doubt()

    def restart(self) -> None:
        """The samples are gone, by a reset or a jump of the clock.

        Neither mends a link, so each standing fault is kept until it has passed a search.
        """
        self._max_lag = MAX_LAGS[0]
        self._clocks_tried = self._searched_until = -math.inf
        self._coverage = Coverage()
        self._held.doubt()

    def interpolate(
        self, buffer: SampleBuffer, now: float, max_lag: float | None = None
    ) -> Interpolation:
        """The streams at their common time, by the clocks that have fitted best so far."""
        tolerance = self._settings.clock_tolerance
        synchronised = buffer.synchronised((max_lag or self._max_lag) + tolerance)
        aligned = AlignedBuffer(buffer, synchronised, tolerance)
        streams, age = aligned.at(aligned.common_time), now - aligned.common_time
        # What is sent once and not again, as by hand, describes a fleet that stands still.
        overdue = age > max(self._settings.timeout / 2, LATE * self._period)
        sent_once = overdue and buffer.counts.max(initial=0) == 1
        return _all_known(streams) if sent_once else streams

    def examine(self, instant: Instant) -> tuple[Examination, Instant, list[Finding]]:
        """Search this instant, and the other recent times that it leaves in doubt.

        Returns the links with the held faults marked, the instant on the clock that was used, and
        findings about what could not be searched.
        """
        examination, now = _examine(instant), instant.now
        if (better := self._on_a_better_clock(instant, examination, now)) is not instant:
            instant, examination = better, _examine(better)

        aligned = instant.streams.aligned
        elapsed, findings = self._advance(now, aligned.covered), list[Finding]()
        if instant.table.roles.measurements or examination.faults or self._held.pairs:
            examination, findings = self._search_and_hold(instant, examination, elapsed)
        else:  # Links that are made from poses leave no measurement to keep track of.
            self._coverage = Coverage()
        self._searched_until = aligned.common_time
        self._period = float(aligned.period.max()) or self._period
        return examination, instant, findings

    def _search_and_hold(
        self, instant: Instant, examination: Examination, elapsed: float
    ) -> tuple[Examination, list[Finding]]:
        now = instant.now
        traffic = self._coverage.begin(instant, now, elapsed)
        for search in self._searches(traffic, examination):
            self._coverage.note(search, traffic)
            self._held.note(search, instant, now)
        self._held.expire(traffic, now, elapsed)
        faults = self._held.faults(instant, now) or self._faults_of_newcomers(instant)
        examination = examination.with_faults(faults)
        return examination, [*self._held.findings(examination), *self._coverage.findings(traffic)]

    def _advance(self, now: float, covered: float) -> float:
        """The time since the last report. A jump of the clock counts for PATIENCE.

        A long time is no jump if there are samples for all of it: `covered` s of them.
        """
        elapsed, self._now = now - self._now, now
        if elapsed < 0:
            self._held.rewind(now)
        longest = max(LATE / self._settings.rate + PATIENCE, covered)
        return elapsed if 0 <= elapsed < longest else PATIENCE

    def _searches(self, traffic: Traffic, examination: Examination) -> Iterator[Search]:
        """A report's searches. Each depends on what has been noted of those before it."""
        instant, aligned = traffic.instant, traffic.instant.streams.aligned
        jumps = self._at_jumps(instant) if len(instant.measured.streams) else []
        yield outcome(aligned.common_time, instant, examination)
        for time, then in chain(jumps, islice(self._coverage.catch_up(traffic), MAX_PROBES)):
            yield outcome(time, then, _examine(then))
        if search := self._coverage.last_resort(traffic):
            yield search

    def _faults_of_newcomers(self, instant: Instant) -> list[Fault]:
        """A rough search, by extrapolation, of the links of agents that have yet to be searched.

        Without it, a robot that joins with a gross fault would be STABLE for a report or two.
        """
        (ends, _, rows, _), streams, agents = instant.measured, instant.streams, instant.agents
        if streams.known.all():
            return []
        is_new = np.bincount(ends.ravel(), minlength=len(agents)) > 1
        is_new[ends[:, self._coverage.ever_searched[rows]]] = False
        new = is_new[ends].any(axis=0)
        if not new.any():
            return []
        speed, aligned = streams.usual_speed(streams.rates()), streams.aligned
        pace = 1.0 if speed is None else min(max(speed @ LEVER / LEVER.sum(), LEAST_PACE), 1)
        rough = instant.at(aligned.at(aligned.newest[rows[new]].max(), ROUGH / pace))
        faults = _examine(rough).faults
        if speed is None and not faults:
            as_they_came = instant.at(_all_known(streams))
            if examine(agents, as_they_came.edges, self._settings).faults:
                raise TooEarly
        return faults

    def _on_a_better_clock(self, instant: Instant, examination: Examination, now: float) -> Instant:
        """Latency and skew look alike, but a moving fleet's loops close only with the truth."""
        settings, buffer = self._settings, instant.streams.aligned.buffer
        if not examination.faults:
            due = self._max_lag != MAX_LAGS[0] and now - self._clocks_tried >= RETRY
            if not (due and any(severity(k, settings) > RETRY_SEVERITY for k in examination.links)):
                return instant
        self._clocks_tried = now
        lags = buffer.lag[buffer.stamped]
        if not lags.size or np.ptp(lags) <= settings.clock_tolerance:
            return instant

        def misfit(candidate: Instant) -> float:
            edges = candidate.edges.take(np.flatnonzero(candidate.edges.checked))
            component = build_graph(len(candidate.agents), edges).components[0]
            errors = (misfits if edges.are_poses else partial_misfits)(component, settings)
            return float(np.minimum(errors, MAX_MISFIT).mean()) if errors.size else math.nan

        least, tried = misfit(instant), {instant.streams.aligned.synchronised.tobytes()}
        for max_lag in MAX_LAGS:
            choice = buffer.synchronised(max_lag + settings.clock_tolerance).tobytes()
            if choice not in tried:
                tried.add(choice)
                candidate = instant.at(self.interpolate(buffer, now, max_lag))
                share = ARRIVAL_SHARE if max_lag == MAX_LAGS[-1] else STAMP_SHARE
                if (found := misfit(candidate)) < share * least - LEAST_GAIN:
                    instant, least, self._max_lag = candidate, found, max_lag
        return instant

    def _at_jumps(self, instant: Instant) -> list[tuple[float, Instant]]:
        """Further times to search, with their instants, for faults in single samples."""
        aligned = instant.streams.aligned
        times = [aligned.common_time]
        for time in self._jumps(instant):
            if all(abs(time - other) > SAME_TIME for other in times):
                times.append(time)
        return [(time, instant.at(aligned.at(time))) for time in times[1:]]

    def _jumps(self, instant: Instant) -> Iterator[float]:
        """The times of samples that stand out from their neighbours: new and worst first."""
        aligned, settings, agents = instant.streams.aligned, self._settings, instant.agents
        (ends, _, measuring, _), least = instant.measured, limits_of(settings) / 2
        streams, distance, times = aligned.jumps(
            self._searched_until - SLACK, aligned.common_time + SLACK, least
        )
        if not streams.size:
            return
        ranges = length(instant.streams.poses.position[streams, None])
        noise = np.array([settings.rotation_noise, settings.translation_noise])
        noise = noise * range_factor(ranges, settings.noise_range)
        size = (distance / (least + JUMP_NOISE * noise)).max(axis=1)
        rows = np.flatnonzero(size > 1)
        if not rows.size:
            return
        held = self._held.pairs
        pairs = dict(zip(measuring.tolist(), np.sort(ends, axis=0).T.tolist(), strict=True))
        worst = {streams[row]: row for row in rows[np.argsort(size[rows])] if streams[row] in pairs}

        def urgency(stream: int) -> float:
            is_held = (agents[pairs[stream][0]], agents[pairs[stream][1]]) in held
            return min(size[worst[stream]], MAX_URGENCY) * (HELD_URGENCY if is_held else 1)

        for stream in sorted(worst, key=urgency, reverse=True)[: MAX_PROBES // 2]:
            yield from times[worst[stream]].tolist()
