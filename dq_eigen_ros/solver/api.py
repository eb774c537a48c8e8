"""The two entry points."""

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import Floats
from . import lapack
from .inputs import as_matrix, scaled, unscaled
from .result import EighResult, Solution


def _solve(a: ArrayLike, method: str | None, cluster_tol: float, want_vectors: bool) -> Solution:
    if method not in (None, "lapack"):
        raise ValueError(f"method must be 'lapack', got {method!r}")
    matrix = as_matrix(a)
    if len(matrix) == 0:
        return np.empty((0, 2)), np.empty((0, 0, 8)), True, 0
    standard, dual, exponents = scaled(matrix)
    return unscaled(lapack.solve(standard, dual, cluster_tol, want_vectors), exponents)


def eigh(a: ArrayLike, *, method: str | None = None, cluster_tol: float = 1e-12) -> EighResult:
    """All eigenpairs of the (n, n, 8) dual quaternion Hermitian matrix `a`."""
    return EighResult(*_solve(a, method, cluster_tol, True), "lapack")


def eigvalsh(a: ArrayLike, *, method: str | None = None, cluster_tol: float = 1e-12) -> Floats:
    """The (n, 2) eigenvalues alone."""
    values, _, converged, _ = _solve(a, method, cluster_tol, False)
    if not converged:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values
