"""The fault search over time: whose stamps to trust, which other times to search, what to hold."""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra import length
from ...formation.faults.examination import Examination, Fault, examine
from ...formation.faults.noise import limits_of, range_factor
from ...formation.faults.search import misfits
from ...formation.graph import build_graph
from ...formation.settings import Settings
from ...formation.verdict import severity
from ..frames.chains import ChainTable
from .buffer import AlignedBuffer, Interpolation, SampleBuffer
from .instant import Instant

# How far, in s, a lag may be from the usual one and still be latency. The first is the default,
# and under the last no stamp is trusted.
MAX_LAGS = (0.25, 1.0, -math.inf)
RETRY = 1.0  # s between tries of the others, while no fault asks for one
MAX_PROBES = 4  # searches at further times, per report
ROUGH = 0.15  # s that a new agent's links may be extrapolated by, or longer in a slow fleet
SLACK = 0.02  # s by which a sample's time may move when the lags are measured again


class TooEarly(Exception):
    """The first measurements do not agree, and nothing shows yet whether motion explains that."""


def _examine(instant: Instant) -> Examination:
    return examine(instant.agents, instant.edges, instant.settings, lambda: instant.timing_noise)


def _all_known(streams: Interpolation) -> Interpolation:
    return streams._replace(known=np.ones_like(streams.known))


