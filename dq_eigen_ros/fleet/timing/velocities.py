"""Velocities from about a second of samples, for many streams at once.

A velocity feeds the forecasts of a split and of a near miss, so a false one is a false alarm. Two
things are therefore kept out of it. A localiser's jump is cut out of the samples before the fit,
and a slope that noise could explain counts as 0.

A series has the shape (k, samples, components), with a row for each of k streams. Its `times` are
(k, samples), in s before the instant. A stream with fewer samples fills the end of its row, and
`valid` (k, samples) marks those that exist.
"""

import numpy as np

from ...algebra import Floats, length
from ...formation.graph import Flags, Ints
from .buffer import TREND_SAMPLES

LEAST_SAMPLES = 4  # A parabola takes three, and one more shows the noise.
LEAST_SPAN = 0.3  # s. Over less, a few millimetres of noise are as fast as a slow robot.
# A step is a jump if it departs from the series' median velocity by this many times as much as the
# median step does, and by LEAST_JUMP m more, for a simulator that has no noise.
JUMP_RATIO, LEAST_JUMP = 8, 0.01
MAX_JUMPS = 2  # in one series, where one wrong sample makes two. More are motion or noise,
STEPS_PER_JUMP = 3  # and so are jumps in more than one of this many steps.
FALSE_SLOPE_CHANCE = 1e-3  # that noise alone passes for motion, in one fit
LEAST_SLOPE = 1e-6  # per s. Less is rounding, even in a series that has no noise.


def _students_t(freedom: int, chance: float) -> float:
    """The size that Student's t exceeds with this chance, on either side.

    With `t = sqrt(freedom) / tan(a)`, the density of the angle a is `sin(a) ** (freedom - 1)`.
    That is summed here, so that a command's start need not wait for an import of SciPy.
    """
    angles = np.linspace(0, np.pi / 2, 2001)
    tail = np.append(0, np.cumsum(np.sin((angles[1:] + angles[:-1]) / 2) ** (freedom - 1)))
    return float(np.sqrt(freedom) / np.tan(np.interp(chance * tail[-1], tail, angles)))


# By degrees of freedom, how many standard errors a coefficient needs to be more than noise.
_SIGNIFICANT = np.array(
    [_students_t(max(k, 1), FALSE_SLOPE_CHANCE) for k in range(3 * TREND_SAMPLES)]
)


def velocities(times: Floats, valid: Flags, positions: Floats) -> Floats:
    """Each series' velocity, (k, 3): 0 if it may be noise, and NaN with too few samples."""
    slope, significant = _Basis(times, valid).line(_without_jumps(times, valid, positions))
    return slope * np.where(_enough(times, valid), significant, np.nan)[:, None]


def range_rates(
    times: Floats, valid: Flags, distances: Floats, smooth: bool = False
) -> tuple[Floats, Floats]:
    """How fast each link grows at time 0, and how fast its end moves across it, in m/s.

    The first is NaN where there are too few samples. In straight flight the squared distance is
    `d**2 + 2 d rate t + speed**2 t**2`, whatever frame it is seen from. Where that parabola's curve
    is lost in the noise, a straight line gives the rate, and the speed across is taken as 0.
    A close pass turns the distance round so sharply that it looks like a jump, unless `smooth`.
    """
    distances = distances[..., None]
    if not smooth:
        distances = _without_jumps(times, valid, distances)
    basis = _Basis(times, valid)
    straight_rate, is_moving = basis.line(distances)
    squared_distance, slope, squared_speed, is_curved = basis.parabola(distances[..., 0] ** 2)
    rate = slope / (2 * np.sqrt(np.maximum(squared_distance, 1e-12)))
    is_curved &= (squared_distance > 1e-12) & (squared_speed > 0)
    across = np.sqrt(np.maximum(squared_speed - rate**2, 0)) * is_curved
    rate = np.where(is_curved, rate, straight_rate[:, 0] * is_moving)
    return np.where(_enough(times, valid), rate, np.nan), across


