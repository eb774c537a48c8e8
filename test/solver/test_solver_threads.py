"""Calls from several threads at once."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from eigen_cases import assert_solved, random_matrix

from dq_eigen_ros.solver import eigh


def test_threads_do_not_disturb_each_other():
    rng = np.random.default_rng(0)
    # No two are equal, and those of one size run together, so shared memory would show.
    matrices = [random_matrix(n, rng) for n in np.repeat([5, 30, 90], 6)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(eigh, matrices))
    for a, result in zip(matrices, results, strict=True):
        assert_solved(a, result)
        alone = eigh(a)
        np.testing.assert_allclose(result.eigenvalues, alone.eigenvalues, rtol=0, atol=1e-10)
        np.testing.assert_allclose(result.eigenvectors, alone.eigenvectors, rtol=0, atol=1e-8)
