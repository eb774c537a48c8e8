"""From the caller's arrays to scaled kernel matrices and back: `inputs` without its overhead."""

import math

import numpy as np

from ...algebra import Floats
from ..inputs import HERMITIAN_TOL, MAX_EXPONENT
from .jit import kernel
from .matrices import zeros

_MAGNITUDE = 2**63 - 1
_LARGEST = np.finfo(np.float64).max


@kernel
def read_part(a: Floats, offset: int) -> tuple[Floats, int, bool]:
    """Components `offset` to `offset + 3` over 2**exponent, the exponent, and their validity."""
    n = len(a)
    # As integers, magnitudes keep their order and end with infinity and NaN.
    bits = a.view(np.int64)
    most = 0
    for i in range(n):
        for j in range(n):
            for c in range(4):
                most = max(most, bits[i, j, np.uint64(offset + c)] & _MAGNITUDE)
    largest = np.int64(most).view(np.float64)
    part = zeros(n, n)
    if not 0.0 < largest <= _LARGEST:
        return part, 0, largest == 0.0
    exponent = min(max(math.frexp(largest)[1], -MAX_EXPONENT), MAX_EXPONENT)
    scale = math.ldexp(1.0, -exponent)
    allowed = HERMITIAN_TOL * (largest * scale)
    valid = True
    for first in range(0, n, 8):
        for i in range(first, n):
            for j in range(first, min(first + 8, i + 1)):
                for c in range(4):
                    sign = -1.0 if c else 1.0
                    lower = scale * a[i, j, np.uint64(offset + c)]
                    upper = sign * scale * a[j, i, np.uint64(offset + c)]
                    valid &= abs(lower - upper) <= allowed
                    part[i, c, j] = 0.5 * (lower + upper)
                    part[j, c, i] = sign * 0.5 * (lower + upper)
    return part, exponent, valid


@kernel
def write_part(vectors: Floats, offset: int, part: Floats, exponent: int) -> bool:
    """Store `part` times 2**exponent from component `offset` on. Returns whether it is finite."""
    # In two factors, since 2**exponent itself may be out of range.
    first, second = math.ldexp(1.0, exponent // 2), math.ldexp(1.0, exponent - exponent // 2)
    finite = True
    for i in range(len(vectors)):
        for k in range(len(vectors)):
            for c in range(4):
                value = part[i, c, k] * first * second
                vectors[i, k, np.uint64(offset + c)] = value
                finite &= abs(value) <= _LARGEST
    return finite
