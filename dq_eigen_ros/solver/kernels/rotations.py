"""Jacobi rotations of a quaternion Hermitian matrix, and the paper's threshold schedule.

The rotation of coordinates p and q is `J = [[c, s], [-conj s, c]]`, with c real and s a quaternion.
"""

import numpy as np

from ...algebra import Floats
from ..clusters import EPS
from .jit import leaf
from .simd import LANES, Quaternion, conj, dot, get, load, mul_add, put, real


@leaf
def threshold_floor(tol: float, n: int, scale: float) -> float:
    """The size below which entries stay. It is never so small that its square underflows."""
    return max((tol or EPS / n) * scale, 1e-140)


@leaf
def rotation_limit(max_iterations: int, n: int) -> int:
    """`max_iterations`, or if that is negative the rotations of 100 full sweeps."""
    return max_iterations if max_iterations >= 0 else 50 * n * n


@leaf
def rotate_rows(a: Floats, p: int, q: int, c: float, s: Quaternion) -> None:
    """`a = J^H a`."""
    for j in range(0, len(a), LANES):
        upper, lower = load(a, p, j), load(a, q, j)
        put(a, p, j, mul_add(c * upper, -s, lower))
        put(a, q, j, mul_add(c * lower, conj(s), upper))


@leaf
def restore_columns(a: Floats, p: int, q: int, pp: float, pq: Quaternion, qq: float) -> None:
    """Make `a` Hermitian again from its rows p and q and the 2 x 2 block where they cross."""
    for i in range(len(a)):
        put(a, i, p, conj(get(a, p, i)))
        put(a, i, q, conj(get(a, q, i)))
    put(a, p, p, real(pp))
    put(a, p, q, pq)
    put(a, q, p, conj(pq))
    put(a, q, q, real(qq))


@leaf
def annihilate(a: Floats, p: int, q: int) -> tuple[float, Quaternion]:
    """`a = J^H a J` for the smaller rotation that clears entry (p, q). Returns its c and s.

    This is Proposition 3.1 in tangent form, which does not cancel when the entry is small.
    """
    pp, pq, qq = a[p, 0, p], get(a, p, q), a[q, 0, q]
    square, half = dot(pq, pq), 0.5 * (qq - pp)
    ratio = 1.0 / (half + np.copysign(np.sqrt(half * half + square), half))
    c = 1.0 / np.sqrt(1.0 + ratio * ratio * square)
    s = c * ratio * pq
    rotate_rows(a, p, q, c, s)
    restore_columns(a, p, q, pp - ratio * square, real(0.0), qq + ratio * square)
    return c, s


@leaf
def next_pivot(
    a: Floats, p: int, q: int, level: float, floor: float, rho: float
) -> tuple[int, int, float]:
    """The next entry after (p, q), cyclically by rows, that reaches the threshold `level`.

    While there is none the level falls by `rho`, down to `floor` > 0. Returns the entry and the
    level; p is -1 when every entry is below the floor.
    """
    n = len(a)
    largest, best_p, best_q = 0.0, -1, -1
    for attempt in range(2):
        for _ in range(n * (n - 1) // 2):
            q += 1
            if q >= n:
                p = p + 1 if p < n - 2 else 0
                q = p + 1
            entry = get(a, p, q)
            square = dot(entry, entry)
            if square >= level * level:
                return p, q, level
            if square > largest:
                largest, best_p, best_q = square, p, q
        if largest < floor * floor:
            return -1, -1, level
        if attempt == 0:
            steps = np.ceil(np.log(np.sqrt(largest) / level) / np.log(rho))
            level = max(level * rho**steps, floor)
            p, q = 0, 0
    return best_p, best_q, level  # Rounding has left the level just above the largest entry.
