"""The ends of a large component's spectrum, which are all that a verdict needs.

The largest eigenvalue is a bound from above, so no margin is too generous. The outlook follows at
most MAX_PLAIN equal values of l2.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...algebra import Floats, conjugate, quaternion_product
from ...solver.sparse.davidson import Davidson
from ...solver.sparse.ends import upper_bound
from ...solver.sparse.matrix import Solve, Sparse, adjoint
from ..graph import Component, Flags, Ints
from ..memo import remembered

TOLERANCE = 1e-9  # on residuals, of the spectral radius
VALUE_TOLERANCE = 1e-7  # the same where only the eigenvalue counts, whose error is its square
MAX_STEPS = 300
FEW, MAX_PLAIN = 3, 32  # eigenvectors of the plain Laplacian


class _Plain(NamedTuple):
    values: Floats
    vectors: Floats
    """From l1 on, with two more that have not converged."""
    solve: Solve
    scale: float


def _places(n: int, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    own = np.arange(n)
    return np.concatenate([first, second, own]), np.concatenate([second, first, own])


@remembered
def _plain(first: Ints, second: Ints, weight: Floats, degree: Floats, count: int) -> _Plain:
    """The plain Laplacian's lowest eigenpairs: l1, and `count` more."""
    n, entries = len(degree), np.concatenate([-weight, -weight, degree])
    matrix = scipy.sparse.csr_matrix((entries, _places(n, first, second)))
    search = Davidson(matrix, 2 * degree.max(), 0.0)
    search.widen(count + 3, np.ones((n, 1)))
    _converge(search, count + 1, TOLERANCE)
    # Put the constant vector first, even if l2 is too small to be told from l1.
    basis = search.vectors
    basis = basis @ np.linalg.svd(basis.sum(axis=0)[None])[2].T
    values, turn = np.linalg.eigh(basis[:, 1:].T @ (matrix @ basis[:, 1:]))
    vectors = np.hstack([basis[:, :1], basis[:, 1:] @ turn])
    return _Plain(np.append(0.0, values), vectors, search.solve, search.scale)


class SparseSpectrum:
    def __init__(self, component: Component, aligned: Floats, poses: Floats) -> None:
        self._n, (self._first, self._second, *_) = component.size, component.edges
        self._weight, self._degree = component.term_weight, component.degree
        # Seen from the fitted rotations, the quaternion Laplacian is nearly the plain one.
        turned = quaternion_product(poses[self._first, :4], aligned[:, :4])
        self._turn = quaternion_product(turned, conjugate(poses[self._second, :4]))
        self._lowest = partial(_plain, self._first, self._second, self._weight, self._degree)

    def plain(self, count: int) -> tuple[Floats, Floats]:
        """The plain Laplacian's lowest eigenpairs after l1, at most MAX_PLAIN."""
        count = min(count, MAX_PLAIN)
        values, vectors, *_ = self._lowest(max(count, FEW))
        return values[1 : count + 1], vectors[:, 1 : count + 1]

    @cached_property
    def ends(self) -> Floats:
        """l1, l2 and ln. The last is a bound from above, so that no margin is too generous."""
        matrix, plain = self._adjoint(np.ones(self._n)), self._lowest(FEW)

        def solve(columns: np.ndarray) -> np.ndarray:
            reals = np.ascontiguousarray(columns).reshape(self._n, -1).view(np.float64)
            return np.ascontiguousarray(plain.solve(reals)).view(complex).reshape(columns.shape)

        start = np.zeros((2 * self._n, 4), complex)
        start[0::2] = plain.vectors[:, :4]
        search = Davidson(matrix, plain.scale, 0.0, solve)
        search.widen(4, start)
        _converge(
            search, 2, VALUE_TOLERANCE * min(1.0, max(1e3 * plain.values[1] / plain.scale, 0.01))
        )
        return np.append(search.values[:2], upper_bound(matrix))

    def ends_among(self, kept: Flags, normalize: bool) -> Floats:
        """As `ends`, of some agents' rows and columns, scaled by their degrees if asked."""
        rows = np.repeat(kept, 2)
        matrix = self._adjoint(np.power(self._degree, -0.5 * normalize))[rows][:, rows]
        if matrix.shape[0] < 200:
            return np.linalg.eigvalsh(matrix.toarray())[0::2]
        top = upper_bound(matrix)
        search = Davidson(matrix, top, 0.0)
        search.widen(4)
        _converge(search, 2, TOLERANCE)
        return np.append(search.values[:2], top)

    def _adjoint(self, scale: Floats) -> Sparse:
        upper, (rows, columns) = (
            self._turn * -self._weight[:, None],
            _places(self._n, self._first, self._second),
        )
        entries = np.vstack([upper, conjugate(upper), np.outer(self._degree, [1, 0, 0, 0])])
        return adjoint(rows, columns, entries * (scale[rows] * scale[columns])[:, None], self._n)


def _converge(search: Davidson, count: int, tol: float) -> None:
    if not search.converge(count, tol, MAX_STEPS):
        raise np.linalg.LinAlgError("the sparse eigensolver did not converge")
