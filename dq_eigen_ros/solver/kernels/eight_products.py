"""The dense quaternion matrix product, by the eight real products of `planes`.

No factors change places in that formula, so it holds for matrices too. A block of each factor is
*packed* as eight real planes; the planes are multiplied one by one; and the results are joined.
The columns go in *strips* of one tile's width, which threads can share out.

Where the `tile` pairs terms, that leaves an *excess* for each row of `a` and each column of b. Its
rounding errors go with the larger factor, so the columns of b are scaled to the rows of `a`.
"""

import math

from ...algebra import Floats
from .jit import kernel, leaf
from .matrices import carved, padded, room, zeros
from .planes import as_left, as_right, hadamard, joined
from .reals import every, times
from .simd import LANES, SPARE_ADDERS, Quaternion, conj, dot, get, head, lanes, load, put, real
from .team import Share, is_own
from .tile import WIDTH, Triple, packed_tile
from .transposes import flip

# A block of `a` has about so many rows and columns. Packed, it streams from the level 3 cache.

HEIGHT = 256
DEPTH = 168
# The rows whose eight products are joined together, from the level 1 cache.
JOINED = 32
# Pairing pays from so many columns on.
PAIRED_SIZE = 80

# `c = a b`; `c = a^H b` on and below the diagonal, and anything above it; `c -= a^H b`.
PLAIN, LOWER_ADJOINT, SUBTRACT_ADJOINT = range(3)

Factors = tuple[Floats, Floats, Floats, Floats]
"""c, `a`, b, and the scales from `balance`. Factors of like size need no scales."""


@leaf
def _pairs(depth: int, columns: int) -> int:
    return depth // 3 if SPARE_ADDERS and columns >= PAIRED_SIZE else 0


@kernel
def balance(c: Floats, a: Floats, b: Floats, columns: int, form: int) -> Floats:
    """Two rows: the scale of each column of b, and its inverse. No rows if none is needed."""
    scales = zeros(2 if _pairs(len(b), columns) else 0, columns)
    if not len(scales):
        return scales
    squares, ones = lanes(0.0), hadamard(real(1.0))
    for i in range(len(a)):
        for j in range(0, len(b) if form == PLAIN else len(c), LANES):
            squares = squares + times(load(a, i, j), load(a, i, j))
    wanted = math.sqrt(dot(squares, ones) / len(c))
    for i in range(len(b)):
        for j in range(0, columns, LANES):
            put(scales, 0, j, load(scales, 0, j) + times(load(b, i, j), load(b, i, j)))
    for j in range(columns):
        size = math.sqrt(dot(get(scales, 0, j), ones))
        vanishes = min(size, wanted) < 1e-140
        put(scales, 0, j, (0.0 if vanishes else wanted / size) * ones)
        put(scales, 1, j, (0.0 if vanishes else size / wanted) * ones)
    return scales


@leaf
def _excess(planes: Floats, j: int, step: int, pairs: int) -> Quaternion:
    """That of `LANES` columns from j on, of planes with rows `step` apart."""
    mixed = plain = lanes(0.0)
    for k in range(j, 3 * pairs * step, 3 * step):
        mixed = mixed + times(load(planes, 0, k), load(planes, 0, k + step))
        plain = plain + times(load(planes, 1, k), load(planes, 1, k + step))
    return joined(mixed, plain)


@leaf
def _pack_right(planes: Floats, b: Floats, scales: Floats, first: int, count: int) -> None:
    """`count` columns of b from `first` on, in rows of `WIDTH`."""
    for k in range(len(b)):
        for j in range(0, count, LANES):
            q = load(b, k, first + j)
            if len(scales):
                q = times(load(scales, 0, first + j), q)
            put(planes, 0, k * WIDTH + j, hadamard(q))
            put(planes, 1, k * WIDTH + j, as_right(q))


@leaf
def _pack_left(planes: Floats, a: Floats, place: Triple, adjoint: bool, turned: Floats) -> None:
    """A *panel* of `a`, or of `a^H`, column after column: `LANES` rows, and `count` columns."""
    row, first, count = place
    for k in range(count):
        if adjoint:
            q = conj(load(a, first + k, row))
        else:
            if k % LANES == 0:
                flip(turned, a, row, first + k)
            q = load(turned, k % LANES, 0)
        put(planes, 0, k * LANES, hadamard(q))
        put(planes, 1, k * LANES, as_left(q))


