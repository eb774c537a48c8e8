"""What every method returns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..algebra import Floats

# Eigenvalues, eigenvectors, converged and iterations, as a method hands them back.
Solution = tuple[Floats, Floats, bool, int]


@dataclass(frozen=True, eq=False, init=False)
class EighResult:
    """The decomposition `A V = V diag(eigenvalues)`, with V unitary.

    It unpacks as in NumPy: `values, vectors = eigh(a)`. That would lose `converged`, so it raises
    `numpy.linalg.LinAlgError` if the method did not converge.

    For a stack of matrices, both arrays have its leading axes too. `converged` is then true if it
    is for all, and `iterations` is their sum.

    Attributes:
        eigenvalues: (n, 2), standard and dual part. Ascending by standard part; the members of a
            cluster share one standard part and ascend by dual part.
        eigenvectors: (n, n, 8); `eigenvectors[:, k]` belongs to `eigenvalues[k]`.
        converged: False if the two arrays are only the method's last iterate.
        iterations: Jacobi rotations; for "power" and "rayleigh", steps over all eigenpairs.
        method: The name of the method that ran.
    """

    eigenvalues: Floats
    eigenvectors: Floats
    converged: bool
    iterations: int
    method: str

    def __init__(
        self,
        eigenvalues: Floats,
        eigenvectors: Floats,
        converged: bool,
        iterations: int,
        method: str,
    ) -> None:
        # A frozen dataclass's own takes a tenth of the time of a small solve.
        fields = self.__dict__
        fields["eigenvalues"], fields["eigenvectors"] = eigenvalues, eigenvectors
        fields["converged"], fields["iterations"], fields["method"] = converged, iterations, method

    def __iter__(self) -> Iterator[Floats]:
        if not self.converged:
            raise np.linalg.LinAlgError(f"method {self.method!r} did not converge")
        return iter((self.eigenvalues, self.eigenvectors))

    def __getitem__(self, index: int) -> Floats:
        return tuple(self)[index]
