"""The "power" and "rayleigh" methods, which find one eigenpair at a time and deflate it.

They work on the complex adjoint. A dual vector is a pair `(x, y)`, meaning `x + eps y`.
"""

import numpy as np

from ...algebra import Complexes, Floats
from ..adjoint import adjoint, adjoint_from_columns
from ..options import Options
from ..result import Solution
from .verify import verified

Dual = tuple[Complexes, Complexes]

POWER_LIMIT = 20_000  # Steps for one eigenpair
RAYLEIGH_LIMIT = 100
_BURST = 20  # Power steps between two looks at the residual, and before the first Rayleigh step
_PRECISION = 2e-15
# A Rayleigh shift stays this far from the quotient, relative to the norm, so it is never singular.
_OFFSET = 1e-11


def _times(a: Dual, b: Dual) -> Dual:
    return a[0] @ b[0], a[0] @ b[1] + a[1] @ b[0]


def _transposed(a: Dual) -> Dual:
    return a[0].conj().T, a[1].conj().T


def _minus(a: Dual, b: Dual) -> Dual:
    return a[0] - b[0], a[1] - b[1]


def _without(found: Dual, vector: Dual) -> Dual:
    """`vector` less its components along the orthonormal columns of `found`."""
    return _minus(vector, _times(found, _transposed(_times(_transposed(vector), found))))


def _unit(vector: Dual) -> Dual:
    """The unit multiple of `vector` whose dual part has nothing along its standard part."""
    length = np.linalg.norm(vector[0])
    x, y = vector[0] / length, vector[1] / length
    pair = adjoint_from_columns(x)
    return x, y - pair @ (pair.conj().T @ y)


def _positive(matrix: Dual, scale: float) -> Dual:
    """`matrix` shifted to be positive definite, so that no eigenvalue ties with another's minus."""
    s = matrix[0]
    lowest = max(np.min(2.0 * s.diagonal().real - np.abs(s).sum(axis=1)), -scale)
    return s + (0.05 * scale / len(s) ** 0.5 - lowest) * np.eye(len(s)), matrix[1]


def _deflated(matrix: Dual, pair: Dual) -> Dual:
    """`matrix` less the rank-one term of one eigenvector, given as its two adjoint columns."""
    value = _times(_transposed(pair), _times(matrix, pair))
    return _minus(matrix, _times(_times(pair, value), _transposed(pair)))


def _power_steps(matrix: Dual, vector: Dual, count: int) -> Dual:
    # The parts are scaled to about 1, so a burst neither overflows nor underflows.
    for _ in range(count):
        vector = _times(matrix, vector)
    return vector


def _rayleigh_step(matrix: Dual, vector: Dual, shift: float, dual_shift: float) -> Dual:
    from scipy.linalg import lu_factor, lu_solve

    factors = lu_factor(matrix[0] - shift * np.eye(len(matrix[0])), check_finite=False)
    x = lu_solve(factors, vector[0], check_finite=False)
    right = vector[1] - matrix[1] @ x + dual_shift * x
    return x, lu_solve(factors, right, check_finite=False)


def solve(standard: Floats, dual: Floats, options: Options, rayleigh: bool) -> Solution:
    """Solve scaled (n, n, 4) parts by Rayleigh quotient iteration, or else by the power method."""
    n = len(standard)
    matrix = adjoint(standard), adjoint(dual)
    scale, dual_scale = float(np.linalg.norm(standard)) or 1.0, np.linalg.norm(dual)
    remaining = _positive(matrix, scale)
    remaining = remaining[0] / scale, remaining[1] / scale
    tol = max(options.tol, _PRECISION)
    limit = options.max_iterations
    if limit < 0:
        limit = RAYLEIGH_LIMIT if rayleigh else POWER_LIMIT
    rng = np.random.default_rng(0)
    v, u = np.zeros((2, 2 * n, 2 * n), np.complex128)
    values, iterations = np.empty((n, 2)), 0
    for k in range(n):
        found = v[:, : 2 * k], u[:, : 2 * k]
        x = rng.standard_normal((2 * n, 2)).view(np.complex128)
        vector, steps = _without(found, (x, np.zeros_like(x))), 0
        while True:
            vector = x, y = _unit(_without(found, vector))
            image = _times(matrix, vector)
            value, dual_value = (float(np.vdot(x, part).real) for part in image)
            # Errors in the vectors already found are not for this one to repair.
            residual = _without(found, _minus(image, (value * x, value * y + dual_value * x)))
            if steps >= limit or (
                np.linalg.norm(residual[0]) <= tol * scale
                and np.linalg.norm(residual[1]) <= tol * (dual_scale + scale * np.linalg.norm(y))
            ):
                break
            if rayleigh and steps:
                vector = _rayleigh_step(matrix, vector, value + _OFFSET * scale, dual_value)
                steps += 1
            else:
                count = min(_BURST, limit - steps)
                vector = _power_steps(remaining, vector, count)
                steps += count
        values[k] = value, dual_value
        iterations += steps
        pair = adjoint_from_columns(x), adjoint_from_columns(y)
        v[:, 2 * k : 2 * k + 2], u[:, 2 * k : 2 * k + 2] = pair
        remaining = _deflated(remaining, pair)
    return verified(standard, dual, values, v[:, 0::2], u[:, 0::2], iterations, True, options)
