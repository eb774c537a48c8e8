"""A long stack of small matrices, which are solved several at a time."""

import sys

import numpy as np
import pytest
from eigen_cases import (
    assert_solved,
    graph,
    hermitian,
    laplacian,
    needs_numba,
    random_matrix,
    reducible,
    reference,
    with_spectrum,
)

from dq_eigen_ros.solver import EighResult, backend, eigh, eigvalsh
from dq_eigen_ros.solver.compiled import LONG_STACK, SMALL_SIZES
from dq_eigen_ros.solver.options import CLUSTER_TOL

pytestmark = needs_numba

COUNT = LONG_STACK + 1  # The last group does not fill the lanes.


def random_stack(n, rng):
    return np.array([random_matrix(n, rng) for _ in range(COUNT)])


def declined(stack):
    count, n = stack.shape[:2]
    results = np.empty((count * n, 2)), np.empty((count * n, n, 8))
    return np.flatnonzero(backend.many_small_kernel()(stack, *results, CLUSTER_TOL)).tolist()


def assert_all_solved(stack, compare=True):
    result, values = eigh(stack), eigvalsh(stack)
    for k, a in enumerate(stack):
        one = EighResult(result.eigenvalues[k], result.eigenvectors[k], result.converged, 0, "")
        assert_solved(a, one, reference(a) if compare else None)
        if compare:
            for part, size in enumerate(np.abs(a).reshape(-1, 2, 4).max(axis=(0, 2))):
                expected = one.eigenvalues[:, part]
                np.testing.assert_allclose(values[k, :, part], expected, 0, 1e-12 * size)


@pytest.mark.parametrize("n", SMALL_SIZES)
def test_usual_matrices_are_solved_together(n):
    rng = np.random.default_rng(n)
    stack = random_stack(n, rng)
    stack[1, ..., 4:] = 0
    stack[2] *= np.repeat([1e20, 1e-20], 4)
    stack[3] *= np.repeat([1e-20, 1e20], 4)
    stack[4] = laplacian(graph("path", n), rng)[0]  # Nothing is left to reflect.
    if n > 2:  # The first reflection then has no phase to follow.
        stack[5, -1, -2] = stack[5, -2, -1] = 0
    assert declined(stack) == []
    assert_all_solved(stack)


@pytest.mark.parametrize("n", [4, 5, 12])
def test_every_other_matrix_is_solved_as_if_alone(n):
    rng = np.random.default_rng(n)
    stack = random_stack(n, rng)
    odd = {
        0: 0 * stack[0],
        7: 1e100 * stack[7],
        8: 1e-100 * stack[8],
        9: stack[9] * np.repeat([1, 1e-100], 4),
        30: reducible(n, rng),
        31: laplacian(graph("ring", n), rng)[0],
        COUNT - 1: with_spectrum([1, *range(1, n)], rng.standard_normal(n), rng),
    }
    stack[list(odd)] = list(odd.values())
    assert declined(stack) == list(odd)
    assert_all_solved(stack)
    values, vectors = eigh(stack)
    for k, a in odd.items():
        np.testing.assert_array_equal(values[k], eigh(a).eigenvalues)
        np.testing.assert_array_equal(vectors[k], eigh(a).eigenvectors)


def test_a_stack_in_which_every_matrix_has_a_cluster():
    rng = np.random.default_rng(0)
    stack = np.array([laplacian(graph("complete", 5), rng)[0] for _ in range(COUNT)])
    expected = np.column_stack([[0, 5, 5, 5, 5], np.zeros(5)])
    np.testing.assert_allclose(eigvalsh(stack), [expected] * COUNT, atol=1e-12)


@pytest.mark.parametrize("n", [3, 6, 12])
def test_close_eigenvalues_and_graded_entries(n):
    rng = np.random.default_rng(n)
    gaps = np.geomspace(1e-2, 1e-15, COUNT)
    close = [with_spectrum([1 - gap, *range(1, n)], rng.standard_normal(n), rng) for gap in gaps]
    scales = 10.0 ** rng.uniform(-4, 0, (COUNT, n, 1, 1))
    graded = random_stack(n, rng) * scales * scales.swapaxes(1, 2)
    assert_all_solved(np.array([*close, *map(hermitian, graded)]), compare=False)


def test_a_result_does_not_depend_on_the_neighbours():
    rng = np.random.default_rng(0)
    stack, order = random_stack(5, rng), rng.permutation(COUNT)
    for whole, shuffled in zip(eigh(stack), eigh(stack[order]), strict=True):
        np.testing.assert_array_equal(whole[order], shuffled)


def test_options_hold_for_a_long_stack():
    rng = np.random.default_rng(0)
    stack = np.array([with_spectrum([1, 1.001, 2, 3], [5, 5, 6, 7], rng) for _ in range(COUNT)])
    merged = eigvalsh(stack, cluster_tol=1e-2)[..., 0]
    np.testing.assert_allclose(merged, [[1.0005, 1.0005, 2, 3]] * COUNT)
    assert not eigh(stack, start="identity", max_iterations=1).converged


@pytest.mark.parametrize("component", [1, 5])
@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "finite"), (np.inf, "finite"), (1e-8, "Hermitian")]
)
def test_a_bad_matrix_is_named(component, value, cause):
    stack = random_stack(4, np.random.default_rng(0))
    stack[42, 1, 3, component] += value
    with pytest.raises(ValueError, match=rf"matrix \[42\], a must be {cause}.*a\[1, 3"):
        eigvalsh(stack)


def test_without_its_kernel_a_stack_is_solved_one_by_one(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "dq_eigen_ros.solver.kernels.many_small", None)
    backend.many_small_kernel.cache_clear()
    try:
        assert_all_solved(random_stack(4, np.random.default_rng(0)))
    finally:
        backend.many_small_kernel.cache_clear()
    assert caplog.text.count("the matrices of a stack are solved one by one") == 1
