"""The quantities that are watched, from the resampled streams.

A link's length is the same in every frame, so it is the main one. It is blind to a swing across
the link, which poses can still show: in height, and sideways, as in a chain or under a bearing law.

A dense swarm has more links than can be watched. Those that are watched are then spread evenly
over the agents, and always join all of them. So no agent and no group can swing unseen.
"""

from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...algebra import Floats, length
from ...formation.faults.noise import range_factor
from ...formation.graph import Flags, Ints, spanning_forest
from ..frames.chains import Chains
from ..timing.instant import Instant
from .resampling import Resampled, noise

LEAST_SWING = 0.03  # m. A healthy robot's ripple is smaller, and is not worth a fit.
LEAST_SWING_SHARE = 0.3  # of `max_oscillation`, which takes that one's place if it is less
MAX_LINKS = 5000  # that are watched in one frame, and again of the measured ones: 30 MB at most
_BASE = 1 << 20  # more than there can be agents


class Kind(IntEnum):
    RANGE = 0
    """The length of a measurement, from its observer to its target."""
    LENGTH = 1
    """That of a link between two poses."""
    HEIGHT = 2
    SIDEWAYS = 3
    POSITION = 4
    """One coordinate of an agent. Its key has the axis in place of a second agent."""


def least_swing(max_oscillation: float) -> float:
    """The smallest swing that is looked for, from one turning point to the next, in m."""
    return min(LEAST_SWING, LEAST_SWING_SHARE * max_oscillation)


def key(kind: Ints | int, first: Ints, second: Ints) -> Ints:
    """One number for a signal's kind and its two agents. Keys sort by kind first."""
    return (kind * _BASE + first) * _BASE + second


