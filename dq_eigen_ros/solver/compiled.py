"""The "three_step" method: calling its kernels."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ..algebra import Floats
from .backend import many_small_kernel, three_step_kernel
from .inputs import as_stored, check_stack, scaled
from .options import DEFAULTS, Options
from .result import Solution
from .threads import COLUMNS_EACH, team_of, thread_count

# Matrices with so many rows are solved several at a time. Larger ones fill the vector lanes alone.
SMALL_SIZES = range(2, 13)
# With fewer matrices that saves under a millisecond, which is not worth compiling another kernel.
LONG_STACK = 100

_NOTHING = np.empty((0, 0, 8))


def _help_out(team: int) -> None:
    three_step_kernel()(_NOTHING, 0, np.empty((0, 2)), _NOTHING, *DEFAULTS, team)


def team_for(n: int) -> AbstractContextManager[int]:
    """The team for a kernel's call on a matrix of this size."""
    size = thread_count(n)
    return team_of(size, _help_out) if size > 1 else nullcontext(0)


def solve(a: Floats, options: Options, want_vectors: bool) -> Solution:
    """Without `want_vectors` the eigenvectors come back empty."""
    n, kernel = len(a), three_step_kernel()
    stored, transposed = (a, 0) if a.flags.c_contiguous else as_stored(a)
    values, vectors = np.empty((n, 2)), np.empty((n, n, 8)) if want_vectors else _NOTHING
    if n < 2 * COLUMNS_EACH:  # where even asking for a team would show in the time
        status, rotations = kernel(stored, transposed, values, vectors, *options, 0)
    else:
        with team_for(n) as team:
            status, rotations = kernel(stored, transposed, values, vectors, *options, team)
    if status < 0:
        scaled(a)  # Makes the same checks, and names the entry.
        raise ValueError("a changed while it was being read")
    return values, vectors, status > 0, rotations


def solve_stack(stack: Floats, options: Options, want_vectors: bool) -> Solution:
    """As `solve`, for (..., n, n, 8). The results have the matrices' rows in one axis."""
    n = stack.shape[-2]
    matrices = np.ascontiguousarray(stack).reshape(-1, n, n, 8)
    values, vectors = _room_for_results(matrices, want_vectors)
    is_usual = options == DEFAULTS._replace(cluster_tol=options.cluster_tol)
    is_many_small = n in SMALL_SIZES and len(matrices) >= LONG_STACK
    declined = None
    if is_usual and is_many_small and (kernel := many_small_kernel()):
        declined = kernel(matrices, values, vectors, options.cluster_tol)
    if declined is None or declined.all():
        status, rotations = _one_by_one(matrices, values, vectors, options)
    elif declined.any():
        rest, rows = matrices[declined], np.repeat(declined, n)
        their_values, their_vectors = _room_for_results(rest, want_vectors)
        status, rotations = _one_by_one(rest, their_values, their_vectors, options)
        values[rows] = their_values
        if want_vectors:
            vectors[rows] = their_vectors
    else:
        return values, vectors, True, 0
    if status < 0:
        check_stack(stack)
        raise ValueError("a changed while it was being read")
    return values, vectors, status > 0, rotations


def _room_for_results(matrices: Floats, want_vectors: bool) -> tuple[Floats, Floats]:
    count, n = matrices.shape[:2]
    return np.empty((count * n, 2)), np.empty((count * n, n, 8)) if want_vectors else _NOTHING


def _one_by_one(
    matrices: Floats, values: Floats, vectors: Floats, options: Options
) -> tuple[int, int]:
    """Fill the results in one call of the kernel. Returns its status and the rotations."""
    n = matrices.shape[1]
    with team_for(n) as team:
        return three_step_kernel()(matrices.reshape(-1, n, 8), 0, values, vectors, *options, team)
