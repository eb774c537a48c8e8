"""The lowest eigenpairs of `S + eps D`: find S's invariant subspace, then take the three steps.

A block Davidson iteration, preconditioned by a sparse factorisation, finds the subspace. The three
steps run inside it, and conjugate gradients finish step 2 outside it. A count of the eigenvalues
below a gap, by Sylvester's law of inertia, shows that none is missing. A graph with no small cuts
fills the factorisation in.

A small or full matrix goes to `dense_ends`, and `method` says so. So does one of which over an
eighth of the spectrum is needed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...algebra import Floats, conjugate_transpose
from .. import dense_ends
from ..adjoint import (
    Complexes,
    adjoint_from_columns,
    columns_from_quaternions,
    coordinates,
    dual_quaternions_from_columns,
)
from ..dense_ends import FULL, SMALL, Eigh, end_of
from ..limits import MAX_EXPONENT, MAX_SIZE
from ..result import EighResult
from .davidson import Davidson
from .ends import rough_ends
from .matrix import Sparse

METHOD = "davidson"
GUARDS = 3  # eigenvalues that are followed beyond those that are needed
CLEAR_GAP = 1e-7  # of the spectral radius: across less, eigenvalues are not counted or parted
MAX_FOLLOWED = 256


class Request(NamedTuple):
    k: int
    start: Floats | None
    tol: float
    cluster_tol: float
    max_steps: int


def solve(standard: Sparse, dual: Sparse, request: Request, eigh: Eigh) -> EighResult:
    exponents = [_exponent(part) for part in (standard, dual)]
    standard, dual = standard * 2.0 ** -exponents[0], dual * 2.0 ** -exponents[1]
    n, result = standard.shape[0] // 2, None
    if n > SMALL and 0 < standard.nnz <= (FULL if n <= MAX_SIZE else 1) * (2 * n) ** 2:
        result = _iterate(standard, dual, request, eigh)
    if result is None:
        if n > MAX_SIZE:
            raise ValueError(
                f"so many eigenpairs need the dense solver, and {n} is over its limit of {MAX_SIZE}"
            )
        even = (part[:, 0::2].toarray() for part in (standard, dual))
        dense = dual_quaternions_from_columns(*even)
        result = dense_ends.solve(dense, request.k, False, request.cluster_tol, eigh)
    with np.errstate(over="ignore", under="ignore"):
        values, vectors = np.ldexp(result.eigenvalues, exponents), result.eigenvectors.copy()
        vectors[..., 4:] = np.ldexp(vectors[..., 4:], exponents[1] - exponents[0])
    finite = bool(np.isfinite(values).all() and np.isfinite(vectors).all())
    return EighResult(
        values, vectors, result.converged and finite, result.iterations, result.method
    )


def _exponent(part: Sparse) -> int:
    largest = np.abs(part.data).max(initial=0.0)
    return min(max(math.frexp(largest)[1], -MAX_EXPONENT), MAX_EXPONENT)


def _iterate(standard: Sparse, dual: Sparse, request: Request, eigh: Eigh) -> EighResult | None:
    """None if so many eigenvalues are needed that the dense solver should do it."""
    k, start, tol, cluster_tol, max_steps = request
    n, (shift, radius) = standard.shape[0] // 2, rough_ends(standard)
    search, size = Davidson(standard, radius, shift), k + max(GUARDS, k // 4)
    gap = max(cluster_tol, CLEAR_GAP) * radius
    first = (
        None if start is None or not start.size else columns_from_quaternions(start[:, :size, :4])
    )
    while True:
        if size > n // (8 if n <= MAX_SIZE else 5):
            return None
        search.widen(size, first)
        count, converged = _up_to_a_gap(search, k, tol, gap, max_steps)
        # Nothing but a count shows that no eigenvalue has been passed over.
        below = None
        if converged and count < size:
            low, high = search.values[count - 1 : count + 1]
            below = search.factors.count_below(low + 0.37 * (high - low))
            if below == 2 * count:
                break
        elif search.steps < max_steps:  # in a cluster, which the block must hold whole
            below = search.factors.count_below(search.values[count - 1] + 0.37 * gap)
        first, size = None, max(2 * size, (below or 0) // 2 + GUARDS)
        too_many = n > MAX_SIZE and size > min(MAX_FOLLOWED + 2 * k, n // 8)
        if too_many or (search.steps >= max_steps and not converged):
            converged = False
            break

    basis = _quaternion_basis(search.vectors[:, : 2 * count], search.values[:count] / radius)
    small = dual_quaternions_from_columns(
        *(coordinates(basis, part @ basis) for part in (standard, dual))
    )
    small = (small + conjugate_transpose(small)) / 2
    # Lifted to the whole matrix's spectral radius, which is what clusters are measured by.
    lift = radius - search.values[count - 1]
    small[..., 0] += lift * np.eye(count)
    width = (
        max(cluster_tol, (n + 32) * 2.0**-52) * radius / np.abs(search.values[:count] + lift).max()
    )
    inside = end_of(eigh(small, method="lapack", cluster_tol=width), k)
    values, whole = inside.eigenvalues - [lift, 0], adjoint_from_columns(basis)
    vectors, duals = (
        whole @ columns_from_quaternions(inside.eigenvectors[..., part])
        for part in (slice(4), slice(4, 8))
    )
    outside, solved = _outside(standard, search, whole, values[:, 0], -(dual @ vectors), max_steps)
    eigenvectors = dual_quaternions_from_columns(vectors, duals + outside)
    return EighResult(values, eigenvectors, converged and solved, search.steps, METHOD)


def _up_to_a_gap(
    search: Davidson, k: int, tol: float, gap: float, max_steps: int
) -> tuple[int, bool]:
    """Converge k eigenvalues, and those that follow before a clear gap. Returns how many."""
    count = k
    while search.converge(count, tol, max_steps):
        if count == search.size:
            return count, True
        # The next has converged, or is clearly apart.
        distance = search.values[count] - search.values[count - 1]
        if distance <= gap:
            count += 1
        elif search.residuals[count] <= distance / 4:
            return count, True
        elif not search.converge(
            count + 1, max(tol, 0.1 * search.residuals[count] / search.scale), max_steps
        ):
            break
    return count, False


def _quaternion_basis(columns: Complexes, values: Floats) -> Complexes:
    """Half as many orthonormal columns, which span the same space with their partners.

    Only those of close values are mixed, or one's error would be a large residual for another.
    """
    run = np.cumsum(np.diff(values, prepend=values[0]) > CLEAR_GAP)
    mixture = np.random.default_rng(0).standard_normal((2 * len(run),) * 2).view(np.complex128)
    mixed = columns @ (mixture * (np.repeat(run, 2)[:, None] == run))
    for _ in range(2):
        mixed = np.linalg.qr(adjoint_from_columns(mixed))[0][:, 0::2]
    return mixed


def _outside(
    matrix: Sparse, search: Davidson, basis: Complexes, values: Floats, right: Complexes, steps: int
) -> tuple[Complexes, bool]:
    """Step 2 beyond the basis: solve `(matrix - value) u = right` there, by conjugate gradients."""

    def projected(columns: Complexes) -> Complexes:
        return columns - basis @ (basis.conj().T @ columns)

    def dots(a: Complexes, b: Complexes) -> Any:
        return np.einsum("ij,ij->j", a.conj(), b).real

    solution, direction = np.zeros_like(right), np.zeros_like(right)
    before, size = np.ones(len(values)), dots(right, right)
    for _ in range(steps + 1):
        rest = projected(right - matrix @ solution + solution * values)  # a recurrence would drift
        late = dots(rest, rest) > 1e-26 * (size + search.scale**2 * dots(solution, solution))
        if not late.any():
            return solution, True
        guess = projected(search.solve(rest))
        product = np.where(late, dots(rest, guess), 1.0)
        direction, before = projected(guess + direction * (product / before)) * late, product
        curvature = dots(direction, matrix @ direction - direction * values)
        solution += direction * (dots(direction, rest) / np.where(late, curvature, np.inf))
    return solution, False
