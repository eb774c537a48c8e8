"""The ends of a large component's spectrum, which are all that a verdict needs.

The lowest mode is certified as `certificate` says. The count is at PROVEN of its value, or at
`min_connectivity` if that lies between the two. The largest eigenvalue is a bound from above, so no
margin is too generous.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...algebra import Floats, conjugate, length, quaternion_product
from ...lazy import lazy
from ...solver.sparse.davidson import Davidson
from ...solver.sparse.ends import upper_bound
from ...solver.sparse.matrix import Sparse, adjoint
from ..graph import Component, Flags
from .certificate import CLOSE, PROVEN, TOLERANCE, converge, is_negligible, lies_over
from .plain import FEW, Plain, lowest_plain, places

VALUE_TOLERANCE = 1e-7  # as TOLERANCE, where only the eigenvalue counts, whose error is its square


class Ends(NamedTuple):
    values: Floats
    """The lowest two, and the highest."""
    certified: bool


class SparseSpectrum:
    def __init__(self, component: Component, aligned: Floats, poses: Floats, limit: float) -> None:
        """`limit` is the value that l2 is judged against."""
        self._n, (self._first, self._second, *_) = component.size, component.edges
        self._weight, self._degree, self._limit = component.term_weight, component.degree, limit
        # Seen from the fitted rotations, the quaternion Laplacian is nearly the plain one.
        turned = quaternion_product(poses[self._first, :4], aligned[:, :4])
        self._turn = quaternion_product(turned, conjugate(poses[self._second, :4]))
        self.plain = partial(lowest_plain, self._first, self._second, self._weight, self._degree)
        """Takes how many eigenpairs are wanted after l1, from FEW to MAX_PLAIN."""

    @lazy
    def ends(self) -> Ends:
        """l1, l2 and ln."""
        matrix, plain = self._adjoint(np.ones(self._n)), self.plain(FEW)

        def solve(columns: np.ndarray) -> np.ndarray:
            reals = np.ascontiguousarray(columns).reshape(self._n, -1).view(np.float64)
            solved = np.ascontiguousarray(plain.search.solve(reals))
            return solved.view(complex).reshape(columns.shape)

        start = np.zeros((2 * self._n, 4), complex)
        start[0::2] = plain.vectors[:, :4]
        search = Davidson(matrix, plain.search.scale, 0.0, solve)
        search.widen(4, start)
        tol = VALUE_TOLERANCE * min(1.0, max(1e3 * plain.values[1] / search.scale, 0.01))
        converged = converge(search, 2, 1, tol)
        passed = self._limit if self._limit <= search.values[1] else 0.0
        level = max(PROVEN * search.values[1], passed)
        certified = converged and (
            (is_negligible(search, 1) and not passed)
            or 0 < level < self._floor(plain)
            or lies_over(search, 1, level)
        )
        return Ends(np.append(search.values[:2], upper_bound(matrix)), certified)

    def ends_among(self, kept: Flags, normalize: bool) -> Ends:
        """As `ends`, of some agents' rows and columns, scaled by their degrees if asked."""
        rows = np.repeat(kept, 2)
        matrix = self._adjoint(np.power(self._degree, -0.5 * normalize))[rows][:, rows]
        if matrix.shape[0] < 200:
            return Ends(np.linalg.eigvalsh(matrix.toarray())[0::2], True)
        top, mode = upper_bound(matrix), int(kept.all())  # with all agents, l1 is no mode
        search = Davidson(matrix, top, 0.0)
        search.widen(4)
        converged = converge(search, 2, mode, TOLERANCE)
        level = CLOSE * search.values[mode]
        certified = converged and (is_negligible(search, mode) or lies_over(search, mode, level))
        return Ends(np.append(search.values[:2], top), certified)

    def _floor(self, plain: Plain) -> float:
        """A level under l2 that takes no further count, where the rotations nearly agree.

        A Laplacian is `B^H B`, with a row `sqrt(w) (x_i - turn x_j)` in B for each edge. From the
        plain one's, B's singular values move by no more than the norm of the change (Weyl).
        """
        change = self._weight * length(self._turn - [1, 0, 0, 0]) ** 2
        return max(np.sqrt(plain.floor) - np.sqrt(np.bincount(self._second, change).max()), 0) ** 2

    def _adjoint(self, scale: Floats) -> Sparse:
        upper, (rows, columns) = (
            self._turn * -self._weight[:, None],
            places(self._n, self._first, self._second),
        )
        entries = np.vstack([upper, conjugate(upper), np.outer(self._degree, [1, 0, 0, 0])])
        return adjoint(rows, columns, entries * (scale[rows] * scale[columns])[:, None], self._n)
