"""The entry points, and the choice of method."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import Floats
from . import compiled, dense_ends, lapack
from .backend import COMPILED_METHODS, METHODS, default_method, kernel_failure
from .comparison import vector_iteration
from .inputs import as_matrix, check_stack, scaled, unscaled
from .options import CLUSTER_TOL, DELTA, REPEATS, RHO, Options, checked_options
from .result import EighResult, Solution
from .sparse import eigenpairs, matrix


def _checked_method(method: str) -> str:
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}; got {method!r}")
    if method in COMPILED_METHODS and kernel_failure():
        raise ImportError(
            f"method {method!r} needs numba, whose kernels cannot be loaded ({kernel_failure()}); "
            "leave method unset or use 'lapack'"
        )
    return method


def _solve(a: Floats, method: str, options: Options, want_vectors: bool) -> Solution:
    if a.ndim > 3:
        return _solve_stack(a, method, options, want_vectors)
    if len(a) == 0:
        return np.empty((0, 2)), np.empty((0, 0, 8)), True, 0
    if method == "three_step":
        return compiled.solve(a, options, want_vectors)
    standard, dual, exponents = scaled(a)
    if method == "lapack":
        solution = lapack.solve(standard, dual, options.cluster_tol, want_vectors)
    elif method in ("power", "rayleigh"):
        solution = vector_iteration.solve(standard, dual, options, method == "rayleigh")
    else:
        from .comparison import givens  # Compiles its kernel.

        solution = givens.solve(standard, dual, options, method == "classical")
    return unscaled(solution, exponents)


def _solve_stack(stack: Floats, method: str, options: Options, want_vectors: bool) -> Solution:
    shape = (*stack.shape[:-2], 2)
    if not stack.size:
        return np.empty(shape), np.empty(stack.shape), True, 0
    if method == "three_step":
        values, vectors, converged, iterations = compiled.solve_stack(stack, options, want_vectors)
    else:
        check_stack(stack)
        each = [
            _solve(a, method, options, want_vectors) for a in stack.reshape(-1, *stack.shape[-3:])
        ]
        values, vectors, successes, counts = map(np.array, zip(*each, strict=True))
        converged, iterations = bool(successes.all()), int(counts.sum())
    vectors = vectors.reshape(stack.shape) if want_vectors else vectors
    return values.reshape(shape), vectors, converged, iterations


def eigh(
    a: ArrayLike,
    *,
    method: str | None = None,
    tol: float | None = None,
    cluster_tol: float = CLUSTER_TOL,
    start: str = "auto",
    delta: float = DELTA,
    rho: float = RHO,
    repeats: int = REPEATS,
    max_iterations: int | None = None,
) -> EighResult:
    """All eigenvalues and eigenvectors of a dual quaternion Hermitian matrix.

    A method ignores the options that it has no use for.

    Args:
        a: (n, n, 8): standard `w x y z`, then dual `w x y z`. It is never changed. For a stack
            (..., n, n, 8), the arrays of the result have the same leading axes.
        method: "three_step", "classical", "threshold", "power", "rayleigh" or "lapack". The default
            is "three_step", or "lapack" where its numba kernels cannot be loaded.
        tol: The paper's eta: off-diagonal entries below this share of their part's Frobenius norm
            stay. For "power" and "rayleigh", the relative residual of an eigenpair. The default is
            working precision.
        cluster_tol: Standard parts within this share of the spectral radius count as equal. Dual
            parts jump where that happens, so set it above the relative error of your data.
        start: The basis that "three_step" rotates from: "identity" as in the paper, "tridiagonal",
            or "auto" for the quicker.
        delta: The first rotation threshold, as a share of the part's Frobenius norm.
        rho: The factor from one threshold to the next.
        repeats: The paper's S: passes of step 2, when `tol` has left step 1 short of precision.
        max_iterations: The most rotations; for "power" and "rayleigh", steps for each eigenpair.

    Raises:
        ValueError: `a` is malformed, too large, not finite or not Hermitian, or an option is bad.
        ImportError: The method asked for needs the numba kernels, which cannot be loaded.
    """
    options = checked_options(tol, cluster_tol, start, delta, rho, repeats, max_iterations)
    a = as_matrix(a, True)
    method = default_method() if method is None else _checked_method(method)
    return EighResult(*_solve(a, method, options, True), method)


def eigvalsh(
    a: ArrayLike,
    *,
    method: str | None = None,
    tol: float | None = None,
    cluster_tol: float = CLUSTER_TOL,
    start: str = "auto",
    delta: float = DELTA,
    rho: float = RHO,
    repeats: int = REPEATS,
    max_iterations: int | None = None,
) -> Floats:
    """The (..., n, 2) eigenvalues of `eigh`, for less work. Arguments and errors are as there.

    Raises:
        numpy.linalg.LinAlgError: The method did not converge.
    """
    options = checked_options(tol, cluster_tol, start, delta, rho, repeats, max_iterations)
    a = as_matrix(a, True)
    method = default_method() if method is None else _checked_method(method)
    values, _, converged, _ = _solve(a, method, options, False)
    if not converged:
        raise np.linalg.LinAlgError(f"method {method!r} did not converge to finite eigenvalues")
    return values


def eigsh(
    a: Any,
    k: int = 6,
    *,
    which: str = "lowest",
    n: int | None = None,
    start: ArrayLike | None = None,
    tol: float | None = None,
    cluster_tol: float = CLUSTER_TOL,
    max_iterations: int | None = None,
) -> EighResult:
    """The k lowest or highest eigenpairs of a dual quaternion Hermitian matrix.

    They ascend, and are more than k where that keeps a cluster of equal standard parts whole.
    `converged` also says that none is missing. A sparse matrix is solved by iteration, and a full
    one directly, with no use for `start`, `tol` and `max_iterations`.

    Args:
        a: `(entries, (rows, columns))` with (m, 8) entries, for both triangles; those in one place
            add up. Or an (n, n, 8) array.
        k: How many, from 1 to n.
        which: "lowest" or "highest".
        n: The size, if the last rows are empty.
        start: (n, j, 8) vectors to start from, such as those of a matrix that was much the same.
        tol: The largest residual, as a share of the spectral radius. The default is 1e-14.
        cluster_tol: As for `eigh`.
        max_iterations: The most steps, by default 500.

    Raises:
        ValueError: `a` is malformed, not finite or not Hermitian, or an option is bad.
    """
    options = checked_options(tol, cluster_tol, "auto", DELTA, RHO, REPEATS, max_iterations)
    if which not in ("lowest", "highest"):
        raise ValueError(f"which must be lowest or highest; got {which!r}")
    if not isinstance(a, tuple) and dense_ends.is_full(a := as_matrix(a)) and n in (None, len(a)):
        _checked_start(k, start, len(a))
        return dense_ends.solve(a, int(k), which == "highest", options.cluster_tol, eigh)
    standard, dual = matrix.parts(a, n)
    first, sign = _checked_start(k, start, standard.shape[0] // 2), 1 if which == "lowest" else -1
    steps = 500 if max_iterations is None else options.max_iterations
    request = eigenpairs.Request(int(k), first, options.tol or 1e-14, options.cluster_tol, steps)
    found = eigenpairs.solve(sign * standard, sign * dual, request, eigh)
    values, vectors = sign * found.eigenvalues[::sign] + 0.0, found.eigenvectors[:, ::sign]
    return replace(found, eigenvalues=values, eigenvectors=np.ascontiguousarray(vectors))


def _checked_start(k: int, start: ArrayLike | None, size: int) -> Floats | None:
    """Check `k` and `start` against the matrix's size, and return the latter as an array."""
    if not isinstance(k, int | np.integer) or isinstance(k, bool) or not 1 <= k <= size:
        raise ValueError(f"k must be an integer from 1 to n = {size}, got {k!r}")
    if start is not None and np.iscomplexobj(start):
        raise ValueError("start must hold real numbers")
    first = None if start is None else np.asarray(start, dtype=np.float64)
    if first is not None and not (
        first.shape[::2] == (size, 8) and first.ndim == 3 and np.isfinite(first).all()
    ):
        raise ValueError(f"start must be finite, of shape ({size}, j, 8); got {first.shape}")
    return first
