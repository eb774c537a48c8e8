"""The "three_step" method: calling its kernels."""

import numpy as np

from ..algebra import Floats
from .backend import three_step_kernel
from .inputs import as_stored, scaled
from .options import Options
from .result import Solution
from .threads import COLUMNS_EACH, team_of, thread_count

_NOTHING = np.empty((0, 0, 8))


def solve(a: Floats, options: Options, want_vectors: bool) -> Solution:
    """Without `want_vectors` the eigenvectors come back empty."""
    n, kernel = len(a), three_step_kernel()
    stored, transposed = (a, 0) if a.flags.c_contiguous else as_stored(a)
    values, vectors = np.empty((n, 2)), np.empty((n, n, 8)) if want_vectors else _NOTHING
    if n < 2 * COLUMNS_EACH or (size := thread_count(n)) == 1:
        status, rotations = kernel(stored, transposed, values, vectors, *options, 0)
    else:
        idle = _NOTHING, 0, np.empty((0, 2)), _NOTHING, *options
        with team_of(size, lambda team: kernel(*idle, team)) as team:
            status, rotations = kernel(stored, transposed, values, vectors, *options, team)
    if status < 0:
        scaled(a)  # Makes the same checks, and names the entry.
        raise ValueError("a changed while it was being read")
    return values, vectors, status > 0, rotations
