"""Sparse quaternion matrices as complex adjoints: building and checking them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...algebra import Floats
from ...deferred import scipy
from ..inputs import as_matrix
from ..limits import HERMITIAN_TOL

Sparse = Any  # SciPy's matrices have no types

_FORMS = "a must be (entries, (rows, columns)), or an array of shape (n, n, 8)"


def adjoint(rows: NDArray[np.intp], columns: NDArray[np.intp], entries: Floats, n: int) -> Sparse:
    """(2n, 2n), of (m, 4) quaternions. Those in one place add up."""
    a, b = np.ascontiguousarray(entries).view(np.complex128).T
    values = np.concatenate([a, b, -b.conj(), a.conj()])
    i, j = 2 * rows, 2 * columns
    places = np.concatenate([i, i, i + 1, i + 1]), np.concatenate([j, j + 1, j, j + 1])
    matrix = scipy.sparse.csr_matrix((values, places), (2 * n, 2 * n))
    matrix.eliminate_zeros()
    return matrix


def parts(a: Any, n: int | None) -> tuple[Sparse, Sparse]:
    """The adjoints of the standard and the dual part. Bad input is a ValueError."""
    if isinstance(a, tuple):
        rows, columns, entries = _triplets(a)
        least = int(max(rows.max(initial=-1), columns.max(initial=-1))) + 1
    else:
        dense = as_matrix(a)
        (rows, columns), least = np.nonzero(dense.any(axis=2)), len(dense)
        entries = dense[rows, columns]
    if n is not None and (not isinstance(n, int | np.integer) or n < least):
        raise ValueError(f"n must be an integer that covers every index, so {least} or more")
    if not np.isfinite(entries).all():
        k = np.argwhere(~np.isfinite(entries))[0, 0]
        raise ValueError(f"a must be finite, but a[{rows[k]}, {columns[k]}] is not")
    found = []
    for name, part in [("standard", entries[:, :4]), ("dual", entries[:, 4:])]:
        half = adjoint(rows, columns, 0.5 * part, least if n is None else int(n))
        defect = abs(half - half.conj().T).tocoo()
        if defect.nnz and defect.data.max() > HERMITIAN_TOL * np.abs(half.data).max():
            i, j = (index[defect.data.argmax()] // 2 for index in (defect.row, defect.col))
            raise ValueError(
                f"a must be Hermitian, but the {name} part of a[{i}, {j}] is not the conjugate "
                f"of a[{j}, {i}]; give both triangles"
            )
        found.append((half + half.conj().T).tocsr())
    return found[0], found[1]


def _triplets(a: tuple[Any, ...]) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    try:
        given, (first, second) = a
        entries, rows, columns = np.asarray(given), np.asarray(first), np.asarray(second)
    except (TypeError, ValueError):
        raise ValueError(_FORMS) from None
    if entries.dtype.kind not in "fiub" or entries.ndim != 2 or entries.shape[1] != 8:
        raise ValueError(
            f"entries must be real, of shape (m, 8); got {entries.dtype} {entries.shape}"
        )
    for index in (rows, columns):
        if index.shape != (len(entries),) or (
            index.size and (index.dtype.kind not in "iu" or index.min() < 0)
        ):
            raise ValueError(f"rows and columns must each be {len(entries)} integers from 0")
    return rows.astype(np.intp), columns.astype(np.intp), entries.astype(np.float64)


def shifted(matrix: Sparse, shift: float) -> Sparse:
    return matrix - shift * scipy.sparse.identity(matrix.shape[0], format="csr")
