"""The real symmetric tridiagonal eigenproblem, by the quickest method that suits the matrix."""

import numpy as np

from ...algebra import Floats
from ..clusters import EPS
from .fortran import stedc
from .jit import kernel, leaf
from .matrices import as_reals, clear, zeros_in
from .ql import ql
from .simd import LANES, load, put
from .twisted import LEAST_GAP, twisted_vectors

# Above this size, twisted factorisations give the eigenvectors sooner than QL's rotations.
TWISTED_SIZE = 12
# Where they cannot, LAPACK's divide and conquer is quicker than QL above this size.
QL_SIZE = 80
# How closely QL finds eigenvalues that twisted factorisations go on to refine.
ROUGH = 0.01 * LEAST_GAP


@leaf
def sort_rows(values: Floats, rows: Floats) -> None:
    """Sort `values`, and with them `rows` if there are any."""
    for i in range(len(values) - 1):
        least, value = i, values[i]
        for k in range(i + 1, len(values)):
            if values[k] < value:
                least, value = k, values[k]
        values[i], values[least] = values[least], values[i]
        for j in range(0, rows.shape[2] if len(rows) else 0, LANES):
            q = load(rows, i, j)
            put(rows, i, j, load(rows, least, j))
            put(rows, least, j, q)


@leaf
def _splits(d: Floats, e: Floats) -> bool:
    """Whether the matrix all but falls apart, as it does where eigenvalues repeat."""
    size, least = 0.0, np.inf
    for i in range(len(d) - 1):
        size, least = max(size, abs(d[i])), min(least, abs(e[i]))
    return least <= LEAST_GAP * size


@kernel
def solve_tridiagonal(
    d: Floats, e: Floats, want_vectors: bool, memory: Floats
) -> tuple[Floats, Floats, bool]:
    """The ascending eigenvalues, the eigenvectors as columns of `reals`, and whether all went well.

    d is the diagonal, and e has one spare number after the off-diagonal. Both are spoilt.
    The eigenvectors lie within `memory`, if that has room.
    """
    n = len(d)
    z = zeros_in(memory, n + 1 if want_vectors else 0, (n + 3) // 4)
    if not want_vectors or (n > TWISTED_SIZE and not _splits(d, e)):
        values, spare = np.empty(n), np.empty(n)
        for i in range(n):
            values[i], spare[i] = d[i], e[i]
        converged = ql(values, spare, z[:0], ROUGH if want_vectors else 0.5 * EPS)
        sort_rows(values, z[:0])
        if not want_vectors or (converged and twisted_vectors(d, e, values, z)):
            return values, z, converged
        clear(z)
    square = as_reals(z)
    if n > QL_SIZE:
        converged = stedc(d, e, z)
    else:
        for i in range(n):
            square[i, i] = 1.0
        converged = ql(d, e, z, 0.5 * EPS)
        sort_rows(d, z)
    for i in range(n):
        for k in range(i):
            square[i, k], square[k, i] = square[k, i], square[i, k]
    return d, z, converged
