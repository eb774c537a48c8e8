"""The lowest eigenpairs of a Hermitian matrix, by block Davidson with a shifted inverse.

See Crouzeix, Philippe and Sadkane, "The Davidson method" (1994). On a complex adjoint every vector
has a partner that costs nothing, so half of the solves are saved: that is working in quaternions.
"""

import numpy as np

from ...algebra import Floats
from ..adjoint import adjoint_from_columns
from .factors import Factors, Solve
from .matrix import Sparse, shifted

BLOCKS = 4  # that the basis holds before it restarts
PATIENCE = 6  # steps before the shift is thought about again
STALL = 2 * PATIENCE  # steps within which the residual has to halve
ROUNDING = 1e-13  # of the spectral radius: a residual that stalls under it has converged


class Davidson:
    """Counts and arrays are by eigenvalue: the complex adjoint's pairs count once."""

    def __init__(
        self, matrix: Sparse, scale: float, shift: float, solve: Solve | None = None
    ) -> None:
        """`scale` is about the spectral radius. `solve` is near the inverse of `matrix - shift`."""
        # A basis that is orthogonal only to rounding leaves residuals in proportion to the values.
        # So they are measured from the first shift.
        self._origin, self._matrix = shift, shifted(matrix, shift) if shift else matrix
        self.scale, self._shift, self.factors = scale, shift, Factors(matrix)
        self.solve = solve or self.factors.inverse(shift - 1e-9 * scale, 1e-8 * scale)
        self.width = 2 if np.iscomplexobj(matrix) else 1
        """Columns for each eigenvalue."""
        self._rng = np.random.default_rng(0)
        self._basis = np.empty((matrix.shape[0], 0), matrix.dtype)
        self._projected = np.empty((0, 0), matrix.dtype)
        self.size = self.steps = 0
        self.values: Floats = np.empty(0)
        self.vectors, self.residuals = self._basis, self.values

    def widen(self, size: int, start: np.ndarray | None = None) -> None:
        """Follow `size` eigenvalues, from the columns of `start` and from random ones."""
        if start is not None:
            self._extend(start)
        if (missing := size - self._basis.shape[1] // self.width) > 0 or start is None:
            self._extend(self.solve(self._random(len(self._basis), max(missing, size - self.size))))
        while (missing := size - self._basis.shape[1] // self.width) > 0:
            self._extend(self._random(len(self._basis), missing))
        self.size = size
        self._rayleigh_ritz()

    def converge(self, count: int, tol: float, max_steps: int) -> bool:
        """Whether the lowest `count` residuals have come under `tol` times the scale.

        It gives up before `max_steps` if they stall. They do so where the block holds only a part
        of a cluster, since equal Ritz values cannot tell its good vectors from its worse ones.
        """
        waited = improved = 0
        best = np.inf
        while (late := np.flatnonzero(self.residuals[:count] > tol * self.scale)).size:
            if self.steps >= max_steps:
                return False
            if (worst := self.residuals[late].max()) < best / 2:
                best, improved = worst, waited
            elif waited - improved > STALL:
                return bool(worst <= ROUNDING * self.scale)
            waited += 1
            if waited % PATIENCE == 0:
                self._move_shift(late[0])
            active = np.repeat(self.residuals > 0.1 * tol * self.scale, self.width)
            directions = self._misfit[:, active] / np.repeat(self.residuals, self.width)[active]
            if self.width == 2:  # any mixtures span the same space with their partners
                directions = directions @ self._random(active.sum(), active.sum() // 2)
            self._extend(self.solve(directions))
            self._rayleigh_ritz()
            self.steps += 1
        return True

    def _move_shift(self, first: int) -> None:
        """To just under the first value that has not converged, if it is far from there."""
        value, spread = self.values[first], self.values[-1] - self.values[first]
        distance = max(self.residuals[first], 0.05 * spread, 1e-9 * self.scale)
        if abs(value - self._shift) > max(4 * distance, spread):
            self._shift = value - distance
            self.solve = self.factors.inverse(self._shift, 1e-8 * self.scale)

    def _random(self, rows: int, columns: int) -> np.ndarray:
        return self._rng.standard_normal((rows, self.width * columns)).view(self._matrix.dtype)

    def _extend(self, columns: np.ndarray) -> None:
        new = adjoint_from_columns(columns) if self.width == 2 else columns
        for _ in range(2):  # twice is enough (Kahan)
            new = new - self._basis @ (new.conj().T @ self._basis).conj().T
            gram = new.conj().T @ new
            lengths = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
            squares, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
            kept = squares > 1e-13 * squares.max(initial=0.0)
            new = new @ (axes[:, kept] / np.sqrt(squares[kept]) / lengths[:, None])
        image = self._matrix @ new
        self._basis = np.hstack([self._basis, new])
        row, old = image.conj().T @ self._basis, len(self._projected)
        self._projected = np.vstack([np.hstack([self._projected, row[:, :old].conj().T]), row])

    def _rayleigh_ritz(self) -> None:
        values, turn = np.linalg.eigh(self._projected)
        count = self.width * self.size
        self.vectors = self._basis @ turn[:, :count]
        self._misfit = self._matrix @ self.vectors - self.vectors * values[:count]
        self.values = self._origin + values[:count].reshape(-1, self.width).mean(axis=1)
        self.residuals = np.linalg.norm(self._misfit, axis=0).reshape(-1, self.width).max(axis=1)
        if len(values) >= BLOCKS * count:
            self._basis = self._basis @ turn[:, : 2 * count]
            self._projected = self._basis.conj().T @ (self._matrix @ self._basis)
