"""What every method returns."""

from dataclasses import dataclass

from ..algebra import Floats

# Eigenvalues, eigenvectors, converged and iterations, as a method hands them back.
Solution = tuple[Floats, Floats, bool, int]


@dataclass(frozen=True, eq=False)
class EighResult:
    """The decomposition `A V = V diag(eigenvalues)`, with V unitary.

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
