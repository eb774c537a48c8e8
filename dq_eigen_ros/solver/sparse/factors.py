"""Sparse factorisations of a Hermitian matrix less a shift: to solve with, and to count by."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...deferred import scipy
from .matrix import Sparse, shifted

Solve = Callable[[np.ndarray], np.ndarray]


class Factors:
    """All shifts share the ordering of the first, which takes longer to find than to use."""

    def __init__(self, matrix: Sparse) -> None:
        self._matrix = matrix
        self._order: np.ndarray | None = None

    def inverse(self, shift: float, nudge: float) -> Solve:
        """That of `matrix - shift`, or of a matrix that is a little higher if it is singular."""
        order = self._order
        try:
            factors = self._factor(shift, 1e-3)
        except RuntimeError:
            return self.inverse(shift - nudge, 10 * nudge)
        if order is None:
            return factors.solve
        places = np.argsort(order)
        return lambda columns: factors.solve(columns[order])[places]

    def count_below(self, level: float) -> int | None:
        """How many eigenvalues lie below a level (Sylvester's inertia). None on a zero pivot."""
        try:
            factors = self._factor(level, 0.0)
        except RuntimeError:
            return None
        if not np.array_equal(factors.perm_r, factors.perm_c):
            return None
        return int(np.count_nonzero(factors.U.diagonal().real < 0))

    def _factor(self, shift: float, pivoting: float) -> Any:
        matrix, options = shifted(self._matrix, shift), {"SymmetricMode": True}
        if self._order is not None:
            matrix = matrix[self._order].tocsc()[:, self._order]
            return scipy.sparse.linalg.splu(matrix, "NATURAL", pivoting, options=options)
        factors = scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", pivoting, options=options
        )
        self._order = np.argsort(factors.perm_c)
        return factors
