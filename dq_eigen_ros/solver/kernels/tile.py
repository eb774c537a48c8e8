"""The innermost loop of a real matrix product, with a tile of the result held in registers.

This is the micro-kernel of Goto and van de Geijn's matrix multiplication. Its `LANES` x 3 vectors
of sums, three of b and one of `a` fit the registers of AVX-512, AVX2 and NEON alike.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ...algebra import Floats
from .fortran import Triple
from .jit import leaf
from .simd import FUSED, LANES, VECTOR, operation, splat

WIDTH = 3 * LANES


def _emit(builder: ir.IRBuilder, c: Any, a: Any, b: Any, layout: list, vectors: int) -> None:
    depth, c_step, row_step, depth_step, b_step = layout
    index = depth.type

    def vector_at(array: Any, offset: ir.Value) -> ir.Value:
        return builder.bitcast(builder.gep(array, [offset]), VECTOR.as_pointer())

    zero = ir.Constant(VECTOR, None)
    sums = [
        [cgutils.alloca_once_value(builder, zero) for _ in range(vectors)] for _ in range(LANES)
    ]
    with cgutils.for_range(builder, depth) as loop:
        b_row = vector_at(b, builder.mul(loop.index, b_step))
        right = [builder.load(builder.gep(b_row, [index(v)]), align=8) for v in range(vectors)]
        a_column = builder.gep(a, [builder.mul(loop.index, depth_step)])
        for r, row in enumerate(sums):
            left = builder.load(builder.gep(a_column, [builder.mul(row_step, index(r))]))
            left = splat(builder, left, LANES)
            for total, factor in zip(row, right, strict=True):
                term = builder.fmul(left, factor, flags=FUSED)
                builder.store(builder.fadd(builder.load(total), term, flags=FUSED), total)
    for r, row in enumerate(sums):
        for v, total in enumerate(row):
            offset = builder.add(builder.mul(c_step, index(r)), index(v * LANES))
            builder.store(builder.load(total), vector_at(c, offset), align=8)


@operation(*[types.Array] * 3, types.BaseTuple, types.BaseTuple, result=types.none)
def _tile(builder: ir.IRBuilder, c: Any, a: Any, b: Any, place: Any, layout: Any) -> None:
    """`c = a b` for `LANES` rows. `place` is an offset into each, and up to `WIDTH` columns."""
    *offsets, columns = cgutils.unpack_tuple(builder, place)
    c, a, b = (builder.gep(x.data, [k]) for x, k in zip((c, a, b), offsets, strict=True))
    needed = builder.sdiv(builder.add(columns, columns.type(LANES - 1)), columns.type(LANES))
    for vectors in (1, 2, 3):
        with builder.if_then(builder.icmp_signed("==", needed, needed.type(vectors))):
            _emit(builder, c, a, b, cgutils.unpack_tuple(builder, layout), vectors)


@leaf
def small_gemm(
    c: Floats, a: Floats, b: Floats, sizes: Triple, steps: Triple, transpose: bool
) -> None:
    """`fortran.gemm` for matrices that fit the cache, on this thread alone.

    There are at least `LANES` rows, and the columns fill whole vectors.
    """
    rows, columns, depth = sizes
    down, across = (1, steps[1]) if transpose else (steps[1], 1)
    layout = depth, steps[0], down, across, steps[2]
    for j in range(0, columns, WIDTH):
        for first in range(0, rows, LANES):
            i = min(first, rows - LANES)
            _tile(c, a, b, (i * steps[0] + j, i * down, j, min(WIDTH, columns - j)), layout)
