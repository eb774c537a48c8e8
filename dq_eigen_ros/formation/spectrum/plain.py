"""The lowest eigenpairs of a large component's plain Laplacian.

A fleet's links change little from one report to the next. So the last graph's vectors are the
start, and the factors of its count are the preconditioner. That changes only the speed, since the
result is certified either way.
"""

from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ...deferred import scipy
from ...solver.sparse.davidson import Davidson
from ...solver.sparse.matrix import Sparse
from ..graph import Ints
from ..memo import remembered
from .certificate import CLOSE, TOLERANCE, converge, is_negligible, lies_over

FEW, MAX_PLAIN = 3, 32  # eigenpairs after l1: as a rule, and at most
SIMILAR = 0.02  # the share of the links that may change before the graph is ordered anew


class Plain(NamedTuple):
    values: Floats
    vectors: Floats
    """From l1 on, with two more that have not converged."""
    search: Davidson
    certified: bool
    floor: float
    """l2 is proven to be over this."""


_last: tuple[Sparse, Plain] | None = None  # with the pattern that its factors were ordered for


def places(n: int, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """The rows and columns of a Laplacian's entries: above, below and on the diagonal."""
    own = np.arange(n)
    return np.concatenate([first, second, own]), np.concatenate([second, first, own])


@remembered
def lowest_plain(first: Ints, second: Ints, weight: Floats, degree: Floats, count: int) -> Plain:
    """l1, and `count` more."""
    global _last
    entries = np.concatenate([-weight, -weight, degree])
    matrix = scipy.sparse.csr_matrix((entries, places(len(degree), first, second)))
    pattern, (ordered, earlier) = matrix != 0, _last or (None, None)
    if (
        ordered is not None
        and ordered.shape == pattern.shape
        and (ordered != pattern).nnz <= SIMILAR * pattern.nnz
        and (found := _search(matrix, count, earlier)).floor
    ):
        _last = ordered, found
    else:
        found = _search(matrix, count, None)
        _last = (pattern, found) if found.floor else None
    return found


def _search(matrix: Sparse, count: int, earlier: Plain | None) -> Plain:
    start, scale = np.ones((matrix.shape[0], 1)), 2 * matrix.diagonal().max()
    search = Davidson(matrix, scale, 0.0, earlier.search.factors.latest if earlier else None)
    if earlier:
        search.factors.order, start = earlier.search.factors.order, earlier.vectors[:, : count + 3]
    search.widen(count + 3, start)
    converged = converge(search, count + 1, 1, TOLERANCE)
    level = CLOSE * search.values[1]
    floor = level if converged and lies_over(search, 1, level) else 0.0
    certified = converged and (floor > 0 or is_negligible(search, 1))
    # Put the constant vector first, even if l2 is too small to be told from l1.
    basis = search.vectors
    basis = basis @ np.linalg.svd(basis.sum(axis=0)[None])[2].T
    values, turn = np.linalg.eigh(basis[:, 1:].T @ (matrix @ basis[:, 1:]))
    vectors = np.hstack([basis[:, :1], basis[:, 1:] @ turn])
    return Plain(np.append(0.0, values), vectors, search, certified, floor)
