"""The lowest or highest eigenpairs of a matrix that is too full for the sparse method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..algebra import Floats, conjugate_transpose, matmul
from .backend import few_pairs_kernel
from .compiled import team_for
from .inputs import as_stored, unscaled
from .result import EighResult

SMALL = 64  # a matrix up to this size is solved whole
FEW = 1 / 8  # of the eigenpairs: more are no quicker than all
FULL = 0.1  # of the entries: with more, a sparse factorisation gains nothing

Eigh = Callable[..., EighResult]


def is_full(a: Floats) -> bool:
    """By a sample of its rows."""
    rows = a[:: len(a) // 16 + 1, :, :4]
    return bool(np.count_nonzero(rows.any(axis=2)) > FULL * len(rows) * len(a))


def end_of(result: EighResult, k: int, highest: bool = False) -> EighResult:
    """The first or last k eigenpairs, and the rest of their clusters."""
    values = result.eigenvalues[:, 0]
    count = np.count_nonzero(values >= values[-k] if highest else values <= values[k - 1]) or k
    kept = slice(-count, None) if highest else slice(count)
    vectors = np.ascontiguousarray(result.eigenvectors[:, kept])
    return replace(result, eigenvalues=result.eigenvalues[kept], eigenvectors=vectors)


def solve(a: Floats, k: int, highest: bool, cluster_tol: float, eigh: Eigh) -> EighResult:
    most = int(FEW * len(a))
    if len(a) > SMALL and k <= most and (kernel := few_pairs_kernel()):
        with team_for(len(a)) as team:
            found = kernel(*as_stored(a), k, most, highest, cluster_tol, team)
        status, *exponents, values, inner, v, u = found
        if status > 0:
            inner, *parts = (each[..., : len(values)].transpose(0, 2, 1) for each in (inner, v, u))
            vectors = np.concatenate(parts, axis=2)
            duals, converged = _split_clusters(values, inner, vectors, eigh)
            solution = np.column_stack([values, duals]), np.ascontiguousarray(vectors), converged, 0
            return EighResult(*unscaled(solution, (exponents[0], exponents[1])), "three_step")
    return end_of(eigh(a, cluster_tol=cluster_tol), k, highest)  # which also names a bad entry


def _split_clusters(
    values: Floats, inner: Floats, vectors: Floats, eigh: Eigh
) -> tuple[Floats, bool]:
    """Step 3, on the (k, k, 4) `V^H D V`: the dual eigenvalues, and whether it converged.

    The vectors are turned in place.
    """
    duals, converged = inner[..., 0].diagonal().copy(), True
    for first, size in zip(
        *np.unique(values, return_index=True, return_counts=True)[1:], strict=True
    ):
        if size > 1:
            run = slice(first, first + size)
            block = np.pad(inner[run, run], [(0, 0), (0, 0), (0, 4)])
            turn = eigh((block + conjugate_transpose(block)) / 2, cluster_tol=0.0)
            duals[run], converged = turn.eigenvalues[:, 0], converged and turn.converged
            vectors[:, run] = matmul(vectors[:, run], turn.eigenvectors)
    return duals, converged
