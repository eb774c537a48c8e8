"""The "three_step" method: calling its kernels."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ..algebra import Floats
from .backend import three_step_kernel
from .inputs import as_stored, check_stack, scaled
from .options import DEFAULTS, Options
from .result import Solution
from .threads import COLUMNS_EACH, team_of, thread_count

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
    """As `solve`, in one call of the kernel. The results have the matrices' rows in one axis."""
    n = stack.shape[-2]
    rows = np.ascontiguousarray(stack).reshape(-1, n, 8)
    values, vectors = np.empty((len(rows), 2)), np.empty(rows.shape) if want_vectors else _NOTHING
    with team_for(n) as team:
        status, rotations = three_step_kernel()(rows, 0, values, vectors, *options, team)
    if status < 0:
        check_stack(stack)
        raise ValueError("a changed while it was being read")
    return values, vectors, status > 0, rotations
