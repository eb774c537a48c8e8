"""A scene's paths as arrays, so that all of them are multiplied out together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats
from ...formation.graph import Flags, Ints
from ..timing.buffer import Poses
from .roles import Scene, Step


class Chains(NamedTuple):
    """Paths, (k, steps): a stream's row plus 1, negative for a step backwards, and 0 for none."""

    steps: Ints

    def take(self, rows: Ints) -> "Chains":
        return Chains(self.steps[rows])

    def each(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        """(k, steps, ...): the streams' values along the paths."""
        padding = np.full((1, *values.shape[1:]), otherwise, values.dtype)
        return np.concatenate([padding, values])[np.abs(self.steps)]

    def all(self, flags: Flags) -> Flags:
        return self.each(flags, True).min(axis=1)

    def product(self, poses: Poses) -> Poses:
        """Along each path, its first step rightmost."""
        positions, rotations = (self.each(part, 0.0) for part in poses)
        rotations[self.steps == 0, ..., 0] = 1.0
        if (back := self.steps < 0).any():
            rotations[back] = algebra.conjugate(rotations[back])
            positions[back] = -algebra.rotate(rotations[back], positions[back])
        position, rotation = positions[:, 0], rotations[:, 0]
        for k in range(1, self.steps.shape[1]):
            position = positions[:, k] + algebra.rotate(rotations[:, k], position)
            rotation = algebra.quaternion_product(rotations[:, k], rotation)
        return Poses(position, rotation)


class Sightings(NamedTuple):
    ends: Ints
    """(2, k): the numbers of the observers and of the targets."""
    chains: Chains
    streams: Ints
    """The rows of those that measure."""


class Group(NamedTuple):
    """The agents whose poses are known in one frame."""

    agents: Ints
    """Their numbers, ascending."""
    chains: Chains
    streams: Ints
    """The rows of those that track them."""


class Placed(NamedTuple):
    """A row for each placing that is fresh."""

    rows: list[int]
    """Into the scene's placings."""
    frames: list[str]
    chains: Chains
    streams: Ints


class Paths:
    def __init__(self, scene: Scene) -> None:
        self.agents = sorted(scene.agents)
        self.number = {name: number for number, name in enumerate(self.agents)}
        self.looked_at: Floats = np.full(len(scene.used), -np.inf)
        """Per stream, the last instant at which it was checked. The analysis keeps it up."""
        self._frames = [placing.frames for placing in scene.placings]
        self._row = {stream: row for row, stream in enumerate(scene.used)}
        ends = [(self.number[s.observer], self.number[s.target]) for s in scene.sightings]
        self._sightings = Sightings(
            np.array(ends, dtype=np.intp).reshape(-1, 2).T,
            self._chains([sighting.path for sighting in scene.sightings]),
            np.array([self._row[sighting.stream] for sighting in scene.sightings], dtype=np.intp),
        )
        self._placings = self._chains([placing.path for placing in scene.placings])
        self._tracking = np.array([self._row[p.stream] for p in scene.placings], dtype=np.intp)
        self._length = np.count_nonzero(self._placings.steps, axis=1)
        self._optional = np.array([len(frames) - 1 for frames in self._frames], dtype=np.intp)

    def _chains(self, paths: Sequence[tuple[Step, ...]]) -> Chains:
        steps = np.zeros((len(paths), max(map(len, paths), default=1)), dtype=np.intp)
        rows = [(self._row[s] + 1) * (-1 if back else 1) for path in paths for s, back in path]
        steps[np.arange(steps.shape[1]) < np.array([*map(len, paths)])[:, None]] = rows
        return Chains(steps)

    def sightings(self, fresh: Flags) -> Sightings:
        ends, chains, streams = self._sightings
        rows = np.flatnonzero(chains.all(fresh))
        return Sightings(ends[:, rows], chains.take(rows), streams[rows])

    def placed(self, fresh: Flags) -> Placed:
        """A pose holds in the highest frame that fresh transforms lead to."""
        usable = np.logical_and.accumulate(self._placings.each(fresh, True), axis=1)
        climbed = np.minimum(usable.sum(axis=1), self._length) - self._length + self._optional
        rows = np.flatnonzero(climbed >= 0)
        frames = [self._frames[row][climbed[row]] for row in rows.tolist()]
        return Placed(
            rows.tolist(),
            frames,
            Chains((self._placings.steps * usable)[rows]),
            self._tracking[rows],
        )
