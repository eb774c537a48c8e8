"""Algorithm 3 of the paper, as one compiled call from input checks to results.

With `A = S + eps D`, the eigenvectors are `V (I + eps X) W`. V diagonalises S; X clears the entries
of `G = V^H D V` between clusters; W diagonalises the block of G that each cluster keeps.

For eigenvalues alone, V and one product are enough, and that product skips the zeros of a sparse D.
If D is all zero, neither is needed.
"""

import math

import numpy as np
from numba import types
from numpy.typing import NDArray

from ...algebra import Floats
from ..clusters import EPS, cluster_bounds, merge
from ..options import Options
from .diagonalise import diagonalise
from .jit import entry_point, kernel, leaf
from .jobs import help_out
from .layout import normalise, read_parts, write_parts
from .matrices import block, clear, empty, off_diagonal_norm, paste, room, shaped, zeros_in
from .memory import SOLVER_SLOT, borrow, give_back, stack_block
from .products import multiply, multiply_hermitian, product, projection
from .rotations import rotation_limit
from .simd import LANES, conj, dot_add, get, head, load, over_real, put, real

INVALID, UNCONVERGED, CONVERGED = -1, 0, 1


@kernel
def _over_gaps(x: Floats, g: Floats, values: Floats) -> None:
    """X: entry (i, j) of G over `values[j] - values[i]`, and 0 inside clusters."""
    n = len(g)
    row = zeros_in(stack_block(), 1, n)
    for j in range(n):
        row[0, 0, j] = values[j]
    for i in range(n):
        for j in range(0, n, LANES):
            gaps = head(load(row, 0, j) - real(values[i]), n - j)
            put(x, i, j, over_real(load(g, i, j), gaps))


@kernel
def _separate_clusters(
    x: Floats, standard: Floats, basis: Floats, g: Floats, values: Floats, repeats: int
) -> None:
    """Step 2; fills X. `repeats` is 0 if step 1 left nothing but rounding off the diagonal.

    Otherwise that remainder feeds each X back into G, which is updated and cleared again.
    """
    n = len(g)
    if repeats == 0:
        _over_gaps(x, g, values)
        return
    rotated, change = projection(standard, basis), empty(n, n)
    clear(x)
    for _ in range(repeats):
        _over_gaps(change, g, values)
        feedback = product(rotated, change, n)
        for i in range(n):
            for j in range(n):
                put(x, i, j, get(x, i, j) + get(change, i, j))
                put(g, i, j, get(g, i, j) + (get(feedback, i, j) + conj(get(feedback, j, i))))


@kernel
def _cluster_blocks(g: Floats, basis: Floats, image: Floats, bounds: NDArray[np.int64]) -> None:
    """The part of `G = basis^H image` that eigenvalues depend on: one block for each cluster."""
    n = len(basis)
    diagonal = zeros_in(stack_block(), 1, n)
    for i in range(n):
        for k in range(0, n, LANES):
            put(diagonal, 0, k, dot_add(load(diagonal, 0, k), load(basis, i, k), load(image, i, k)))
    for cluster in range(len(bounds) - 1):
        first, size = bounds[cluster], bounds[cluster + 1] - bounds[cluster]
        g[first, 0, first] = diagonal[0, 0, first]
        if size > 1:
            inner = empty(size, size)
            multiply_hermitian(inner, block(basis, first, size), block(image, first, size), 0)
            paste(g[first : first + size], first, size, inner)


@leaf
def _nearest_scalar(a: Floats) -> tuple[float, float]:
    """The multiple of the identity that is nearest to `a`, and its distance."""
    squares = off_diagonal_norm(a) ** 2
    mean = 0.0
    for k in range(len(a)):
        mean += a[k, 0, k] / len(a)
    for k in range(len(a)):
        squares += (a[k, 0, k] - mean) ** 2
    return mean, math.sqrt(squares)


@kernel
def _split_clusters(
    duals: Floats,
    g: Floats,
    bounds: NDArray[np.int64],
    scale: float,
    options: Options,
    rotations: int,
    basis: Floats,
    correction: Floats,
) -> tuple[int, bool]:
    """Step 3; fills `duals`, and returns the rotations so far and whether it converged.

    Both parts of the eigenvectors are turned in place, unless `correction` has no rows.
    """
    n, converged = len(g), True
    want_vectors = len(correction) > 0
    tol, cluster_tol, start, delta, rho, repeats, max_iterations = options
    for cluster in range(len(bounds) - 1):
        first, size = bounds[cluster], bounds[cluster + 1] - bounds[cluster]
        if size == 1:
            duals[first] = g[first, 0, first]
            continue
        inner = block(g[first : first + size], first, size)
        mean, distance = _nearest_scalar(inner)
        # Only rounding may be left, as in a consistent Laplacian.
        if distance <= (16 + size / 2) * EPS * scale:
            for k in range(size):
                duals[first + k] = mean
            continue
        left = rotation_limit(max_iterations, n) - rotations
        rest = Options(tol, cluster_tol, start, delta, rho, repeats, left)
        turn = empty(size, size)
        values, count, done, _ = diagonalise(
            inner, turn, empty(size, size), scale, rest, want_vectors, 0, stack_block()
        )
        rotations += count
        converged &= done
        for k in range(size):
            duals[first + k] = values[k]
        if want_vectors:
            paste(basis, first, size, product(block(basis, first, size), turn, size))
            paste(correction, first, size, product(block(correction, first, size), turn, size))
    return rotations, converged


