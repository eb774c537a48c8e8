"""The quantities that are watched, from the resampled streams.

A link's length is the same in every frame, so it is the main one. It is blind to a swing across
the link, which poses can still show: in height, and sideways, as in a chain or under a bearing law.

Those two count only where they are twice as large as any change of length.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...algebra import Floats, length
from ...formation.faults.noise import range_factor
from ...formation.graph import Flags, Ints
from ..frames.chains import Chains
from ..timing.instant import Instant
from .resampling import Resampled, noise

LEVEL = 0.03  # m of difference in height, within which heights are not watched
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


def key(kind: Ints | int, first: Ints, second: Ints) -> Ints:
    return (kind * _BASE + first) * _BASE + second


def parts(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The kinds, and the numbers of the two agents."""
    return keys // _BASE**2, keys // _BASE % _BASE, keys % _BASE


def find(keys: Ints, wanted: Ints) -> Ints:
    """The row of each wanted key among sorted keys, or -1."""
    rows = keys.searchsorted(wanted)
    return np.where(np.append(keys, -1)[rows] == wanted, rows, -1)


class Signals(NamedTuple):
    """A row for each signal."""

    keys: Ints
    values: Floats
    """(signals, times), in m; NaN where unknown."""
    jumped: Flags
    """(signals, times)."""
    noise: Floats
    """The standard deviation of one sample, in m; NaN while it is unknown."""
    period: Floats
    """The time between two samples of its slowest stream, in s."""
    linked: Flags
    """False for one that is only still watched because it was a link a moment ago."""

    def take(self, rows: Ints) -> "Signals":
        return Signals._make(column[rows] for column in self)


def signals_of(
    instant: Instant,
    streams: Resampled,
    positions: Mapping[str, Floats],
    watched: Ints,
    latest: Floats,
) -> Signals:
    """Sorted by key. `positions` are those of the located agents, by frame.

    `watched` and `latest` are the keys and the last values of the signals so far.
    """
    settings, aligned = instant.settings, instant.streams.aligned
    deviation = noise(streams.noise_sums, aligned.period)

    def along(chains: Chains, rows: Ints, distance: Floats) -> tuple[Flags, Floats, Floats]:
        """What each chain has of its streams: their jumps, noise and period."""
        variance = chains.each(np.nan_to_num(deviation) ** 2, 0).sum(axis=1) + 0 * deviation[rows]
        declared = settings.translation_noise * range_factor(distance, settings.noise_range)
        jumped = chains.each(streams.jumped, False).max(axis=1)
        return jumped, np.maximum(np.sqrt(variance), declared), aligned.period[rows]

    found = []
    if len((measured := instant.measured).streams):
        values = length(measured.chains.product(streams.poses).position)
        traits = along(measured.chains, measured.streams, np.nan_to_num(values[:, -1]))
        every = np.ones(len(values), dtype=bool)
        found.append(Signals(key(Kind.RANGE, *measured.ends), values, *traits, every))
    for frame, (agents, chains, rows, *_) in instant.located.items():
        position, every = positions[frame], np.ones(len(agents), dtype=bool)
        jumped, spread, period = along(chains, rows, np.full(len(rows), settings.noise_range))
        for axis in range(3):
            keys = key(Kind.POSITION, agents, np.full(len(agents), axis))
            found.append(Signals(keys, position[..., axis], jumped, spread, period, every))

        (a, b), linked = _pairs(agents, instant.pose_links[frame].pairs, watched)
        offset = position[b] - position[a]
        traits = (
            jumped[a] | jumped[b],
            np.hypot(spread[a], spread[b]),
            np.maximum(period[a], period[b]),
        )
        start = np.append(latest, 0)[find(watched, key(Kind.SIDEWAYS, agents[a], agents[b]))]
        kinds = {Kind.LENGTH: length(offset), Kind.SIDEWAYS: _sideways(offset, start)}
        if np.fmax.reduce(np.abs(offset[..., 2]), None, initial=0) > LEVEL:
            kinds[Kind.HEIGHT] = offset[..., 2]
        found += [
            Signals(key(kind, agents[a], agents[b]), values, *traits, linked)
            for kind, values in kinds.items()
        ]
    signals = Signals._make(map(np.concatenate, zip(*found, strict=True)))
    return signals.take(np.unique(signals.keys, return_index=True)[1])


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


def _sideways(offset: Floats, start: Floats) -> Floats:
    """How far each link's end has gone around the other, level, counted on from `start`.

    A formation that turns steadily adds a straight line to that, and so no turning point.
    """
    flat = offset[..., 0] + 1j * offset[..., 1]
    middle = flat[:, 1:] + flat[:, :-1]
    steps = (np.diff(flat) * middle.conj()).imag / np.maximum(np.abs(middle), 1e-9)
    gone = np.nancumsum(np.column_stack([start, steps]), axis=1)
    return np.where(np.isnan(flat), np.nan, gone)
