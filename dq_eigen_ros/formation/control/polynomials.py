"""Many polynomials at once. The last axis holds the coefficients, highest power first."""

import numpy as np

from ...algebra import Complexes, Floats
from ..graph import Flags


def stacked(*polynomials: Floats) -> Floats:
    """One row for each polynomial, padded with leading zeros to the length of the longest."""
    rows = np.zeros((len(polynomials), max(map(len, polynomials))))
    for row, polynomial in zip(rows, polynomials, strict=True):
        row[len(row) - len(polynomial) :] = polynomial
    return rows


def roots(polynomials: np.ndarray) -> Complexes:
    """The roots of each polynomial, as the eigenvalues of its companion matrix.

    A leading coefficient of 0 stands for a root at infinity, which comes out as a very large one.
    """
    degree, lead = polynomials.shape[-1] - 1, polynomials[..., :1]
    top_row = -polynomials[..., 1:] / np.where(lead == 0, 1e-100, lead)
    if degree == 1:
        return top_row.astype(complex)
    companion = np.zeros((*polynomials.shape[:-1], degree, degree), dtype=top_row.dtype)
    companion[..., 0, :] = top_row
    companion[..., np.arange(1, degree), np.arange(degree - 1)] = 1
    return np.linalg.eigvals(companion).astype(complex)


def is_hurwitz(polynomials: np.ndarray) -> Flags:
    """Whether every root has a negative real part: Routh's test, for complex coefficients too."""
    stable = np.ones(polynomials.shape[:-1], dtype=bool)
    with np.errstate(all="ignore"):  # A division by 0 happens only where the test has failed.
        while polynomials.shape[-1] > 1:
            rest = (polynomials[..., 1:] / polynomials[..., :1]).astype(complex)
            pivot = rest[..., :1].real
            stable &= pivot[..., 0] > 0
            rest[..., :-1:2] -= 1j * rest[..., 1::2].imag / pivot
            rest[..., 1:-1:2] -= rest[..., 2::2].real / pivot
            polynomials = rest
    return stable
