"""The ends of a large component's spectrum, which are all that a verdict needs.

An iteration can only overestimate the lowest eigenvalues, and that would be a wrong STABLE. So the
lowest mode is *certified* in two ways. Its residual is at most RESIDUAL of its value, so it is
close to an eigenvalue. And a count by Sylvester's law of inertia shows that no eigenvalue has been
passed over: none under PROVEN of that value, and none under `min_connectivity` if the value is not.

The largest eigenvalue is a bound from above, so no margin is too generous. The outlook follows at
most MAX_PLAIN equal values of l2.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...algebra import Floats, conjugate, length, quaternion_product
from ...deferred import scipy
from ...solver.sparse.davidson import Davidson
from ...solver.sparse.ends import upper_bound
from ...solver.sparse.matrix import Sparse, adjoint
from ..graph import Component, Flags, Ints
from ..memo import remembered

TOLERANCE = 1e-9  # on residuals, of the spectral radius
VALUE_TOLERANCE = 1e-7  # the same where only the eigenvalue counts, whose error is its square
RESIDUAL = 1e-4
PROVEN = 0.9
RESOLVED = 1e-10  # of the spectral radius: under it, rounding spoils residuals and counts
NEGLIGIBLE = 1e-8  # an unresolved mode under this is as good as 0, and needs no bound from below
MAX_STEPS = 300
FEW, MAX_PLAIN = 3, 32  # eigenvectors of the plain Laplacian


class Ends(NamedTuple):
    values: Floats
    """The lowest two, and the highest."""
    certified: bool


class Plain(NamedTuple):
    """The lowest eigenpairs of the plain Laplacian."""

    values: Floats
    vectors: Floats
    """From l1 on, with two more that have not converged."""
    search: Davidson
    certified: bool
    floor: float
    """l2 is proven to be over this."""


def _places(n: int, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    own = np.arange(n)
    return np.concatenate([first, second, own]), np.concatenate([second, first, own])


def _is_negligible(search: Davidson, mode: int) -> bool:
    """Whether a mode is too small both to be resolved and to matter."""
    rounding = search.scale * 2.0**-52
    return bool(max(search.values[mode], rounding) < min(NEGLIGIBLE, RESOLVED * search.scale))


def _converge(search: Davidson, count: int, mode: int, tol: float) -> bool:
    """Converge `count` eigenpairs to `tol`, and further if the one numbered `mode` is small."""
    while search.converge(count, tol, MAX_STEPS):
        value = search.values[mode]
        if search.residuals[mode] <= RESIDUAL * value or _is_negligible(search, mode):
            return True
        if tol <= RESIDUAL * RESOLVED:
            break
        tol = min(tol / 2, RESIDUAL * max(value / search.scale, RESOLVED))
    return False


def _lies_over(search: Davidson, mode: int, level: float) -> bool:
    """Whether a count shows that the eigenvalue numbered `mode` lies over `level`."""
    if level < PROVEN * RESOLVED * search.scale:
        return False
    below = search.factors.count_below(level)
    return below is not None and below <= mode * search.width


@remembered
def _plain(first: Ints, second: Ints, weight: Floats, degree: Floats, count: int) -> Plain:
    """With l1, and `count` more."""
    n, entries = len(degree), np.concatenate([-weight, -weight, degree])
    matrix = scipy.sparse.csr_matrix((entries, _places(n, first, second)))
    search = Davidson(matrix, 2 * degree.max(), 0.0)
    search.widen(count + 3, np.ones((n, 1)))
    converged = _converge(search, count + 1, 1, TOLERANCE)
    level = (1 - 10 * RESIDUAL) * search.values[1]
    floor = level if converged and _lies_over(search, 1, level) else 0.0
    certified = converged and (floor > 0 or _is_negligible(search, 1))
    # Put the constant vector first, even if l2 is too small to be told from l1.
    basis = search.vectors
    basis = basis @ np.linalg.svd(basis.sum(axis=0)[None])[2].T
    values, turn = np.linalg.eigh(basis[:, 1:].T @ (matrix @ basis[:, 1:]))
    vectors = np.hstack([basis[:, :1], basis[:, 1:] @ turn])
    return Plain(np.append(0.0, values), vectors, search, certified, floor)


class SparseSpectrum:
    def __init__(self, component: Component, aligned: Floats, poses: Floats, limit: float) -> None:
        """`limit` is the value that l2 is judged against."""
        self._n, (self._first, self._second, *_) = component.size, component.edges
        self._weight, self._degree, self._limit = component.term_weight, component.degree, limit
        # Seen from the fitted rotations, the quaternion Laplacian is nearly the plain one.
        turned = quaternion_product(poses[self._first, :4], aligned[:, :4])
        self._turn = quaternion_product(turned, conjugate(poses[self._second, :4]))
        self.plain = partial(_plain, self._first, self._second, self._weight, self._degree)
        """Takes how many eigenpairs are wanted after l1, from FEW to MAX_PLAIN."""

    @cached_property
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
        converged = _converge(search, 2, 1, tol)
        passed = self._limit if self._limit <= search.values[1] else 0.0
        level = max(PROVEN * search.values[1], passed)
        certified = converged and (
            (_is_negligible(search, 1) and not passed)
            or 0 < level < self._floor(plain)
            or _lies_over(search, 1, level)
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
        converged = _converge(search, 2, mode, TOLERANCE)
        level = (1 - 10 * RESIDUAL) * search.values[mode]
        certified = converged and (_is_negligible(search, mode) or _lies_over(search, mode, level))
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
            _places(self._n, self._first, self._second),
        )
        entries = np.vstack([upper, conjugate(upper), np.outer(self._degree, [1, 0, 0, 0])])
        return adjoint(rows, columns, entries * (scale[rows] * scale[columns])[:, None], self._n)
