"""Sparse factorisations of a Hermitian matrix less a shift: to solve with, and to count by."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...deferred import scipy
from .matrix import Sparse, shifted

Solve = Callable[[np.ndarray], np.ndarray]


class Factors:
    """All shifts share the ordering of the first, which takes longer to find than to use."""

    def __init__(self, matrix: Sparse) -> None:
        self._matrix = matrix
        self.order: np.ndarray | None = None
        """It may be set beforehand, to that of a matrix with much the same pattern."""
        self.latest: Solve | None = None
        """The inverse at the last shift or level."""

    def inverse(self, shift: float, nudge: float) -> Solve:
        """That of `matrix - shift`, or of a matrix that is a little higher if it is singular."""
        try:
            return self._factor(shift, 1e-3)[1]
        except RuntimeError:
            return self.inverse(shift - nudge, 10 * nudge)

    def count_below(self, level: float) -> int | None:
        """How many eigenvalues lie below a level (Sylvester's inertia). None on a zero pivot."""
        try:
            factors, _ = self._factor(level, 0.0)
        except RuntimeError:
            return None
        if not np.array_equal(factors.perm_r, factors.perm_c):
            return None
        return int(np.count_nonzero(factors.U.diagonal().real < 0))

    def _factor(self, shift: float, pivoting: float) -> tuple[Any, Solve]:
        matrix, order = shifted(self._matrix, shift), self.order
        splu = partial(scipy.sparse.linalg.splu, options={"SymmetricMode": True})
        if order is None:
            factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", pivoting)
            self.order, solve = np.argsort(factors.perm_c), factors.solve
        else:
            factors, places = (
                splu(matrix[order].tocsc()[:, order], "NATURAL", pivoting),
                np.argsort(order),
            )

            def solve(columns: np.ndarray) -> np.ndarray:
                return factors.solve(columns[order])[places]

        self.latest = solve
        return factors, solve
