"""The fault search over time: whose stamps to trust, which other instants to look at, what to hold.

An inspector remembers from one report to the next, so one thread at a time may use it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...algebra import length
from ...formation.faults.examination import Examination, Fault, examine
from ...formation.faults.noise import limits_of
from ...formation.faults.search import misfits
from ...formation.graph import build_graph
from ...formation.settings import Settings
from ...formation.verdict import severity
from ..frames.chains import Paths, Sightings
from .buffer import History, Moment, Timeline
from .instant import Instant

# How far, in s, a lag may be from the usual one and still be latency. The first is the default.
REACHES = (0.25, 1.0, -math.inf)
RETRY = 1.0  # s between tries of the others, while no fault asks for one
MAX_PROBES = 4  # further instants per report
ROUGH = 0.15  # s that a link may be from a rough look, or longer in a slow fleet
SLACK = 0.02  # s by which an instant may move when the lags are measured again


class TooEarly(Exception):
    """The first measurements do not agree, and nothing shows yet whether motion explains that."""


@dataclass(frozen=True)
class View:
    """All that is needed to look at the fleet at any recent time."""

    now: float
    paths: Paths
    history: History
    sightings: Sightings
    instant: Callable[[Moment], Instant]


class Inspector:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._reach = REACHES[0]
        self._tried = self._searched = -math.inf
        self._proven: set[str] = set()
        self._held: dict[tuple[tuple[str, str], ...], tuple[float, Fault]] = {}

    def moment(self, history: History, now: float, reach: float | None = None) -> Moment:
        settings = self._settings
        in_step = history.in_step((reach or self._reach) + settings.clock_tolerance)
        timeline = Timeline(history, in_step, settings.clock_tolerance)
        moment = timeline.at(timeline.instant)
        # What is sent once and not again, as by hand, describes a fleet that stands still.
        if history.counts.max(initial=0) == 1 and now - timeline.instant > settings.timeout / 2:
            return moment._replace(known=np.ones_like(moment.known))
        return moment

    def inspect(self, view: View, instant: Instant) -> tuple[Examination, Instant]:
        """The examination at the best instant, with the last `timeout`'s faults; that instant."""
        agents, settings = view.paths.agents, self._settings
        examination = examine(agents, instant.edges, settings, instant.motion)
        if (better := self._on_a_better_clock(view, instant, examination)) is not instant:
            instant, examination = better, examine(agents, better.edges, settings, better.motion)

        timeline = instant.moment.timeline
        view.paths.looked_at[instant.moment.known] = timeline.instant
        for time in self._probes(view, instant) if len(view.sightings.streams) else ():
            other = view.instant(timeline.at(time))
            self._hold(view.now, examine(agents, other.edges, settings, other.motion).faults)
        self._hold(view.now, examination.faults)
        self._searched = timeline.instant

        start = view.now - settings.timeout + 1e-9
        self._held = {key: entry for key, entry in self._held.items() if entry[0] > start}
        held = [fault._replace(age=view.now - time) for time, fault in self._held.values()]
        faults = held[::-1] or self._unproven(view, instant, examination)
        return examination.with_faults(faults), instant

    def _unproven(self, view: View, instant: Instant, examination: Examination) -> list[Fault]:
        """A rough look with the unchecked links too, for agents that have yet to pass a check.

        Without it, a robot that joins with a gross fault would be STABLE for a report or two.
        """
        (ends, _, streams), moment, agents = view.sightings, instant.moment, view.paths.agents
        for component in examination.graph.components[1:]:
            self._proven.difference_update(agents[k] for k in component.members.tolist())
        if not self._proven.issuperset(agents):
            self._proven.update(*(link.agents for link in examination.links if link.verifiable))
            self._proven.intersection_update(agents)
        if moment.known.all() or self._proven.issuperset(agents):
            return []
        could_be = np.bincount(ends.ravel(), minlength=len(agents)) > 1
        new = (could_be & [name not in self._proven for name in agents])[ends].any(axis=0)
        if not new.any():
            return []
        pace, timeline = moment.pace(moment.rates()), moment.timeline
        reach = ROUGH if pace is None else ROUGH / min(max((2 * pace[0] + pace[1]) / 3, 1e-3), 1)
        rough = view.instant(timeline.at(timeline.newest[streams[new]].max(), reach))
        faults = examine(agents, rough.edges, self._settings, rough.motion).faults
        if pace is None and not faults:
            as_they_came = view.instant(moment._replace(known=np.ones_like(moment.known)))
            if examine(agents, as_they_came.edges, self._settings).faults:
                raise TooEarly
        return faults

    def _hold(self, now: float, faults: Sequence[Fault]) -> None:
        for fault in faults:
            key = tuple(link.agents for link in fault.links)
            self._proven.difference_update(*key)
            self._held.pop(key, None)
            self._held[key] = (now, fault)

    def _on_a_better_clock(self, view: View, instant: Instant, examination: Examination) -> Instant:
        """Latency and skew look alike, but a moving fleet's loops close only with the truth."""
        settings, history = self._settings, view.history
        if not examination.faults:
            due = self._reach != REACHES[0] and view.now - self._tried >= RETRY
            if not (due and any(severity(link, settings) > 0.5 for link in examination.links)):
                return instant
        self._tried = view.now
        lags = history.lag[history.stamped]
        if not lags.size or np.ptp(lags) <= settings.clock_tolerance:
            return instant

        def misfit(candidate: Instant) -> float:
            edges = candidate.edges.take(np.flatnonzero(candidate.edges.checked))
            errors = misfits(build_graph(len(view.paths.agents), edges).components[0], settings)
            return float(np.minimum(errors, 2).mean()) if errors.size else math.nan

        least, tried = misfit(instant), {instant.moment.timeline.in_step.tobytes()}
        for reach in REACHES:
            choice = history.in_step(reach + settings.clock_tolerance).tobytes()
            if choice not in tried:
                tried.add(choice)
                candidate = view.instant(self.moment(history, view.now, reach))
                # Arrival times allow for more, and so have to be clearly better.
                share = 0.6 if reach == REACHES[-1] else 0.9
                if (found := misfit(candidate)) < share * least - 0.02:
                    instant, least, self._reach = candidate, found, reach
        return instant

    def _probes(self, view: View, instant: Instant) -> list[float]:
        """The times of samples that the instants of the reports do not stand for."""
        times: list[float] = []
        for time in (*self._jumps(view, instant), *self._overlooked(view, instant)):
            if all(abs(time - other) > 1e-4 for other in (*times, instant.moment.timeline.instant)):
                times.append(time)
        return times[:MAX_PROBES]

    def _jumps(self, view: View, instant: Instant) -> Iterator[float]:
        """Samples that stand out from their neighbours: the worst, and new before held ones."""
        timeline, settings = instant.moment.timeline, self._settings
        (ends, _, measuring), least = view.sightings, limits_of(settings) / 2
        streams, distance, times = timeline.jumps(
            self._searched - SLACK, timeline.instant + SLACK, least
        )
        if not streams.size:
            return
        growth = length(instant.moment.poses.position[streams, None]) / (settings.noise_range or 1)
        noise = np.array([settings.rotation_noise, settings.translation_noise])
        noise = noise * (growth if settings.noise_range else 1.0)
        size = (distance / (least + 3 * noise)).max(axis=1)
        rows = np.flatnonzero(size > 1)
        if not rows.size:
            return
        agents, held = view.paths.agents, {pair for key in self._held for pair in key}
        pairs = dict(zip(measuring.tolist(), np.sort(ends, axis=0).T.tolist(), strict=True))
        worst = {streams[row]: row for row in rows[np.argsort(size[rows])] if streams[row] in pairs}

        def urgency(stream: int) -> float:
            is_held = (agents[pairs[stream][0]], agents[pairs[stream][1]]) in held
            return min(size[worst[stream]], 10) * (0.3 if is_held else 1)

        for stream in sorted(worst, key=urgency, reverse=True)[: MAX_PROBES // 2]:
            yield from times[worst[stream]].tolist()

    def _overlooked(self, view: View, instant: Instant) -> Iterator[float]:
        """The newest samples of links that are too slow, late or brief to be seen at an instant."""
        timeline, looked_at = instant.moment.timeline, view.paths.looked_at
        streams = view.sightings.streams
        newest = timeline.newest[streams]
        due = (newest < timeline.instant) & (newest > looked_at[streams] + 0.25)
        order = streams[due][np.argsort(looked_at[streams[due]], kind="stable")]
        for time in list(dict.fromkeys(timeline.newest[order].tolist()))[:MAX_PROBES]:
            looked_at[order[timeline.newest[order] == time]] = time
            yield time
