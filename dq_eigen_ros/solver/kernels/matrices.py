"""Making, copying and measuring matrices in the layout of `simd`.

Rows are padded with zeros to whole vectors, so the number of columns is not in the shape. What
lies beyond that padding is never read.
"""

import numpy as np

from ...algebra import Floats
from .jit import kernel, leaf
from .memory import address_of, at_least, prefer_huge_pages, stack_block, view
from .simd import LANES, blend, conj, dot, get, head, lanes, load, mul_add, put, total
from .transposes import flip


@leaf
def padded(count: int) -> int:
    """`count`, rounded up to whole vectors."""
    return (count + LANES - 1) & -LANES


@leaf
def _stride(columns: int) -> int:
    """Never a multiple of 64, or the entries of a column would compete for a few cache sets."""
    return padded(columns) + (0 if padded(columns) & 63 else LANES)


@leaf
def room(rows: int, columns: int) -> int:
    """How many numbers `shaped` needs."""
    return rows * 4 * _stride(columns) + LANES


@kernel
def shaped(flat: Floats, rows: int, columns: int) -> Floats:
    """A matrix within `flat`, whose vectors do not straddle cache lines."""
    aligned = (address_of(flat) + 8 * LANES - 1) & (-8 * LANES)
    return view(flat, aligned, (rows, 4, _stride(columns)))


@kernel
def carved(flat: Floats, rows: int, columns: int) -> tuple[Floats, Floats]:
    """A matrix at the start of `flat`, and the rest of `flat`."""
    return shaped(flat, rows, columns), flat[room(rows, columns) :]


@kernel
def as_reals(a: Floats) -> Floats:
    """The same numbers, with the four components of each row end to end."""
    return view(a, address_of(a), (len(a), 4 * a.shape[2]))


@kernel
def empty(rows: int, columns: int) -> Floats:
    flat = np.empty(room(rows, columns))
    prefer_huge_pages(flat)
    return shaped(flat, rows, columns)


@leaf
def clear(a: Floats) -> None:
    for i in range(len(a)):
        for j in range(0, a.shape[2], LANES):
            put(a, i, j, lanes(0.0))


@kernel
def zeros(rows: int, columns: int) -> Floats:
    result = empty(rows, columns)
    clear(result)
    return result


@kernel
def zeros_in(memory: Floats, rows: int, columns: int) -> Floats:
    """As `zeros`, but within `memory` if that has room."""
    result = shaped(at_least(memory, room(rows, columns)), rows, columns)
    clear(result)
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
    for i in range(len(a)):
        for j in range(count):
            put(result, i, j, get(a, i, first + j))
    return result


@leaf
def copy_lower(a: Floats, source: Floats) -> None:
    """The lower triangle, in whole vectors."""
    for i in range(len(a)):
        for j in range(0, i + 1, LANES):
            put(a, i, j, load(source, i, j))


@leaf
def paste(a: Floats, first: int, count: int, source: Floats) -> None:
    """The reverse of `block`."""
    for i in range(len(a)):
        for j in range(count):
            put(a, i, first + j, get(source, i, j))


@leaf
def norm(a: Floats) -> float:
    """The Frobenius norm of a square matrix."""
    squares = 0.0
    for i in range(len(a)):
        for j in range(0, len(a), LANES):
            q = load(a, i, j)
            squares += dot(q, q)
    return np.sqrt(squares)


@leaf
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
    flipped = shaped(stack_block(), LANES, LANES)
    for i in range(0, n, LANES):
        for j in range(0, i + 1, LANES):
            flip(flipped, a, i, j)
            for r in range(min(LANES, n - j)):
                q, kept = head(conj(load(flipped, r, 0)), n - i), r + 1 if i == j else 0
                put(a, j + r, i, blend(load(a, j + r, i), q, kept))
    for i in range(n):
        a[i, 1, i] = a[i, 2, i] = a[i, 3, i] = 0.0


@leaf
def apply(a: Floats, vectors: Floats, source: int, target: int) -> None:
    """Multiply square `a` by one row of `vectors`, read as a column, into another."""
    for i in range(len(a)):
        row_sum = lanes(0.0)
        for j in range(0, len(a), LANES):
            row_sum = mul_add(row_sum, load(a, i, j), load(vectors, source, j))
        put(vectors, target, i, total(row_sum))
