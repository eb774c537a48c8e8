"""Checking a matrix, and scaling each of its parts to about 1 and back."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import Floats, conjugate
from .limits import HERMITIAN_TOL, MAX_EXPONENT, MAX_SIZE
from .result import Solution

_FLOAT64 = np.dtype(np.float64)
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
_ORDER_ADVICE = (
    ". It is Hermitian if its quaternions are x y z w, as SciPy and ROS order them. The solver "
    "takes w x y z, so pass a[..., [3, 0, 1, 2, 7, 4, 5, 6]]"
)


def as_matrix(a: ArrayLike, may_be_stack: bool = False) -> Floats:
    """`a` as a float64 array of shape (n, n, 8) or (..., n, n, 8), copied only if need be."""
    try:
        array = np.asarray(a)
    except ValueError as error:
        raise ValueError(f"a must have shape (n, n, 8): {error}") from None
    shape = array.shape
    has_its_axes = len(shape) == 3 or (may_be_stack and len(shape) > 3)
    if not has_its_axes or shape[-3] != shape[-2] or shape[-1] != 8:
        if hasattr(a, "tocoo"):
            raise ValueError(_SCIPY_ADVICE)
        wanted = "(n, n, 8) or (..., n, n, 8)" if may_be_stack else "(n, n, 8)"
        raise ValueError(f"a must have shape {wanted}, got {shape}")
    if shape[-2] > MAX_SIZE:
        raise ValueError(f"a is {shape[-2]} x {shape[-2]}, over the size limit of n = {MAX_SIZE}")
    if array.dtype is _FLOAT64:  # as is usual. The rest would show in the time of a small solve.
        return array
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
            advice = _ORDER_ADVICE if _is_hermitian_with_w_last(a) else ""
            if i == j:
                raise ValueError(f"a must be Hermitian, with a real diagonal, but {found}{advice}")
            if np.abs(part[i, j] + mirror[i, j]).max() < 1e-6 * defect.max():
                advice = _SIGN_ADVICE + advice
            raise ValueError(
                f"a must be Hermitian, but {found}, which is not the conjugate of "
                f"{a[j, i, components].tolist()} in a[{j}, {i}]{advice}"
            )
        parts.append(0.5 * (part + mirror))
        exponents.append(exponent)
    return parts[0], parts[1], (exponents[0], exponents[1])


def _is_hermitian_with_w_last(a: Floats) -> bool:
    parts = np.roll(a.reshape(*a.shape[:2], 2, 4), 1, axis=-1) / 2  # halved, lest it overflow
    defect = np.abs(parts - conjugate(parts.swapaxes(0, 1))).max(axis=(0, 1, 3))
    return bool((defect <= HERMITIAN_TOL * np.abs(parts).max(axis=(0, 1, 3))).all())


def check_stack(stack: Floats) -> None:
    """Make the checks of `scaled` on each matrix, and name the first that fails them."""
    for index in np.ndindex(stack.shape[:-3]):
        try:
            scaled(stack[index])
        except ValueError as error:
            raise ValueError(f"In the stack's matrix {list(index)}, {error}") from None


def unscaled(solution: Solution, exponents: tuple[int, int]) -> Solution:
    """Undo `scaled` on a solution, in place. One that overflows has not converged."""
    values, vectors, converged, iterations = solution
    with np.errstate(over="ignore", under="ignore"):
        np.ldexp(values, exponents, out=values)
        np.ldexp(vectors[..., 4:], exponents[1] - exponents[0], out=vectors[..., 4:])
    finite = np.isfinite(values).all() and np.isfinite(vectors).all()
    return values, vectors, bool(converged and finite), iterations