def parts(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The kinds, and the numbers of the two agents."""
    return keys // _BASE**2, keys // _BASE % _BASE, keys % _BASE


def find(keys: Ints, wanted: Ints) -> Ints:
    """The row of each wanted key among sorted keys, or -1."""
    rows = keys.searchsorted(wanted)
    return np.where(np.append(keys, -1)[rows] == wanted, rows, -1)


class Track(NamedTuple):
    """Ranges or positions at the times of a `Resampled`, a row for each."""

    values: Floats
    """(k, times) or (k, times, 3), in m; NaN where unknown."""
    jumped: Flags
    """(k, times): whether a stream on its chain has jumped since the time before."""


class Tracks(NamedTuple):
    ranges: Track | None
    """In the order of `Instant.measured`; None if nothing is measured."""
    positions: dict[str, Track]
    """By fixed frame, in the order of its `Located`."""
    noise_sums: Floats


def tracks_of(
    instant: Instant, streams: Resampled, suspects: Collection[tuple[str, str]]
) -> Tracks:
    """Multiply out the chains. The range of a suspect link is unknown."""

    def track(chains: Chains) -> Track:
        return Track(chains.product(streams.poses).position, chains.any(streams.jumped))

    ranges = None
    if len((measured := instant.measured).streams):
        position, jumped = track(measured.chains)
        ranges = Track(length(position), jumped)
    if ranges and suspects:
        number = {name: k for k, name in enumerate(instant.agents)}
        wrong = [(number[a], number[b]) for a, b in suspects if a in number and b in number]
        codes = [_BASE, 1] @ np.sort(measured.ends, axis=0)
        ranges.values[np.isin(codes, [a * _BASE + b for a, b in wrong])] = np.nan
    positions = {frame: track(each.chains) for frame, each in instant.located.items()}
    return Tracks(ranges, positions, streams.noise_sums)


class Signals(NamedTuple):
    """A row for each signal."""

    keys: Ints
    values: Floats
    """(signals, steps), in m; NaN where unknown."""
    jumped: Flags
    """(signals, steps)."""
    noise: Floats
    """The standard deviation of one sample, in m; NaN while it is unknown."""
    period: Floats
    """The time between two samples of its slowest stream, in s."""
    linked: Flags
    """False for one that is only still watched because it was a link a moment ago."""

    def take(self, rows: Ints) -> "Signals":
        return Signals._make(column[rows] for column in self)


def signals_of(
    instant: Instant, tracks: Tracks, watched: Ints, latest: Floats
) -> tuple[Signals, bool]:
    """The signals at the new steps, sorted by key, and whether every link is among them.

    `watched` and `latest` are the keys and the last values of the signals so far.
    """
    settings, aligned, count = instant.settings, instant.streams.aligned, len(instant.agents)
    deviation = noise(tracks.noise_sums, aligned.period)
    variance, has_all = np.where(np.isnan(deviation), 0, deviation**2), True
    has_heights = Kind.HEIGHT in parts(watched)[0]

    def noise_of(chains: Chains, rows: Ints, distance: Floats) -> Floats:
        """That of each chain's streams together. It is unknown while that of stream `rows` is."""
        measured = np.sqrt(chains.each(variance, 0).sum(axis=1))
        measured[np.isnan(deviation[rows])] = np.nan
        declared = settings.translation_noise * range_factor(distance, settings.noise_range)
        return np.maximum(measured, declared)

    found = []
    if tracks.ranges:
        (ends, chains, rows), (values, jumped) = instant.measured, tracks.ranges
        keys, every = key(Kind.RANGE, *ends), np.ones(len(rows), dtype=bool)
        spread = noise_of(chains, rows, np.nan_to_num(values[:, -1]))
        found.append(Signals(keys, values, jumped, spread, aligned.period[rows], every))
        if len(keys) > MAX_LINKS:
            found[-1], has_all = found[-1].take(_spread_out(keys, watched, count)), False
    for frame, (agents, chains, rows, *_) in instant.located.items():
        (position, jumped), every = tracks.positions[frame], np.ones(len(agents), dtype=bool)
        spread, period = (
            noise_of(chains, rows, np.full(len(rows), settings.noise_range)),
            aligned.period[rows],
        )
        for axis in range(3):
            keys = key(Kind.POSITION, agents, np.full(len(agents), axis))
            found.append(Signals(keys, position[..., axis], jumped, spread, period, every))

        pairs, linked = _pairs(agents, instant.pose_links[frame].pairs, watched)
        if len(linked) > MAX_LINKS:
            chosen = _spread_out(key(Kind.LENGTH, *agents[pairs]), watched, count)
            pairs, linked, has_all = pairs[:, chosen], linked[chosen], False
        a, b = pairs
        offset = position[b] - position[a]
        traits = (
            jumped[a] | jumped[b],
            np.hypot(spread[a], spread[b]),
            np.maximum(period[a], period[b]),
        )
        start = np.append(latest, 0)[find(watched, key(Kind.SIDEWAYS, agents[a], agents[b]))]
        kinds = {Kind.LENGTH: length(offset), Kind.SIDEWAYS: _sideways(offset, start)}
        # A fleet that drives on a floor has no heights to watch.
        height = np.fmax.reduce(np.abs(offset[..., 2]), None, initial=0)
        if has_heights or height > least_swing(settings.max_oscillation):
            kinds[Kind.HEIGHT] = offset[..., 2]
        found += [
            Signals(key(kind, agents[a], agents[b]), values, *traits, linked)
            for kind, values in kinds.items()
        ]
    signals = Signals._make(map(np.concatenate, zip(*found, strict=True)))
    signals = signals._replace(values=signals.values[:, 1:-1], jumped=signals.jumped[:, 1:-1])
    return signals.take(np.unique(signals.keys, return_index=True)[1]), has_all


def _pairs(agents: Ints, links: Ints, watched: Ints) -> tuple[Ints, Flags]:
    """The (2, k) rows of the links and of the pairs that are still watched, and which are links.

    A swing may carry a pair in and out of `sensing_radius`, and is still one swing.
    """
    kind, *ends = parts(watched)
    former = np.array(ends)[:, kind == Kind.LENGTH]
    rows = np.minimum(agents.searchsorted(former), len(agents) - 1)
    pairs = np.hstack([np.sort(links, axis=0), rows[:, (agents[rows] == former).all(axis=0)]])
    once = np.unique(pairs[0] * len(agents) + pairs[1], return_index=True)[1]
    return pairs[:, once], once < links.shape[1]


def _spread_out(keys: Ints, watched: Ints, agents: int) -> Ints:
    """The rows of about MAX_LINKS of these links, which join all agents that the links join.

    Those that are watched already come first, since a swing takes several cycles to show. The rest
    are drawn by lot, with a fixed seed, so that the same input gives the same report.
    """
    order = np.lexsort((np.random.default_rng(0).random(len(keys)), find(watched, keys) < 0))
    forest, _ = spanning_forest(agents, *parts(keys[order])[1:])
    return np.union1d(order[:MAX_LINKS], order[forest])


def _sideways(offset: Floats, start: Floats) -> Floats:
    """How far each link's end has gone around the other, level, counted on from `start`.

    A formation that turns steadily adds a straight line to that, and so no turning point.
    """
    flat = offset[..., 0] + 1j * offset[..., 1]
    middle = flat[:, 1:] + flat[:, :-1]
    steps = (np.diff(flat) * middle.conj()).imag / np.maximum(np.abs(middle), 1e-9)
    gone = np.nancumsum(np.column_stack([start, steps]), axis=1)
    return np.where(np.isnan(flat), np.nan, gone)