@leaf
def _multiply_planes(sums: Floats, left: Floats, right: Floats, sizes: Triple, pairs: int) -> None:
    """The eight products, for so many rows, columns and terms."""
    rows, columns, depth = sizes
    for plane in range(8):
        half, part = plane >> 2, plane & 3
        for panel in range((rows + LANES - 1) // LANES):
            z, x = sums[half, part, panel * LANES * WIDTH :], left[2 * panel + half, part]
            packed_tile(z, x, right[half, part], columns, depth, pairs)


@leaf
def _join(
    c: Floats, place: Triple, buffers: tuple[Floats, Floats, Floats], sign: float, add: bool
) -> None:
    """`place` is the first row within the block, the first column of c, and how many columns."""
    (row, first, count), (sums, excess, scales) = place, buffers
    for j in range(0, count, LANES):
        scale = sign * (load(scales, 1, first + j) if len(scales) else every(1.0))
        scale, column_excess = head(scale, count - j), load(excess, 1, j)
        for i in range(len(c)):
            q = joined(load(sums, 0, i * WIDTH + j), load(sums, 1, i * WIDTH + j))
            if SPARE_ADDERS:
                q = q - column_excess - get(excess, 0, row + i)
            put(
                c, i, first + j, times(scale, q) + load(c, i, first + j) if add else times(scale, q)
            )


@leaf
def _even_share(total: int, most: int) -> int:
    """The size, in whole vectors, that cuts `total` evenly into parts of at most `most`."""
    parts = (total + most - 1) // most
    return padded((total + parts - 1) // parts)


@leaf
def _blocked_product(
    factors: Factors,
    columns: int,
    form: int,
    share: Share,
    shape: tuple[int, int],
    buffers: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    (c, a, b, scales), (height, depth), (left, right, sums, excess, turned) = (
        factors,
        shape,
        buffers,
    )
    sign = -1.0 if form == SUBTRACT_ADJOINT else 1.0
    for top in range(0, len(c), height):
        rows = min(height, len(c) - top)
        for start in range(0, len(b), depth):
            count = min(depth, len(b) - start)
            pairs = _pairs(count, columns)
            for i in range(0, rows, LANES):
                panel = left[2 * (i // LANES) :]
                _pack_left(panel, a, (top + i, start, count), form != PLAIN, turned)
                put(excess, 0, i, _excess(panel, 0, LANES, pairs))
            for j in range(0, top + rows if form == LOWER_ADJOINT else columns, WIDTH):
                if not is_own(j // WIDTH, share):
                    continue
                width = min(WIDTH, columns - j)
                _pack_right(right, b[start : start + count], scales, j, width)
                for k in range(0, width, LANES):
                    put(excess, 1, k, _excess(right, k, WIDTH, pairs))
                for i in range(max(j - top, 0) if form == LOWER_ADJOINT else 0, rows, JOINED):
                    end = min(i + JOINED, rows)
                    _multiply_planes(
                        sums, left[i // LANES * 2 :], right, (end - i, width, count), pairs
                    )
                    add = start > 0 or sign < 0.0
                    _join(c[top + i : top + end], (i, j, width), (sums, excess, scales), sign, add)


@leaf
def product_room() -> int:
    """How many numbers `dense_product` needs to work in."""
    planes = room(2 * HEIGHT // LANES, DEPTH * LANES + LANES) + room(2, DEPTH * WIDTH + LANES)
    return planes + room(2, JOINED * WIDTH) + room(2, HEIGHT) + room(LANES, LANES)


@kernel
def dense_product(factors: Factors, columns: int, form: int, share: Share, memory: Floats) -> None:
    """This thread's strips of the product in the `form` given.

    b and c have so many columns, and `memory` has `product_room`.
    """
    height, depth = _even_share(len(factors[0]), HEIGHT), _even_share(len(factors[2]), DEPTH)
    turned, memory = carved(memory, LANES, LANES)
    excess, memory = carved(memory, 2, HEIGHT)
    sums, memory = carved(memory, 2, JOINED * WIDTH)
    right, memory = carved(memory, 2, depth * WIDTH)
    left, memory = carved(memory, 2 * height // LANES, depth * LANES)
    _blocked_product(
        factors, columns, form, share, (height, depth), (left, right, sums, excess, turned)
    )
