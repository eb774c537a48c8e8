"""The innermost loop of a real matrix product, with a tile of the result held in registers.

This is the micro-kernel of Goto and van de Geijn's matrix multiplication. Its `LANES` x 3 vectors
of sums, three of b and one of `a` fit the registers of AVX-512, AVX2 and NEON alike.

With `SPARE_ADDERS`, two terms of every three are *paired*, as in Winograd, "A new algorithm for
inner product" (1968):

    a1 b1 + a2 b2 = (a1 + b2) (a2 + b1) - a1 a2 - b1 b2.

Three terms then take two multiply-adds and two additions, which run side by side. The last two
products depend on one factor alone, and the caller takes them away. Such a tile is two vectors
wide.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ...algebra import Floats
from .jit import leaf
from .simd import FUSED, LANES, SPARE_ADDERS, VECTOR, operation, splat

Triple = tuple[int, int, int]

VECTORS = 2 if SPARE_ADDERS else 3
WIDTH = VECTORS * LANES


def _emit(builder: ir.IRBuilder, c: Any, a: Any, b: Any, layout: list, vectors: int) -> None:
    depth, pairs, c_step, row_step, depth_step, b_step = layout
    index = depth.type

    def vector_at(array: Any, offset: ir.Value) -> ir.Value:
        return builder.bitcast(builder.gep(array, [offset]), VECTOR.as_pointer())

    def right(k: ir.Value) -> list:
        row = vector_at(b, builder.mul(k, b_step))
        return [builder.load(builder.gep(row, [index(v)]), align=8) for v in range(vectors)]

    def left(r: int, k: ir.Value) -> ir.Value:
        column = builder.gep(a, [builder.mul(k, depth_step)])
        entry = builder.gep(column, [builder.mul(row_step, index(r))])
        return splat(builder, builder.load(entry), LANES)

    def add(total: Any, x: ir.Value, y: ir.Value) -> None:
        term = builder.fmul(x, y, flags=FUSED)
        builder.store(builder.fadd(builder.load(total), term, flags=FUSED), total)

    def add_term(k: ir.Value) -> None:
        factors = right(k)
        for r, row in enumerate(sums):
            entry = left(r, k)
            for total, factor in zip(row, factors, strict=True):
                add(total, entry, factor)

    def add_pair(k: ir.Value, other: ir.Value) -> None:
        factors = right(k), right(other)
        for r, row in enumerate(sums):
            a1, a2 = left(r, k), left(r, other)
            for total, b1, b2 in zip(row, *factors, strict=True):
                add(total, builder.fadd(a1, b2), builder.fadd(a2, b1))

    zero = ir.Constant(VECTOR, None)
    sums = [
        [cgutils.alloca_once_value(builder, zero) for _ in range(vectors)] for _ in range(LANES)
    ]
    if SPARE_ADDERS:
        with cgutils.for_range(builder, pairs) as loop:
            k, second, third = (
                builder.add(builder.mul(loop.index, index(3)), index(t)) for t in range(3)
            )
            add_term(third)  # First, or LLVM would shuffle the sums about.
            add_pair(k, second)
    with cgutils.for_range(builder, depth, builder.mul(pairs, index(3))) as loop:
        add_term(loop.index)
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
    for vectors in range(1, VECTORS + 1):
        with builder.if_then(builder.icmp_signed("==", needed, needed.type(vectors))):
            _emit(builder, c, a, b, cgutils.unpack_tuple(builder, layout), vectors)


@leaf
def packed_tile(c: Floats, a: Floats, b: Floats, columns: int, depth: int, pairs: int) -> None:
    """`c = a^T b`, where `a` has rows of `LANES`, and b and c have rows of `WIDTH`.

    Terms 0 and 1, 3 and 4, and so on make `pairs` pairs: none, or with `SPARE_ADDERS` up to a third
    of `depth`.
    """
    _tile(c, a, b, (0, 0, 0, columns), (depth, pairs, WIDTH, 1, LANES, WIDTH))


@leaf
def small_gemm(c: Floats, a: Floats, b: Floats, sizes: Triple, steps: Triple) -> None:
    """`c = a b` for real matrices that fit the cache, and start where these arrays do.

    `sizes` are the rows and columns of c and the rows of b; `steps` lie between rows of c, a and b.
    There are at least `LANES` rows, and the columns fill whole vectors.
    """
    rows, columns, depth = sizes
    layout = depth, 0, steps[0], steps[1], 1, steps[2]
    for j in range(0, columns, WIDTH):
        for first in range(0, rows, LANES):
            i = min(first, rows - LANES)
            _tile(c, a, b, (i * steps[0] + j, i * steps[1], j, min(WIDTH, columns - j)), layout)
