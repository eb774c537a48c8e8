"""The verdict on methods whose own stopping rule does not prove their result."""

import numpy as np

from ...algebra import Floats
from ..adjoint import (
    Complexes,
    adjoint,
    adjoint_from_columns,
    coordinates,
    dual_quaternions_from_columns,
    over_gaps,
)
from ..clusters import cluster_bounds, merge
from ..options import Options
from ..result import Solution

_WORKING_PRECISION = 1e-12


def verified(
    standard: Floats,
    dual: Floats,
    values: Floats,
    v: Complexes,
    u: Complexes,
    iterations: int,
    finished: bool,
    options: Options,
) -> Solution:
    """Sort (n, 2) eigenvalues and the even columns of `V + eps U`, and check them on the matrix."""
    order = np.argsort(values[:, 0], kind="stable")
    values, v, u = values[order], v[:, order], u[:, order]
    if not (finished and all(np.isfinite(part).all() for part in (values, v, u))):
        return values, dual_quaternions_from_columns(v, u), False, iterations

    s, d = adjoint(standard), adjoint(dual)
    s_norm, d_norm = np.linalg.norm(standard), np.linalg.norm(dual)
    residual = float(np.linalg.norm(s @ v - v * values[:, 0]))
    image = d @ v
    dual_residual = np.linalg.norm(s @ u + image - u * values[:, 0] - v * values[:, 1])
    uncertainty = 2**0.5 * residual if options.tol else 0.0
    merge(values[:, 0], cluster_bounds(values[:, 0], options.cluster_tol, uncertainty))

    # Rounding splits equal standard parts, and a huge U then makes any dual parts look right. So U
    # is judged by the size that it needs to have, and the clusters' blocks are checked directly.
    projected = coordinates(v, image)
    needed = np.linalg.norm(over_gaps(projected, values[:, 0]), axis=0)
    projected[0::2] -= np.diag(values[:, 1])
    inside = np.linalg.norm(
        projected * (np.repeat(values[:, 0], 2)[:, None] == values[:, 0]), axis=0
    )
    overlap, cross = coordinates(v, v), coordinates(v, u)
    overlap[0::2] -= np.eye(len(values))
    cross += adjoint_from_columns(cross)[0::2].conj().T

    bound = max(_WORKING_PRECISION, len(values) * options.tol)
    gaps = np.diff(values[:, 0])
    # Where the two parts commute, U is nothing but rounding, on the scale of |D| / |S|.
    u_scale = max(np.linalg.norm(u, axis=0).max(), d_norm / (s_norm or 1.0))
    converged = (
        residual <= bound * s_norm
        and dual_residual <= bound * (d_norm + s_norm * np.linalg.norm(needed))
        and np.all(inside <= bound * d_norm + 2.0 * max(residual, 1e-15 * s_norm) * needed)
        and np.abs(overlap).max() <= bound
        and np.abs(cross).max() <= bound * u_scale
        and not np.any((gaps > 0.0) & (gaps < uncertainty))
    )
    order = np.lexsort((values[:, 1], values[:, 0]))
    vectors = dual_quaternions_from_columns(v[:, order], u[:, order])
    return values[order], vectors, bool(converged), iterations
