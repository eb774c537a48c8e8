"""What noise can explain: a fit of all six degrees of freedom, weighted by a noise model.

It is linear about a `PoseFit`. Vectors are rotation then translation, in that fit's world frame.
Since the two are fitted together, rotation noise acts over the length of the links.

Each link has its sensor's noise, its own rate of change times the uncertainty of its time, and the
error of the interpolation. Its error against all the others is tested by chi-square with six
degrees of freedom, at 1% over the number of links. A stream is looked at again and again, so there
it is 0.01%.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats, conjugate, length
from ...deferred import scipy
from ..graph import Flags, Ints
from ..settings import Settings
from .fit import PoseFit

FALSE_ALARMS = 0.01  # per report, on all links together
FLOOR = 0.02  # of the limits: the least noise that a weight is taken from
SIDEWAYS = 0.2  # how far the direction of a link's rate may be off, in rad; more over a long time
# rad and m. No motion excuses more than about five times this, unless the limits are wider.
MAX_TIMING_NOISE = np.array([0.15, 0.3])
MAX_DENSE = 60  # agents
MOMENT = 1e-3  # s


class TimingNoise(NamedTuple):
    """What time adds to the noise of each measurement."""

    later: Floats
    """(m, 8): its pose a MOMENT later."""
    clock: Floats
    """(m,): the standard deviation of its time, in s."""
    blur: Floats
    """(m, 2): further noise on each axis, in rad and m."""
    kept: Floats
    """(m,): the share of its sensor's variance that is left after interpolation."""
    looks: float = 1.0
    """How many such instants are searched while one alarm is held."""


def limits_of(settings: Settings) -> Floats:
    return np.array([settings.max_rotation_error, settings.max_translation_error])


def range_factor(distance: Floats, noise_range: float) -> Floats:
    """How many times the declared noise a measurement of this length has."""
    return distance / noise_range if noise_range else np.ones_like(distance)


def transposed(blocks: Floats) -> Floats:
    return np.swapaxes(blocks, -1, -2)


