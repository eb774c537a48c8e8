"""The faults that earlier searches found, and when each of them ends.

A link that is wrong in one sample of five must not flicker between STABLE and DEGRADED. So a fault
is held after the search that found it, until both of these are true:

1. `timeout` has passed.
2. Each measurement that it accuses has passed a later search, on a loop as good as the one on which
   it failed. If that loop is gone, no such search can come, and the measurement is let off after a
   few periods of the slowest link.

A fault may name several links, when the loops cannot tell which of them is the wrong one. As these
candidates pass, it narrows down to the rest. It keeps the errors from when it was last found.

After a new mount, a wider tolerance, a clock jump or a reset, the fault may well be gone. Then only
the second condition has to hold.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...formation.faults.examination import Examination, Fault
from ...formation.findings import finding
from ...formation.report import Finding
from ...formation.wording import link_name, listing
from .buffer import PATIENCE
from .instant import Instant
from .loops import NO_LOOP, Search, measuring
from .traffic import Traffic

# How long a loop that is gone has to come back: so many periods of the slowest link, and PATIENCE s
# more. That outlasts one lost message.
GRACE_PERIODS = 2.5

Pair = tuple[str, str]
StreamName = tuple[str, str, str]
"""Topic, parent and child. Unlike the stream itself, they outlast a reset."""


class _Accusation(NamedTuple):
    """What is held against one measurement."""

    link: Pair
    loop: int
    """The kind of loop on which it failed, as in `loops`. A higher number is a better check."""


class _Held(NamedTuple):
    fault: Fault
    found_at: float
    """The time of the report that last found it."""
    sampled_at: float
    """The time of the newest samples that showed it."""
    accused: Mapping[StreamName, _Accusation]
    """The measurements that have not passed since."""
    grace: float = 0.0
    """For how many more s its accusations stand if their loop is gone."""
    has_lost_its_loop: bool = False
    """As of the last report."""
    is_doubted: bool = False
    """Whether things have changed since it was found, so that passing a search ends it at once."""

    def after(self, search: Search, passed: Mapping[StreamName, int]) -> "_Held":
        """Without the measurements that this search has `passed`, each on that kind of loop."""
        if search.time < self.sampled_at:  # Older samples say nothing against newer ones.
            return self
        standing = {
            name: accusation
            for name, accusation in self.accused.items()
            if passed.get(name, NO_LOOP) < accusation.loop
        }
        return self._replace(accused=standing)

    def aged(self, elapsed: float, loops: Mapping[StreamName, int], traffic: Traffic) -> "_Held":
        """After `elapsed` s more, given the best kind of loop that each stream is on now."""
        on_a_loop = {
            name: accusation
            for name, accusation in self.accused.items()
            if loops.get(name, NO_LOOP) >= accusation.loop
        }
        has_lost = len(on_a_loop) < len(self.accused)
        if not has_lost:
            grace = max(self.grace - elapsed, GRACE_PERIODS * traffic.slowest + PATIENCE)
        elif self.has_lost_its_loop:
            grace = self.grace - elapsed
        else:  # The loop may have gone only just before this report.
            grace = self.grace
        accused = self.accused if grace > 0 else on_a_loop
        return self._replace(accused=accused, grace=grace, has_lost_its_loop=has_lost)

    def is_recent(self, instant: Instant, now: float) -> bool:
        """Whether it stands for `timeout` alone, whatever has passed since."""
        return not self.is_doubted and now - self.found_at < instant.settings.timeout - 1e-9


class HeldFaults:
    def __init__(self) -> None:
        self._held: dict[tuple[Pair, ...], _Held] = {}  # by their links; the newest comes last

    @property
    def pairs(self) -> set[Pair]:
        return {pair for key in self._held for pair in key}

    def doubt(self) -> None:
        """Tolerances, mounts or the clock have changed. Keep only faults with accusations left."""
        standing = {key: held for key, held in self._held.items() if held.accused}
        self._held = {key: held._replace(is_doubted=True) for key, held in standing.items()}

    def rewind(self, now: float) -> None:
        """The clock has jumped back to `now`, so whatever is searched from here on is later."""
        for key, held in self._held.items():
            self._held[key] = held._replace(found_at=now, sampled_at=-math.inf)

    def note(self, search: Search, instant: Instant, now: float) -> None:
        """Take in a search of this instant: acquit what has passed, and hold what it found."""
        if not (self._held or search.faults):
            return
        names = _stream_names(instant)
        passed = {names[row]: search.loops[row] for row in np.flatnonzero(search.cleared)}
        self._held = {key: held.after(search, passed) for key, held in self._held.items()}
        # A fleet's very first samples are taken as standing still. That may make a moving fleet's
        # slow links look wrong, so a fault that rests on them alone accuses nothing.
        is_firm = instant.streams.aligned.buffer.counts.max() > 1
        for fault in search.faults:
            key = tuple(link.agents for link in fault.links)
            before = self._held.pop(key, _Held(fault, now, search.time, {}))
            accused = dict(before.accused)
            for pair, row in _measurements(fault, search, instant) if is_firm else ():
                accused[names[row]] = _Accusation(pair, int(search.loops[row]))
            sampled_at = max(search.time, before.sampled_at)
            self._held[key] = _Held(fault, now, sampled_at, accused, before.grace)

    def expire(self, traffic: Traffic, now: float, elapsed: float) -> None:
        """End a report, `elapsed` s after the last: let go of the faults that are over."""
        if not self._held:
            return
        loops = dict(zip(_stream_names(traffic.instant), traffic.loops.tolist(), strict=True))
        kept, already_accused = {}, set[frozenset[StreamName]]()
        for key, held in reversed(self._held.items()):
            held = held.aged(elapsed, loops, traffic)
            # Several earlier faults can narrow down to the same measurements. Keep the newest of
            # them, since the others add nothing.
            accused = frozenset(held.accused)
            if held.is_recent(traffic.instant, now) or (accused and accused not in already_accused):
                kept[key] = held
                already_accused.add(accused)
        self._held = dict(reversed(kept.items()))

    def faults(self, instant: Instant, now: float) -> list[Fault]:
        """Newest first. After `timeout`, each names only its links that have not passed."""
        faults = []
        for held in reversed(self._held.values()):
            links = held.fault.links
            if not held.is_recent(instant, now):
                accused = {pair for pair, _ in held.accused.values()}
                links = tuple(link for link in links if link.agents in accused)
            faults.append(Fault(links, now - held.found_at))
        return faults

    def findings(self, examination: Examination) -> Iterator[Finding]:
        """For faults that stand while none of their links is in the graph to be marked."""
        pairs = sorted({pair for held in self._held.values() for pair, _ in held.accused.values()})
        if pairs and not examination.faults:
            names = listing([link_name(pair) for pair in pairs])
            text = f"Found wrong, and not measured again yet: {names}."
            yield finding("suspect_link", text, (name for pair in pairs for name in pair))


def _stream_names(instant: Instant) -> list[StreamName]:
    return [(stream.route.topic, stream.parent, stream.child) for stream in instant.table.row]


def _measurements(fault: Fault, search: Search, instant: Instant) -> list[tuple[Pair, int]]:
    """The links of a fault, each with the row of a stream that has to pass before it is cleared.

    A link that is made from poses has no stream, so the measurements at its ends stand in.
    """
    own = [
        (link.agents, row)
        for link in fault.links
        for row in np.flatnonzero(measuring(instant, [link]) & search.failed).tolist()
    ]
    if own:
        return own
    (ends, _, streams, _), pair = instant.measured, fault.links[0].agents
    near = streams[np.isin(ends, [instant.agents.index(name) for name in pair]).any(axis=0)]
    return [(pair, row) for row in near[search.loops[near] > NO_LOOP].tolist()]
