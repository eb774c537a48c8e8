"""Which measurements lie on a loop, and what one search showed of each.

A measurement is known here by its stream, so arrays have a row for each stream of the buffer.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...formation.faults.examination import Examination, Fault, at_origin, examine
from ...formation.graph import Edges, Flags, Ints, build_graph
from ...formation.memo import remembered
from ...formation.report import Link
from .buffer import BENDING, SHORT_GAP
from .instant import Instant

# What a measurement can be held against, weakest first: nothing; other measurements of the same
# two agents, which may be wrong alike; a loop through a third agent.
NO_LOOP, OWN_PAIR, THIRD_AGENT = range(3)
# A long interpolation makes a search tolerant. A link passes only if its error is also within this
# many times `max_translation_error` and `max_rotation_error`, or a fault could hide in that.
MAX_ERROR_TO_PASS = 4
MAX_ERROR_TO_CLEAR = 2  # the same, for a link that has been found wrong before


class Search(NamedTuple):
    """What the fault search showed at one time."""

    time: float
    faults: list[Fault]
    loops: Ints
    """The kind of loop that each measurement was held against."""
    passed: Flags
    """Whether it was on a loop, and was found right."""
    cleared: Flags
    """Whether it passed by enough to end a suspicion."""
    failed: Flags
    """Whether it was on a loop, and its link was found wrong. It may be neither."""


def loops_of(instant: Instant) -> Ints:
    """The best kind of loop that each measurement lies on, among the edges known at the instant."""
    edges, streams = instant.edges, instant.measured.streams
    loops = np.zeros(len(instant.streams.known), dtype=np.intp)
    kinds = _kinds(len(instant.agents), edges.first, edges.second, edges.checked)
    loops[streams] = kinds[: len(streams)]
    return loops


@remembered
def _kinds(n: int, first: Ints, second: Ints, known: Flags) -> Ints:
    """For each edge, the best kind of loop that it forms with the `known` ones."""
    ends = np.stack([first, second])[:, known]
    graph = build_graph(n, Edges.new(ends, at_origin(ends.shape[1]), np.ones(ends.shape[1])))
    pairs = np.minimum(first, second) * n + np.maximum(first, second)
    bridges = known & np.isin(pairs, [a * n + b for a, b in graph.critical_links])
    _, pair, counts = np.unique(pairs[bridges], return_inverse=True, return_counts=True)
    kinds = np.where(known, THIRD_AGENT, NO_LOOP)
    kinds[bridges] = np.where(counts[pair] > 1, OWN_PAIR, NO_LOOP)
    return kinds


def measuring(instant: Instant, links: Iterable[Link]) -> Flags:
    """The streams that measure these links, in either direction."""
    (ends, _, streams, _), n = instant.measured, len(instant.agents)
    number = {name: k for k, name in enumerate(instant.agents)}
    wanted = [number[link.agents[0]] * n + number[link.agents[1]] for link in links]
    flags = np.zeros(len(instant.streams.known), dtype=bool)
    flags[streams] = np.isin([n, 1] @ np.sort(ends, axis=0), wanted)
    return flags


def outcome(time: float, instant: Instant, examination: Examination) -> Search:
    """Sort the measurements of an examined instant into right, wrong and undecided."""
    loops = loops_of(instant)
    checked, failed = loops > NO_LOOP, np.zeros(len(loops), dtype=bool)
    if examination.faults:
        failed = checked & measuring(instant, (k for f in examination.faults for k in f.links))
    passed = cleared = checked & ~failed
    if blurred := _blurred(instant, examination, MAX_ERROR_TO_CLEAR):
        cleared = passed & ~measuring(instant, blurred)
        passed = passed & ~measuring(instant, _blurred(instant, examination, MAX_ERROR_TO_PASS))
    return Search(time, examination.faults, loops, passed, cleared, failed)


def _blurred(instant: Instant, examination: Examination, limits: float) -> list[Link]:
    """The links that are this many limits off, with no excuse but a long interpolation."""
    if instant.streams.error_time.max() <= BENDING * (SHORT_GAP / 2) ** 2:
        return []
    shift = limits * instant.settings.max_translation_error
    turn = min(limits * instant.settings.max_rotation_error, math.pi)
    far = [k for k in examination.links if k.translation_error > shift or k.rotation_error > turn]
    if all(link.suspect for link in far):
        return []
    wide = replace(instant.settings, max_translation_error=shift, max_rotation_error=turn)
    sharp = instant.timing_noise._replace(blur=0 * instant.timing_noise.blur)
    return far if examine(instant.agents, instant.edges, wide, lambda: sharp).faults else []
