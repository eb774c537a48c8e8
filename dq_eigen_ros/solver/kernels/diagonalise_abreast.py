"""Step 1 for matrices `abreast`, by the formulas of `householder`, `back_transform` and `ql`.

All lanes take the same path, so a branch of those modules is a choice between two values here. A
matrix that would need another path ends with a wrong result, and the caller checks for that.
"""

from ...algebra import Floats
from ..clusters import EPS
from .abreast import entry, inner, is_less, real_entry, root, store
from .householder import NEGLIGIBLE
from .jit import leaf
from .matrices import clear
from .reals import every, if_less, over, times
from .simd import Quaternion, conj, lanes, mul_add, occupied

# The rows of the array `work`. The first two hold the tridiagonal matrix.
DIAGONAL, OFF_DIAGONAL, _PHASES, _W = range(4)
WORK_ROWS = 4
# QL sweeps for one eigenvalue. It takes two to four, and one lane that fails holds up the others.
MOST_SWEEPS = 8


@leaf
def _reflector(a: Floats, k: int) -> Quaternion:
    """Turn row k into u, and return what H(k) leaves in entry (k, k - 1)."""
    zero, one, least = every(0.0), every(1.0), every(NEGLIGIBLE)
    last, others = entry(a, k, k - 1), zero
    for j in range(k - 1):
        others = others + inner(entry(a, k, j), entry(a, k, j))
    square = inner(last, last)
    size, length = root(square), root(others + square)
    phase = if_less(times(least, least), square, times(over(one, size), last), lanes(1.0))
    scale = if_less(others, least, zero, over(one, root(times(length, length + size))))
    for j in range(k - 1):
        store(a, k, j, times(scale, entry(a, k, j)))
    store(a, k, k - 1, times(times(scale, size + length), phase))
    return if_less(others, least, last, -times(length, phase))


@leaf
def _reflect(a: Floats, k: int, work: Floats) -> None:
    """`H(k) A H(k)` on the leading k rows and columns."""
    overlap = every(0.0)
    for j in range(k):
        p = lanes(0.0)
        for i in range(k):
            p = mul_add(p, entry(a, k, i), entry(a, i, j))
        store(work, _W, j, p)
        overlap = overlap + inner(p, entry(a, k, j))
    for j in range(k):
        store(work, _W, j, entry(work, _W, j) - times(0.5 * overlap, entry(a, k, j)))
    for i in range(k):
        u, w = -conj(entry(a, k, i)), -conj(entry(work, _W, i))
        for j in range(i + 1):
            q = mul_add(mul_add(entry(a, i, j), u, entry(work, _W, j)), w, entry(a, k, j))
            store(a, j, i, conj(q))
            store(a, i, j, q)


@leaf
def tridiagonalise_abreast(a: Floats, work: Floats) -> None:
    """Put the tridiagonal matrix in `work`. Row k of `a` becomes the u of H(k)."""
    phase = lanes(1.0)
    for k in range(len(a) - 1, -1, -1):
        store(work, _PHASES, k, phase)
        store(work, DIAGONAL, k, real_entry(a, k, k))
        if k > 0:
            phase = conj(_reflector(a, k)) * phase
            length = root(inner(phase, phase))
            store(work, OFF_DIAGONAL, k - 1, length)
            phase = times(over(every(1.0), length), phase)
            _reflect(a, k, work)


@leaf
def _unitary_factor(q: Floats, reflectors: Floats, work: Floats) -> None:
    """`Q = H(n-1) ... H(1) P`. H(1) is the identity."""
    clear(q)
    for j in range(len(q)):
        store(q, j, j, entry(work, _PHASES, j))
    for k in range(2, len(q)):
        for j in range(k):
            overlap = lanes(0.0)
            for i in range(k):
                overlap = mul_add(overlap, entry(reflectors, k, i), entry(q, i, j))
            for i in range(k):
                store(q, i, j, mul_add(entry(q, i, j), -conj(entry(reflectors, k, i)), overlap))


@leaf
def _replace(work: Floats, row: int, i: int, active: Quaternion, value: Quaternion) -> None:
    """Store `value` in the lanes where `active` is 1."""
    store(work, row, i, if_less(every(0.0), active, value, real_entry(work, row, i)))


@leaf
def _sweep(work: Floats, top: int, active: Quaternion, basis: Floats) -> None:
    """One QL sweep from the last row up to `top`. It changes the lanes where `active` is 1."""
    n, zero, one = len(basis), every(0.0), every(1.0)
    first, joint = real_entry(work, DIAGONAL, top), real_entry(work, OFF_DIAGONAL, top)
    half = 0.5 * (real_entry(work, DIAGONAL, top + 1) - first)
    radius = root(times(half, half) + times(joint, joint))
    shift = -over(times(joint, joint), half + if_less(half, zero, -radius, radius))
    g = real_entry(work, DIAGONAL, n - 1) - first - shift
    sine, cosine, moved = one, one, zero
    for i in range(n - 2, top - 1, -1):
        joint = real_entry(work, OFF_DIAGONAL, i)
        f, b = times(sine, joint), times(cosine, joint)
        square = times(f, f) + times(g, g)
        length = root(square)
        below = real_entry(work, DIAGONAL, i + 1) - moved
        mixed = over(times(real_entry(work, DIAGONAL, i) - below, f) + 2.0 * times(g, b), square)
        sine = if_less(zero, active, over(f, length), zero)
        cosine = if_less(zero, active, over(g, length), one)
        moved, g = times(f, mixed), times(g, mixed) - b
        _replace(work, OFF_DIAGONAL, i + 1, active, length)
        _replace(work, DIAGONAL, i + 1, active, below + moved)
        for row in range(n):
            left, right = entry(basis, row, i), entry(basis, row, i + 1)
            store(basis, row, i, times(cosine, left) - times(sine, right))
            store(basis, row, i + 1, times(sine, left) + times(cosine, right))
    _replace(work, DIAGONAL, top, active, first - moved)
    _replace(work, OFF_DIAGONAL, top, active, g)


@leaf
def finish_abreast(basis: Floats, reflectors: Floats, work: Floats, norm: Quaternion) -> None:
    """Turn the diagonal in `work` into the eigenvalues, in no order, and fill `basis`."""
    _unitary_factor(basis, reflectors, work)
    negligible = 0.25 * EPS * norm
    for top in range(len(basis) - 1):
        for _ in range(MOST_SWEEPS):
            joint = real_entry(work, OFF_DIAGONAL, top)
            active = is_less(times(negligible, negligible), times(joint, joint))
            if not occupied(active):
                break
            _sweep(work, top, active, basis)
