"""The dense quaternion matrix product, by eight real products in place of sixteen.

Howell and Lafon, "The complexity of the quaternion product" (1975). With h for `simd.hadamard`, and
`*` for products taken component by component,

    p q = conj(2 (pw, pz, px, py) * (qw, qy, qz, qx) - h(h(p) * h(q)) / 4).

No factors change places, so this holds for matrices too. A block of each factor is *packed* as
eight real planes, h(p) and p; the planes are multiplied in pairs; the formula joins the results.
"""

from ...algebra import Floats
from .fortran import Triple, gemm
from .jit import kernel, leaf
from .matrices import clear, padded, room, shaped
from .memory import PRODUCT_SLOT, borrow, give_back
from .simd import LANES, conj, hadamard, load, put
from .tile import WIDTH, small_gemm

# A block of `a` has about so many rows and columns, so that packed it stays in the level 2 cache.
HEIGHT = 32
DEPTH = 128
# With more columns than this, BLAS multiplies the planes, on all its threads and in larger blocks.
BLAS_SIZE = 1024
BLAS_HEIGHT = 192
BLAS_DEPTH = 384

# `c = a b`; `c = a^H b` on and below the diagonal, and anything above it; `c -= a^H b`.
PLAIN, LOWER_ADJOINT, SUBTRACT_ADJOINT = range(3)

# The planes of `a` and of b that meet in each of the eight products.
_LEFT, _RIGHT = (0, 1, 2, 3, 4, 7, 5, 6), (0, 1, 2, 3, 4, 6, 7, 5)


@leaf
def _pack_right(planes: Floats, b: Floats, columns: int, width: int) -> None:
    """b in tiles of `width` columns that lie row after row."""
    for k in range(len(b)):
        tile, position, j = 0, 0, 0
        while j < columns:
            q = load(b, k, j)
            put(planes, tile, k * width + position, hadamard(q))
            put(planes, tile + 1, k * width + position, q)
            position, j = position + LANES, j + LANES
            if position == width:
                tile, position = tile + 2, 0


@leaf
def _pack_left(planes: Floats, a: Floats, first: int, count: int, step: int, adjoint: bool) -> None:
    """`count` columns of `a` from `first` on, in rows `step` apart; conjugated if `adjoint`."""
    for i in range(len(a)):
        for j in range(0, count, LANES):
            q = conj(load(a, i, first + j)) if adjoint else load(a, i, first + j)
            put(planes, 0, i * step + j, hadamard(q))
            put(planes, 1, i * step + j, q)


@leaf
def _join(
    c: Floats, first: int, count: int, sums: Floats, width: int, sign: float, add: bool
) -> None:
    """The formula, times `sign`, into `count` columns of c from `first` on."""
    for i in range(len(c)):
        for j in range(0, count, LANES):
            mixed, plain = load(sums, 0, i * width + j), load(sums, 1, i * width + j)
            q = conj(2.0 * sign * plain - 0.25 * sign * hadamard(mixed))
            put(c, i, first + j, q + load(c, i, first + j) if add else q)


@leaf
def _even_share(total: int, most: int) -> int:
    """The size, in whole vectors, that cuts `total` evenly into parts of at most `most`."""
    parts = (total + most - 1) // most
    return padded((total + parts - 1) // parts)


@leaf
def _blocked_product(
    c: Floats,
    a: Floats,
    b: Floats,
    columns: int,
    form: int,
    shape: Triple,
    buffers: tuple[Floats, Floats, Floats],
) -> None:
    (height, width, depth), (left, right, sums) = shape, buffers
    adjoint, sign = form != PLAIN, -1.0 if form == SUBTRACT_ADJOINT else 1.0
    steps = width, height if adjoint else depth, width
    for start in range(0, len(b), depth):
        count = min(depth, len(b) - start)
        _pack_right(right, b[start : start + count], columns, width)
        for i in range(0, len(c), height):
            end = min(i + height, len(c))
            if adjoint:
                _pack_left(left, a[start : start + count], i, end - i, height, True)
            else:
                _pack_left(left, a[i:end], start, count, depth, False)
            stop = end if form == LOWER_ADJOINT else columns
            for tile, j in enumerate(range(0, stop, width)):
                skip = max(j - i, 0) if form == LOWER_ADJOINT else 0
                rows, wide = c[i + skip : end], padded(min(width, stop - j))
                for plane in range(8):
                    z = sums[plane >> 2, plane & 3]
                    x = left[plane >> 2, _LEFT[plane] & 3, skip:]
                    y = right[2 * tile + (plane >> 2), _RIGHT[plane] & 3]
                    if width == WIDTH:
                        small_gemm(z, x, y, (padded(len(rows)), wide, count), steps, adjoint)
                    else:
                        gemm(z, x, y, (len(rows), wide, count), steps, adjoint)
                _join(rows, j, wide, sums, width, sign, start > 0 or sign < 0.0)


@kernel
def dense_product(c: Floats, a: Floats, b: Floats, columns: int, form: int) -> None:
    """The product in the `form` given, where b and c have so many columns."""
    height, width, depth = HEIGHT, WIDTH, DEPTH
    if columns > BLAS_SIZE:
        height, width, depth = BLAS_HEIGHT, padded(columns), BLAS_DEPTH
    height, depth = _even_share(len(c), height), _even_share(len(b), depth)
    tiles = (columns + width - 1) // width
    sizes = room(2, height * depth), room(2 * tiles, depth * width), room(2, height * width)
    memory = borrow(PRODUCT_SLOT, sizes[0] + sizes[1] + sizes[2])
    left = shaped(memory[1:], 2, height * depth)
    right = shaped(memory[1 + sizes[0] :], 2 * tiles, depth * width)
    sums = shaped(memory[1 + sizes[0] + sizes[1] :], 2, height * width)
    if padded(len(c)) > len(c):  # Spare rows are multiplied too, and stray subnormals are slow.
        clear(left)
    _blocked_product(c, a, b, columns, form, (height, width, depth), (left, right, sums))
    give_back(PRODUCT_SLOT, memory)
