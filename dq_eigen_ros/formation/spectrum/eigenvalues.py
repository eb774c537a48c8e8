"""The formation's eigenvalues, and the split that its slowest mode suggests."""

from collections.abc import Sequence

import numpy as np

from ...algebra import Floats
from ...deferred import NUMPY_SIZE, scipy
from ...lazy import lazy
from ...solver import eigvalsh
from ...solver.adjoint import adjoint
from ...solver.limits import MAX_SIZE
from ...solver.standby import method_at_hand
from ..faults.examination import at_origin
from ..graph import Component, Flags, Ints
from ..memo import remembered
from ..settings import Settings
from .plain import FEW, MAX_PLAIN
from .sparse import Ends, SparseSpectrum

SPARSE_SIZE = 200  # agents, above which the ends of the spectrum are quicker than the whole
TINY = 1e-8  # of the spectral radius


@remembered
def _lowest(laplacian: Floats, count: int) -> tuple[Floats, Floats]:
    lifted = laplacian + 3 * laplacian.max() / len(laplacian)  # l1 over all, however small l2 is
    if len(lifted) <= NUMPY_SIZE:
        values, vectors = np.linalg.eigh(lifted)
    else:
        values, vectors, *_ = scipy.linalg.lapack.dsyevr(lifted, range="I", iu=count)
    return values[:count], vectors[:, :count]


class Spectrum:
    """The eigenvalues of one component. Each part is worked out when it is asked for.

    What the sparse solver cannot certify, the dense one works out.
    """

    def __init__(
        self,
        component: Component,
        aligned: Floats | None,
        poses: Floats,
        settings: Settings,
        dense: int,
    ) -> None:
        """With more than `dense` agents, the verdict rests on the ends alone.

        Edges that were made from the poses have no `aligned` ones. Seen from those poses they are
        all the identity, which gives the same eigenvalues, and the same matrix in each report.
        """
        if aligned is None:
            aligned, poses = at_origin(len(component.edges.first)), at_origin(component.size)
        self.component, self._aligned, self._poses = component, aligned, poses
        self._settings, self.dense, self.sparse = settings, dense, component.size > dense
        self.unsure = False
        """Set once a lowest mode is given uncertified, since the dense solver has no room."""

    @lazy
    def whole(self) -> Floats:
        """All eigenvalues, (n, 2): standard and dual parts."""
        if self.component.size == 1:
            return np.zeros((1, 2))
        return self._solve(self._laplacian())

    @lazy
    def standard(self) -> Floats:
        """The standard parts: all, or l1, l2 and ln."""
        if not self.sparse:
            # The kernels give both parts sooner than NumPy gives one. But while LAPACK stands in
            # for them, the dual parts cost four times the rest, and no verdict needs them.
            if self._method == "lapack":
                return _unclustered(self._laplacian())
            values = self.whole[:, 0]
            return _unclustered(self._laplacian()) if _is_tiny(values, 1) else values
        if self._accepts(self._ends.ends):
            return self._ends.ends.values
        return _unclustered(self._laplacian())[[0, 1, -1]]

    def among(self, kept: Flags, normalize: bool) -> Floats:
        """As `standard`, for the `kept` rows and columns. `normalize` divides by degree."""
        if self.sparse and self._accepts(ends := self._ends.ends_among(kept, normalize)):
            return ends.values
        laplacian = self._laplacian()[kept][:, kept]
        if normalize:
            scale = laplacian[..., 0].diagonal() ** -0.5
            laplacian *= np.outer(scale, scale)[..., None]
        if self.sparse:
            return _unclustered(laplacian)[[0, 1, -1]]
        values = self._solve(laplacian)[:, 0]
        return _unclustered(laplacian) if _is_tiny(values, int(kept.all())) else values

    def plain(self, count: int) -> tuple[Floats, Floats]:
        """Up to `count` of the plain Laplacian's lowest eigenvalues after l1, and their vectors."""
        if self.component.size > SPARSE_SIZE and (self.sparse or count <= FEW):
            count = min(count, MAX_PLAIN)
            found = self._ends.plain(max(count, FEW))
            if found.certified or self.component.size > MAX_SIZE:
                return found.values[1 : count + 1], found.vectors[:, 1 : count + 1]
        return _lowest(self.component.plain_laplacian(self.component.term_weight), count)

    def rounding(self, value: float) -> float:
        """How far apart rounding may put two of the plain Laplacian's eigenvalues of this size."""
        return float(1e-12 * self.component.degree.max() + 1e-9 * value)

    @lazy
    def _ends(self) -> SparseSpectrum:
        limit = self._settings.min_connectivity
        return SparseSpectrum(self.component, self._aligned, self._poses, limit)

    def _accepts(self, ends: Ends) -> bool:
        too_large = self.component.size > MAX_SIZE
        self.unsure |= too_large and not ends.certified
        return ends.certified or too_large

    def _laplacian(self) -> Floats:
        return self.component.laplacian(self._aligned)

    @lazy
    def _method(self) -> str | None:
        return method_at_hand(self.component.size)

    def _solve(self, matrix: Floats) -> Floats:
        method = method_at_hand(len(matrix))
        return eigvalsh(matrix, method=method, start=self._settings.solver_start)


def _is_tiny(values: Floats, mode: int) -> bool:
    """Whether the solver's clusters, whose members all get their mean, may have moved a mode."""
    return len(values) > mode and values[mode] < TINY * values[-1]


def _unclustered(matrix: Floats) -> Floats:
    """The standard parts of the eigenvalues, each right to the rounding of the largest."""
    return np.linalg.eigvalsh(adjoint(matrix[..., :4]))[0::2].astype(np.float64)


def merge(spectra: Sequence[Spectrum]) -> Floats:
    """The components' spectra as one: ascending, and by dual part among equals."""
    values = np.concatenate([spectrum.whole for spectrum in spectra])
    if len(spectra) > 1:
        values = values[np.argsort(values[:, 0])]
        cluster = np.cumsum(np.diff(values[:, 0], prepend=0.0) > 1e-12 * values[-1, 0])
        values[:, 1] = values[np.lexsort((values[:, 1], cluster)), 1]
    return values


def weakest_cut(spectra: Sequence[Spectrum]) -> Ints:
    """The smaller side of the second eigenvector's split; none if that vector is not unique.

    It is taken from the plain graph Laplacian. For consistent data the dual quaternion eigenvector
    is the same one times each agent's pose, and this way noise and faults do not move the cut.
    """
    smallest = spectra[-1].component
    if len(spectra) > 1:
        return smallest.members
    values, vectors = spectra[0].plain(min(FEW, smallest.size - 1))
    if len(values) > 1 and values[1] - values[0] <= spectra[0].rounding(values[0]):
        return smallest.members[:0]
    mode = vectors[:, 0] - vectors[:, 0].mean()
    sides = [np.flatnonzero(sign * mode > 1e-9) for sign in (1, -1)]
    # Of equal sides, the one that swings further; in a symmetric graph, the one named first.
    return min(sides, key=lambda s: (len(s), -round(np.sum(mode[s] ** 2), 9), s.tolist()))
