"""The QL algorithm with Wilkinson's shift, for a real symmetric tridiagonal matrix.

d is the diagonal and `e[i]` joins rows i and i + 1. Each *sweep* works on the unreduced block from
`top` to `bottom`, and drives `e[top]` towards zero. Both forms are in Parlett, "The Symmetric
Eigenvalue Problem", chapter 8; they are rearranged so that a step waits for fewer divisions.
"""

import math

from ...algebra import Floats
from .jit import leaf
from .simd import LANES, load, put


@leaf
def _shift(d: Floats, top: int, square: float) -> float:
    """The nearer eigenvalue of the leading 2 x 2 block, less `d[top]`.

    Added to `d[top]` it could round away, and sweeps over equal eigenvalues would never end.
    """
    half = 0.5 * (d[top + 1] - d[top])
    return -square / (half + math.copysign(math.sqrt(half * half + square), half))


@leaf
def _rotating_sweep(d: Floats, e: Floats, top: int, bottom: int, z: Floats) -> None:
    """Chase the bulge f upwards by plane rotations, as EISPACK's imtql2 does, and turn z's rows."""
    g = d[bottom] - d[top] - _shift(d, top, e[top] * e[top])
    sine, cosine, moved = 1.0, 1.0, 0.0
    for i in range(bottom - 1, top - 1, -1):
        f, b = sine * e[i], cosine * e[i]
        square = f * f + g * g
        if square < 1e-280:  # The bulge has underflowed: the matrix splits here.
            d[i + 1] -= moved
            e[i + 1] = 0.0
            return
        length, inverse = math.sqrt(square), 1.0 / square
        e[i + 1] = length
        below = d[i + 1] - moved
        mixed = ((d[i] - below) * f + 2.0 * g * b) * inverse
        sine, cosine = f / length, g / length
        moved = f * mixed  # From d[i] to d[i + 1]
        d[i + 1] = below + moved
        g = g * mixed - b
        for j in range(0, z.shape[2], LANES):
            upper, lower = load(z, i, j), load(z, i + 1, j)
            put(z, i, j, cosine * upper - sine * lower)
            put(z, i + 1, j, sine * upper + cosine * lower)
    d[top] -= moved
    e[top] = g


@leaf
def _root_free_sweep(d: Floats, squares: Floats, top: int, bottom: int) -> None:
    """The sweep of Pal, Walker and Kahan on the squares of e, as in LAPACK's dsterf.

    p is the square of the pivot, and the squares of cosine and sine are `p / r` and `b / r`.
    """
    origin, shift = d[top], _shift(d, top, squares[top])
    gamma = d[bottom] - origin - shift
    p, cosine, sine = gamma * gamma, 1.0, 0.0
    for i in range(bottom - 1, top - 1, -1):
        b = squares[i]
        r = p + b
        squares[i + 1] = sine * r
        scaled = p * (d[i] - origin - shift) - b * gamma  # The next gamma, times r
        following = scaled * scaled / (r * p) if p > 1e-120 else cosine * b
        inverse = 1.0 / r
        d[i + 1] = gamma + (d[i] - scaled * inverse)
        gamma, cosine, sine, p = scaled * inverse, p * inverse, b * inverse, following
    squares[top] = sine * p
    d[top] = gamma + shift + origin


@leaf
def ql(d: Floats, e: Floats, z: Floats, tol: float) -> bool:
    """Turn d into the eigenvalues, in no order, and spoil e. Returns whether that succeeded.

    The rows of z, if it has any, are `reals` and go from the identity to the eigenvectors.
    Off-diagonal entries under `tol`, as a share of the matrix, count as 0.
    """
    n, size, negligible = len(d), 1e-300, tol
    for i in range(n):
        size = max(size, abs(d[i]) + abs(e[i]))
    size = math.ldexp(1.0, math.frexp(size)[1] - 1)
    for i in range(n):
        d[i] /= size
        e[i] = e[i] / size if len(z) else (e[i] / size) ** 2
    if not len(z):
        negligible *= negligible
    top = 0
    for _ in range(31 * n):
        while top < n - 1 and abs(e[top]) <= negligible:
            top += 1
        if top == n - 1:
            break
        bottom = top + 1
        while bottom < n - 1 and abs(e[bottom]) > negligible:
            bottom += 1
        if len(z):
            _rotating_sweep(d, e, top, bottom, z)
        else:
            _root_free_sweep(d, e, top, bottom)
        e[bottom] = 0.0
    for i in range(n):
        d[i] *= size
    return top == n - 1
