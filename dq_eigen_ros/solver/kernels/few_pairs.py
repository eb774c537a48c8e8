"""Steps 1 and 2 for a few eigenpairs at one end of a dense matrix's spectrum.

All of it is reduced to `S = Q T Q^H`, and T has the eigenvectors Z. But only the wanted columns are
transformed back, to V. Step 2 needs the other eigenvectors only to multiply by, and Q and Z do that
one after the other: `G = Z^T Q^H D V`, and the dual part is `Q Z X`. That is all O(n^2).
"""

import numpy as np
from numba import types
from numpy.typing import NDArray

from ...algebra import Floats
from ..clusters import cluster_bounds, merge
from .diagonalise import ROUNDING
from .householder import tridiagonalise
from .jit import entry_point, kernel, leaf
from .layout import normalise, read_parts
from .matrices import as_reals, block, copy_lower, empty, room, shaped, zeros
from .memory import SOLVER_SLOT, borrow, give_back, stack_block
from .products import direct_product
from .simd import LANES, conj, dot, get, lanes, load, mul_add, put, real
from .tridiagonal import solve_tridiagonal

INVALID, DECLINED, SOLVED = -1, 0, 1

Found = tuple[int, int, int, Floats, Floats, Floats, Floats]
"""The status, the exponents of the two parts, and what belongs to the scaled parts: the standard
eigenvalues, `V^H D V`, V, and its dual part."""


@leaf
def _reflect(v: Floats, columns: int, reflectors: Floats, backwards: bool) -> None:
    """`v = H(n-1) ... H(1) v`, or the same in reverse order."""
    for j in range(0, columns, LANES):
        for turn in range(1, len(v)):
            k, overlap = len(v) - turn if backwards else turn, lanes(0.0)
            for i in range(k):
                overlap = overlap + get(reflectors, k, i) * load(v, i, j)
            for i in range(k):
                put(v, i, j, mul_add(load(v, i, j), -conj(get(reflectors, k, i)), overlap))


@kernel
def _from_eigenbasis(x: Floats, columns: int, basis: tuple[Floats, Floats, Floats]) -> Floats:
    """`Q Z x`. The `basis` is the reflectors, the phases and Z."""
    (reflectors, phases, z), v = basis, zeros(len(x), columns)
    for j in range(0, columns, LANES):
        for i in range(len(x)):
            row = lanes(0.0)
            for k in range(len(x)):
                row = row + z[i, k] * load(x, k, j)
            put(v, i, j, get(phases, 0, i) * row)
    _reflect(v, columns, reflectors, False)
    return v


@kernel
def _to_eigenbasis(v: Floats, columns: int, basis: tuple[Floats, Floats, Floats]) -> Floats:
    """`Z^T Q^H v`, which spoils v."""
    (reflectors, phases, z), x = basis, zeros(len(v), columns)
    _reflect(v, columns, reflectors, True)
    for j in range(0, columns, LANES):
        for i in range(len(v)):
            row = conj(get(phases, 0, i)) * load(v, i, j)
            for k in range(len(v)):
                put(x, k, j, load(x, k, j) + z[i, k] * row)
    return x


@kernel
def _residual(a: Floats, v: Floats, values: Floats) -> float:
    image, squares = empty(len(a), len(values)), 0.0
    direct_product(image, a, v, len(values), False)
    for i in range(len(a)):
        for k in range(len(values)):
            difference = get(image, i, k) - values[k] * get(v, i, k)
            squares += dot(difference, difference)
    return np.sqrt(squares)


@kernel
def _wanted(bounds: NDArray[np.int64], count: int, highest: bool) -> tuple[int, int]:
    """The first of the wanted eigenvalues and their number, with no cluster cut."""
    n = bounds[-1]
    for k in range(len(bounds)):
        bound = bounds[len(bounds) - 1 - k] if highest else bounds[k]
        if (n - bound if highest else bound) >= count:
            return (bound, n - bound) if highest else (0, bound)
    return 0, n


@kernel
def _solve(
    parts: tuple[Floats, Floats, Floats],
    norm: float,
    request: tuple[int, int, bool],
    tol: float,
    team: int,
) -> tuple[int, Floats, Floats, Floats, Floats]:
    (standard, dual, reflectors), (least, most, highest), nothing = parts, request, empty(0, 0)
    n = len(standard)
    copy_lower(reflectors, standard)
    # The eigenvalues outlive this call, and so cannot lie on its stack.
    diagonal, off_diagonal, phases = tridiagonalise(reflectors, team, np.empty(0))
    values, z, converged = solve_tridiagonal(diagonal, off_diagonal, True, stack_block())
    bounds = cluster_bounds(values, tol, 0.0)
    first, count = _wanted(bounds, least, highest)
    if not converged or count > most:
        return DECLINED, values, nothing, nothing, nothing

    basis, x = (reflectors, phases, as_reals(z)), zeros(n, count)
    for k in range(count):
        put(x, first + k, k, real(1.0))
    v = _from_eigenbasis(x, count, basis)
    if not _residual(standard, v, values[first : first + count]) <= ROUNDING * norm:
        return DECLINED, values, nothing, nothing, nothing

    merge(values, bounds)
    direct_product(x, dual, v, count, False)
    g = _to_eigenbasis(x, count, basis)
    for i in range(n):
        for k in range(count):
            gap = values[first + k] - values[i]
            put(x, i, k, (1.0 / gap if gap else 0.0) * get(g, i, k))
    inner = block(g[first : first + count], 0, count)
    return SOLVED, values[first : first + count], inner, v, _from_eigenbasis(x, count, basis)


@entry_point(
    types.Array(types.float64, 3, "C", readonly=True),
    types.intp,
    types.int64,
    types.int64,
    types.boolean,
    types.float64,
    types.intp,
)
def few_pairs(
    a: Floats, transposed: int, least: int, most: int, highest: bool, cluster_tol: float, team: int
) -> Found:
    """At `least` so many. It declines where whole clusters make more than `most`, or on a fault."""
    n = len(a)
    memory = borrow(SOLVER_SLOT, room(3 * n, n))
    space = shaped(memory[1:], 3 * n, n)
    standard, dual = space[:n], space[n : 2 * n]
    parts = standard, dual, space[2 * n :]
    standard_size, dual_size = read_parts(a, transposed, standard, dual)
    standard_exponent, norm, standard_valid = normalise(standard, standard_size)
    dual_exponent, _, dual_valid = normalise(dual, dual_size)
    status, values, inner, v, u = INVALID, np.zeros(0), empty(0, 0), empty(0, 0), empty(0, 0)
    if standard_valid and dual_valid:
        status, values, inner, v, u = _solve(parts, norm, (least, most, highest), cluster_tol, team)
    give_back(SOLVER_SLOT, memory)
    return status, standard_exponent, dual_exponent, values, inner, v, u
