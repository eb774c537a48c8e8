"""The eigenproblem of a plain quaternion Hermitian matrix, which steps 1 and 3 both are.

Householder reflections reduce it to a real tridiagonal matrix, whose eigenvectors give the starting
basis. One product with a test vector measures its residual. If that is above `tol`, by default
ROUNDING, Jacobi rotations finish the job.
"""

import numpy as np

from ...algebra import Floats
from ..clusters import cluster_bounds, cluster_span, merge
from ..options import AUTO, TRIDIAGONAL, Options
from .householder import tridiagonalise
from .jit import kernel
from .jobs import back_transform
from .matrices import (
    apply,
    block,
    clear,
    copy_lower,
    identity,
    off_diagonal_norm,
    paste,
    zeros,
    zeros_in,
)
from .memory import stack_block
from .products import product, projection
from .rotations import annihilate, next_pivot, rotate_rows, rotation_limit, threshold_floor
from .simd import conj, dot, get, put
from .tridiagonal import solve_tridiagonal, sort_rows

kernel(cluster_span)
kernel(cluster_bounds)
kernel(merge)

# From this size on, the tridiagonal start is quicker than rotating from the identity.
CROSSOVER = 4
# Without a `tol`, the tridiagonal basis needs no rotations if its relative residual is below this.
ROUNDING = 1e-13


@kernel
def _tridiagonal_basis(
    a: Floats, basis: Floats, reflectors: Floats, want_vectors: bool, team: int, memory: Floats
) -> tuple[Floats, bool]:
    copy_lower(reflectors, a)
    diagonal, off_diagonal, phases = tridiagonalise(reflectors, team, memory)
    values, z, converged = solve_tridiagonal(diagonal, off_diagonal, want_vectors, stack_block())
    if want_vectors and converged:
        back_transform(basis, reflectors, phases, z, team)
    return values, converged


@kernel
def residual_estimate(a: Floats, values: Floats, basis: Floats) -> float:
    """About `|A V - V diag(values)|` in the Frobenius norm, from its action on one vector."""
    n = len(a)
    vectors = zeros_in(stack_block(), 5, n)
    for k in range(n):
        # Irregular weights with both signs, between 0.5 and 1.5 in size.
        weight = (k * k * 40503 + k * 25717) % 65521 / 32760.5 - 1.0
        vectors[0, 0, k] = weight + np.copysign(0.5, weight)
        vectors[1, 0, k] = vectors[0, 0, k] * values[k]
    apply(basis, vectors, 0, 2)
    apply(basis, vectors, 1, 3)
    apply(a, vectors, 2, 4)
    squares = 0.0
    for k in range(n):
        difference = get(vectors, 4, k) - get(vectors, 3, k)
        squares += dot(difference, difference)
    return np.sqrt(squares)


@kernel
def _jacobi(a: Floats, scale: float, options: Options) -> tuple[Floats, Floats, int, bool]:
    """Rotate `a` to diagonal form in place. Returns eigenpairs, rotations and convergence."""
    n = len(a)
    floor = threshold_floor(options.tol, n, scale)
    p, q, level = 0, 0, max(options.delta * scale, floor)
    rows = identity(n)
    rotations, limit = 0, rotation_limit(options.max_iterations, n)
    while True:
        p, q, level = next_pivot(a, p, q, level, floor, options.rho)
        if p < 0 or rotations == limit:
            break
        c, s = annihilate(a, p, q)
        rotate_rows(rows, p, q, c, s)
        rotations += 1
    values, basis = np.zeros(n), zeros(n, n)
    for k in range(n):
        values[k] = a[k, 0, k]
    sort_rows(values, rows)
    for k in range(n):
        for i in range(n):
            put(basis, i, k, conj(get(rows, k, i)))
    return values, basis, rotations, p < 0


@kernel
def diagonalise(
    a: Floats,
    basis: Floats,
    scratch: Floats,
    scale: float,
    options: Options,
    want_vectors: bool,
    team: int,
    memory: Floats,
) -> tuple[Floats, int, bool, float]:
    """Ascending eigenvalues, rotations, convergence and the off-diagonal norm left.

    The eigenvectors go to `basis`, and the eigenvalues may lie within `memory`. Thresholds are
    relative to `scale`. `a` is not changed.
    """
    n = len(a)
    started = False
    if options.start == TRIDIAGONAL or (options.start == AUTO and n >= CROSSOVER):
        values, started = _tridiagonal_basis(a, basis, scratch, want_vectors, team, memory)
        accepted = (options.tol or ROUNDING) * scale
        if started and (not want_vectors or residual_estimate(a, values, basis) <= accepted):
            return values, 0, True, 0.0
    rest = projection(a, basis) if started else block(a, 0, n)
    values, turn, rotations, converged = _jacobi(rest, scale, options)
    if started:
        turn = product(basis, turn, n)
    clear(basis)
    paste(basis, 0, n, turn)
    return values, rotations, converged, off_diagonal_norm(rest)