class FaultTracker:
    """What the fault search remembers from one report to the next. Only `examine` changes it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._max_lag = MAX_LAGS[0]
        self._clocks_tried = self._searched_until = -math.inf
        self._proven: set[str] = set()  # the agents that have passed a check
        self._held: dict[tuple[tuple[str, str], ...], tuple[float, Fault]] = {}
        self._table: ChainTable | None = None
        self._checked_at = np.empty(0)  # for each stream of that table, when it was last checked

    def copy(self) -> "FaultTracker":
        twin = copy.copy(self)
        twin._proven, twin._held = self._proven.copy(), self._held.copy()
        twin._checked_at = self._checked_at.copy()
        return twin

    def interpolate(
        self, buffer: SampleBuffer, now: float, max_lag: float | None = None
    ) -> Interpolation:
        """The streams at their common time, by the clocks that have fitted best so far."""
        tolerance = self._settings.clock_tolerance
        synchronised = buffer.synchronised((max_lag or self._max_lag) + tolerance)
        aligned = AlignedBuffer(buffer, synchronised, tolerance)
        streams, age = aligned.at(aligned.common_time), now - aligned.common_time
        # What is sent once and not again, as by hand, describes a fleet that stands still.
        sent_once = buffer.counts.max(initial=0) == 1 and age > self._settings.timeout / 2
        return _all_known(streams) if sent_once else streams

    def examine(self, instant: Instant, now: float) -> tuple[Examination, Instant]:
        """The links, with the faults of the last `timeout` marked; and the instant that it used."""
        examination = _examine(instant)
        if (better := self._on_a_better_clock(instant, examination, now)) is not instant:
            instant, examination = better, _examine(better)

        aligned, known = instant.streams.aligned, instant.streams.known
        if instant.table is not self._table:
            self._table, self._checked_at = instant.table, np.full(len(known), -np.inf)
        self._checked_at[known] = aligned.common_time
        for time in self._probes(instant) if len(instant.measured.streams) else ():
            self._hold(now, _examine(instant.at(aligned.at(time))).faults)
        self._hold(now, examination.faults)
        self._searched_until = aligned.common_time

        start = now - self._settings.timeout + 1e-9
        self._held = {key: entry for key, entry in self._held.items() if entry[0] > start}
        held = [fault._replace(age=now - time) for time, fault in self._held.values()]
        faults = held[::-1] or self._faults_of_newcomers(instant, examination)
        return examination.with_faults(faults), instant

    def _hold(self, now: float, faults: Sequence[Fault]) -> None:
        for fault in faults:
            key = tuple(link.agents for link in fault.links)
            self._proven.difference_update(*key)
            self._held.pop(key, None)
            self._held[key] = (now, fault)

    def _faults_of_newcomers(self, instant: Instant, examination: Examination) -> list[Fault]:
        """A rough search, by extrapolation, of the links of agents that have yet to pass a check.

        Without it, a robot that joins with a gross fault would be STABLE for a report or two.
        """
        (ends, _, rows), streams, agents = instant.measured, instant.streams, instant.agents
        for component in examination.graph.components[1:]:
            self._proven.difference_update(agents[k] for k in component.members.tolist())
        if not self._proven.issuperset(agents):
            self._proven.update(*(link.agents for link in examination.links if link.verifiable))
            self._proven.intersection_update(agents)
        if streams.known.all() or self._proven.issuperset(agents):
            return []
        could_be = np.bincount(ends.ravel(), minlength=len(agents)) > 1
        new = (could_be & [name not in self._proven for name in agents])[ends].any(axis=0)
        if not new.any():
            return []
        speed, aligned = streams.usual_speed(streams.rates()), streams.aligned
        pace = 1.0 if speed is None else min(max((2 * speed[0] + speed[1]) / 3, 1e-3), 1)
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
            if not (due and any(severity(link, settings) > 0.5 for link in examination.links)):
                return instant
        self._clocks_tried = now
        lags = buffer.lag[buffer.stamped]
        if not lags.size or np.ptp(lags) <= settings.clock_tolerance:
            return instant

        def misfit(candidate: Instant) -> float:
            edges = candidate.edges.take(np.flatnonzero(candidate.edges.checked))
            errors = misfits(build_graph(len(candidate.agents), edges).components[0], settings)
            return float(np.minimum(errors, 2).mean()) if errors.size else math.nan

        least, tried = misfit(instant), {instant.streams.aligned.synchronised.tobytes()}
        for max_lag in MAX_LAGS:
            choice = buffer.synchronised(max_lag + settings.clock_tolerance).tobytes()
            if choice not in tried:
                tried.add(choice)
                candidate = instant.at(self.interpolate(buffer, now, max_lag))
                # Arrival times allow for more, and so have to be clearly better.
                share = 0.6 if max_lag == MAX_LAGS[-1] else 0.9
                if (found := misfit(candidate)) < share * least - 0.02:
                    instant, least, self._max_lag = candidate, found, max_lag
        return instant

    def _probes(self, instant: Instant) -> list[float]:
        """Further times to search, for samples that the reports' own times would miss."""
        times = [instant.streams.aligned.common_time]
        for time in (*self._jumps(instant), *self._overlooked(instant)):
            if all(abs(time - other) > 1e-4 for other in times):
                times.append(time)
        return times[1 : 1 + MAX_PROBES]

    def _jumps(self, instant: Instant) -> Iterator[float]:
        """The times of samples that stand out from their neighbours: new and worst first."""
        aligned, settings, agents = instant.streams.aligned, self._settings, instant.agents
        (ends, _, measuring), least = instant.measured, limits_of(settings) / 2
        streams, distance, times = aligned.jumps(
            self._searched_until - SLACK, aligned.common_time + SLACK, least
        )
        ranges = length(instant.streams.poses.position[streams, None])
        noise = np.array([settings.rotation_noise, settings.translation_noise])
        noise = noise * range_factor(ranges, settings.noise_range)
        size = (distance / (least + 3 * noise)).max(axis=1)
        rows = np.flatnonzero(size > 1)
        if not rows.size:
            return
        held = {pair for key in self._held for pair in key}
        pairs = dict(zip(measuring.tolist(), np.sort(ends, axis=0).T.tolist(), strict=True))
        worst = {streams[row]: row for row in rows[np.argsort(size[rows])] if streams[row] in pairs}

        def urgency(stream: int) -> float:
            is_held = (agents[pairs[stream][0]], agents[pairs[stream][1]]) in held
            return min(size[worst[stream]], 10) * (0.3 if is_held else 1)

        for stream in sorted(worst, key=urgency, reverse=True)[: MAX_PROBES // 2]:
            yield from times[worst[stream]].tolist()

    def _overlooked(self, instant: Instant) -> Iterator[float]:
        """The newest sample times of links that are too slow, late or brief for the common time."""
        aligned, streams = instant.streams.aligned, instant.measured.streams
        newest, checked_at = aligned.newest[streams], self._checked_at
        due = streams[(newest < aligned.common_time) & (newest > checked_at[streams] + 0.25)]
        order = due[np.argsort(checked_at[due], kind="stable")]
        for time in list(dict.fromkeys(aligned.newest[order].tolist()))[:MAX_PROBES]:
            checked_at[order[aligned.newest[order] == time]] = time
            yield time
