"""Quaternion matrix products: directly when small or sparse, otherwise by eight real ones."""

import numpy as np

from ...algebra import Floats
from .fortran import gemm
from .jit import kernel
from .matrices import empty, mirror, zeros
from .simd import LANES, conj, dot, get, hadamard, lanes, load, mul_add, put

# The direct product is the quicker up to this inner size, or this share of non-zero entries.
DIRECT_SIZE = 16
DIRECT_DENSITY = 0.125

# Up to signs, a quaternion product is a convolution over the exclusive-or of component indices,
# which the Hadamard transform turns into four products. Four more repair the signs: component c of
# p q is s conv(p, q)[c] - 2 s p[k] q[k ^ c], with k = _ODD_ONE[c] and s = -1 for c = 0, else 1.
_ODD_ONE = (0, 3, 1, 2)


@kernel
def _transformed(a: Floats, columns: int, conjugate: bool) -> Floats:
    result = empty(len(a), columns)
    for i in range(len(a)):
        for j in range(0, columns, LANES):
            q = load(a, i, j)
            put(result, i, j, hadamard(conj(q) if conjugate else q))
    return result


@kernel
def _by_blas(a: Floats, b: Floats, columns: int, hermitian: bool) -> Floats:
    """`a b`, or if `hermitian` the lower triangle of `a^H b` and some of the rest."""
    rows = columns if hermitian else len(a)
    panel = max(24, rows // 48 * 8) if hermitian else rows
    left = _transformed(a, rows if hermitian else len(b), hermitian)
    right = _transformed(b, columns, False)
    result = zeros(rows, columns)
    for repair in range(2):
        for c in range(4):
            k = _ODD_ONE[c] if repair else c
            factor = 1.0
            if repair:
                factor = 2.0 if c == 0 or hermitian else -2.0
            for top in range(0, rows, panel):
                bottom = min(top + panel, rows)
                target = result[top:bottom, c, : bottom if hermitian else columns]
                plane = right[:, k ^ c if repair else c]
                gemm(factor, left[:, k, top:], hermitian, plane, 1.0, target)
        if not repair:
            for i in range(rows):
                for j in range(0, columns, LANES):
                    put(result, i, j, -0.25 * conj(hadamard(load(result, i, j))))
            left, right = a, b
    return result


@kernel
def _is_sparse(a: Floats, inner: int) -> bool:
    allowed = DIRECT_DENSITY * len(a) * inner
    for i in range(len(a)):
        for k in range(inner):
            q = get(a, i, k)
            allowed -= dot(q, q) != 0.0
        if allowed < 0:
            return False
    return True


@kernel
def product(a: Floats, b: Floats, columns: int) -> Floats:
    """`a b`, where b has so many columns. Entries of `a` below 1e-162 may count as zero."""
    inner = len(b)
    if inner > DIRECT_SIZE and not _is_sparse(a, inner):
        return _by_blas(a, b, columns, False)
    result = zeros(len(a), columns)
    used = np.empty(inner, np.int64)
    for i in range(len(a)):
        count = 0
        for k in range(inner):
            q = get(a, i, k)
            used[count] = k
            count += dot(q, q) != 0.0
        for j in range(0, columns, LANES):
            entries = lanes(0.0)
            for index in range(count):
                k = used[index]
                entries = mul_add(entries, get(a, i, k), load(b, k, j))
            put(result, i, j, entries)
    return result


@kernel
def hermitian_product(a: Floats, b: Floats, columns: int) -> Floats:
    """`a^H b` where that is known to be Hermitian, for half the work and exactly Hermitian."""
    if columns > DIRECT_SIZE:
        result = _by_blas(a, b, columns, True)
    else:
        result = zeros(columns, columns)
        for i in range(columns):
            for j in range(0, i + 1, LANES):
                entries = lanes(0.0)
                for k in range(len(a)):
                    entries = mul_add(entries, conj(get(a, k, i)), load(b, k, j))
                put(result, i, j, entries)
    mirror(result)
    return result
