"""From the caller's arrays to scaled kernel matrices and back: `inputs` without its overhead.

`part` is 0 for the standard part of an (n, n, 8) array and 1 for its dual part.
"""

import math

import numpy as np

from ...algebra import Floats
from ..limits import HERMITIAN_TOL, MAX_EXPONENT
from .jit import kernel
from .matrices import zeros
from .simd import LANES, conj, dot, get, get_packed, lanes, load, magnitude, put, put_packed


@kernel
def read_part(a: Floats, part: int) -> tuple[Floats, int, bool]:
    """The part over 2**exponent, the exponent, and whether it is finite and Hermitian."""
    n = len(a)
    largest = 0.0
    for k in range(n * n):
        size = magnitude(get_packed(a, 2 * k + part))
        largest = size if size > largest else largest
    exponent = min(max(math.frexp(largest)[1], -MAX_EXPONENT), MAX_EXPONENT)
    half = math.ldexp(0.5, -exponent)
    result = zeros(n, n)
    defect, squares = 0.0, 0.0
    for first in range(0, n, 8):
        for i in range(first, n):
            for j in range(first, min(first + 8, i + 1)):
                lower = half * get_packed(a, 2 * (i * n + j) + part)
                upper = half * conj(get_packed(a, 2 * (j * n + i) + part))
                size = magnitude(lower - upper)
                defect = size if size > defect else defect
                squares += dot(lower, upper)  # Finite if every number is
                put(result, i, j, lower + upper)
                put(result, j, i, conj(lower + upper))
    return result, exponent, np.isfinite(squares) and defect <= HERMITIAN_TOL * (largest * half)


@kernel
def write_part(vectors: Floats, part: int, source: Floats, exponent: int) -> bool:
    """Scale `source` by 2**exponent and copy it to `vectors`. Returns whether it is finite."""
    # In two factors, since 2**exponent itself may be out of range.
    first, second = math.ldexp(1.0, exponent // 2), math.ldexp(1.0, exponent - exponent // 2)
    n = len(vectors)
    zero_if_finite = lanes(0.0)
    for i in range(n):
        for k in range(0, n, LANES):
            q = second * (first * load(source, i, k))
            put(source, i, k, q)
            zero_if_finite = zero_if_finite + 0.0 * q
        for k in range(n):
            put_packed(vectors, 2 * (i * n + k) + part, get(source, i, k))
    return dot(zero_if_finite, zero_if_finite) == 0.0
