"""Checking a matrix, and scaling each of its parts to about 1 and back."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import Floats, conjugate
from .limits import HERMITIAN_TOL, MAX_EXPONENT, MAX_SIZE
from .result import Solution

_PARTS = {"standard": slice(0, 4), "dual": slice(4, 8)}
_SCIPY_ADVICE = (
    "a is a SciPy sparse matrix, whose entries cannot be dual quaternions. Pass eigsh "
    "(entries, (rows, columns)) with entries of shape (m, 8), or pass an (n, n, 8) array. "
    "For a real matrix, with c = a.tocoo(), that is "
    "(numpy.outer(c.data, [1, 0, 0, 0, 0, 0, 0, 0]), (c.row, c.col))"
)
_SIGN_ADVICE = (
    ". Only the sign differs. q and -q are one pose, so for a matrix of poses use "
    "dq_eigen_ros.formation.laplacian, which aligns the signs"
)


def as_matrix(a: ArrayLike) -> Floats:
    """`a` as a float64 array of shape (n, n, 8), copied only if need be."""
    try:
        array = np.asarray(a)
    except ValueError as error:
        raise ValueError(f"a must have shape (n, n, 8): {error}") from None
    shape = array.shape
    if len(shape) != 3 or shape[0] != shape[1] or shape[2] != 8:
        is_scipys = hasattr(a, "tocoo")
        raise ValueError(
            _SCIPY_ADVICE if is_scipys else f"a must have shape (n, n, 8), got {shape}"
        )
    if shape[0] > MAX_SIZE:
        raise ValueError(f"a is {shape[0]} x {shape[0]}, over the size limit of n = {MAX_SIZE}")
    if array.dtype.kind not in "fiub":
        raise ValueError(f"a must hold real numbers, got dtype {array.dtype}")
    return np.asarray(array, np.float64)


def as_stored(a: Floats) -> tuple[Floats, int]:
    """A contiguous array for the kernels, and 1 if it is the transpose of `a`, or else 0.

    NumPy often stores a sum like `a + conjugate_transpose(a)` that way.
    """
    if not a.flags.c_contiguous and (turned := a.transpose(1, 0, 2)).flags.c_contiguous:
        return turned, 1
    return np.ascontiguousarray(a), 0


def scaled(a: Floats) -> tuple[Floats, Floats, tuple[int, int]]:
    """The exactly Hermitian (n, n, 4) standard and dual parts, each over 2**its exponent.

    Raises a ValueError that names the entry if `a` is not finite or not Hermitian.
    """
    if not np.isfinite(a).all():
        i, j, c = np.argwhere(~np.isfinite(a))[0]
        raise ValueError(f"a must be finite, but a[{i}, {j}, {c}] is {a[i, j, c]}")
    parts, exponents = [], []
    for name, components in _PARTS.items():
        largest = np.abs(a[..., components]).max()
        exponent = min(max(math.frexp(largest)[1], -MAX_EXPONENT), MAX_EXPONENT)
        part = a[..., components] * 2.0**-exponent
        mirror = conjugate(part.transpose(1, 0, 2))
        defect = np.abs(part - mirror)
        if defect.max() > HERMITIAN_TOL * (largest * 2.0**-exponent):
            i, j, _ = np.unravel_index(defect.argmax(), defect.shape)
            found = f"the {name} part of a[{i}, {j}] is {a[i, j, components].tolist()}"
            if i == j:
                raise ValueError(f"a must be Hermitian, with a real diagonal, but {found}")
            negated = np.abs(part[i, j] + mirror[i, j]).max() < 1e-6 * defect.max()
            raise ValueError(
                f"a must be Hermitian, but {found}, which is not the conjugate of "
                f"{a[j, i, components].tolist()} in a[{j}, {i}]" + _SIGN_ADVICE * bool(negated)
            )
        parts.append(0.5 * (part + mirror))
        exponents.append(exponent)
    return parts[0], parts[1], (exponents[0], exponents[1])


def unscaled(solution: Solution, exponents: tuple[int, int]) -> Solution:
    """Undo `scaled` on a solution, in place. One that overflows has not converged."""
    values, vectors, converged, iterations = solution
    with np.errstate(over="ignore", under="ignore"):
        np.ldexp(values, exponents, out=values)
        np.ldexp(vectors[..., 4:], exponents[1] - exponents[0], out=vectors[..., 4:])
    finite = np.isfinite(values).all() and np.isfinite(vectors).all()
    return values, vectors, bool(converged and finite), iterations
