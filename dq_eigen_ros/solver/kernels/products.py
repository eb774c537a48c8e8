"""Quaternion matrix products: entry by entry when small or sparse, else by `eight_products`."""

import numpy as np

from ...algebra import Floats
from .eight_products import LOWER_ADJOINT, PLAIN, balance
from .jit import kernel, leaf
from .jobs import share_out
from .matrices import empty, mirror, padded
from .simd import LANES, bit_count, conj, get, lanes, load, mul_add, occupied, put

# The direct product is the quicker up to this inner size, or this share of non-zero entries.
DIRECT_SIZE = 24
DIRECT_DENSITY = 0.2


@leaf
def direct_product(c: Floats, a: Floats, b: Floats, columns: int, lower_adjoint: bool) -> None:
    """`c = a b`, or the lower half of `a^H b`. Two rows at once keep the multipliers busy."""
    for i in range(0, len(c), 2):
        other = min(i + 1, len(c) - 1)
        for j in range(0, other + 1 if lower_adjoint else columns, LANES):
            first = second = lanes(0.0)
            if lower_adjoint:
                for k in range(len(b)):
                    first = mul_add(first, conj(get(a, k, i)), load(b, k, j))
                    second = mul_add(second, conj(get(a, k, other)), load(b, k, j))
            else:
                for k in range(len(b)):
                    first = mul_add(first, get(a, i, k), load(b, k, j))
                    second = mul_add(second, get(a, other, k), load(b, k, j))
            put(c, i, j, first)
            put(c, other, j, second)


@leaf
def _is_sparse(a: Floats, inner: int) -> bool:
    allowed = DIRECT_DENSITY * len(a) * inner
    for i in range(len(a)):
        for k in range(0, inner, LANES):
            allowed -= bit_count(occupied(load(a, i, k)))
        if allowed < 0:
            return False
    return True


@kernel
def _sparse_product(c: Floats, a: Floats, b: Floats, columns: int) -> None:
    """`c = a b` from the non-zero entries of `a`, for two vectors of columns at once."""
    used = np.empty(len(b), np.int64)
    for i in range(len(a)):
        count = 0
        for k in range(0, len(b), LANES):
            bits = occupied(load(a, i, k))
            while bits:
                used[count] = k + bit_count(~bits & (bits - 1))  # The lowest bit that is set
                count, bits = count + 1, bits & (bits - 1)
        for j in range(0, columns, 2 * LANES):
            other = min(j + LANES, padded(columns) - LANES)
            first = second = lanes(0.0)
            for index in range(count):
                k = used[index]
                first = mul_add(first, get(a, i, k), load(b, k, j))
                second = mul_add(second, get(a, i, k), load(b, k, other))
            put(c, i, j, first)
            put(c, i, other, second)


@kernel
def multiply(c: Floats, a: Floats, b: Floats, columns: int, team: int) -> None:
    """`c = a b`, where b has so many columns."""
    if len(b) <= DIRECT_SIZE:
        direct_product(c, a, b, columns, False)
    elif _is_sparse(a, len(b)):
        _sparse_product(c, a, b, columns)
    else:
        share_out(PLAIN, (c, a, b, balance(c, a, b, columns, PLAIN)), columns, team)


@kernel
def multiply_hermitian(c: Floats, a: Floats, b: Floats, team: int) -> None:
    """`c = a^H b` where that is known to be Hermitian, for half the work and exactly Hermitian."""
    if len(c) <= DIRECT_SIZE:
        direct_product(c, a, b, len(c), True)
    else:
        share_out(LOWER_ADJOINT, (c, a, b, balance(c, a, b, len(c), LOWER_ADJOINT)), len(c), team)
    mirror(c)


@kernel
def product(a: Floats, b: Floats, columns: int) -> Floats:
    """`a b` as a new matrix."""
    c = empty(len(a), columns)
    multiply(c, a, b, columns, 0)
    return c


@kernel
def projection(a: Floats, basis: Floats) -> Floats:
    """`basis^H a basis` as a new matrix, for square matrices and Hermitian `a`."""
    c = empty(len(a), len(a))
    multiply_hermitian(c, basis, product(a, basis, len(a)), 0)
    return c
