"""The real symmetric tridiagonal eigenproblem."""

import numpy as np

from ...algebra import Floats
from ..clusters import EPS
from .fortran import stedc
from .jit import kernel
from .matrices import zeros
from .simd import LANES, load, put

# LAPACK's divide and conquer is the quicker above this size; below it, its overheads dominate.
QL_SIZE = 80


@kernel
def _implicit_ql(d: Floats, e: Floats, z: Floats) -> bool:
    """QL steps with Wilkinson's shift, applied to the rows of z if it has any."""
    n = len(d)
    width = z.shape[2] if len(z) else 0
    negligible = 0.0
    for i in range(n):
        negligible = max(negligible, 0.25 * EPS * (abs(d[i]) + abs(e[i])))
    top = 0
    for _ in range(31 * n):
        while top < n - 1 and abs(e[top]) <= negligible:
            top += 1
        if top == n - 1:
            return True
        bottom = top + 1
        while bottom < n - 1 and abs(e[bottom]) > negligible:
            bottom += 1
        half = 0.5 * (d[top + 1] - d[top])
        root = np.copysign(np.sqrt(half * half + e[top] * e[top]), half)
        g = d[bottom] - d[top] + e[top] * e[top] / (half + root)
        sine, cosine, moved = 1.0, 1.0, 0.0
        for i in range(bottom - 1, top - 1, -1):
            f, b = sine * e[i], cosine * e[i]
            square = f * f + g * g
            if square < 1e-280:  # The bulge has underflowed: the matrix splits here.
                d[i + 1] -= moved
                e[i + 1] = 0.0
                break
            length, inverse = np.sqrt(square), 1.0 / square
            e[i + 1] = length
            below = d[i + 1] - moved
            # The next step waits for g alone, so g is kept clear of the square root.
            mixed = ((d[i] - below) * f + 2.0 * g * b) * inverse
            sine, cosine = f / length, g / length
            moved = f * mixed
            d[i + 1] = below + moved
            g = g * mixed - b
            for j in range(0, width, LANES):
                upper, lower = load(z, i, j), load(z, i + 1, j)
                put(z, i, j, cosine * upper - sine * lower)
                put(z, i + 1, j, sine * upper + cosine * lower)
        else:
            d[top] -= moved
            e[top] = g
        e[bottom] = 0.0
    return False


@kernel
def sort_rows(values: Floats, rows: Floats) -> None:
    """Sort `values`, and with them `rows` if there are any."""
    for i in range(len(values) - 1):
        least = i
        for k in range(i + 1, len(values)):
            if values[k] < values[least]:
                least = k
        values[i], values[least] = values[least], values[i]
        for j in range(0, rows.shape[2] if len(rows) else 0, LANES):
            q = load(rows, i, j)
            put(rows, i, j, load(rows, least, j))
            put(rows, least, j, q)


@kernel
def solve_tridiagonal(d: Floats, e: Floats, want_vectors: bool) -> tuple[Floats, bool]:
    """Turn the diagonal d into the ascending eigenvalues; returns z and whether that succeeded.

    Eigenvector k is `z[k].ravel()[:n]`: real numbers, in a shape that the vector operations take.
    """
    n = len(d)
    z = zeros(n if want_vectors else 0, (n + 3) // 4)
    if n > QL_SIZE:
        return z, stedc(d, e, z)
    for i in range(len(z)):
        z[i, i // z.shape[2], i % z.shape[2]] = 1.0
    converged = _implicit_ql(d, e, z)
    sort_rows(d, z)
    return z, converged
