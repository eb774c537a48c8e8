"""The error signal of each link: how its relative pose changes, less what the targets ask for.

The signal is resolved in the link's own axes, so that it is the same in every frame: along the
link, upwards, sideways, and the heading of one end against the other. A measurement has only the
first and the last, since its observer's own turning would pass for the other two. A fixed target
asks for no change, and so gives the same signal as none.

Only the heading of an attitude is watched, since a drone has to bank in order to move.

A dense swarm has more links than can be watched. Those that are watched are then spread evenly
over the agents, and always join all of them. So no agent and no group can swing unseen.
"""

from collections.abc import Collection, Iterator, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...algebra import Floats, conjugate, length, quaternion_product, rotation_vector
from ...formation.faults.noise import range_factor
from ...formation.graph import Flags, Ints, spanning_forest
from ...formation.vertical import Z
from ..frames.chains import Chains, Poses
from ..timing.instant import Instant
from .resampling import SHIFT, TURN, Resampled

LEAST_SWING = 0.03  # m or rad. A healthy robot's ripple is smaller, and is not worth a fit.
LEAST_SWING_SHARE = 0.3  # of the signal's limit, which takes that one's place if it is less
MAX_LINKS = 5000  # that are watched in one frame, and again of the measured ones: 40 MB at most
_BASE = 1 << 20  # more than there can be agents


class Kind(IntEnum):
    """What a row of the history holds. All but the last are components of a link's signal."""

    RANGE = 0
    """The length of a measurement, from its observer to its target."""
    LENGTH = 1
    """That of a link between two poses."""
    HEIGHT = 2
    SIDEWAYS = 3
    HEADING = 4
    POSITION = 5
    """One coordinate of an agent. Its key has the axis in place of a second agent."""


class Limits(NamedTuple):
    """The amplitudes over which a swing is an alarm, in m and in rad."""

    translation: float
    heading: float


def least_swing(limit: Floats | float) -> Floats:
    """The smallest swing that is looked for, from one turning point to the next."""
    return np.minimum(LEAST_SWING, LEAST_SWING_SHARE * np.asarray(limit))


def key(kind: Ints | int, first: Ints, second: Ints) -> Ints:
    """One number for a signal's kind and its two agents. Keys sort by kind first."""
    return (kind * _BASE + first) * _BASE + second


