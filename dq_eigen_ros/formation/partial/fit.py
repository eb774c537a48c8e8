"""The poses that best fit links of any detail, by Levenberg and Marquardt's damped least squares.

A range gives one equation, a position three, and a pose six. Each is divided by its standard
deviation, so a fit's cost is a chi-square. What the links leave free stays as it was first guessed.
"""

import copy
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats, conjugate, length, quaternion_product
from ..faults.noise import MAX_TIMING_NOISE, MOMENT, TimingNoise, limits_of, range_factor
from ..graph import Component, Flags
from ..measurement import Detail
from ..settings import Settings

# The least standard deviation of a link, as a share of its limit: if no noise is declared, and if
# some is. With the first, a link that others check well is found wrong just past its limit.
UNDECLARED_NOISE, LEAST_NOISE = 0.25, 0.1
# The weights of a link that is not known at the instant, and of one that is left out. They are so
# small that such a link settles only what all the others leave free.
STALE_WEIGHT, LEFT_OUT_WEIGHT = 0.02, 1e-3
MAX_STEPS = 40
SETTLED = 1e-3  # A step that lowers the cost by less than this share is the last.
EXACT = 1e-16  # a cost that is rounding
FIRST_DAMPING, LEAST_DAMPING, MAX_DAMPING = 1e-5, 1e-11, 1e3  # of the normal matrix's mean diagonal


class Shape(NamedTuple):
    position: Floats
    """(n, 3)."""
    rotation: Floats
    """(n, 4), `w x y z`."""


class Fitted(NamedTuple):
    shape: Shape
    cost: float


