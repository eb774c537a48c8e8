"""The chains of transforms as arrays, so that all of them are multiplied out together.

A stream's row is its place in `Roles.used`, and an agent's number its place in the sorted names.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats, conjugate, quaternion_product
from ...formation.graph import Flags, Ints
from ...formation.measurement import Detail
from ...lazy import lazy
from ..messages.cdr import GPS_FIX
from .roles import Chain, PoseSource, Roles

_COMMON = ("map", "odom")  # what a robot that is alone so far will have in common with the next
_LEAST_ARC = 2.0**-30  # rad. Below this, an arc and its chord are the same but for rounding.


class Poses(NamedTuple):
    position: Floats
    """(k, 3)."""
    rotation: Floats
    """(k, 4), `w x y z`."""

    def take(self, rows: Ints) -> "Poses":
        return Poses(self.position.take(rows, axis=0), self.rotation.take(rows, axis=0))

    def towards(self, other: "Poses", share: Floats) -> "Poses":
        """Each pose that share (k,) of the way to the other, along a line and the shorter arc."""
        share = share[:, None]
        cosine = (self.rotation * other.rotation).sum(axis=1, keepdims=True)
        arc = np.maximum(np.arccos(np.minimum(np.abs(cosine), 1)), _LEAST_ARC)
        own, others = np.sin((1 - share) * arc), np.copysign(np.sin(share * arc), cosine)
        rotation = (own * self.rotation + others * other.rotation) / np.sin(arc)
        return Poses(self.position + share * (other.position - self.position), rotation)

    def moved(self, change: Floats) -> "Poses":
        """`change` is (k, 2, 3): a rotation vector and a shift, both in the parent frame."""
        turn = algebra.from_rotation_vector(change[:, 0])
        return Poses(self.position + change[:, 1], quaternion_product(turn, self.rotation))

    def change_to(self, other: "Poses") -> Floats:
        turn = algebra.rotation_vector(quaternion_product(other.rotation, conjugate(self.rotation)))
        change = np.concatenate([turn, other.position - self.position], axis=-1)
        return change.reshape(*turn.shape[:-1], 2, 3)


class Chains(NamedTuple):
    steps: Ints
    """(k, steps): a stream's row plus 1, negative if it is inverted, and 0 for no step."""

    def take(self, rows: Ints) -> "Chains":
        return Chains(self.steps[rows])

    def each(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        """(k, steps, ...): a value per stream, laid out along the chains."""
        padding = np.full((1, *values.shape[1:]), otherwise, values.dtype)
        return np.concatenate([padding, values])[np.abs(self.steps)]

    def all(self, flags: Flags) -> Flags:
        if flags.all():
            return np.ones(len(self.steps), dtype=bool)
        return self.each(flags, True).min(axis=1)

    def any(self, flags: Flags) -> Flags:
        return self.each(flags, False).max(axis=1)

    def product(self, poses: Poses) -> Poses:
        """Multiply the streams' poses along each chain, its first step rightmost."""
        if self.steps.shape[1] == 1 and self.steps.min(initial=1) > 0:  # as most fleets' are
            return poses.take(self.steps[:, 0] - 1)
        positions, rotations = (self.each(part, 0.0) for part in poses)
        rotations[self.steps == 0, ..., 0] = 1.0
        if (back := self.steps < 0).any():
            rotations[back] = conjugate(rotations[back])
            positions[back] = -algebra.rotate(rotations[back], positions[back])
        position, rotation = positions[:, 0], rotations[:, 0]
        for k in range(1, self.steps.shape[1]):
            position = positions[:, k] + algebra.rotate(rotations[:, k], position)
            rotation = quaternion_product(rotations[:, k], rotation)
        return Poses(position, rotation)


class Measured(NamedTuple):
    """The measurements whose transforms are all fresh."""

    ends: Ints
    """(2, k): the numbers of the observers and of the targets."""
    chains: Chains
    streams: Ints
    """The row of the stream that makes each measurement."""
    detail: Ints
    """As in `Detail`."""

    @property
    def has_rotation(self) -> Flags:
        return self.detail == Detail.POSE


class Located(NamedTuple):
    """The agents whose poses are known in one fixed frame."""

    agents: Ints
    """Their numbers, ascending."""
    chains: Chains
    streams: Ints
    """The row of the stream that tracks each."""
    linking: Flags
    """False for a pose that only rides along on a relative topic, and so makes no link."""
    oriented: Flags
    """False for a position alone."""


class Origins(NamedTuple):
    """Poses in the first frame that their agents have, or may come to have, in common.

    Also in an agent's own frame, where static transforms alone join that to the others.
    """

    keys: list[tuple[str, str]]
    """That frame, and the agent."""
    chains: Chains
    streams: Ints
    """The row of the stream that tracks each."""


RivalPoses = tuple[PoseSource, PoseSource, Chains]
"""The source of an agent's pose, a second one in the same frame, and the chains of the two."""

Placement = tuple[Mapping[str, Located], Sequence[RivalPoses]]
"""By frame, each agent's best pose there; and the direct poses that were passed over."""


def _preference(source: PoseSource) -> tuple[bool, bool, float]:
    """A raw GPS fix is later and noisier than the pose that an autopilot fuses from it."""
    return source.direct, source.stream.route.type_name != GPS_FIX, source.stream.arrival


class ChainTable:
    def __init__(self, roles: Roles, has_measured: bool) -> None:
        """`has_measured` says that measurements have come, and have been forgotten since."""
        self.roles = roles
        self.agents = sorted(roles.agents)
        self._number = {name: number for number, name in enumerate(self.agents)}
        self.row = {stream: row for row, stream in enumerate(roles.used)}
        ends = [(self._number[m.observer], self._number[m.target]) for m in roles.measurements]
        self._measured = Measured(
            np.array(ends, dtype=np.intp).reshape(-1, 2).T,
            self._chains([source.chain for source in roles.measurements]),
            np.array([self.row[source.stream] for source in roles.measurements], dtype=np.intp),
            np.array([source.detail for source in roles.measurements], dtype=np.intp),
        )
        self._sources = roles.poses
        self._poses = self._chains([source.chain for source in roles.poses])
        self._tracking = np.array([self.row[s.stream] for s in roles.poses], dtype=np.intp)
        self._length = np.count_nonzero(self._poses.steps, axis=1)
        self._optional = np.array([len(s.frames) - 1 for s in roles.poses], dtype=np.intp)
        self._linking = np.array([s.stream.route.gives_poses for s in roles.poses], dtype=bool)
        if not (self._linking.all() or has_measured or roles.measurements or roles.has_tags):
            self._linking[:] = True
        sources_of = Counter(source.agent for source in roles.poses)
        self._competing = [s.stream for s in roles.poses if sources_of[s.agent] > 1]
        self._last_located: tuple[object, Placement] = None, ({}, [])

    @lazy
    def source_rows(self) -> Ints:
        """The rows of the streams that measure or track an agent, and are no mount or origin."""
        return np.union1d(self._measured.streams, self._tracking)

    @lazy
    def origins(self) -> Origins:
        """For the poses that make links."""
        sources = [s for s in compress(self._sources, self._linking) if s.direct]
        users = Counter(frame for frame, _ in {(f, s.agent) for s in sources for f in s.frames})
        found: dict[tuple[str, str], tuple[Chain, int]] = {}
        for source in sources:
            frames, chain = source.frames, source.chain
            common = [f for f in frames if users[f] > 1] or [f for f in frames if f in _COMMON]
            watched, own = {common[0] if common else frames[-1]}, len(chain) - len(frames) + 1
            if all(stream.route.static for stream, _ in chain[own:]):
                watched.add(frames[0])  # no localiser would notice if this origin moved
            for frame in sorted(watched):
                steps = chain[: own + frames.index(frame)]
                found.setdefault((frame, source.agent), (steps, self.row[source.stream]))
        return Origins(
            list(found),
            self._chains([chain for chain, _ in found.values()]),
            np.array([row for _, row in found.values()], dtype=np.intp),
        )

    def _chains(self, chains: Sequence[Chain]) -> Chains:
        steps = np.zeros((len(chains), max(map(len, chains), default=1)), dtype=np.intp)
        rows = [(self.row[s] + 1) * (-1 if back else 1) for chain in chains for s, back in chain]
        steps[np.arange(steps.shape[1]) < np.array([*map(len, chains)])[:, None]] = rows
        return Chains(steps)

    def measured(self, fresh: Flags) -> Measured:
        if fresh.all():
            return self._measured
        ends, chains, streams, detail = self._measured
        rows = np.flatnonzero(chains.all(fresh))
        return Measured(ends[:, rows], chains.take(rows), streams[rows], detail[rows])

    def located(self, fresh: Flags) -> Placement:
        """A pose holds in the highest frame that fresh transforms lead to.

        The result seldom changes from one report to the next, and is then shared between them.
        """
        depends_on = (
            fresh.tobytes(),
            [source.stream.oriented for source in self._sources],
            [stream.arrival for stream in self._competing],  # The newest of an agent's poses wins.
        )
        if depends_on != self._last_located[0]:
            self._last_located = depends_on, self._locate(fresh)
        return self._last_located[1]

    def _locate(self, fresh: Flags) -> Placement:
        sources = self._sources
        usable = np.logical_and.accumulate(self._poses.each(fresh, True), axis=1)
        climbed = np.minimum(usable.sum(axis=1), self._length) - self._length + self._optional
        chains, rows = Chains(self._poses.steps * usable), np.flatnonzero(climbed >= 0).tolist()
        linking = self._linking.tolist()
        rows.sort(key=lambda row: (linking[row], *_preference(sources[row])))
        chosen: dict[str, dict[int, int]] = defaultdict(dict)
        rivals = []
        for row in reversed(rows):
            source = sources[row]
            best = chosen[source.frames[climbed[row]]].setdefault(self._number[source.agent], row)
            if best != row and source.direct and linking[row]:
                rivals.append((sources[best], source, chains.take(np.array([best, row]))))
        located = {}
        for frame in sorted(chosen):
            agents, picked = np.array(sorted(chosen[frame].items()), dtype=np.intp).T
            oriented = np.array([sources[row].stream.oriented for row in picked.tolist()])
            located[frame] = Located(
                agents, chains.take(picked), self._tracking[picked], self._linking[picked], oriented
            )
        return located, rivals