def parts(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The kinds, and the numbers of the two agents."""
    return keys // _BASE**2, keys // _BASE % _BASE, keys % _BASE


def find(keys: Ints, wanted: Ints) -> Ints:
    """The row of each wanted key among sorted keys, or -1."""
    rows = keys.searchsorted(wanted)
    return np.where(np.concatenate([keys, [-1]])[rows] == wanted, rows, -1)


class Track(NamedTuple):
    """Poses at the times of a `Resampled`, a row for each chain."""

    poses: Poses
    """(k, times). A position is NaN where unknown."""
    jumped: Flags
    """(k, channels, times): whether the pose has jumped since the time before."""


class Tracks(NamedTuple):
    measured: Track | None
    """In the order of `Instant.measured`; None if nothing is measured."""
    located: dict[str, Track]
    """By fixed frame, in the order of its `Located`."""
    noise: Floats
    """As in `Resampled`."""


def tracks_of(
    instant: Instant, streams: Resampled, suspects: Collection[tuple[str, str]]
) -> Tracks:
    """Multiply out the chains. The relative pose of a suspect link is unknown."""

    def track(chains: Chains) -> Track:
        steps = chains.each(streams.jumped, False)
        jumped = steps.max(axis=1)
        # A turn further up the chain swings the position around.
        jumped[:, SHIFT] |= steps[:, 1:, TURN].any(axis=1)
        return Track(chains.product(streams.poses), jumped)

    measured = track(instant.measured.chains) if len(instant.measured.streams) else None
    if measured and suspects:
        measured.poses.position[are_among(instant, suspects)] = np.nan
    located = {frame: track(each.chains) for frame, each in instant.located.items()}
    return Tracks(measured, located, streams.noise)


def are_among(instant: Instant, links: Collection[tuple[str, str]]) -> Flags:
    """Which of the instant's measurements belong to one of these links."""
    number = {name: k for k, name in enumerate(instant.agents)}
    known = [(number[a], number[b]) for a, b in links if a in number and b in number]
    codes = [_BASE, 1] @ np.sort(instant.measured.ends, axis=0)
    return np.isin(codes, [a * _BASE + b for a, b in known])


class Signals(NamedTuple):
    """A row for each component of each signal, in m or rad."""

    keys: Ints
    values: Floats
    """(rows, steps), as measured; NaN where unknown."""
    planned: Floats
    """(rows, steps): the change since the step before that the targets ask for."""
    jumped: Flags
    """(rows, steps)."""
    noise: Floats
    """The standard deviation of one sample; NaN while it is unknown."""
    period: Floats
    """The time between two samples of its slowest stream, in s."""
    linked: Flags
    """False for one that is only still watched because it was a link a moment ago."""

    def take(self, rows: Ints) -> "Signals":
        return Signals._make([column.take(rows, axis=0) for column in self])


class Links(NamedTuple):
    """Links at the times of a `Resampled`, a row for each."""

    ends: Ints
    """(2, k): the numbers of their agents."""
    offset: Floats
    """(k, times, 3): from the first end to the second; NaN where unknown."""
    turned: Floats
    """(k, times - 1): the change in relative heading. NaN for a link that has none."""
    up: Floats
    kinds: tuple[Kind, ...]
    """The components that can be known."""
    jumped: Flags
    """(k, channels, times)."""
    noise: Floats
    """(k, channels)."""
    period: Floats
    linked: Flags


def links_of(
    instant: Instant, tracks: Tracks, ups: Mapping[str, Floats], watched: Ints
) -> tuple[list[Links], bool]:
    """The links to watch, and whether those are all. `watched` are the keys so far.

    `ups` has the vertical of each fixed frame.
    """
    period, count = instant.streams.aligned.period, len(instant.agents)
    settings, kept, found, has_all = instant.settings, parts(watched)[0], [], True

    def if_it_shows(kind: Kind, values: Floats, limit: float) -> tuple[Kind, ...]:
        """A fleet on a floor has no heights to watch, and one that never turns no headings."""
        shows = kind in kept or np.fmax.reduce(np.abs(values), None, initial=0) > least_swing(limit)
        return (kind,) if shows else ()

    def heading_if_it_shows(turned: Floats) -> tuple[Kind, ...]:
        way = np.abs(turned).sum(axis=1)
        return if_it_shows(Kind.HEADING, way, settings.max_heading_oscillation)

    if tracks.measured:
        (ends, chains, rows, _), (poses, jumped) = instant.measured, tracks.measured
        has_rotation = instant.measured.has_rotation
        if len(rows) > MAX_LINKS:
            chosen, has_all = _spread_out(key(Kind.RANGE, *ends), watched, count), False
            ends, chains, rows = ends[:, chosen], chains.take(chosen), rows[chosen]
            poses, jumped, has_rotation = poses.take(chosen), jumped[chosen], has_rotation[chosen]
        noise = _noise(instant, tracks, chains, rows, np.nan_to_num(length(poses.position[:, -1])))
        turned = np.full((len(rows), poses.position.shape[1] - 1), np.nan)
        turned[has_rotation] = _turned(poses.rotation[has_rotation], Z)
        geometry = ends, poses.position, turned, Z, (Kind.RANGE, *heading_if_it_shows(turned))
        found.append(Links(*geometry, jumped, noise, period[rows], np.ones(len(rows), dtype=bool)))
    for frame, (agents, chains, rows, _, oriented) in instant.located.items():
        (position, rotation), jumped = tracks.located[frame]
        pairs, linked = _pairs(agents, instant.pose_links[frame].pairs, watched)
        if len(linked) > MAX_LINKS:
            chosen = _spread_out(key(Kind.LENGTH, *agents[pairs]), watched, count)
            pairs, linked, has_all = pairs[:, chosen], linked[chosen], False
        (a, b), up = pairs, ups[frame]
        offset = position[b] - position[a]
        turned = np.where(oriented[:, None], _turned(rotation, up), np.nan)
        turned = turned[b] - turned[a]
        kinds = (
            *(Kind.LENGTH, Kind.SIDEWAYS),
            *if_it_shows(Kind.HEIGHT, offset @ up, settings.max_oscillation),
            *heading_if_it_shows(turned),
        )
        noise = _noise(instant, tracks, chains, rows)
        shape = agents[pairs], offset, turned, up, kinds
        slowest = period[rows[pairs]].max(axis=0)
        found.append(
            Links(*shape, jumped[a] | jumped[b], np.hypot(noise[a], noise[b]), slowest, linked)
        )
    return found, has_all


class Plan(NamedTuple):
    """The live targets at the times of a `Resampled`, a row for each agent."""

    poses: Poses
    """NaN for an agent with no target."""
    up: Floats


def error_signals(
    groups: list[Links], plan: Plan | None, watched: Ints, latest: Floats
) -> list[Signals]:
    """`watched` and `latest` are the keys and the last values of the signals so far."""
    return [each for links in groups for each in _components(links, plan, watched, latest)]


def _components(
    links: Links, plan: Plan | None, watched: Ints, latest: Floats
) -> Iterator[Signals]:
    (a, b), distance = links.ends, length(links.offset)
    if plan:
        position, turned = plan.poses.position, _turned(plan.poses.rotation, plan.up)
        wanted = links._replace(
            offset=position[b] - position[a], turned=turned[b] - turned[a], up=plan.up
        )
    for kind in links.kinds:
        keys, values = key(kind, a, b), distance
        planned = np.nan_to_num(_change(wanted, kind)) if plan else np.zeros(links.turned.shape)
        if kind > Kind.LENGTH:  # It has no value of its own, so its changes are added up.
            change = np.where(np.isnan(np.diff(distance)), np.nan, _change(links, kind))
            start = np.append(latest, 0)[find(watched, keys)]
            values = np.nancumsum(np.column_stack([start, change]), axis=1) + 0 * distance
            planned[np.isnan(change)] = 0
        channel, linked = SHIFT, links.linked
        if kind == Kind.HEADING:
            channel, linked = TURN, linked & ~np.isnan(links.turned).all(axis=1)
        traits = links.jumped[:, channel, 1:-1], links.noise[:, channel], links.period, linked
        yield Signals(keys, values[:, 1:-1], planned[:, :-1], *traits)


def position_signals(instant: Instant, tracks: Tracks) -> list[Signals]:
    """Each agent's coordinates, which give its velocity where its stream is noisy."""
    found = []
    for frame, (agents, chains, rows, *_) in instant.located.items():
        (position, _), jumped = tracks.located[frame]
        noise, period = _noise(instant, tracks, chains, rows), instant.streams.aligned.period[rows]
        traits = jumped[:, SHIFT, 1:-1], noise[:, SHIFT], period, np.ones(len(rows), dtype=bool)
        for axis, values in enumerate(position[:, 1:-1].transpose(2, 0, 1)):
            keys = key(Kind.POSITION, agents, np.full(len(agents), axis))
            found.append(Signals(keys, values, np.zeros(values.shape), *traits))
    return found


def joined(signals: list[Signals]) -> Signals:
    """Sorted by key. Of two rows with one key, the first is kept."""
    whole = Signals._make(map(np.concatenate, zip(*signals, strict=True)))
    return whole.take(np.unique(whole.keys, return_index=True)[1])


def _change(links: Links, kind: Kind) -> Floats:
    """(k, times - 1): how one component changes from each time to the next.

    Sideways is how far a link's end goes around the other. A formation that turns steadily adds a
    straight line to that, and so no turning point.
    """
    offset, up = links.offset, links.up
    if kind <= Kind.LENGTH:
        return np.diff(length(offset))
    if kind == Kind.HEIGHT:
        return np.diff(offset @ up)
    if kind == Kind.HEADING:
        return links.turned
    x, y, z = up.tolist()
    around = (offset[:, 1:] + offset[:, :-1]) @ np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])
    moved = np.einsum("...i,...i->...", np.diff(offset, axis=1), around)
    return moved / np.maximum(length(around), 1e-9)


def _turned(rotation: Floats, up: Floats) -> Floats:
    """The turn about `up` from each time to the next, whichever way a body's own axes point."""
    return rotation_vector(quaternion_product(rotation[:, 1:], conjugate(rotation[:, :-1]))) @ up


def _noise(
    instant: Instant, tracks: Tracks, chains: Chains, rows: Ints, distance: Floats | None = None
) -> Floats:
    """(k, channels): that of each chain's streams together, or the declared one if that is more.

    It is unknown while that of stream `rows` is. `distance` is a measurement's range.
    """
    settings, variance = instant.settings, np.where(np.isnan(tracks.noise), 0, tracks.noise**2)
    measured = np.sqrt(chains.each(variance, 0).sum(axis=1))
    measured[np.isnan(tracks.noise[rows])] = np.nan
    declared = np.array([settings.translation_noise, settings.rotation_noise])
    if distance is not None:
        declared = declared * np.reshape(range_factor(distance, settings.noise_range), (-1, 1))
    return np.maximum(measured, declared)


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
