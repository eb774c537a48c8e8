"""The "classical" and "threshold" methods: the kernel's rotations, then the closing correction."""

import numpy as np

from ...algebra import Floats, conjugate
from ..adjoint import adjoint_from_columns, columns_from_quaternions, over_gaps
from ..clusters import cluster_bounds, merge
from ..options import Options
from ..result import Solution
from .dual_jacobi import dual_jacobi
from .verify import verified


def solve(standard: Floats, dual: Floats, options: Options, classical: bool) -> Solution:
    """Solve scaled (n, n, 4) parts by Algorithm 1 if `classical`, else by Algorithm 2."""
    n = len(standard)
    *matrices, rotations, finished = dual_jacobi(
        np.ascontiguousarray(standard),
        np.ascontiguousarray(dual),
        classical,
        options.tol,
        options.cluster_tol,
        options.delta,
        options.rho,
        options.max_iterations,
    )
    order = np.argsort(matrices[0][:, 0].diagonal(), kind="stable")
    s, d, vh, uh = (matrix[order, :, :n].transpose(0, 2, 1) for matrix in matrices)
    s, d = s[:, order], d[:, order]
    v, u = (columns_from_quaternions(conjugate(part.transpose(1, 0, 2))) for part in (vh, uh))
    values = np.column_stack([s[..., 0].diagonal(), d[..., 0].diagonal()])
    if finished:
        # Later rotations refill the dual entries that earlier ones cleared.
        merged = values[:, 0].copy()
        s[range(n), range(n)] = 0.0
        merge(
            merged, cluster_bounds(merged, options.cluster_tol, float(2**0.5 * np.linalg.norm(s)))
        )
        u += adjoint_from_columns(v) @ over_gaps(columns_from_quaternions(d), merged)
    return verified(standard, dual, values, v, u, rotations, finished, options)