class Model:
    """One component's links as equations. Their rows: the ranges, the offsets, the rotations."""

    def __init__(self, component: Component, settings: Settings) -> None:
        self.component, edges, self._settings = component, component.edges, settings
        self.observer = np.where(edges.forward, edges.first, edges.second)
        self.target = np.where(edges.forward, edges.second, edges.first)
        pose = np.where(edges.forward[:, None], edges.pose, conjugate(edges.pose))
        self.offset, self.turn = algebra.translation_of(pose), pose[:, :4]
        self.distance = length(self.offset)
        self.pair = np.repeat(np.arange(len(component.starts)), component.counts)
        """For each edge, the number of its pair of agents."""

        self.ranges = np.flatnonzero(edges.detail == Detail.RANGE)
        self.offsets = np.flatnonzero(edges.detail > Detail.RANGE)
        self.turns = np.flatnonzero(edges.detail == Detail.POSE)
        self.edge = np.concatenate([self.ranges, self.offsets.repeat(3), self.turns.repeat(3)])
        """For each row, its edge."""
        self.is_shift = np.arange(len(self.edge)) < len(self.edge) - 3 * len(self.turns)
        """For each row, whether it is in m. The others are in rad."""
        self.dimensions = 2 if settings.planar and self._is_level() else 3

        limits, declared = (
            limits_of(settings),
            [settings.rotation_noise, settings.translation_noise],
        )
        least = limits * np.where(declared, LEAST_NOISE, UNDECLARED_NOISE)
        growth = range_factor(self.distance, settings.noise_range)
        # Two radios range each other in one exchange, so the two directions have the same error.
        # Together they count as one measurement.
        copies = np.ones(len(self.pair))
        copies[self.ranges] = np.bincount(self.pair[self.ranges])[self.pair[self.ranges]]
        self._noise = np.maximum(np.outer(growth * np.sqrt(copies), declared), least)
        self.kept = np.ones(len(component.starts), dtype=bool)
        """For each pair, whether it is in the fit."""

    def _is_level(self) -> bool:
        """Whether the fresh sightings lie in the robots' x-y planes. One pair may be wrong."""
        settings, limit = self._settings, self._settings.max_translation_error
        is_off = np.abs(self.offset[:, 2]) > limit + 4 * settings.translation_noise
        tilt = 2 * length(self.turn[self.turns, 1:3])
        is_off[self.turns] |= tilt > settings.max_rotation_error + 4 * settings.rotation_noise
        return len(set(self.pair[is_off & self.component.edges.checked].tolist())) <= 1

    def with_timing(self, timing: TimingNoise) -> "Model":
        """The same, with the noise that motion adds where the times of the links are uncertain."""
        model, rows = copy.copy(self), self.component.edges.number
        later = timing.later[rows]
        turned = algebra.rotation_vector(quaternion_product(later[:, :4], conjugate(self.turn)))
        moved = np.column_stack(
            [length(turned), length(algebra.translation_of(later) - self.offset)]
        )
        added = np.hypot(moved / MOMENT * timing.clock[rows, None], timing.blur[rows])
        most = np.maximum(MAX_TIMING_NOISE, 1.5 * limits_of(self._settings))
        model._noise = np.hypot(self._noise, np.minimum(added, most))
        return model

    def without(self, pair: int) -> "Model":
        model = copy.copy(self)
        model.kept = self.kept & (np.arange(len(self.kept)) != pair)
        return model

    def flattened(self) -> "Model":
        model = copy.copy(self)
        model.dimensions = 2
        return model

    @property
    def counts(self) -> Flags:
        """For each edge, whether it has its full weight."""
        return self.kept[self.pair] & self.component.edges.checked

    @property
    def weight(self) -> Floats:
        """For each row, one over its standard deviation."""
        stale = np.where(self.component.edges.checked, 1, STALE_WEIGHT)
        share = np.where(self.kept[self.pair], stale, LEFT_OUT_WEIGHT)
        return share[self.edge] / self._noise[self.edge, self.is_shift.astype(np.intp)]

    def residual(self, shape: Shape) -> Floats:
        """For each row, the fitted value less the measured one, in the world's frame."""
        offset, rotation = (
            shape.position[self.target] - shape.position[self.observer],
            shape.rotation,
        )
        parts = [length(offset[self.ranges]) - self.distance[self.ranges]]
        if (rows := self.offsets).size:
            seen = algebra.rotate(rotation[self.observer[rows]], self.offset[rows])
            parts.append((offset[rows] - seen).ravel())
        if (rows := self.turns).size:
            seen = quaternion_product(rotation[self.observer[rows]], self.turn[rows])
            misfit = quaternion_product(rotation[self.target[rows]], conjugate(seen))
            parts.append(algebra.rotation_vector(misfit).ravel())
        return np.concatenate(parts)

    def jacobian(self, position: Floats) -> Floats:
        """(rows, unknowns): the residuals by those shifts and turns that are `free`."""
        offset, rows = position[self.target] - position[self.observer], np.arange(len(self.edge))
        along = offset[self.ranges] / np.maximum(length(offset[self.ranges]), 1e-12)[:, None]
        axes = np.tile(np.eye(3), (len(self.offsets) + len(self.turns), 1))
        by_target = np.zeros((len(rows), 6 if self.offsets.size else 3))
        shifts = int(self.is_shift.sum())
        by_target[:shifts, :3] = np.vstack([along, axes[: 3 * len(self.offsets)]])
        if self.turns.size:
            by_target[shifts:, 3:] = axes[3 * len(self.offsets) :]
        by_observer = -by_target
        if self.offsets.size:
            swing = np.cross(np.eye(3), offset[self.offsets, None])
            by_observer[len(along) : shifts, 3:] = swing.reshape(-1, 3)
        matrix = np.zeros((len(rows), self.component.size, by_target.shape[1]))
        matrix[rows, self.target[self.edge]] = by_target
        matrix[rows, self.observer[self.edge]] = by_observer
        return matrix.reshape(len(rows), -1)[:, self.free.ravel()]

    @property
    def free(self) -> Flags:
        """(n, 3 or 6): the shifts, and unless all links are ranges the turns, that are fitted."""
        free = np.ones((self.component.size, 6 if self.offsets.size else 3), dtype=bool)
        free[:, 3:] = False
        free[np.append(self.observer[self.offsets], self.target[self.turns]), 3:] = True
        if self.dimensions == 2:
            free[:, 2:5] = False
        return free

    def fitted(self, shape: Shape) -> Fitted:
        """The least cost that can be reached from this shape."""
        weight, free, damping = self.weight, self.free, FIRST_DAMPING
        residual = weight * self.residual(shape)
        cost = float(residual @ residual)
        for _ in range(MAX_STEPS):
            if cost < EXACT:
                break
            jacobian = self.jacobian(shape.position) * weight[:, None]
            normal, pull = jacobian.T @ jacobian, residual @ jacobian
            identity = np.eye(len(normal)) * max(normal.diagonal().mean(), 1e-12)
            while True:
                step = np.zeros(free.shape)
                step[free] = -np.linalg.solve(normal + damping * identity, pull)
                moved = _moved(shape, step)
                left = weight * self.residual(moved)
                if left @ left <= cost:
                    break
                if (damping := 30 * damping) > MAX_DAMPING:
                    return Fitted(shape, cost)
            shape, residual, before, cost = moved, left, cost, float(left @ left)
            if before - cost < SETTLED * cost and damping <= FIRST_DAMPING:
                break
            damping = max(damping / 10, LEAST_DAMPING)
        return Fitted(shape, cost)


def _moved(shape: Shape, step: Floats) -> Shape:
    rotation = shape.rotation
    if step.shape[1] > 3:
        rotation = quaternion_product(algebra.from_rotation_vector(step[:, 3:]), rotation)
    return Shape(shape.position + step[:, :3], rotation)
