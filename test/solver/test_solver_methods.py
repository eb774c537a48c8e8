"""The paper's methods and parameters, and the truth of `converged`."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from eigen_cases import (
    assert_solved,
    complex_form,
    defects,
    diagonal,
    graph,
    laplacian,
    needs_numba,
    ordered,
    random_matrix,
    reference,
    value_error,
    with_spectrum,
)

from dq_eigen_ros.algebra import conjugate, product
from dq_eigen_ros.solver import EighResult, eigh, eigvalsh
from dq_eigen_ros.solver.backend import COMPILED_METHODS, METHODS


def methods(*names):
    marks = {name: [needs_numba] if name in COMPILED_METHODS else [] for name in names}
    return pytest.mark.parametrize("method", [pytest.param(n, marks=marks[n]) for n in names])


LIMITED = ("classical", "threshold", "power", "rayleigh")
JACOBI = ("classical", "threshold", "three_step")

PAPER = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/paper_data.py"))
POSES, PRINTED = PAPER["EXAMPLE_POSES"], np.array(PAPER["EXAMPLE_VALUES"])


def five_by_five(normalise):
    q = POSES.copy()
    if normalise:
        q /= np.linalg.norm(q[:, :4], axis=1, keepdims=True)
        q[:, 4:] -= q[:, :4] * np.sum(q[:, :4] * q[:, 4:], axis=1, keepdims=True)
    links = graph("ring", 5)[..., None] * product(conjugate(q)[:, None], q[None])
    return links + diagonal(np.zeros(5), np.arange(1.0, 6.0))


@methods("three_step", "lapack")
def test_the_papers_example_gives_its_printed_eigenvalues(method):
    a = five_by_five(normalise=True)
    result = eigh(a, method=method)
    assert_solved(a, result)
    np.testing.assert_array_equal(result.eigenvalues.round(4), PRINTED)
    rounded = five_by_five(normalise=False)
    assert np.abs(eigvalsh(rounded, method=method, cluster_tol=1e-3) - PRINTED).max() < 2e-4
    assert np.abs(eigvalsh(rounded, method=method) - PRINTED).max() > 1e-2


@methods(*METHODS)
@pytest.mark.parametrize("n", [1, 2, 3, 9])
def test_every_method_solves_distinct_eigenvalues(method, n):
    a = random_matrix(n, np.random.default_rng(n))
    result = eigh(a, method=method)
    assert type(result) is EighResult and result.method == method
    assert_solved(a, result, reference(a))
    assert value_error(a, eigvalsh(a, method=method), reference(a)) < 1e-10


@methods(*METHODS)
@pytest.mark.parametrize("kind", ["ring", "complete", "star"])
def test_every_method_solves_repeats_with_equal_dual_parts(method, kind):
    a, expected = laplacian(graph(kind, 6), np.random.default_rng(0))
    assert_solved(a, eigh(a, method=method), expected)


@methods(*METHODS)
def test_every_method_solves_zero_opposite_and_scaled_eigenvalues(method):
    zero = np.zeros((3, 3, 8))
    assert_solved(zero, eigh(zero, method=method), np.zeros((3, 2)))
    expected = ordered([-1.0, 0.0, 1.0], [1.0, 2.0, 3.0])
    a = with_spectrum(*expected.T, np.random.default_rng(0))
    assert_solved(a, eigh(a, method=method), expected)
    values = eigvalsh(a * np.repeat([1e100, 1e-100], 4), method=method)
    assert value_error(a, values / [1e100, 1e-100], expected) < 1e-10


@methods(*LIMITED)
def test_equal_standard_parts_with_different_dual_parts_are_not_converged(method):
    a = five_by_five(normalise=True)
    assert not eigh(a, method=method, max_iterations=2000).converged
    with pytest.raises(np.linalg.LinAlgError, match=method):
        eigvalsh(a, method=method, max_iterations=2000)


@methods(*METHODS)
@pytest.mark.parametrize("tol", [None, 1e-7])
def test_whatever_is_called_converged_is_right(method, tol):
    converged = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 7)
        dual = 1.0 + rng.choice([0.0, 1e-8, 1e-3, 1.0]) * rng.standard_normal(n)
        expected = ordered(rng.integers(1, n + 2, n).astype(float), dual)
        a = with_spectrum(*expected.T, rng)
        result = eigh(a, method=method, tol=tol, max_iterations=600)
        if result.converged:
            converged += 1
            assert value_error(a, result.eigenvalues, expected) < (1e-5 if tol else 1e-10)
    assert converged >= (10 if method in LIMITED else 40)


@methods(*JACOBI, "power", "rayleigh")
def test_the_iteration_limit_holds(method):
    a = random_matrix(6, np.random.default_rng(0))
    result = eigh(a, method=method, start="identity", max_iterations=3)
    assert not result.converged
    assert 3 <= result.iterations <= (3 if method in JACOBI else 3 * 6)


@methods(*JACOBI)
def test_the_limit_may_be_exactly_what_is_needed(method):
    a = with_spectrum([1.0, 1.0, 1.0, 2.0, 3.0], np.ones(5), np.random.default_rng(0))
    needed = eigh(a, method=method, start="identity").iterations
    assert eigh(a, method=method, start="identity", max_iterations=needed).converged
    assert not eigh(a, method=method, start="identity", max_iterations=needed - 1).converged


@needs_numba
def test_the_limit_covers_step_3():
    a = random_matrix(6, np.random.default_rng(0))
    a[..., :4] = 0.0
    result = eigh(a, start="identity", max_iterations=4)
    assert (result.converged, result.iterations) == (False, 4)


@methods(*JACOBI)
def test_one_rotation_solves_two_by_two_however_small_the_entry(method):
    for entry in (1.0, 1e-9, 1e-14):
        a = diagonal([1.0, 2.0], [3.0, 4.0])
        a[0, 1, 2], a[1, 0, 2] = entry, -entry
        result = eigh(a, method=method, start="identity")
        assert result.iterations == 1
        assert max(defects(a, result)) < 1e-15


@needs_numba
def test_classical_takes_the_largest_entry_and_threshold_the_first_large_enough():
    a = diagonal([1.0, 2.0, 3.0, 4.0], np.zeros(4))
    a[0, 1, 0] = a[1, 0, 0] = 0.2
    a[2, 3, 0] = a[3, 2, 0] = 0.3

    def rotated(**options):
        vectors = eigh(a, max_iterations=1, **options).eigenvectors
        return np.flatnonzero(np.abs(vectors[..., 0].diagonal()) != 1.0).tolist()

    assert rotated(method="classical", delta=0.01) == [2, 3]
    assert rotated(method="threshold", delta=0.01) == [0, 1]
    assert rotated(method="threshold", delta=1.0, rho=0.99) == [2, 3]
    assert rotated(method="threshold", delta=1.0, rho=0.01) == [0, 1]


@methods(*JACOBI)
def test_tol_bounds_the_entries_that_stay(method):
    a = random_matrix(12, np.random.default_rng(0))
    result = eigh(a, method=method, start="identity", tol=1e-5)
    v = complex_form(result.eigenvectors[..., :4])
    rotated = np.abs(v.conj().T @ complex_form(a[..., :4]) @ v)
    np.fill_diagonal(rotated, 0.0)
    assert result.converged
    assert 1e-7 < rotated.max() / np.linalg.norm(a[..., :4]) < 1e-5
    assert result.iterations < eigh(a, method=method, start="identity").iterations


@needs_numba
def test_step_2_repairs_the_dual_parts_that_a_loose_tol_leaves():
    a = random_matrix(12, np.random.default_rng(0))
    options = {"start": "identity", "tol": 1e-5}
    for values in (eigh(a, **options).eigenvalues, eigvalsh(a, **options)):
        assert value_error(a, values, reference(a)) < 1e-7

    def dual_off_diagonal(repeats):
        vectors = eigh(a, repeats=repeats, **options).eigenvectors
        v, u, s, d = (complex_form(q[..., c : c + 4]) for q in (vectors, a) for c in (0, 4))
        rotated = u.conj().T @ s @ v + v.conj().T @ (s @ u + d @ v)
        return np.abs(rotated - np.diag(rotated.diagonal())).max()

    assert dual_off_diagonal(3) < 1e-2 * dual_off_diagonal(2) < 1e-4 * dual_off_diagonal(1)


@methods(*JACOBI)
def test_a_tol_too_loose_to_tell_eigenvalues_apart_is_not_converged(method):
    a = random_matrix(40, np.random.default_rng(0))
    assert not eigh(a, method=method, start="identity", tol=1e-2).converged


@needs_numba
def test_rotations_finish_a_tridiagonal_start_that_misses_tol():
    a = random_matrix(20, np.random.default_rng(0))
    assert eigh(a).iterations == 0
    result = eigh(a, tol=1e-18)
    assert result.iterations > 0
    assert_solved(a, result, reference(a))


@needs_numba
def test_the_start_changes_at_the_crossover():
    from dq_eigen_ros.solver.kernels.diagonalise import CROSSOVER

    below, above = (random_matrix(CROSSOVER + k, np.random.default_rng(0)) for k in (-1, 0))
    assert eigh(below).iterations > 0 == eigh(below, start="tridiagonal").iterations
    assert eigh(above).iterations == 0 < eigh(above, start="identity").iterations


@methods(*METHODS)
def test_parts_that_commute_converge(method):
    a = random_matrix(4, np.random.default_rng(0))
    a[..., 4:] = 3 * a[..., :4]
    result = eigh(a, method=method)
    assert result.converged
    standard = np.linalg.eigvalsh(complex_form(a[..., :4]))[::2]
    np.testing.assert_allclose(result.eigenvalues, np.outer(standard, [1, 3]), atol=1e-12)
