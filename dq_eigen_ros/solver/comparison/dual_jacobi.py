"""Algorithms 1 and 2 of the paper: Jacobi with dual Givens matrices, which carry both parts."""

from numba import types

from ...algebra import Floats
from ..kernels.jit import entry_point, kernel
from ..kernels.matrices import identity, norm, zeros
from ..kernels.rotations import (
    annihilate,
    next_pivot,
    restore_columns,
    rotate_rows,
    rotation_limit,
    threshold_floor,
)
from ..kernels.simd import LANES, Quaternion, conj, dot, get, get_packed, load, mul_add, put, real


@kernel
def _largest_entry(a: Floats, floor: float) -> tuple[int, int]:
    """The position of the largest entry above the diagonal; (-1, -1) if it is below `floor`."""
    largest, p, q = floor * floor, -1, -1
    for i in range(len(a)):
        for j in range(i + 1, len(a)):
            entry = get(a, i, j)
            if dot(entry, entry) >= largest:
                largest, p, q = dot(entry, entry), i, j
    return p, q


@kernel
def _shear_rows(dual: Floats, standard: Floats, p: int, q: int, x: Quaternion) -> None:
    """The dual part of `(I + eps X)^H (standard + eps dual)`, where `X[p, q] = x = -X[q, p]*`."""
    for j in range(0, len(dual), LANES):
        put(dual, p, j, mul_add(load(dual, p, j), -x, load(standard, q, j)))
        put(dual, q, j, mul_add(load(dual, q, j), conj(x), load(standard, p, j)))


@kernel
def _givens(
    standard: Floats, dual: Floats, vh: Floats, uh: Floats, p: int, q: int, least_gap: float
) -> None:
    """Clear entry (p, q) in both parts (Proposition 3.2), and update `(V + eps U)^H`."""
    c, s = annihilate(standard, p, q)
    rotate_rows(dual, p, q, c, s)
    rotate_rows(vh, p, q, c, s)
    rotate_rows(uh, p, q, c, s)
    pp = dot(real(1.0), c * get(dual, p, p) - get(dual, p, q) * conj(s))
    pq = get(dual, p, p) * s + c * get(dual, p, q)
    qq = dot(real(1.0), get(dual, q, p) * s + c * get(dual, q, q))
    gap = standard[q, 0, q] - standard[p, 0, p]
    if abs(gap) > least_gap:  # The dual rotation does not exist for equal standard parts.
        _shear_rows(dual, standard, p, q, (1.0 / gap) * pq)
        _shear_rows(uh, vh, p, q, (1.0 / gap) * pq)
        pq = real(0.0)
    restore_columns(dual, p, q, pp, pq, qq)


@kernel
def _read(part: Floats) -> Floats:
    result = zeros(len(part), len(part))
    for i in range(len(part)):
        for j in range(len(part)):
            put(result, i, j, get_packed(part, i * len(part) + j))
    return result


_PART = types.float64[:, :, ::1]


@entry_point(_PART, _PART, types.boolean, *[types.float64] * 4, types.int64)
def dual_jacobi(
    standard_part: Floats,
    dual_part: Floats,
    classical: bool,
    tol: float,
    cluster_tol: float,
    delta: float,
    rho: float,
    max_iterations: int,
) -> tuple[Floats, Floats, Floats, Floats, int, bool]:
    """Rotate (n, n, 4) parts until the standard one is diagonal.

    The pivot is the largest entry if `classical`, else the next that reaches the threshold. Returns
    both rotated parts, `V^H` and `U^H` in the kernels' layout, the rotations and whether it ended.
    """
    n = len(standard_part)
    standard, dual, vh, uh = _read(standard_part), _read(dual_part), identity(n), zeros(n, n)
    scale = norm(standard)
    floor = threshold_floor(tol, n, scale)
    least_gap = max(cluster_tol, 1e-14) * scale / n**0.5
    p, q, level = 0, 0, max(delta * scale, floor)
    rotations, limit = 0, rotation_limit(max_iterations, n)
    while True:
        if classical:
            p, q = _largest_entry(standard, floor)
        else:
            p, q, level = next_pivot(standard, p, q, level, floor, rho)
        if p < 0 or rotations == limit:
            return standard, dual, vh, uh, rotations, p < 0
        _givens(standard, dual, vh, uh, p, q, least_gap)
        rotations += 1
