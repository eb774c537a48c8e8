"""From the caller's (n, n, 8) arrays to scaled kernel matrices and back: `inputs`, but quick."""

import math

from ...algebra import Floats
from ..limits import HERMITIAN_TOL, MAX_EXPONENT
from .jit import kernel, leaf
from .matrices import shaped
from .memory import stack_block
from .simd import LANES, conj, dot, dot_add, head, lanes, larger, largest, load, put, real
from .transposes import flip, join, split


@leaf
def read_parts(a: Floats, transposed: int, standard: Floats, dual: Floats) -> tuple[float, float]:
    """Fill the two parts, and return the size of the largest number in each.

    If `a` is the Hermitian matrix `transposed`, its entries are the conjugates.
    """
    standard_sizes = dual_sizes = lanes(0.0)
    for i in range(len(a)):
        for j in range(0, len(a), LANES):
            split(standard, dual, a, i, j)
            if transposed:
                put(standard, i, j, conj(load(standard, i, j)))
                put(dual, i, j, conj(load(dual, i, j)))
            standard_sizes = larger(standard_sizes, load(standard, i, j))
            dual_sizes = larger(dual_sizes, load(dual, i, j))
    return largest(standard_sizes), largest(dual_sizes)


@kernel
def normalise(part: Floats, size: float) -> tuple[int, float, bool]:
    """Make a part exactly Hermitian, and divide it by the 2**exponent that is next to `size`.

    Returns the exponent, the Frobenius norm, and whether the part was finite and Hermitian.
    """
    n = len(part)
    exponent = min(max(math.frexp(size)[1], -MAX_EXPONENT), MAX_EXPONENT)
    half = math.ldexp(0.5, -exponent)
    block = shaped(stack_block(), LANES, LANES)
    defects = squares = lanes(0.0)
    for i in range(0, n, LANES):
        for j in range(0, i + 1, LANES):
            flip(block, part, j, i)
            weight = 1.0 if i == j else 2.0
            for r in range(min(LANES, n - i)):
                lower = head(half * load(part, i + r, j), n - j)
                upper = head(half * conj(load(block, r, 0)), n - j)
                mean = lower + upper
                defects = larger(defects, lower - upper)
                squares = dot_add(squares, weight * mean, mean)
                put(part, i + r, j, mean)
            if j < i:
                flip(block, part, i, j)
                for r in range(LANES):
                    put(part, j + r, i, head(conj(load(block, r, 0)), n - i))
    norm = math.sqrt(dot(squares, real(1.0)))
    return exponent, norm, norm < math.inf and largest(defects) <= HERMITIAN_TOL * (size * half)


@leaf
def write_parts(vectors: Floats, standard: Floats, dual: Floats, exponent: int) -> bool:
    """Fill `vectors`, with `dual` scaled by 2**exponent. Returns whether they are finite."""
    # In two factors, since 2**exponent itself may be out of range.
    first, second = math.ldexp(1.0, exponent // 2), math.ldexp(1.0, exponent - exponent // 2)
    zero_if_finite = lanes(0.0)
    for i in range(len(vectors)):
        for j in range(0, len(vectors), LANES):
            q = second * (first * load(dual, i, j))
            put(dual, i, j, q)
            zero_if_finite = zero_if_finite + 0.0 * (q + load(standard, i, j))
            join(standard, dual, vectors, i, j)
    return dot(zero_if_finite, zero_if_finite) == 0.0
