"""Where the spectrum of a Hermitian matrix ends."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...deferred import scipy
from .factors import Factors
from .matrix import Sparse

STRIDE = 20  # steps between two looks at the Ritz values
MAX_STRIDES = 100


def _lanczos(matrix: Sparse) -> Iterator[tuple[list[float], list[float]]]:
    """The tridiagonal matrix after each STRIDE steps. Its ends need no orthogonality (Paige)."""
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(matrix.dtype)
    vector /= np.linalg.norm(vector)
    add, norm = scipy.linalg.get_blas_funcs(("axpy", "nrm2"), (vector,))
    before, diagonal, beside = 0 * vector, [], [0.0]
    while True:
        for _ in range(STRIDE):
            image = add(before, matrix @ vector, a=-beside[-1])
            diagonal.append(np.vdot(vector, image).real)
            image = add(vector, image, a=-diagonal[-1])
            beside.append(norm(image))
            if beside[-1] <= 1e-12 * (abs(diagonal[-1]) + beside[-2]):
                yield diagonal, beside[1:]
                return
            image *= 1 / beside[-1]
            before, vector = vector, image
        yield diagonal, beside[1:]


def _ritz(diagonal: list[float], beside: list[float], index: int) -> tuple[float, float]:
    """One Ritz value, and its residual."""
    if len(diagonal) == 1:
        return diagonal[0], beside[0]
    values, vectors = scipy.linalg.eigh_tridiagonal(
        diagonal, beside[:-1], select="i", select_range=(index, index), check_finite=False
    )
    return float(values[0]), float(abs(beside[-1] * vectors[-1, 0]))


def gershgorin(matrix: Sparse) -> tuple[float, float]:
    centres = matrix.diagonal().real
    radii = np.asarray(abs(matrix).sum(axis=1)).ravel() - np.abs(centres)
    return float((centres - radii).min()), float((centres + radii).max())


def rough_ends(matrix: Sparse) -> tuple[float, float]:
    """A level a little under the lowest eigenvalue, as a rule; and about the spectral radius."""
    *_, (diagonal, beside) = islice(_lanczos(matrix), 2)
    (low, residual), (high, _) = (_ritz(diagonal, beside, k) for k in (0, len(diagonal) - 1))
    return max(low - residual, gershgorin(matrix)[0]), max(-low, high)


def upper_bound(matrix: Sparse) -> float:
    """A level over the highest eigenvalue, by 1e-7 of it or less as a rule.

    An eigenvalue that lay a thousand residuals above the top Ritz value would need a share of the
    random start that is a thousand times too small: for quaternions, one chance in 1e12. Where the
    residual is slow to fall, a count proves the bound.
    """
    estimate = change = -np.inf
    for diagonal, beside in islice(_lanczos(matrix), MAX_STRIDES):
        latest, residual = _ritz(diagonal, beside, len(diagonal) - 1)
        estimate, change = latest, latest - estimate
        if residual <= 1e-10 * abs(estimate):
            return estimate + 1e3 * residual + 1e-13 * abs(estimate)
        if change <= 1e-9 * abs(estimate) and len(diagonal) >= 10 * STRIDE:
            break
    margin = max(1e-9 * abs(estimate), 10 * change if 1e-9 * abs(estimate) < change < np.inf else 0)
    ceiling, factors = gershgorin(matrix)[1], Factors(matrix)
    while 0 < margin < ceiling - estimate:
        if factors.count_below(estimate + margin) == matrix.shape[0]:
            return estimate + margin
        margin *= 30
    return ceiling