def _enough(times: Floats, valid: Flags) -> Flags:
    return (valid.sum(axis=1) >= LEAST_SAMPLES) & (times[:, -1] - times[:, 0] >= LEAST_SPAN)


def _median(values: Floats, valid: Flags) -> Floats:
    """(k, 1, components): that of each row's valid values, or 0 if it has none."""
    ordered = np.sort(np.where(valid[..., None], values, np.inf), axis=1)
    middle = ordered[np.arange(len(values)), np.maximum(valid.sum(axis=1) - 1, 0) // 2]
    return np.where(np.isfinite(middle), middle, 0)[:, None]


def _without_jumps(times: Floats, valid: Flags, series: Floats) -> Floats:
    """The series with its jumps taken out, by shifting the samples before each one."""
    gaps, steps = (times[:, 1:] - times[:, :-1])[..., None], series[:, 1:] - series[:, :-1]
    valid = valid[:, :-1] & (gaps[..., 0] > 0)
    excess = steps - gaps * _median(steps / np.maximum(gaps, 1e-9), valid)
    size = length(excess)
    jumps = valid & (size > JUMP_RATIO * _median(size[..., None], valid)[..., 0] + LEAST_JUMP)
    if not jumps.any():
        return series
    allowed = np.minimum((valid.sum(axis=1) - 1) // STEPS_PER_JUMP, MAX_JUMPS)
    jumps &= (jumps.sum(axis=1) <= allowed)[:, None]
    series = series.copy()
    series[:, :-1] += np.cumsum((excess * jumps[..., None])[:, ::-1], axis=1)[:, ::-1]
    return series


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...j,...j->...", a, b)


class _Basis:
    """Least squares by polynomials that are orthogonal on each series' own times.

    Each coefficient is then one dot product, with no system to solve. The mean comes first, then
    the slope of what it leaves, and then the curve of what both leave.
    """

    def __init__(self, times: Floats, valid: Flags) -> None:
        self._valid, self._count = valid.astype(np.float64), valid.sum(axis=1)
        self._middle = _dot(times, self._valid) / self._count
        self._centred = (times - self._middle[:, None]) * self._valid
        self._norm = _dot(self._centred, self._centred) + 1e-30

    def line(self, series: Floats) -> tuple[Floats, Flags]:
        """The slope (k, components), and whether it is more than noise."""
        _, slope, rest = self._straight(series.transpose(2, 0, 1))
        misfit = _dot(rest, rest).sum(axis=0) / self._norm
        return slope.T, _stands_out(length(slope.T), misfit, self._count - 2, len(slope))

    def parabola(self, series: Floats) -> tuple[Floats, Floats, Floats, Flags]:
        """The a, b and c of `a + b t + c t**2`, and whether c is more than noise."""
        mean, slope, rest = self._straight(series)
        square_mean, square_slope, second = self._straight(self._centred**2)
        norm = _dot(second, second) + 1e-30
        curve = _dot(second, rest) / norm
        rest -= curve[:, None] * second
        bends = _stands_out(np.abs(curve), _dot(rest, rest) / norm, self._count - 3, 1)
        # So far the coefficients are those of the orthogonal polynomials, about the middle time.
        slope, mean, back = slope - curve * square_slope, mean - curve * square_mean, -self._middle
        return mean + back * (slope + back * curve), slope + 2 * back * curve, curve, bends

    def _straight(self, series: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the slope, and what they leave."""
        mean = _dot(series, self._valid) / self._count
        rest = (series - mean[..., None]) * self._valid
        slope = _dot(rest, self._centred) / self._norm
        return mean, slope, rest - slope[..., None] * self._centred


def _stands_out(size: Floats, misfit: Floats, freedom: Ints, components: int) -> Flags:
    """Student's test of a coefficient. `misfit / freedom` is the square of its standard error."""
    freedom = np.maximum(freedom, 1)
    return size > _SIGNIFICANT[freedom * components] * np.sqrt(misfit / freedom) + LEAST_SLOPE
