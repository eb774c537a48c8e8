"""A scene's paths as arrays, so that all of them are multiplied out together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import algebra
from ..algebra import Floats
from ..formation.graph import Edges, Flags, Ints
from .scene import Scene, Step
from .stream import Stream


class Poses(NamedTuple):
    position: Floats
    """(k, 3)."""
    rotation: Floats
    """(k, 4), `w x y z`."""

    def take(self, rows: Ints) -> "Poses":
        return Poses(self.position[rows], self.rotation[rows])


class Group(NamedTuple):
    """The agents whose poses are known in one frame."""

    agents: Ints
    """Their numbers, ascending."""
    poses: Poses


class Placed(NamedTuple):
    """A row for each placing that is fresh."""

    rows: list[int]
    """Into the scene's placings."""
    frames: list[str]
    poses: Poses


class Paths:
    def __init__(self, scene: Scene) -> None:
        self.agents = sorted(scene.agents)
        self.number = {name: number for number, name in enumerate(self.agents)}
        self._scene = scene
        self._row = {stream: row for row, stream in enumerate(scene.used, 1)}
        self._sightings = self._steps([sighting.path for sighting in scene.sightings])
        self._placings = self._steps([placing.path for placing in scene.placings])
        ends = [(self.number[s.observer], self.number[s.target]) for s in scene.sightings]
        self._ends = np.array(ends, dtype=np.intp).reshape(-1, 2)
        self._measuring = np.array([self._row[s.stream] for s in scene.sightings], dtype=np.intp)
        self._length = np.array([len(placing.path) for placing in scene.placings], dtype=np.intp)
        self._optional = np.array([len(p.frames) - 1 for p in scene.placings], dtype=np.intp)

    def _steps(self, paths: Sequence[tuple[Step, ...]]) -> Ints:
        """Rows of the table: negative for a step backwards, and 0 for none."""
        steps = np.zeros((len(paths), max(map(len, paths), default=1)), dtype=np.intp)
        rows = [-self._row[s] if back else self._row[s] for path in paths for s, back in path]
        steps[np.arange(steps.shape[1]) < np.array([*map(len, paths)])[:, None]] = rows
        return steps

    def evaluate(self, start: float) -> tuple[Edges, Placed]:
        """The links and the poses, from what has arrived since `start`."""
        streams = self._scene.used
        fresh = np.array([True, *(stream.fresh(start) for stream in streams)])
        table, weight = _table(streams)

        rows = np.flatnonzero(fresh[np.abs(self._sightings)].all(axis=1))
        pose = algebra.join(*_multiplied(table, self._sightings[rows]))
        measured: Flags = np.ones(len(rows), dtype=bool)
        first, second = self._ends[rows].T
        edges = Edges(first, second, pose, weight[self._measuring[rows]], measured)

        # A pose holds in the highest frame that fresh transforms lead to.
        usable = np.logical_and.accumulate(fresh[np.abs(self._placings)], axis=1)
        climbed = np.minimum(usable.sum(axis=1), self._length) - self._length + self._optional
        rows = np.flatnonzero(climbed >= 0)
        placings = self._scene.placings
        frames = [placings[row].frames[climbed[row]] for row in rows.tolist()]
        poses = _multiplied(table, (self._placings * usable)[rows])
        return edges, Placed(rows.tolist(), frames, poses)


def _table(streams: Sequence[Stream]) -> tuple[Poses, Floats]:
    """The identity, and then each stream's pose and weight."""
    rows = [(*stream.pose[0], *stream.pose[1], stream.weight) for stream in streams]
    table = np.array([(0, 0, 0, 0, 0, 0, 1, 1), *rows], dtype=np.float64)
    return Poses(table[:, :3], table[:, [6, 3, 4, 5]]), table[:, 7]


def _multiplied(table: Poses, steps: Ints) -> Poses:
    """The product along each path, its first step rightmost."""
    total = None
    for column in steps.T:
        position, rotation = table.take(np.abs(column))
        back = np.flatnonzero(column < 0)
        if back.size:
            rotation[back] = algebra.conjugate(rotation[back])
            position[back] = -algebra.rotate(rotation[back], position[back])
        if total is not None:
            position += algebra.rotate(rotation, total.position)
            rotation = algebra.quaternion_product(rotation, total.rotation)
        total = Poses(position, rotation)
    assert total is not None
    return total
