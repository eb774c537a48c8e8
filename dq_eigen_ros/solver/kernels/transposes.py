"""Vector operations that turn a block of `LANES` x `LANES` numbers over in registers."""

from typing import Any

from llvmlite import ir
from numba import types

from .simd import ENTRY, LANES, VECTOR, operation, pointers


def _transposed(builder: ir.IRBuilder, rows: list) -> list:
    """Eklundh's transposition: swap the off-diagonal blocks of size 1, then 2, then 4."""
    rows, mask = list(rows), ir.VectorType(ir.IntType(32), LANES)
    for size in (1, 2, 4)[: LANES // 4 + 1]:
        upper = [LANES + k - size if k & size else k for k in range(LANES)]
        lower = [LANES + k if k & size else k + size for k in range(LANES)]
        for r in (r for r in range(LANES) if not r & size):
            pair = rows[r], rows[r + size]
            rows[r] = builder.shuffle_vector(*pair, ir.Constant(mask, upper))
            rows[r + size] = builder.shuffle_vector(*pair, ir.Constant(mask, lower))
    return rows


def _clamped(builder: ir.IRBuilder, first: ir.Value, a: Any) -> list:
    """`LANES` indices from `first` on, none of them beyond the last row of `a`."""
    last = builder.sub(builder.extract_value(a.shape, 0), first.type(1))
    indices = (builder.add(first, first.type(r)) for r in range(LANES))
    return [builder.select(builder.icmp_signed("<", k, last), k, last) for k in indices]


@operation(types.Array, *ENTRY, result=types.none)
def flip(builder: ir.IRBuilder, block: Any, a: Any, i: ir.Value, j: ir.Value) -> None:
    """Fill `block` with the transpose of the block at `a[i, j]`. The last row of `a` repeats."""
    sources = [pointers(builder, a, row, j, VECTOR) for row in _clamped(builder, i, a)]
    targets = [pointers(builder, block, i.type(r), i.type(0), VECTOR) for r in range(LANES)]
    for c in range(4):
        columns = _transposed(builder, [builder.load(row[c], align=8) for row in sources])
        for column, target in zip(columns, targets, strict=True):
            builder.store(column, target[c], align=8)


def _interleaved(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value, first: int) -> list:
    """Pointers to component `first` of `LANES` entries of an (n, n, 8) array, from (i, j) on."""
    row = builder.mul(i, builder.extract_value(a.shape, 1))
    entries = (builder.mul(builder.add(row, k), i.type(8)) for k in _clamped(builder, j, a))
    starts = (builder.gep(a.data, [builder.add(entry, i.type(first))]) for entry in entries)
    return [builder.bitcast(start, VECTOR.as_pointer()) for start in starts]


@operation(types.Array, types.Array, *ENTRY, result=types.none)
def split(builder: ir.IRBuilder, s: Any, d: Any, a: Any, i: ir.Value, j: ir.Value) -> None:
    """Copy `LANES` entries of an (n, n, 8) array to its two parts. The last of a row repeats."""
    planes = pointers(builder, s, i, j, VECTOR) + pointers(builder, d, i, j, VECTOR)
    for first in range(0, 8, LANES):
        entries = [builder.load(p, align=8) for p in _interleaved(builder, a, i, j, first)]
        for plane, value in zip(planes[first:], _transposed(builder, entries), strict=False):
            builder.store(value, plane, align=8)


@operation(types.Array, types.Array, *ENTRY, result=types.none)
def join(builder: ir.IRBuilder, s: Any, d: Any, a: Any, i: ir.Value, j: ir.Value) -> None:
    """The reverse of `split`."""
    planes = pointers(builder, s, i, j, VECTOR) + pointers(builder, d, i, j, VECTOR)
    for first in range(0, 8, LANES):
        values = [builder.load(plane, align=8) for plane in planes[first : first + LANES]]
        pairs = zip(
            _transposed(builder, values), _interleaved(builder, a, i, j, first), strict=True
        )
        for entry, pointer in reversed(list(pairs)):  # The last entry overwrites the padding.
            builder.store(entry, pointer, align=8)
