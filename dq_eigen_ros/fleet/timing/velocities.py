"""Velocities from a second of samples. A jump adds nothing, and nor does what may be noise.

A series is (k, samples, components), with its times (k, samples) and flags for the samples that
exist, which come last.
"""

import numpy as np

from ...algebra import Floats, length
from ...formation.graph import Flags, Ints
from .buffer import TREND_SAMPLES

LEAST_SAMPLES = 4
LEAST_SPAN = 0.3  # s
MAX_JUMPS = 2  # in one series: one wrong sample is two


def _students_t(freedom: int, chance: float) -> float:
    """The size that Student's t exceeds with this chance, on either side.

    With `t = sqrt(freedom) / tan(a)`, the density of the angle a is `sin(a) ** (freedom - 1)`.
    """
    angles = np.linspace(0, np.pi / 2, 2001)
    tail = np.append(0, np.cumsum(np.sin((angles[1:] + angles[:-1]) / 2) ** (freedom - 1)))
    return float(np.sqrt(freedom) / np.tan(np.interp(chance * tail[-1], tail, angles)))


# By degrees of freedom, the standard errors that noise reaches once in a thousand times.
_SIGNIFICANT = np.array([_students_t(max(k, 1), 1e-3) for k in range(3 * TREND_SAMPLES)])


def velocities(times: Floats, valid: Flags, positions: Floats) -> Floats:
    """Each series' velocity, (k, 3): 0 if it may be noise, and NaN with too few samples."""
    slope, significant = _Basis(times, valid).line(_without_jumps(times, valid, positions))
    return slope * np.where(_enough(times, valid), significant, np.nan)[:, None]


def range_rates(
    times: Floats, valid: Flags, distances: Floats, smooth: bool = False
) -> tuple[Floats, Floats]:
    """The rate at time 0, NaN where there are too few samples; and the speed across the link.

    In straight flight the square of the distance is a parabola, whatever frame it is seen from.
    A close pass turns the distance round so sharply that it looks like a jump, unless `smooth`.
    """
    distances = distances[..., None]
    if not smooth:
        distances = _without_jumps(times, valid, distances)
    basis = _Basis(times, valid)
    line, moves = basis.line(distances)
    square, slope, curve, bends = basis.parabola(distances[..., 0] ** 2)
    rate = slope / (2 * np.sqrt(np.maximum(square, 1e-12)))
    bends &= (square > 1e-12) & (curve > 0)
    sideways = np.sqrt(np.maximum(curve - rate**2, 0)) * bends
    rate = np.where(bends, rate, line[:, 0] * moves)
    return np.where(_enough(times, valid), rate, np.nan), sideways


def _enough(times: Floats, valid: Flags) -> Flags:
    return (valid.sum(axis=1) >= LEAST_SAMPLES) & (times[:, -1] - times[:, 0] >= LEAST_SPAN)


def _median(values: Floats, valid: Flags) -> Floats:
    ordered = np.sort(np.where(valid[..., None], values, np.inf), axis=1)
    middle = ordered[np.arange(len(values)), np.maximum(valid.sum(axis=1) - 1, 0) // 2]
    return np.where(np.isfinite(middle), middle, 0)[:, None]


def _without_jumps(times: Floats, valid: Flags, series: Floats) -> Floats:
    """The series with its jumps taken out, by shifting the samples before each one."""
    gaps, steps = (times[:, 1:] - times[:, :-1])[..., None], series[:, 1:] - series[:, :-1]
    valid = valid[:, :-1] & (gaps[..., 0] > 0)
    excess = steps - gaps * _median(steps / np.maximum(gaps, 1e-9), valid)
    size = length(excess)
    jumps = valid & (size > 8 * _median(size[..., None], valid)[..., 0] + 0.01)
    if not jumps.any():
        return series
    jumps &= jumps.sum(axis=1, keepdims=True) <= np.minimum(
        (valid.sum(axis=1, keepdims=True) - 1) // 3, MAX_JUMPS
    )
    series = series.copy()
    series[:, :-1] += np.cumsum((excess * jumps[..., None])[:, ::-1], axis=1)[:, ::-1]
    return series


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...j,...j->...", a, b)


class _Basis:
    """Least squares by polynomials that are orthogonal on each series' own times."""

    def __init__(self, times: Floats, valid: Flags) -> None:
        self._valid, self._count = valid.astype(np.float64), valid.sum(axis=1)
        self._middle = _dot(times, self._valid) / self._count
        self._first = (times - self._middle[:, None]) * self._valid
        self._norm = _dot(self._first, self._first) + 1e-30

    def line(self, series: Floats) -> tuple[Floats, Flags]:
        """The slope (k, components), and whether it is more than noise."""
        _, slope, rest = self._straight(series.transpose(2, 0, 1))
        misfit = _dot(rest, rest).sum(axis=0) / self._norm
        return slope.T, _stands_out(length(slope.T), misfit, self._count - 2, len(slope))

    def parabola(self, series: Floats) -> tuple[Floats, Floats, Floats, Flags]:
        """Its three coefficients, and whether the last is more than noise."""
        mean, slope, rest = self._straight(series)
        square_mean, square_slope, second = self._straight(self._first**2)
        norm = _dot(second, second) + 1e-30
        curve = _dot(second, rest) / norm
        rest -= curve[:, None] * second
        bends = _stands_out(np.abs(curve), _dot(rest, rest) / norm, self._count - 3, 1)
        slope, mean, back = slope - curve * square_slope, mean - curve * square_mean, -self._middle
        return mean + back * (slope + back * curve), slope + 2 * back * curve, curve, bends

    def _straight(self, series: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the slope, and what they leave."""
        mean = _dot(series, self._valid) / self._count
        rest = (series - mean[..., None]) * self._valid
        slope = _dot(rest, self._first) / self._norm
        return mean, slope, rest - slope[..., None] * self._first


def _stands_out(size: Floats, misfit: Floats, freedom: Ints, components: int) -> Flags:
    freedom = np.maximum(freedom, 1)
    return size > _SIGNIFICANT[freedom * components] * np.sqrt(misfit / freedom) + 1e-6
