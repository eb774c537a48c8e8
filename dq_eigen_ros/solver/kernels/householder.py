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
from .matrices import zeros_in
from .memory import stack_block
from .simd import LANES, Quaternion, conj, dot, get, head, lanes, load, mul_add, put, real, total
from .team import Share, claim, finish, is_own, post, size_of, wait_for_all

# Squares below this count as zero. The matrices here have norms between 1e-40 and 1e12.
NEGLIGIBLE = 1e-130
# Rows of the work array: w; and for each thread, its parts of p from the columns and from the rows
# of the triangle.
_W, _P, _P_ROWS = range(3)
SWEEP = -4  # the kind of job
SHARED_SIZE = 144  # rows, from which a sweep takes longer than handing out a share of it


@leaf
def _reflector(a: Floats, k: int) -> tuple[Quaternion, bool]:
    """Turn row k into u. Returns what H(k) leaves in entry (k, k - 1), and whether u is not 0."""
    last = get(a, k, k - 1)
    others = 0.0
    for j in range(0, k + 1, LANES):
        q = head(load(a, k, j), k - 1 - j)
        put(a, k, j, q)
        others += dot(q, q)
    if others < NEGLIGIBLE:
        return last, False
    square = dot(last, last)
    size, length = np.sqrt(square), np.sqrt(others + square)
    phase = (1.0 / size) * last if square > NEGLIGIBLE**2 else real(1.0)
    scale = 1.0 / np.sqrt(length * (length + size))
    for j in range(0, k, LANES):
        put(a, k, j, scale * load(a, k, j))
    put(a, k, k - 1, scale * (size + length) * phase)
    return -length * phase, True


@leaf
def sweep(a: Floats, k: int, work: Floats, share: Share) -> None:
    """One pass over the leading k rows: finish H(k + 1), and form `p = A u` for H(k).

    Only the lower triangle is kept, with whole blocks of `LANES` on the diagonal. So an entry left
    of those blocks counts twice: towards `p[j]`, and as its mirror image towards `p[i]`.
    """
    old, p, p_rows = min(k + 1, len(a) - 1), _P + 2 * share[0], _P_ROWS + 2 * share[0]
    for turn in range(k):
        i = turn if k & 1 else k - 1 - turn  # Back and forth, to start with rows still in the cache
        if not is_own(i // LANES, share):
            continue
        old_u, old_w, u = -conj(get(a, old, i)), -conj(get(work, _W, i)), get(a, k, i)
        diagonal = i & -LANES
        row_sum = lanes(0.0)
        for j in range(0, diagonal, LANES):
            q = mul_add(mul_add(load(a, i, j), old_u, load(work, _W, j)), old_w, load(a, old, j))
            put(a, i, j, q)
            put(work, p, j, mul_add(load(work, p, j), u, q))
            row_sum = mul_add(row_sum, load(a, k, j), conj(q))
        j = diagonal
        q = mul_add(mul_add(load(a, i, j), old_u, load(work, _W, j)), old_w, load(a, old, j))
        put(a, i, j, q)
        put(work, p, j, mul_add(load(work, p, j), u, q))
        if diagonal:
            put(work, p_rows, i, total(row_sum))


@leaf
def _shared_sweep(a: Floats, k: int, work: Floats, team: int) -> int:
    """A whole sweep, by the team if it is large. Returns the number of shares."""
    if not team or k < SHARED_SIZE:
        sweep(a, k, work, (0, 1))
        return 1
    post(team, (SWEEP, k, (a, work, work, work, work)))
    share = claim(team)
    while share >= 0:
        sweep(a, k, work, (share, size_of(team)))
        finish(team)
        share = claim(team)
    wait_for_all(team)
    return size_of(team)


@kernel
def tridiagonalise(a: Floats, team: int, memory: Floats) -> tuple[Floats, Floats, Floats]:
    """The diagonal and off-diagonal of T, and P as a row. Row k of `a` becomes the u of H(k).

    The results lie within `memory`, if that has room.
    """
    n = len(a)
    results = zeros_in(memory, 2, n)
    phases, diagonal, off_diagonal = results[:1], results[1, 0, :n], results[1, 1, :n]
    work = zeros_in(stack_block(), 1 + 2 * size_of(team), n)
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
        if dot(entry, entry) > NEGLIGIBLE:
            phase = conj(entry) * phase
            off_diagonal[k - 1] = np.sqrt(dot(phase, phase))
            phase = (1.0 / off_diagonal[k - 1]) * phase
        if pending or reflects:
            shares = _shared_sweep(a, k, work, team)
            overlap = 0.0
            for j in range(0, k, LANES):
                p = load(work, _P, j) + load(work, _P_ROWS, j)
                for row in range(_P + 2, _P + 2 * shares):
                    p = p + load(work, row, j)
                    put(work, row, j, lanes(0.0))
                p = head(p, k - j)
                put(work, _W, j, p)
                put(work, _P, j, lanes(0.0))
                put(work, _P_ROWS, j, lanes(0.0))
                overlap += dot(p, load(a, k, j))
            for j in range(0, k, LANES):
                put(work, _W, j, load(work, _W, j) - 0.5 * overlap * load(a, k, j))
        pending = reflects
    return diagonal, off_diagonal, phases
