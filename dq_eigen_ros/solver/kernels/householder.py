"""Reduction of a quaternion Hermitian matrix to a real tridiagonal one, `A = Q T Q^H`.

`Q = H(n-1) ... H(1) P`. The reflection `H(k) = I - u u^H` acts on the first k coordinates, and the
diagonal P holds the unit quaternions that make T real. Vectors are held conjugated, as rows.

This is Householder tridiagonalisation (Golub and Van Loan, "Matrix Computations", section 8.3) over
the quaternions: `p = A u`, `w = p - (u^H p / 2) u`, and `H A H = A - u w^H - w u^H`. That update is
put off until the next p is formed, so each reflection passes over the matrix once.
"""

import numpy as np

from ...algebra import Floats
from .jit import kernel, leaf
from .matrices import zeros
from .simd import LANES, Quaternion, conj, dot, get, head, lanes, load, mul_add, put, real, total

# Squares below this count as zero. The matrices here have norms between 1e-40 and 1e12.
_NEGLIGIBLE = 1e-130
# Rows of the work array: w, and the shares of p from the columns and from the rows of the triangle.
_W, _P, _P_ROWS = range(3)


@leaf
def _reflector(a: Floats, k: int) -> tuple[Quaternion, bool]:
    """Turn row k into u. Returns what H(k) leaves in entry (k, k - 1), and whether u is not 0."""
    last = get(a, k, k - 1)
    others = 0.0
    for j in range(0, k + 1, LANES):
        q = head(load(a, k, j), k - 1 - j)
        put(a, k, j, q)
        others += dot(q, q)
    if others < _NEGLIGIBLE:
        return last, False
    square = dot(last, last)
    size, length = np.sqrt(square), np.sqrt(others + square)
    phase = (1.0 / size) * last if square > _NEGLIGIBLE**2 else real(1.0)
    scale = 1.0 / np.sqrt(length * (length + size))
    for j in range(0, k, LANES):
        put(a, k, j, scale * load(a, k, j))
    put(a, k, k - 1, scale * (size + length) * phase)
    return -length * phase, True


@leaf
def _sweep(a: Floats, k: int, work: Floats) -> None:
    """One pass over the leading k rows: finish H(k + 1), and form `p = A u` for H(k).

    Only the lower triangle is kept, with whole blocks of `LANES` on the diagonal. So an entry left
    of those blocks counts twice: towards `p[j]`, and as its mirror image towards `p[i]`.
    """
    old = min(k + 1, len(a) - 1)
    for turn in range(k):
        i = turn if k & 1 else k - 1 - turn  # Back and forth, to start with rows still in the cache
        old_u, old_w, u = -conj(get(a, old, i)), -conj(get(work, _W, i)), get(a, k, i)
        diagonal = i & -LANES
        row_sum = lanes(0.0)
        for j in range(0, diagonal, LANES):
            q = mul_add(mul_add(load(a, i, j), old_u, load(work, _W, j)), old_w, load(a, old, j))
            put(a, i, j, q)
            put(work, _P, j, mul_add(load(work, _P, j), u, q))
            row_sum = mul_add(row_sum, load(a, k, j), conj(q))
        j = diagonal
        q = mul_add(mul_add(load(a, i, j), old_u, load(work, _W, j)), old_w, load(a, old, j))
        put(a, i, j, q)
        put(work, _P, j, mul_add(load(work, _P, j), u, q))
        if diagonal:
            put(work, _P_ROWS, i, total(row_sum))


@kernel
def tridiagonalise(a: Floats) -> tuple[Floats, Floats, Floats]:
    """The diagonal and off-diagonal of T, and P as a row. Row k of `a` becomes the u of H(k)."""
    n = len(a)
    diagonal, off_diagonal = np.zeros(n), np.zeros(n)
    work, phases = zeros(3, n), zeros(1, n)
    phase = real(1.0)
    pending = False
    for k in range(n - 1, -1, -1):
        put(phases, 0, k, phase)
        if pending:  # Row k is needed first.
            old_u, old_w = -conj(get(a, k + 1, k)), -conj(get(work, _W, k))
            for j in range(0, k + 1, LANES):
                q = mul_add(load(a, k, j), old_u, load(work, _W, j))
                put(a, k, j, mul_add(q, old_w, load(a, k + 1, j)))
        diagonal[k] = a[k, 0, k]
        if k == 0:
            break
        entry, reflects = _reflector(a, k)
        if dot(entry, entry) > _NEGLIGIBLE:
            phase = conj(entry) * phase
            off_diagonal[k - 1] = np.sqrt(dot(phase, phase))
            phase = (1.0 / off_diagonal[k - 1]) * phase
        if pending or reflects:
            _sweep(a, k, work)
            overlap = 0.0
            for j in range(0, k, LANES):
                p = head(load(work, _P, j) + load(work, _P_ROWS, j), k - j)
                put(work, _W, j, p)
                put(work, _P, j, lanes(0.0))
                overlap += dot(p, load(a, k, j))
            for j in range(0, k, LANES):
                put(work, _W, j, load(work, _W, j) - 0.5 * overlap * load(a, k, j))
        pending = reflects
    return diagonal, off_diagonal, phases
