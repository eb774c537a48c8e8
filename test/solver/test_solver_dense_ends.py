"""`eigsh` on full matrices, against spectra that were built in and against LAPACK."""

import numpy as np
import pytest
from eigen_cases import needs_numba, ordered, random_matrix, with_spectrum

from dq_eigen_ros.algebra import conjugate_transpose, matmul, product
from dq_eigen_ros.solver import api, eigh, eigsh


def assert_eigenpairs(a, result):
    values, vectors = result
    numbers = np.zeros((len(values), 8))
    numbers[:, [0, 4]] = values
    atol = 1e-11 * max(np.abs(vectors).max(), 1)
    assert np.abs(matmul(a, vectors) - product(vectors, numbers)).max() < atol * np.abs(a).max()
    gram = matmul(conjugate_transpose(vectors), vectors)
    assert np.abs(gram - np.eye(len(gram))[..., None] * np.eye(8)[0]).max() < atol


@pytest.mark.parametrize(("n", "k"), [(20, 2), (65, 1), (100, 9), (100, 40), (203, 17)])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_both_ends_of_a_random_matrix(n, k, scale):
    a = scale * random_matrix(n, np.random.default_rng(n))
    expected = eigh(a, method="lapack").eigenvalues
    for which, wanted in [("lowest", expected[:k]), ("highest", expected[-k:])]:
        result = eigsh(a, k, which=which)
        assert result.method != "davidson"
        assert result.eigenvalues == pytest.approx(wanted, abs=1e-10 * scale)
        assert_eigenpairs(a, result)


@pytest.mark.parametrize("size", [3, 30])
@pytest.mark.parametrize("which", ["lowest", "highest"])
def test_clusters_stay_whole_and_are_split_by_their_dual_parts(size, which):
    rng, sign = np.random.default_rng(size), 1 if which == "lowest" else -1
    standard = sign * np.concatenate([[-3], [-2] * size, np.linspace(-1, 1, 99 - size)])
    dual = rng.standard_normal(100)
    a, expected = with_spectrum(standard, dual, rng), ordered(standard, dual)
    result = eigsh(a, 2, which=which)
    wanted = expected[: size + 1] if which == "lowest" else expected[-size - 1 :]
    assert result.eigenvalues == pytest.approx(wanted, abs=1e-10)
    assert_eigenpairs(a, result)


@needs_numba
def test_a_few_eigenpairs_do_not_take_the_whole_solver(monkeypatch):
    a = random_matrix(100, np.random.default_rng(0))
    places = np.indices((100, 100)).reshape(2, -1)
    expected = eigh(a).eigenvalues[-3:]
    monkeypatch.setattr(api, "eigh", None)
    stored = a.transpose(1, 0, 2).copy().transpose(1, 0, 2)
    for given in (a.copy(), stored, (a.reshape(-1, 8), places)):
        assert eigsh(given, 3, which="highest").eigenvalues == pytest.approx(expected, abs=1e-11)


def test_a_bad_entry_is_named():
    a = random_matrix(100, np.random.default_rng(0))
    a[3, 7, 5] += 1
    with pytest.raises(ValueError, match=r"Hermitian, but the dual part of a\[3, 7\]"):
        eigsh(a, 1)
