"""Quaternion matrix products: entry by entry when small or sparse, else by `eight_products`."""

import numpy as np

from ...algebra import Floats
from .eight_products import LOWER_ADJOINT, PLAIN, dense_product
from .jit import kernel
from .matrices import empty, mirror
from .simd import LANES, conj, get, lanes, load, mul_add, occupied, put

# The direct product is the quicker up to this inner size, or this share of non-zero entries.
DIRECT_SIZE = 16
DIRECT_DENSITY = 0.2


@kernel
def _sparse_product(c: Floats, a: Floats, b: Floats, columns: int) -> bool:
    """`c = a b` from the non-zero entries of `a`. Gives up, with False, if they are too many."""
    inner = len(b)
    used, entries = np.empty(inner + LANES, np.int64), 0
    for i in range(len(a)):
        count = 0
        for first in range(0, inner, LANES):
            bits = occupied(load(a, i, first))
            for lane in range(LANES if bits else 0):
                used[count] = first + lane
                count += bits >> lane & 1
        entries += count
        # A full row or two, as of a star's centre, is no reason to stop.
        if entries > inner * (DIRECT_DENSITY * i + 2):
            return False
        for j in range(0, columns, LANES):
            row = lanes(0.0)
            for index in range(count):
                row = mul_add(row, get(a, i, used[index]), load(b, used[index], j))
            put(c, i, j, row)
    return True


@kernel
def multiply(c: Floats, a: Floats, b: Floats, columns: int) -> None:
    """`c = a b`, where b has so many columns."""
    if len(b) <= DIRECT_SIZE:
        for i in range(len(a)):
            for j in range(0, columns, LANES):
                row = lanes(0.0)
                for k in range(len(b)):
                    row = mul_add(row, get(a, i, k), load(b, k, j))
                put(c, i, j, row)
    elif not _sparse_product(c, a, b, columns):
        dense_product(c, a, b, columns, PLAIN)


@kernel
def multiply_hermitian(c: Floats, a: Floats, b: Floats) -> None:
    """`c = a^H b` where that is known to be Hermitian, for half the work and exactly Hermitian."""
    if len(c) <= DIRECT_SIZE:
        for i in range(len(c)):
            for j in range(0, i + 1, LANES):
                row = lanes(0.0)
                for k in range(len(a)):
                    row = mul_add(row, conj(get(a, k, i)), load(b, k, j))
                put(c, i, j, row)
    else:
        dense_product(c, a, b, len(c), LOWER_ADJOINT)
    mirror(c)


@kernel
def product(a: Floats, b: Floats, columns: int) -> Floats:
    """`a b` as a new matrix."""
    c = empty(len(a), columns)
    multiply(c, a, b, columns)
    return c


@kernel
def projection(a: Floats, basis: Floats) -> Floats:
    """`basis^H a basis` as a new matrix, for square matrices and Hermitian `a`."""
    c = empty(len(a), len(a))
    multiply_hermitian(c, basis, product(a, basis, len(a)))
    return c
