"""Operations on `LANES` matrices *abreast*: each vector lane holds a matrix of its own.

Entry (i, j) of all of them takes the place of `LANES` columns of an ordinary kernel matrix. A real
number for each lane is held in all four components, so that `reals.times` scales a quaternion by
it and `reals.if_less` chooses between two. The compiler computes such equal components once.
"""

from llvmlite import ir
from numba.core import cgutils

from ...algebra import Floats
from .jit import leaf
from .reals import every, if_less
from .simd import LANES, VECTOR, Q, Quaternion, conj, dot_add, lanes, load, mul_add, operation, put


@operation(Q)
def real_part(builder: ir.IRBuilder, q: list) -> list:
    return [q[0]] * 4


@operation(Q)
def root(builder: ir.IRBuilder, q: list) -> list:
    """The square root of the real part."""
    kind = ir.FunctionType(VECTOR, [VECTOR])
    sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
    return [builder.call(sqrt, [q[0]])] * 4


@leaf
def entry(a: Floats, i: int, j: int) -> Quaternion:
    return load(a, i, j * LANES)


@leaf
def real_entry(a: Floats, i: int, j: int) -> Quaternion:
    return real_part(entry(a, i, j))


@leaf
def store(a: Floats, i: int, j: int, q: Quaternion) -> None:
    put(a, i, j * LANES, q)


@leaf
def inner(p: Quaternion, q: Quaternion) -> Quaternion:
    """The real part of `conj(p) * q`."""
    return real_part(dot_add(lanes(0.0), p, q))


@leaf
def is_less(low: Quaternion, high: Quaternion) -> Quaternion:
    """1 in each lane where the real `low` is less than `high`, and 0 elsewhere or for a NaN."""
    return if_less(low, high, every(1.0), every(0.0))


@leaf
def multiply_abreast(c: Floats, a: Floats, b: Floats) -> None:
    """`c = a b`, for square matrices."""
    for i in range(len(c)):
        for j in range(len(c)):
            q = lanes(0.0)
            for k in range(len(c)):
                q = mul_add(q, entry(a, i, k), entry(b, k, j))
            store(c, i, j, q)


@leaf
def multiply_hermitian_abreast(c: Floats, a: Floats, b: Floats) -> None:
    """`c = a^H b` where that is known to be Hermitian. One half is the mirror of the other."""
    for i in range(len(c)):
        for j in range(i + 1):
            q = lanes(0.0)
            for k in range(len(c)):
                q = mul_add(q, conj(entry(a, k, i)), entry(b, k, j))
            store(c, j, i, conj(q))
            store(c, i, j, q)
