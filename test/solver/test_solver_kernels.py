"""Parts of the kernels that no valid matrix drives to their limits."""

import numpy as np
import pytest
from eigen_cases import complex_form, needs_numba, random_matrix, size

from dq_eigen_ros.solver import eigh


def planar(q):
    padded = np.zeros((len(q), 4, -(-q.shape[1] // 8) * 8))
    padded[..., : q.shape[1]] = q.transpose(0, 2, 1)
    return padded


@needs_numba
def test_the_probe_of_step_1_measures_a_fault_in_any_eigenpair():
    import numba

    from dq_eigen_ros.solver.kernels.diagonalise import residual_estimate

    estimate = numba.njit(residual_estimate)
    a = random_matrix(21, np.random.default_rng(0))
    result = eigh(a, method="lapack")
    s, values, v = a[..., :4], result.eigenvalues[:, 0].copy(), result.eigenvectors[..., :4]
    assert estimate(planar(s), values, planar(v)) < 1e-12
    for k in range(21):
        wrong = v.copy()
        wrong[k, k, k % 4] += 1e-6
        basis = complex_form(wrong)
        true = size(complex_form(s) @ basis - basis * np.tile(values, 2))
        assert estimate(planar(s), values, planar(wrong)) == pytest.approx(true, rel=0.501)
