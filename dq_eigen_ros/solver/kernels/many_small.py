"""The three steps for a stack of small matrices, `LANES` of them at a time.

A single small matrix fills few lanes, and most of its time goes in waiting for square roots and
divisions. Matrices that lie `abreast` share that wait. This kernel solves the usual matrix, whose
standard eigenvalues are distinct, so that step 3 has nothing to do. It *declines* every other one,
and every bad one, and the caller hands those to `three_step`.
"""

import numpy as np
from numba import types
from numpy.typing import NDArray

from ...algebra import Floats
from ..clusters import cluster_span
from ..limits import HERMITIAN_TOL
from .abreast import (
    entry,
    inner,
    is_less,
    multiply_abreast,
    multiply_hermitian_abreast,
    real_entry,
    root,
    store,
)
from .diagonalise import ROUNDING
from .diagonalise_abreast import (
    DIAGONAL,
    OFF_DIAGONAL,
    WORK_ROWS,
    finish_abreast,
    tridiagonalise_abreast,
)
from .jit import entry_point, leaf
from .matrices import zeros
from .reals import every, times
from .simd import LANES, Quaternion, conj, get_packed, occupied, over_real, put

# Nothing is scaled here. Between these sizes of a part, no square or quotient leaves the range.
SMALLEST, LARGEST = 1e-30, 1e30
# An off-diagonal entry under this share of the norm all but splits the tridiagonal matrix, as
# repeated eigenvalues do. A sweep across such an entry would lose its shift.
LEAST_JOINT = 1e-8

ALL_LANES = 2**LANES - 1


@leaf
def _below(low: Quaternion, high: Quaternion) -> int:
    """A bit for each lane in which the real `low` is less than `high`, and neither is NaN."""
    return occupied(is_less(low, high))


@leaf
def _read(part: Floats, stack: Floats, first: int, which: int) -> None:
    """The standard (0) or dual (1) parts of the matrices from `first` on. The last one repeats."""
    n = len(part)
    for lane in range(LANES):
        start = min(first + lane, len(stack) - 1) * n
        for i in range(n):
            for j in range(n):
                put(part, i, j * LANES + lane, get_packed(stack, 2 * ((start + i) * n + j) + which))


@leaf
def _make_hermitian(part: Floats) -> tuple[Quaternion, int]:
    """Returns the Frobenius norm, and a bit for each lane that was zero or fit to be solved."""
    n, squares, defects, filled = len(part), every(0.0), every(0.0), 0
    for i in range(n):
        for j in range(i + 1):
            lower, upper = entry(part, i, j), conj(entry(part, j, i))
            mean = 0.5 * (lower + upper)
            filled |= occupied(lower) | occupied(upper)
            defects = defects + inner(lower - upper, lower - upper)
            squares = squares + (1.0 if i == j else 2.0) * inner(mean, mean)
            store(part, j, i, conj(mean))
            store(part, i, j, mean)
    norm = root(squares)
    # The largest of the 4 n^2 numbers is at least norm / 2n, so `three_step` accepts these too.
    hermitian = _below(root(defects), HERMITIAN_TOL / (2 * n) * norm)
    in_range = _below(every(SMALLEST), norm) & _below(norm, every(LARGEST))
    return norm, (hermitian & in_range) | (ALL_LANES & ~filled)


@leaf
def _residual(image: Floats, basis: Floats, work: Floats) -> Quaternion:
    """The Frobenius norm of `image - basis diag(eigenvalues)`."""
    squares = every(0.0)
    for i in range(len(basis)):
        for j in range(len(basis)):
            q = entry(image, i, j) - times(real_entry(work, DIAGONAL, j), entry(basis, i, j))
            squares = squares + inner(q, q)
    return root(squares)


@leaf
def _solve(stack: Floats, first: int, space: Floats, want_vectors: bool) -> int:
    """Solve the matrices from `first` on, and return a bit for each lane that succeeded.

    `space` holds four matrices and `work`. In the end they are the two parts of the eigenvectors,
    `G = V^H D V`, scratch, and the eigenvalues.
    """
    n = stack.shape[1]
    basis, standard, dual = space[:n], space[n : 2 * n], space[2 * n : 3 * n]
    scratch, work = space[3 * n : 4 * n], space[4 * n :]
    _read(standard, stack, first, 0)
    norm, good = _make_hermitian(standard)

    # Step 1: diagonalise the standard part.
    for i in range(n):
        for j in range(n):
            store(scratch, i, j, entry(standard, i, j))
    tridiagonalise_abreast(scratch, work)
    for i in range(n - 1):
        good &= _below(LEAST_JOINT * norm, real_entry(work, OFF_DIAGONAL, i))
    if not good:
        return 0
    finish_abreast(basis, scratch, work, norm)
    multiply_abreast(scratch, standard, basis)
    good &= _below(_residual(scratch, basis, work), ROUNDING * norm)

    # Step 2: clear the dual entries off the diagonal.
    _read(dual, stack, first, 1)
    good &= _make_hermitian(dual)[1]
    multiply_abreast(scratch, dual, basis)
    multiply_hermitian_abreast(dual, basis, scratch)
    if want_vectors:
        for i in range(n):
            for j in range(n):
                gap = entry(work, DIAGONAL, j) - entry(work, DIAGONAL, i)
                store(scratch, i, j, over_real(entry(dual, i, j), gap))
        multiply_abreast(standard, basis, scratch)
    return good


@leaf
def _write(values: Floats, vectors: Floats, space: Floats, lane: int, cluster_tol: float) -> bool:
    """Copy out what `_solve` left in one lane, sorted. Returns False if it has a cluster."""
    n = len(values)
    found = space[4 * n + DIAGONAL, 0, lane::LANES]
    radius = 0.0
    for k in range(n):
        radius = max(radius, abs(found[k]))
    # Twice the span, so that `three_step` decides wherever rounding could.
    least_gap = 2.0 * cluster_span(n, radius, cluster_tol)
    for k in range(n):
        rank, near, column = 0, 0, k * LANES + lane
        for other in range(n):
            rank += found[other] < found[k]
            near += abs(found[other] - found[k]) <= least_gap
        if near > 1:
            return False
        values[rank, 0], values[rank, 1] = found[k], space[2 * n + k, 0, column]
        for i in range(len(vectors)):
            for c in range(4):
                vectors[i, rank, c] = space[i, c, column]
                vectors[i, rank, 4 + c] = space[n + i, c, column]
    return True


@entry_point(
    types.Array(types.float64, 4, "C", readonly=True),
    types.float64[:, ::1],
    types.float64[:, :, ::1],
    types.float64,
)
def many_small(
    stack: Floats, eigenvalues: Floats, eigenvectors: Floats, cluster_tol: float
) -> NDArray[np.bool_]:
    """Fill the results, which are as for `three_step`. Returns which matrices it declined."""
    n, declined = stack.shape[1], np.ones(len(stack), np.bool_)
    space = zeros(4 * n + WORK_ROWS, n * LANES)
    for first in range(0, len(stack), LANES):
        good = _solve(stack, first, space, len(eigenvectors) > 0)
        for lane in range(min(LANES, len(stack) - first)):
            if good >> lane & 1:
                rows = slice((first + lane) * n, (first + lane + 1) * n)
                values, vectors = eigenvalues[rows], eigenvectors[rows]
                declined[first + lane] = not _write(values, vectors, space, lane, cluster_tol)
    return declined
