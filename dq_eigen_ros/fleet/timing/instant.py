"""The fleet's poses and links at one time, and the noise that timing adds to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats, length
from ...formation.faults.examination import at_origin
from ...formation.faults.noise import MOMENT, TimingNoise
from ...formation.graph import Edges, Flags, Ints
from ...formation.measurement import Detail, Pose
from ...formation.memo import remembered
from ...formation.neighbours import distances, pairs_within
from ...formation.settings import Settings, link_ends
from ...lazy import lazy
from ..frames.chains import ChainTable, Located, Measured, Poses, RivalPoses
from .buffer import Interpolation

# What is assumed of a stream that has only one sample, and so no velocity yet: a fast robot's speed
# in rad/s and m/s. An observer that turns at 1 rad/s adds 1 m/s for each metre of range.
ASSUMED_SPEED = np.array([1.5, 3.0])
# Where the fleet's usual speed is known, it is assumed to be at most this many times that, plus the
# speed of a robot that is just setting off.
MAX_SPEED_RATIO, STARTING_SPEED = 3, ASSUMED_SPEED / 6
# How many samples of a link may be searched while one alarm is held. Noise has that many chances to
# raise the next one, so its limit is set for the worst of so many.
SEARCHES_PER_HOLD = 100
NONE = np.zeros((2, 0), np.intp)


class PoseLinks(NamedTuple):
    """The pairs in one frame that `links` or `sensing_radius` join, by their rows in `Located`."""

    pairs: Ints
    """(2, k): the first listens to the second."""
    mutual: Flags
    """Whether the second listens to the first too."""
    too_long: Ints
    """(2, k): pairs that are left out, for being over `max_distance` apart."""


def _between(poses: Poses, pairs: Ints) -> Floats:
    # Subtract before turning, so that a far origin costs no more than the inputs' rounding.
    first, second = poses.take(pairs[0]), poses.take(pairs[1])
    shifted = algebra.join(second.position - first.position, second.rotation)
    back = algebra.conjugate(first.rotation).repeat(2, axis=0)  # for the standard and dual parts
    return algebra.quaternion_product(back, shifted.reshape(-1, 4)).reshape(-1, 8)


@remembered
def _listening(listed: Ints, near: Ints, linking: Flags) -> tuple[Ints, Flags]:
    """The `pairs` and `mutual` of (k, 2) pairs that are listed and (2, k) that are in reach."""
    pairs, count = np.concatenate([listed, near.T, near[::-1].T]), len(linking)
    codes = np.unique(pairs[linking[pairs].all(axis=1)] @ [count, 1])
    ends = np.array(np.divmod(codes, count))
    mutual = np.isin([1, count] @ ends, codes, assume_unique=True)
    once = ~mutual | (ends[0] < ends[1])
    return ends[:, once], mutual[once]


@dataclass(frozen=True)
class Instant:
    now: float
    """When the report is made, on the monitor's clock. The streams' common time is earlier."""
    streams: Interpolation
    table: ChainTable
    measured: Measured
    located: Mapping[str, Located]
    """By fixed frame."""
    rivals: Sequence[RivalPoses]
    settings: Settings

    @property
    def agents(self) -> list[str]:
        """Sorted, the silent ones included."""
        return self.table.agents

    @property
    def empty(self) -> bool:
        """Whether no measurement and no pose is fresh."""
        return not (len(self.measured.streams) or self.located)

    @property
    def time_base(self) -> str:
        """What tells when the fresh measurements were made, for people."""
        aligned = self.streams.aligned
        stamped, total = int(aligned.synchronised.sum()), int(aligned.buffer.dynamic.sum())
        if 0 < stamped < total:
            return f"stamps, and arrival times for {total - stamped} of {total}"
        return "stamps" if stamped else "arrival times" if total else "none"

    @property
    def anchors(self) -> Mapping[str, Pose]:
        """By agent, its pose in the fixed frame that most agents use."""
        if not (located := self.located):
            return {}
        frame = max(located, key=lambda frame: len(located[frame].agents))
        position, rotation = self.poses[frame]
        poses = zip(position.tolist(), rotation[:, [1, 2, 3, 0]].tolist(), strict=True)
        return dict(zip([self.agents[k] for k in located[frame].agents], poses, strict=True))

    def at(self, streams: Interpolation) -> "Instant":
        """The same fleet at another time, or on another clock."""
        return replace(self, streams=streams)

    @lazy
    def poses(self) -> dict[str, Poses]:
        """By fixed frame, the poses of the agents that are located in it."""
        return {f: each.chains.product(self.streams.poses) for f, each in self.located.items()}

    @lazy
    def pose_links(self) -> dict[str, PoseLinks]:
        return {f: self._link(g, self.poses[f].position) for f, g in self.located.items()}

    @lazy
    def edges(self) -> Edges:
        """The measurements, and then the links that are made from poses."""
        (ends, chains, rows, detail), streams = self.measured, self.streams
        parts = []
        if len(rows) or not self.located:
            pose, weight = (
                algebra.join(*chains.product(streams.poses)),
                streams.aligned.buffer.weight,
            )
            known = chains.all(streams.known)
            parts.append(Edges.new(ends, pose, weight[rows], True, known, detail))
        are_ranges = not len(rows) or int(detail.max()) == Detail.RANGE
        for frame, (agents, chains, _, _, oriented) in self.located.items():
            pairs, mutual, _ = self.pose_links[frame]
            # A direction is in its robot's axes, which a position alone says nothing of.
            known = (chains.all(streams.known) & (oriented | are_ranges))[pairs]
            pose = _between(self.poses[frame], pairs)
            edges = Edges.new(agents[pairs], pose, np.ones(len(pose)), False, known[0] & known[1])
            parts.append(edges._replace(mutual=mutual))
        return Edges.joined(parts) if len(parts) > 1 else parts[0]

    @lazy
    def known_poses(self) -> Floats | None:
        """(n, 8), if all links are made from poses in one frame, and so need no fit."""
        if len(self.measured.streams) or len(self.located) != 1:
            return None
        ((frame, located),), poses = self.located.items(), at_origin(len(self.agents))
        position, rotation = self.poses[frame]
        poses[located.agents] = algebra.join(position - position[0], rotation)
        return poses

    @lazy
    def timing_noise(self) -> TimingNoise:
        """For each of `edges`, what the errors of clocks and of interpolation add to its noise."""
        streams, chains = self.streams, self.measured.chains
        rates, clock = streams.rates(), streams.aligned.clock
        later, speed = streams.poses.moved(MOMENT * rates), length(rates)
        # A chord may miss a turn that its own ends do not show, so the fleet's speed counts too.
        pace, new = streams.usual_speed(rates), streams.aligned.buffer.counts == 1
        likely_speed = speed.copy() if pace is None else np.maximum(speed, pace)
        guess = ASSUMED_SPEED + np.outer(length(streams.poses.position[new]), [0, 1])
        most = np.inf if pace is None else MAX_SPEED_RATIO * pace + STARTING_SPEED
        likely_speed[new] = np.minimum(guess, most)
        interpolated = likely_speed * streams.error_time[:, None]  # the error, in rad and m
        loose = np.hypot(interpolated, speed * clock[:, None])

        # The errors of one clock lie along the link's own rate. Those of several may lie anywhere.
        several = (chains.each(clock, 0) > 0).sum(axis=1, keepdims=True) > 1
        of_one_clock = chains.each(interpolated, 0).sum(axis=1)
        blur = [np.where(several, chains.each(loose, 0).sum(axis=1), of_one_clock)]
        poses, clocks = [algebra.join(*chains.product(later))], [chains.each(clock, 0).max(axis=1)]
        for frame, (_, chains, *_) in self.located.items():
            pairs = self.pose_links[frame].pairs
            poses.append(_between(chains.product(later), pairs))
            clocks.append(chains.each(clock, 0).max(axis=1)[pairs].max(axis=0))
            blur.append(chains.each(loose, 0).sum(axis=1)[pairs].sum(axis=0))
        spread = np.concatenate(blur)
        composite = np.append(several, np.ones(len(spread) - len(several)))
        spread[:, 1] += composite * spread[:, 0] * self.edges.lengths
        share = streams.share[self.measured.streams]
        kept = np.append(1 - 2 * share * (1 - share), np.ones(len(spread) - len(share)))
        return TimingNoise(
            np.concatenate(poses), np.concatenate(clocks), spread, kept, SEARCHES_PER_HOLD
        )

    def _link(self, located: Located, position: Floats) -> PoseLinks:
        settings = self.settings
        pairs = self._listed(located) if settings.links else NONE.T
        near = pairs_within(position, settings.sensing_radius) if settings.sensing_radius else NONE
        ends, mutual = _listening(pairs, near, located.linking)
        far = distances(position, ends) > settings.max_distance
        if not far.any():
            return PoseLinks(ends, mutual, NONE)
        return PoseLinks(ends[:, ~far], mutual[~far], ends[:, far])

    def _listed(self, located: Located) -> Ints:
        """(k, 2): the rows of the pairs that `links` names."""
        row = {self.agents[k]: number for number, k in enumerate(located.agents.tolist())}
        listed = [link_ends(link) for link in self.settings.links]
        pairs = [(row[a], row[b]) for a, b in listed if a in row and b in row]
        return np.array(pairs, dtype=np.intp).reshape(-1, 2)