@kernel
def _solve(
    a: Floats,
    transposed: int,
    eigenvalues: Floats,
    eigenvectors: Floats,
    options: Options,
    space: Floats,
    team: int,
) -> tuple[int, int]:
    """The three steps, in the five n x n matrices of `space`."""
    n, want_vectors, repeats = len(a), len(eigenvectors) > 0, options.repeats
    standard, dual, basis = space[:n], space[n : 2 * n], space[2 * n : 3 * n]
    scratch, correction = space[3 * n : 4 * n], space[4 * n : 4 * n + len(eigenvectors)]
    standard_size, dual_size = read_parts(a, transposed, standard, dual)
    standard_exponent, standard_norm, standard_valid = normalise(standard, standard_size)
    dual_exponent, dual_norm, dual_valid = normalise(dual, dual_size)
    if not (standard_valid and dual_valid):
        return INVALID, 0

    # Step 1: diagonalise the standard part.
    want_basis = want_vectors or dual_norm > 0.0
    values, rotations, converged, remainder = diagonalise(
        standard, basis, scratch, standard_norm, options, want_basis, team, stack_block()
    )
    if remainder <= 4 * EPS * standard_norm or not converged:
        remainder, repeats = 0.0, 0
    uncertainty = math.sqrt(2.0) * remainder
    bounds = cluster_bounds(values, options.cluster_tol, uncertainty)
    merge(values, bounds)
    for k in range(1, n):  # Clusters closer than the remainder have not been told apart.
        converged &= not 0.0 < values[k] - values[k - 1] < uncertainty

    duals = zeros_in(stack_block(), 1, n)[0, 0, :n]
    if dual_norm == 0.0:
        clear(correction)
    else:
        # Step 2: clear the dual entries between clusters.
        multiply(scratch, dual, basis, n, team)
        g = dual
        if want_vectors or repeats:
            multiply_hermitian(g, basis, scratch, team)
            _separate_clusters(scratch, standard, basis, g, values, repeats)
            if want_vectors:
                multiply(correction, basis, scratch, n, team)
        else:
            _cluster_blocks(g, basis, scratch, bounds)

        # Step 3: diagonalise the dual part inside each cluster.
        rotations, split = _split_clusters(
            duals, g, bounds, dual_norm, options, rotations, basis, correction
        )
        converged &= split

    standard_scale, dual_scale = math.ldexp(1.0, standard_exponent), math.ldexp(1.0, dual_exponent)
    for k in range(n):
        eigenvalues[k, 0], eigenvalues[k, 1] = standard_scale * values[k], dual_scale * duals[k]
        converged &= math.isfinite(eigenvalues[k, 0]) and math.isfinite(eigenvalues[k, 1])
    converged &= write_parts(eigenvectors, basis, correction, dual_exponent - standard_exponent)
    return CONVERGED if converged else UNCONVERGED, rotations


@entry_point(
    types.Array(types.float64, 3, "C", readonly=True),
    types.intp,
    types.float64[:, ::1],
    types.float64[:, :, ::1],
    *(types.int64 if kind is int else types.float64 for kind in Options.__annotations__.values()),
    types.intp,
)
def three_step(
    a: Floats,
    transposed: int,
    eigenvalues: Floats,
    eigenvectors: Floats,
    tol: float,
    cluster_tol: float,
    start: int,
    delta: float,
    rho: float,
    repeats: int,
    max_iterations: int,
    team: int,
) -> tuple[int, int]:
    """Fill `eigenvalues`, and `eigenvectors` if it has rows. Returns a status and the rotations.

    `a` is as for `read_parts`. It may hold several n x n matrices, one below the other, and the
    results then do too. The status is the worst of them, and the rotations are their sum. A helper
    of the `team` passes a matrix with no rows.
    """
    if not len(a):
        help_out(team)
        return CONVERGED, 0
    options = Options(tol, cluster_tol, start, delta, rho, repeats, max_iterations)
    n, worst, rotations = a.shape[1], CONVERGED, 0
    memory = borrow(SOLVER_SLOT, room(5 * n, n))
    space = shaped(memory[1:], 5 * n, n)
    for first in range(0, len(a), n):
        values, vectors = eigenvalues[first : first + n], eigenvectors[first : first + n]
        status, count = _solve(
            a[first : first + n], transposed, values, vectors, options, space, team
        )
        worst, rotations = min(worst, status), rotations + count
    give_back(SOLVER_SLOT, memory)
    return worst, rotations
