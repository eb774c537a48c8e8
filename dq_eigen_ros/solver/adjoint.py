"""Quaternion matrices as complex ones, for the methods that run on NumPy.

The quaternion `a + b j` is the block `[[a, b], [-conj b, conj a]]`. An n x m quaternion matrix is
then a 2n x 2m complex one, its *adjoint*, whose even *columns* already determine it.
"""

import numpy as np

from ..algebra import Complexes, Floats


def columns_from_quaternions(q: Floats) -> Complexes:
    """The (2n, m) even columns of the adjoint of (n, m, 4) quaternions."""
    pairs = np.ascontiguousarray(q).view(np.complex128)
    columns = np.empty((2 * q.shape[0], q.shape[1]), np.complex128)
    columns[0::2] = pairs[..., 0]
    columns[1::2] = -pairs[..., 1].conj()
    return columns


def adjoint_from_columns(columns: Complexes) -> Complexes:
    """The (2n, 2m) adjoint whose even columns are the (2n, m) given."""
    full = np.empty((columns.shape[0], 2 * columns.shape[1]), np.complex128)
    full[:, 0::2] = columns
    full[0::2, 1::2] = -columns[1::2].conj()
    full[1::2, 1::2] = columns[0::2].conj()
    return full


def adjoint(q: Floats) -> Complexes:
    """The (2n, 2m) adjoint of (n, m, 4) quaternions."""
    return adjoint_from_columns(columns_from_quaternions(q))


def dual_quaternions_from_columns(standard: Complexes, dual: Complexes) -> Floats:
    """The (n, m, 8) matrix whose two parts have the (2n, m) even columns given."""
    pairs = np.empty((standard.shape[0] // 2, standard.shape[1], 4), np.complex128)
    for offset, columns in ((0, standard), (2, dual)):
        pairs[..., offset] = columns[0::2]
        pairs[..., offset + 1] = -columns[1::2].conj()
    return pairs.view(np.float64)


def coordinates(basis: Complexes, columns: Complexes) -> Complexes:
    """The quaternion product `basis^H columns`, with all three given as even columns."""
    return (columns.conj().T @ adjoint_from_columns(basis)).conj().T


def over_gaps(projected: Complexes, values: Floats) -> Complexes:
    """Step 2: entry (i, j) over `values[j] - values[i]`, and 0 where the two are equal."""
    gaps = values - np.repeat(values, 2)[:, None]
    gaps[gaps == 0.0] = np.inf
    return projected / gaps
