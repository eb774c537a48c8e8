"""Eigenvectors of a real tridiagonal matrix T from its eigenvalues, in O(n) for each.

The twisted factorisation of Fernando, and of Parlett and Dhillon, as in LAPACK's dlar1v: eliminate
`T - shift` from the top and from the bottom, let the two meet in the row r where the pivot gamma is
least, and solve `(T - shift) z = gamma e_r`. Here 4 x `LANES` shifts go at once, as `reals`.
"""

import math

from ...algebra import Floats
from ..clusters import EPS
from .jit import kernel, leaf
from .matrices import as_reals, empty
from .reals import every, if_less, over, times
from .simd import LANES, Quaternion, load, put

# Vectors are orthogonal to about eps / gap. Gaps are shares of the spectral radius: within the
# first, vectors are orthogonalised; below the second, one step of that would not be enough.
NEAR = 0.02
LEAST_GAP = 1e-7

# Rows of the table that has a column for each eigenvalue. A shifted read runs on into _BEYOND.
_SHIFT, _BEYOND, _GAMMA, _SQUARES, _SCALE = range(5)


@leaf
def _strip(
    d: Floats, e: Floats, tiny: float, table: Floats, j: int, z: Floats, work: Floats
) -> None:
    """One strip of z, with `z[r] = 1`, and its gamma and squared length. `tiny` stands for 0."""
    n, shift = len(d), load(table, _SHIFT, j)
    pivot = every(d[0]) - shift
    for i in range(n - 1):
        lower = over(every(e[i]), pivot + every(tiny))
        put(z, i, j, pivot)
        put(work, i, 0, lower)
        pivot = every(d[i + 1]) - shift - e[i] * lower

    gamma, twist = pivot, every(n - 1.0)
    pivot = every(d[n - 1]) - shift
    for i in range(n - 2, -1, -1):
        upper = over(every(e[i]), pivot + every(tiny))
        put(work, i, LANES, upper)
        pivot = every(d[i]) - shift - e[i] * upper
        here = load(z, i, j) - e[i] * upper
        square, least = times(here, here), times(gamma, gamma)
        gamma = if_less(square, least, here, gamma)
        twist = if_less(square, least, every(float(i)), twist)

    entry = every(1.0)
    for i in range(n - 2, -1, -1):
        put(z, i + 1, j, entry)
        entry = if_less(every(float(i)), twist, -times(load(work, i, 0), entry), every(1.0))
    put(z, 0, j, entry)
    squares = times(entry, entry)
    for i in range(n - 1):
        below = -times(load(work, i, LANES), entry)
        entry = if_less(every(float(i)), twist, load(z, i + 1, j), below)
        put(z, i + 1, j, entry)
        squares = squares + times(entry, entry)
    put(table, _GAMMA, j, gamma)
    put(table, _SQUARES, j, squares)


@leaf
def _orthogonalise(z: Floats, j: int, distance: int, gaps: Quaternion, near: float) -> None:
    """Take from each vector of a strip its share of the one `distance` further, if that is near."""
    overlap = every(0.0)
    for i in range(len(z) - 1):
        overlap = overlap + times(load(z, i, j), load(z, i, j + distance))
    overlap = if_less(gaps, every(near), overlap, every(0.0))
    for i in range(len(z) - 1):
        put(z, i, j, load(z, i, j) - times(overlap, load(z, i, j + distance)))


@kernel
def twisted_vectors(d: Floats, e: Floats, values: Floats, z: Floats) -> bool:
    """Fill the columns of z, which has a spare row of zeros, and refine the ascending `values`.

    Returns False if values lie too close for this method, or a residual is more than rounding.
    """
    n, width = len(d), z.shape[2]
    radius = max(-values[0], values[n - 1])
    reach = 0  # The most values that follow one within NEAR
    for k in range(1, n):
        if not values[k] - values[k - 1] > LEAST_GAP * radius:
            return False
        if values[k] - values[k - reach - 1] < NEAR * radius:
            reach += 1
    if reach > 16 + n // 8:
        return False

    table, work = empty(5, width), empty(n, 2 * LANES)
    columns = as_reals(table)
    for k in range(4 * width):
        columns[_SHIFT, k] = values[k] if k < n else 2.0 * radius
        columns[_BEYOND, k], columns[_SCALE, k] = 2.0 * radius, 0.0
    for refined in range(2):
        for j in range(0, width, LANES):
            _strip(d, e, EPS**2 * radius, table, j, z, work)
        for k in range(n):
            gamma, inverse = columns[_GAMMA, k], 1.0 / columns[_SQUARES, k]
            if not refined:
                columns[_SHIFT, k] = values[k] = values[k] + gamma * inverse  # Rayleigh quotient
            elif inverse > 0.0 and gamma * gamma * inverse <= n * (4 * EPS * radius) ** 2:
                columns[_SCALE, k] = math.sqrt(inverse)
            else:
                return False
    for i in range(n):
        for j in range(0, width, LANES):
            put(z, i, j, times(load(table, _SCALE, j), load(z, i, j)))
    for j in range(0, width, LANES):
        for distance in range(1, reach + 1):
            gaps = load(table, _SHIFT, j + distance) - load(table, _SHIFT, j)
            _orthogonalise(z, j, distance, gaps, NEAR * radius)
    return True
