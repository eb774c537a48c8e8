"""The "lapack" method: the three steps with `numpy.linalg.eigh` on the complex adjoint."""

from itertools import pairwise

import numpy as np

from ..algebra import Floats
from .adjoint import (
    Complexes,
    adjoint,
    adjoint_from_columns,
    columns_from_quaternions,
    coordinates,
    dual_quaternions_from_columns,
    over_gaps,
)
from .clusters import cluster_bounds, merge
from .result import Solution

# Vectors taken from different pairs are orthogonal as quaternions only to eps / gap. Those closer
# than this share of the spectral radius are orthogonalised again.
_CLOSE = 2e-3


def _runs(bounds: np.ndarray) -> list[slice]:
    """The clusters that have more than one member."""
    return [slice(start, stop) for start, stop in pairwise(bounds.tolist()) if stop - start > 1]


def _paired(doubled: np.ndarray) -> Floats:
    """The adjoint has each eigenvalue twice."""
    return 0.5 * (doubled[0::2] + doubled[1::2])


def _orthonormal(columns: Complexes) -> Complexes:
    """Gram-Schmidt over the quaternions, by complex QR of the adjoint."""
    for _ in range(2):
        q, r = np.linalg.qr(adjoint_from_columns(columns))
        columns, pivots = q[:, 0::2].copy(), np.abs(r.diagonal())
        del q, r
        if pivots.min() > 1e-2 * pivots.max():  # Otherwise rounding has worn the structure.
            break
    return columns


def _diagonalise(columns: Complexes) -> tuple[Floats, Complexes]:
    """Eigenvalues and a unitary eigenbasis of a Hermitian matrix, both matrices as even columns."""
    doubled, pairs = np.linalg.eigh(adjoint_from_columns(columns))
    values = _paired(doubled)
    basis = pairs[:, 0::2].copy()
    # Where m eigenvalues are equal, every second one of LAPACK's 2m vectors need not span the
    # quaternion eigenspace, but m generic combinations do.
    for run in _runs(cluster_bounds(values, 0.0, 0.0)):
        size = run.stop - run.start
        generic = np.random.default_rng(size).standard_normal((2 * size, 2 * size))
        basis[:, run] = pairs[:, 2 * run.start : 2 * run.stop] @ generic.view(np.complex128)
    del pairs
    apart = np.flatnonzero(np.diff(values) > _CLOSE * np.abs(values).max()) + 1
    for run in _runs(np.concatenate([[0], apart, [len(values)]])):
        basis[:, run] = _orthonormal(basis[:, run])
    return values, basis


def _eigenvalues(standard: Floats, dual: Floats, cluster_tol: float) -> Floats:
    """Eigenvalues alone need no quaternion basis: any basis of each eigenspace will do."""
    values = np.zeros((len(standard), 2))
    if not dual.any():
        values[:, 0] = _paired(np.linalg.eigvalsh(adjoint(standard)))
        merge(values[:, 0], cluster_bounds(values[:, 0], cluster_tol, 0.0))
        return values
    doubled, pairs = np.linalg.eigh(adjoint(standard))
    values[:, 0] = _paired(doubled)
    bounds = cluster_bounds(values[:, 0], cluster_tol, 0.0)
    merge(values[:, 0], bounds)
    # Each cluster's dual parts are the eigenvalues of its block of `pairs^H D pairs`. Clusters of
    # one size are solved as one stack. A single eigenvalue needs only one of its two vectors.
    dual_adjoint, sizes = adjoint(dual), np.diff(bounds)
    for size in set(sizes.tolist()):
        members = bounds[:-1][sizes == size, None] + np.arange(size)
        columns = 2 * members[:, :1] + np.arange(2 * size if size > 1 else 1)
        spaces = pairs.take(columns.ravel(), axis=1)
        images = (dual_adjoint @ spaces).reshape(-1, *columns.shape).swapaxes(0, 1)
        if size == 1:
            values[members[:, 0], 1] = np.einsum("ik,ki->k", spaces.conj(), images[..., 0]).real
        else:
            blocks = spaces.T.conj().reshape(*columns.shape, -1) @ np.ascontiguousarray(images)
            values[members, 1] = _paired(np.linalg.eigvalsh(blocks).T).T
    return values


def _eigenpairs(standard: Floats, dual: Floats, cluster_tol: float) -> tuple[Floats, Floats]:
    values, basis = _diagonalise(columns_from_quaternions(standard))
    bounds = cluster_bounds(values, cluster_tol, 0.0)
    merge(values, bounds)
    projected = coordinates(basis, adjoint(dual) @ basis)
    dual_values = projected[0::2].diagonal().real.copy()
    # Rounding must leave the matrix Hermitian, or small gaps magnify the defect.
    projected[:] = 0.5 * (projected + adjoint_from_columns(projected)[0::2].conj().T)
    correction = adjoint_from_columns(basis) @ over_gaps(projected, values)
    for run in _runs(bounds):
        block = projected[2 * run.start : 2 * run.stop, run]
        if block.any():
            dual_values[run], turn = _diagonalise(block)
            for part in (basis, correction):
                part[:, run] = adjoint_from_columns(part[:, run]) @ turn
    return np.column_stack([values, dual_values]), dual_quaternions_from_columns(basis, correction)


def solve(standard: Floats, dual: Floats, cluster_tol: float, want_vectors: bool) -> Solution:
    """Solve scaled (n, n, 4) parts. Without `want_vectors` the eigenvectors come back empty."""
    n = len(standard)
    try:
        if want_vectors:
            return *_eigenpairs(standard, dual, cluster_tol), True, 0
        return _eigenvalues(standard, dual, cluster_tol), np.empty((0, 0, 8)), True, 0
    except np.linalg.LinAlgError:
        return np.full((n, 2), np.nan), np.full((n, n, 8), np.nan), False, 0
