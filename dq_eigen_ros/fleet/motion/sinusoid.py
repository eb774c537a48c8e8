"""Fitting a sinusoid that grows or dies down, to many signals at once.

The model is `Re(a exp(pole t))` plus a polynomial trend, which takes up the slower motion of the
same robots. Times are in guessed periods and end at 0, so a right guess has the pole `2 pi i`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...algebra import Floats
from ...formation.graph import Flags

Complex = NDArray[np.complex128]

ROUNDS = 4  # of Gauss-Newton. The guess comes from the turning points, and is close.
MAX_GROWTH = 1.2  # e-folds in a period. Any steeper, and the window holds a single swing.
FINAL_GROWTH = 1.5  # e-folds in a period that the last round may reach, since no clip follows it
MAX_DETUNING = 0.25  # the share by which the frequency may differ from the guessed one
LEAST_KNOWN_SHARE = 0.7  # of a window. With longer gaps, a wave could be made to fit anything.
LEAST_KNOWN = 12  # values, which is well over the number of unknowns
_RIDGE = 1e-12  # keeps the equations of a signal that never moves from being singular


class Sinusoids(NamedTuple):
    """An entry for each signal."""

    is_found: Flags
    """False where too few values are known, or the fit ran away from the guess."""
    amplitude: Floats
    """At time 0."""
    pole: Complex
    unexplained: Floats
    """The share of the variance about the trend that the sinusoid leaves."""
    variance: Floats
    """That of the values about the trend."""


def fit_sinusoids(times: Floats, values: Floats, pole: Complex, trend_degree: int) -> Sinusoids:
    """Fit each row of `values`, from a guess of its pole.

    A time is NaN outside of the row's window, and a value is NaN where it is unknown.
    """
    known = ~np.isnan(times + values)
    count = known.sum(axis=1)
    is_found = count >= np.maximum(LEAST_KNOWN_SHARE * (~np.isnan(times)).sum(axis=1), LEAST_KNOWN)
    times = np.where(known, times, 0)
    centred = times - times.min(axis=1, keepdims=True) / 2
    trend = known[..., None] * centred[..., None] ** np.arange(trend_degree + 1)
    to_trend = _pseudo_inverse(trend)

    def without_trend(columns: Floats) -> Floats:
        return columns - trend @ (to_trend @ columns)

    swing = without_trend(np.where(known, values, 0)[..., None])

    def regress(*waves: Complex) -> tuple[Complex, Floats]:
        """The complex weight of each wave, and what they leave of the swing."""
        columns = without_trend(np.stack(waves, axis=-1).view(np.float64))
        weights = _pseudo_inverse(columns) @ swing
        return (weights[:, ::2, 0] - 1j * weights[:, 1::2, 0]).T, swing - columns @ weights

    for _ in range(ROUNDS):
        wave = known * np.exp((pole := _clipped(pole, MAX_GROWTH))[:, None] * times)
        (value, slope), _ = regress(wave, times * wave)
        # The step is taken about the middle of the wave's weight, where its value is known best.
        weight = np.abs(wave) ** 2
        at_middle = value + slope * (weight * times).sum(axis=1) / (weight.sum(axis=1) + _RIDGE)
        pole = pole + slope / np.where(at_middle == 0, 1, at_middle)

    fitted, pole = pole, _clipped(pole, FINAL_GROWTH)
    (value,), left = regress(known * np.exp(pole[:, None] * times))
    total = np.maximum((swing**2).sum(axis=(1, 2)), np.finfo(float).tiny)
    return Sinusoids(
        is_found & (fitted == pole),
        np.abs(value),
        pole,
        (left**2).sum(axis=(1, 2)) / total,
        total / np.maximum(count, 1),
    )


def _clipped(pole: Complex, max_growth: float) -> Complex:
    slowest, quickest = 2 * np.pi * (1 - MAX_DETUNING), 2 * np.pi * (1 + MAX_DETUNING)
    return np.clip(pole.real, -max_growth, max_growth) + 1j * np.clip(pole.imag, slowest, quickest)


def _pseudo_inverse(columns: Floats) -> Floats:
    """Of a stack of tall matrices, by the normal equations, which cost a tenth of an SVD."""
    rows = columns.transpose(0, 2, 1)
    return np.linalg.inv(rows @ columns + _RIDGE * np.eye(columns.shape[2])) @ rows
