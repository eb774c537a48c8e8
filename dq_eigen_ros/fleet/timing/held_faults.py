"""The faults that earlier searches found, and when each of them ends.

A fault is held for `timeout`, and beyond that until its measurements have passed a later search.
If they can have none, because the link or its loop is gone, it ends after a few of their periods.

It keeps the errors that it had when it was last found. After a long interpolation, passing takes an
error within two limits. After a new mount, a changed setting, a clock jump or a reset, a fault is
cleared by the first search that it passes, and not before.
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

GRACE = 2.5  # of the slowest link's periods, and PATIENCE more, that a lost loop has to come back

Pair = tuple[str, str]
StreamName = tuple[str, str, str]
"""Topic, parent and child. Unlike the stream itself, they outlast a reset."""


class _Held(NamedTuple):
    fault: Fault
    found: float
    """The time of the report that last found it."""
    sampled: float
    """The time of the newest samples that showed it."""
    accused: Mapping[StreamName, tuple[Pair, int]]
    """The measurements that have not passed since: their link, and the kind of loop they failed."""
    grace: float = 0.0
    """For how many more s it stands without a loop."""
    lost: bool = False
    """Whether it had no loop at the last report."""
    doubted: bool = False
    """Whether things have changed since it was found, so that passing a search ends it at once."""


class HeldFaults:
    def __init__(self) -> None:
        self._held: dict[tuple[Pair, ...], _Held] = {}  # the last found comes last

    @property
    def pairs(self) -> set[Pair]:
        return {pair for key in self._held for pair in key}

    def doubt(self) -> None:
        """Settings, mounts or the clock have changed. Keep only the faults that may still stand."""
        standing = {key: held for key, held in self._held.items() if held.accused}
        self._held = {key: held._replace(doubted=True) for key, held in standing.items()}

    def rewind(self, now: float) -> None:
        """The clock has jumped back to `now`, so whatever is searched from here on is later."""
        items = self._held.items()
        self._held = {key: held._replace(found=now, sampled=-math.inf) for key, held in items}

    def note(self, search: Search, instant: Instant, now: float) -> None:
        """Take in a search of this instant: acquit what has passed, and hold what it found."""
        if not (self._held or search.faults):
            return
        names = _stream_names(instant)
        passed = {names[row]: search.loops[row] for row in np.flatnonzero(search.cleared)}
        faults = {}
        for key, held in self._held.items():
            accused = {
                name: (pair, loop)
                for name, (pair, loop) in held.accused.items()
                if search.time < held.sampled or passed.get(name, NO_LOOP) < loop
            }
            faults[key] = held._replace(accused=accused)
        # A fleet's very first samples are taken as still, which may wrong a slow one that moves.
        is_firm = instant.streams.aligned.buffer.counts.max() > 1
        for fault in search.faults:
            key = tuple(link.agents for link in fault.links)
            before = faults.pop(key, _Held(fault, now, search.time, {}))
            accused = dict(before.accused)
            for pair, row in _measurements(fault, search, instant) if is_firm else ():
                accused[names[row]] = pair, int(search.loops[row])
            faults[key] = _Held(fault, now, max(search.time, before.sampled), accused, before.grace)
        self._held = faults

    def expire(self, traffic: Traffic, now: float, elapsed: float) -> None:
        """End a report, `elapsed` s after the last: let go of the faults that are over."""
        if not self._held:
            return
        loops = dict(zip(_stream_names(traffic.instant), traffic.loops.tolist(), strict=True))
        faults, newer = {}, {frozenset[StreamName]()}
        for key, held in reversed(self._held.items()):
            accused = held.accused
            on_loop = {n: (p, loop) for n, (p, loop) in accused.items() if loops.get(n, 0) >= loop}
            lost = len(on_loop) < len(accused)
            # The loop may have gone just before the first report that misses it.
            grace = held.grace - elapsed * (held.lost or not lost)
            if not lost:
                grace = max(grace, GRACE * traffic.slowest + PATIENCE)
            held = held._replace(accused=accused if grace > 0 else on_loop, grace=grace, lost=lost)
            # Old ties shrink to the same few links, and one of them says it all.
            if frozenset(held.accused) not in newer or _is_recent(held, now, traffic.instant):
                faults[key] = held
                newer.add(frozenset(held.accused))
        self._held = dict(reversed(faults.items()))

    def faults(self, instant: Instant, now: float) -> list[Fault]:
        """Newest first. After `timeout`, a tie shrinks to its links that have not passed."""
        faults = []
        for held in reversed(self._held.values()):
            links = held.fault.links
            if not _is_recent(held, now, instant):
                accused = {pair for pair, _ in held.accused.values()}
                links = tuple(link for link in links if link.agents in accused)
            faults.append(Fault(links, now - held.found))
        return faults

    def findings(self, examination: Examination) -> Iterator[Finding]:
        """For faults that stand while none of their links is in the graph to be marked."""
        pairs = sorted({pair for held in self._held.values() for pair, _ in held.accused.values()})
        if pairs and not examination.faults:
            names = listing([link_name(pair) for pair in pairs])
            text = f"Found wrong, and not measured again yet: {names}."
            yield finding("suspect_link", text, (name for pair in pairs for name in pair))


def _is_recent(held: _Held, now: float, instant: Instant) -> bool:
    return not held.doubted and now - held.found < instant.settings.timeout - 1e-9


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
    (ends, _, streams), pair = instant.measured, fault.links[0].agents
    near = streams[np.isin(ends, [instant.agents.index(name) for name in pair]).any(axis=0)]
    return [(pair, row) for row in near[search.loops[near] > NO_LOOP].tolist()]
