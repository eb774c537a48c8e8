"""Lanes of quaternions taken as 4 x `LANES` plain numbers, for work on real matrices.

Row i of such a matrix is `a[i].ravel()`. Sums, real factors, `load` and `put` are those of `simd`.
"""

from llvmlite import ir
from numba import types

from .simd import FUSED, LANES, MANY, Q, operation, splat


@operation(types.Float, result=MANY)
def every(builder: ir.IRBuilder, x: ir.Value) -> list:
    """The same number in every place."""
    return [splat(builder, x, LANES)] * 4


@operation(Q, Q)
def times(builder: ir.IRBuilder, p: list, q: list) -> list:
    return [builder.fmul(x, y, flags=FUSED) for x, y in zip(p, q, strict=True)]


@operation(Q, Q)
def over(builder: ir.IRBuilder, p: list, q: list) -> list:
    return [builder.fdiv(x, y) for x, y in zip(p, q, strict=True)]


@operation(Q, Q, Q, Q)
def if_less(builder: ir.IRBuilder, p: list, q: list, then: list, otherwise: list) -> list:
    """`numpy.where(p < q, then, otherwise)`."""
    places = zip(p, q, then, otherwise, strict=True)
    return [builder.select(builder.fcmp_ordered("<", x, y), a, b) for x, y, a, b in places]