def times(blocks: Floats, vectors: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", blocks, vectors)


class Linearised:
    """The measurements of a fit as `residual + lever @ x[first] - x[second]`."""

    def __init__(self, fit: PoseFit, timing: TimingNoise | None) -> None:
        edges, self.size = fit.component.edges, fit.component.size
        self.first, self.second, self.used = edges.first, edges.second, fit.used.copy()
        offset = fit.position[self.second] - fit.position[self.first]
        self.lever = np.tile(np.eye(6), (len(offset), 1, 1))
        self.lever[:, 3:, :3] = np.cross(offset[:, None], np.eye(3))
        # A sensor's rotation noise turns its target. Read backwards, it swings the whole link.
        self.sensor = np.where(edges.forward[:, None, None], np.eye(6), self.lever)
        # A link that is wrongly long must not claim the noise of its length.
        self.range = np.minimum(fit.distance, length(offset))

        def residual(pose: Floats) -> Floats:
            turned = algebra.quaternion_product(fit.rotation[self.first], pose[:, :4])
            misfit = algebra.quaternion_product(turned, conjugate(fit.rotation)[self.second])
            shift = algebra.rotate(fit.rotation[self.first], algebra.translation_of(pose)) - offset
            return np.concatenate([algebra.rotation_vector(misfit), shift], axis=1)

        self.residual = residual(edges.pose)
        self.rate = np.zeros_like(self.residual)
        self.kept = timing.kept[edges.number] if timing else np.ones(len(offset))
        if timing:
            later = timing.later[edges.number]
            later = np.where(edges.forward[:, None], later, conjugate(later))
            self.rate = (residual(later) - self.residual) / MOMENT

    def covariance(self, variances: Floats) -> Floats:
        """(m, 6, 6), of sensors with (m, 6) variances."""
        return self.sensor * variances[:, None] @ transposed(self.sensor)


class WeightedFit:
    """Generalised least squares on the measurements in use, with agent 0 held still."""

    def __init__(self, model: Linearised, covariance: Floats) -> None:
        self._model, self.covariance = model, covariance
        self.weight: Floats = np.asarray(np.linalg.inv(covariance))
        m, size = len(covariance), 6 * model.size
        self._design = np.concatenate([model.lever, np.broadcast_to(-np.eye(6), (m, 6, 6))], axis=2)
        ends = np.stack([model.first, model.second], axis=1)
        self._slots = slots = (6 * ends[..., None] + np.arange(6)).reshape(m, 12)

        pulled = transposed(self._design) @ (self.weight * model.used[:, None, None])
        rows, columns = (a.ravel() for a in np.broadcast_arrays(slots[..., None], slots[:, None]))
        entries = (pulled @ self._design).ravel()
        pull = np.bincount(slots.ravel(), times(pulled, model.residual).ravel(), size)
        step = np.zeros(size)
        self._solve: Callable[[Floats], Floats]
        self._inverse: Floats | None = None
        if model.size <= MAX_DENSE:
            normal = np.bincount(rows * size + columns, entries, size**2).reshape(size, size)
            self.normal = normal[6:, 6:]
            """The matrix of the normal equations. Only a fit of up to MAX_DENSE agents has it."""
            solved = np.linalg.solve(self.normal, np.column_stack([pull[6:], np.eye(size - 6)]))
            step[6:], self._inverse = solved[:, 0], np.zeros((size, size))
            self._inverse[6:, 6:] = solved[:, 1:]
        else:
            sparse = scipy.sparse.csc_matrix((entries, (rows, columns)), (size, size))[6:, 6:]
            self._solve = scipy.sparse.linalg.splu(sparse, "MMD_AT_PLUS_A", 0.0).solve
            step[6:] = self._solve(pull[6:])
        self.residual = model.residual - times(self._design, step[slots])

    def fitted_covariance(self, rows: Ints) -> Floats:
        """(k, 6, 6): how well the fit knows the relative pose that each row measures."""
        design, slots = self._design[rows], self._slots[rows]
        if self._inverse is not None:
            return design @ self._inverse[slots[..., None], slots[:, None]] @ transposed(design)
        result = np.empty((len(rows), 6, 6))
        for k, (block, places) in enumerate(zip(design, slots, strict=True)):
            columns = np.zeros((6 * self._model.size, 6))
            columns[places] = block.T
            result[k] = columns[6:].T @ self._solve(columns[6:])
        return result


class NoiseTest:
    """Whether the errors of measurements are more than their noise: chi-square, 6 degrees."""

    def __init__(self, fit: PoseFit, settings: Settings, timing: TimingNoise | None) -> None:
        self._model = model = Linearised(fit, timing)
        self._limits = limits = limits_of(settings)
        tries = len(fit.component.starts) * (timing.looks if timing else 1.0)
        self._threshold = float(scipy.special.chdtri(6, FALSE_ALARMS / tries))

        growth = range_factor(model.range, settings.noise_range)
        variance = np.outer(growth, [settings.rotation_noise, settings.translation_noise]) ** 2
        drift = np.zeros_like(model.rate)
        if timing:
            rows, cap = fit.component.edges.number, np.maximum(MAX_TIMING_NOISE, 1.5 * limits)
            drift = model.rate * timing.clock[rows, None]
            size = length(drift.reshape(-1, 2, 3))
            shrink = 1 / np.maximum(size / cap, 1).max(axis=1, keepdims=True)
            drift *= shrink
            sideways = (SIDEWAYS + 2 * timing.clock[rows, None]) * size * shrink
            variance += np.minimum(np.hypot(sideways, timing.blur[rows]), cap) ** 2
        floor = (FLOOR * limits) ** 2
        spread = variance + length(drift.reshape(-1, 2, 3)) ** 2
        self.matters = bool(
            (spread > floor).any() or settings.translation_noise or settings.rotation_noise
        )
        """False if there is too little noise to explain anything. The tests then cannot be run."""
        if self.matters:
            covariance = model.covariance(np.repeat(np.maximum(variance, floor), 3, axis=1))
            self._fit = WeightedFit(model, covariance + drift[..., None] * drift[:, None])

    def surprise(self, groups: list[Ints]) -> Floats:
        """How much better the rest fit without each group, or 0 where noise explains its error.

        A group is one measurement, or several of one pair that are taken to be wrong alike.
        """
        weight, residual = self._merged(groups)
        first = np.array([group[0] for group in groups], dtype=np.intp)
        own, fitted = np.linalg.inv(weight), self._fit.fitted_covariance(first)
        used = self._model.used[first][:, None, None]
        # The error against what the others imply, and its covariance.
        gain = np.where(used, own @ np.linalg.pinv(own - fitted, 1e-13, hermitian=True), np.eye(6))
        error, covariance = times(gain, residual), np.where(used, gain @ own, own + fitted)
        return self._tested(error, covariance)

    def disagree(self, rows: Ints, others: list[Ints]) -> Flags:
        """Whether each row differs from the others of its pair by more than noise."""
        weight, residual = self._merged(others)
        covariance = self._fit.covariance[rows] + np.linalg.inv(weight)
        return self._tested(self._fit.residual[rows] - residual, covariance) > 0

    def _merged(self, groups: list[Ints]) -> tuple[Floats, Floats]:
        rows, starts = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])
        weights = self._fit.weight[rows]
        total = np.add.reduceat(weights, starts)
        pull = np.add.reduceat(times(weights, self._fit.residual[rows]), starts)
        return total, np.linalg.solve(total, pull[..., None])[..., 0]

    def _tested(self, error: Floats, covariance: Floats) -> Floats:
        scale = np.repeat(self._limits, 3)
        variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
        squares = times(transposed(axes), error / scale) ** 2
        # Along an axis with next to no noise, an error within the limits is still no fault.
        tolerant = (squares / np.maximum(variances, 1 / self._threshold)).sum(axis=1)
        return (squares / np.maximum(variances, 1e-12)).sum(axis=1) * (tolerant > self._threshold)
