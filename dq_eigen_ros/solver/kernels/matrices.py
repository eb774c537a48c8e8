"""Making, copying and measuring matrices in the layout of `simd`.

Rows are padded with zeros to whole vectors, so the number of columns is not in the shape.
"""

import numpy as np

from ...algebra import Floats
from .jit import kernel
from .memory import prefer_huge_pages
from .simd import LANES, conj, dot, get, lanes, load, mul_add, put, total

_LARGE = 2**19  # Numbers in 4 MiB


@kernel
def empty(rows: int, columns: int) -> Floats:
    """An unset matrix whose vectors do not straddle cache lines."""
    stride = (columns + LANES - 1) // LANES * LANES
    if stride % 64 == 0:
        stride += LANES  # Or the entries of a column would compete for a few cache sets.
    size = rows * 4 * stride
    flat = np.empty(size + LANES)
    if size >= _LARGE:
        prefer_huge_pages(flat)
    skip = -(np.intp(flat.ctypes.data) // 8) % LANES
    return flat[skip : skip + size].reshape(rows, 4, stride)


@kernel
def zeros(rows: int, columns: int) -> Floats:
    result = empty(rows, columns)
    for i in range(rows):
        for j in range(0, result.shape[2], LANES):
            put(result, i, j, lanes(0.0))
    return result


@kernel
def identity(n: int) -> Floats:
    result = zeros(n, n)
    for i in range(n):
        result[i, 0, i] = 1.0
    return result


@kernel
def block(a: Floats, first: int, count: int) -> Floats:
    """A copy of `count` columns from `first` on."""
    result = zeros(len(a), count)
    whole = count // LANES * LANES
    for i in range(len(a)):
        for j in range(0, whole, LANES):
            put(result, i, j, load(a, i, first + j))
        for j in range(whole, count):
            put(result, i, j, get(a, i, first + j))
    return result


@kernel
def paste(a: Floats, first: int, count: int, source: Floats) -> None:
    """The reverse of `block`."""
    for i in range(len(a)):
        for j in range(count):
            put(a, i, first + j, get(source, i, j))


@kernel
def norm(a: Floats) -> float:
    """The Frobenius norm."""
    squares = 0.0
    for i in range(len(a)):
        for j in range(0, a.shape[2], LANES):
            q = load(a, i, j)
            squares += dot(q, q)
    return np.sqrt(squares)


@kernel
def off_diagonal_norm(a: Floats) -> float:
    """The Frobenius norm of a Hermitian matrix without its diagonal."""
    squares = 0.0
    for i in range(len(a)):
        for j in range(i):
            q = get(a, i, j)
            squares += dot(q, q)
    return np.sqrt(2.0 * squares)


@kernel
def mirror(a: Floats) -> None:
    """Complete a Hermitian matrix from its lower triangle."""
    n = len(a)
    for first in range(0, n, 8):
        for i in range(first, n):
            for j in range(first, min(first + 8, i)):
                put(a, j, i, conj(get(a, i, j)))
    for i in range(n):
        a[i, 1, i] = a[i, 2, i] = a[i, 3, i] = 0.0


@kernel
def apply(a: Floats, vectors: Floats, source: int, target: int) -> None:
    """Multiply square `a` by one row of `vectors`, read as a column, into another."""
    for i in range(len(a)):
        row_sum = lanes(0.0)
        for j in range(0, len(a), LANES):
            row_sum = mul_add(row_sum, load(a, i, j), load(vectors, source, j))
        put(vectors, target, i, total(row_sum))
