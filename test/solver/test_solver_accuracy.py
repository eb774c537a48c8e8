"""The general-purpose methods against LAPACK and closed forms."""

import numpy as np
import pytest
from eigen_cases import (
    assert_solved,
    complex_form,
    diagonal,
    graph,
    hermitian,
    laplacian,
    needs_numba,
    ordered,
    random_matrix,
    reducible,
    reference,
    value_error,
    with_spectrum,
)

from dq_eigen_ros.algebra import conjugate, from_pose
from dq_eigen_ros.solver import eigh, eigvalsh

DEFAULT = pytest.param({"method": "three_step"}, marks=needs_numba, id="three_step")
LAPACK = pytest.param({"method": "lapack"}, id="lapack")
IDENTITY = pytest.param(
    {"method": "three_step", "start": "identity"}, marks=needs_numba, id="identity"
)
TRIDIAGONAL = pytest.param(
    {"method": "three_step", "start": "tridiagonal"}, marks=needs_numba, id="tridiagonal"
)
fast = pytest.mark.parametrize("options", [DEFAULT, LAPACK])
general = pytest.mark.parametrize("options", [IDENTITY, TRIDIAGONAL, LAPACK])


def check(a, expected, options):
    assert_solved(a, eigh(a, **options), expected)
    assert value_error(a, eigvalsh(a, **options), expected) < 1e-10


def check_dual_parts(a, result):
    """Within each eigenspace of the standard part, V^H D V is diagonal and holds the dual parts.

    Across tiny gaps the eigenvectors' dual parts are so large that the residual cannot tell.
    """
    v = complex_form(result.eigenvectors[..., :4])
    standard, dual = np.tile(result.eigenvalues.T, 2)
    error = v.conj().T @ complex_form(a[..., 4:]) @ v - np.diag(dual)
    assert np.abs(error[standard[:, None] == standard]).max() < 1e-11


def known(standard, dual, rng):
    return with_spectrum(standard, dual, rng), ordered(standard, dual)


def against_lapack(a):
    return a, reference(a)


def without(a, components):
    a[..., components] = 0.0
    return a


def graded(n, rng):
    """Rows and columns whose sizes fall over 12 decades, and a dual part that follows them."""
    weights = np.logspace(0, -12, n)
    return random_matrix(n, rng) * np.outer(weights, weights)[..., None]


def graded_in_proportion(n, rng):
    """With D = 3 S the dual parts are known, however close the smallest eigenvalues lie."""
    a = graded(n, rng)
    a[..., 4:] = 3.0 * a[..., :4]
    return a, reference(a)[:, :1] * [1.0, 3.0]


CASES = {
    "random": lambda n, rng: against_lapack(random_matrix(n, rng)),
    "triples": lambda n, rng: known(np.arange(n) // 3 - 1.0, rng.standard_normal(n), rng),
    "repeated in both parts": lambda n, rng: known(
        np.arange(n) // 4 + 1.0, np.arange(n) // 2 + 1.0, rng
    ),
    "one large cluster": lambda n, rng: known(
        1.0 + (np.arange(n) > 0), rng.standard_normal(n), rng
    ),
    "zero": lambda n, rng: (np.zeros((n, n, 8)), np.zeros((n, 2))),
    "no standard part": lambda n, rng: against_lapack(without(random_matrix(n, rng), slice(4))),
    "no dual part": lambda n, rng: against_lapack(without(random_matrix(n, rng), slice(4, 8))),
    "real": lambda n, rng: against_lapack(without(random_matrix(n, rng), [1, 2, 3, 5, 6, 7])),
    "diagonal": lambda n, rng: against_lapack(diagonal(rng.integers(-2, 3, n), rng.random(n))),
    "reducible": lambda n, rng: against_lapack(reducible(n, rng)),
    "graded": graded_in_proportion,
    **{
        kind: lambda n, rng, kind=kind: laplacian(graph(kind, n), rng)
        for kind in ("path", "ring", "grid", "star", "complete")
    },
}


@general
@pytest.mark.parametrize("case", CASES)
def test_small_matrices(case, options):
    for n in (1, 2, 3, 4, 5, 7, 8, 9, 16, 17, 33):
        check(*CASES[case](n, np.random.default_rng(n)), options)


@fast
@pytest.mark.parametrize("case", CASES)
def test_both_sides_of_each_change_of_algorithm(case, options):
    for n in (64, 80, 81, 140, 141) if options["method"] == "three_step" else (81,):
        check(*CASES[case](n, np.random.default_rng(n)), options)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("one large cluster", {"method": "lapack"}),
        *[
            pytest.param(case, {}, marks=needs_numba)
            for case in ("random", "one large cluster", "reducible", "graded")
        ],
    ],
)
@pytest.mark.long
def test_size_500(case, options):
    a, expected = CASES[case](500, np.random.default_rng(0))
    assert_solved(a, eigh(a, **options), expected)


@general
@pytest.mark.parametrize(
    "gap", [3e-3, 1.1e-4, 1e-7, 1e-10, 2e-12, 1e-12, 3e-13, 1e-14, 1e-15, 1e-16]
)
def test_chains_of_close_eigenvalues(gap, options):
    rng = np.random.default_rng(1)
    standard = np.concatenate([[-1.0, 0.0], 1.0 + gap * np.arange(58)])
    a = with_spectrum(standard, rng.standard_normal(60), rng)
    result = eigh(a, **options)
    assert_solved(a, result)
    np.testing.assert_allclose(result.eigenvalues[:, 0], standard, rtol=0, atol=1e-12)
    check_dual_parts(a, result)
    assert result.eigenvalues[:, 1].sum() == pytest.approx(np.trace(a[..., 4]), abs=1e-10)


@needs_numba
@pytest.mark.parametrize("gap", [1e-7, 1e-10, 2e-12, 1e-14])
@pytest.mark.long
def test_tight_clusters_at_size_500(gap):
    rng = np.random.default_rng(1)
    standard = np.concatenate([[-1.0, 0.0], 1.0 + gap * np.arange(498)])
    a = with_spectrum(standard, rng.standard_normal(500), rng)
    result = eigh(a)
    assert_solved(a, result)
    np.testing.assert_allclose(result.eigenvalues[:, 0], standard, rtol=0, atol=1e-12)
    check_dual_parts(a, result)


@general
@pytest.mark.parametrize("n", [12, 60])
def test_graded_entries_and_graded_spectra(n, options):
    rng = np.random.default_rng(n)
    spectrum = np.logspace(-20, 0, n)
    for a in (graded(n, rng), graded(n, rng)[::-1, ::-1], with_spectrum(spectrum, spectrum, rng)):
        result = eigh(a, **options)
        assert_solved(a, result)
        expected = reference(a)[:, 0]
        assert np.abs(result.eigenvalues[:, 0] - expected).max() < 2e-12 * np.abs(expected).max()


@general
def test_dual_parts_across_a_gap_of_a_millionth(options):
    rng = np.random.default_rng(2)
    a, expected = known(np.append(1e-6 * np.arange(29), 1.0), rng.standard_normal(30), rng)
    np.testing.assert_allclose(eigvalsh(a, **options), expected, rtol=0, atol=1e-11)


@general
@pytest.mark.parametrize("standard", [1e-300, 1e-100, 1.0, 1e100, 1e300])
@pytest.mark.parametrize("dual", [1e-300, 1e-100, 1.0, 1e100, 1e300])
def test_scaling_a_part_scales_the_answer(standard, dual, options):
    rng = np.random.default_rng(3)
    a, expected = known(np.arange(7) // 2 - 1.0, rng.standard_normal(7), rng)
    result = eigh(a * np.repeat([standard, dual], 4), **options)
    values = eigvalsh(a * np.repeat([standard, dual], 4), **options)
    for found in (values, result.eigenvalues):
        assert value_error(a, found / [standard, dual], expected) < 1e-13
    decades = np.log10(dual) - np.log10(standard)
    assert result.converged == (decades < 308)  # The eigenvectors' dual part must be finite.
    if abs(decades) < 305:
        result.eigenvalues[:] /= [standard, dual]
        result.eigenvectors[..., 4:] *= standard / dual
        assert_solved(a, result)


@general
def test_the_ends_of_the_number_range(options):
    ones = np.zeros((3, 3, 8))
    ones[..., 0] = ones[..., 4] = 1.0
    assert eigvalsh(5e-324 * ones, **options).tolist() == [[0, 0], [0, 0], [1.5e-323, 1.5e-323]]
    assert eigvalsh(5e307 * ones, **options)[2] == pytest.approx([1.5e308, 1.5e308], rel=1e-14)
    tiny = diagonal([1e-320, 1.0, 2.0], np.zeros(3))
    tiny[..., 4] = 1.0
    check(tiny, [[0.0, 1.0], [1.0, 1.0], [2.0, 1.0]], options)
    assert not eigh(1e308 * ones, **options).converged
    with pytest.raises(np.linalg.LinAlgError):
        eigvalsh(1e308 * ones, **options)


@general
def test_a_ring_whose_loop_error_is_a_screw(options):
    n, angle, shift = 11, 0.7, 1.3
    a = diagonal(np.full(n, 2.0), np.zeros(n))
    a[..., 0] -= graph("ring", n)
    a[0, -1] = -from_pose([0, 0, shift], [0, 0, np.sin(angle / 2), np.cos(angle / 2)])
    a[-1, 0] = conjugate(a[0, -1])
    turn = (angle / 2 + 2 * np.pi * np.arange(n)) / n
    check(a, ordered(2 - 2 * np.cos(turn), shift / n * np.sin(turn)), options)


@general
def test_cluster_tol_decides_which_dual_parts_are_reported(options):
    a = diagonal([1.0, 1.0 + 1e-6], [0.0, 0.0])
    a[0, 1, 4] = a[1, 0, 4] = 1.0
    np.testing.assert_allclose(eigvalsh(a, **options), [[1, 0], [1 + 1e-6, 0]], rtol=0, atol=1e-14)
    merged = eigvalsh(a, cluster_tol=1e-5, **options)
    np.testing.assert_allclose(merged, [[1 + 5e-7, -1], [1 + 5e-7, 1]], rtol=0, atol=1e-14)


@general
def test_a_chain_is_not_merged_beyond_cluster_tol(options):
    standard = np.linspace(0.5, 1.0, 40)
    values = eigvalsh(diagonal(standard, np.ones(40)), cluster_tol=0.03, **options)
    assert 0.0 < np.abs(values[:, 0] - standard).max() <= 0.03


@general
def test_cluster_tol_zero_still_merges_rounding(options):
    a, expected = CASES["triples"](20, np.random.default_rng(4))
    check(a, expected, options | {"cluster_tol": 0})


@general
def test_sparse_matrices_with_entries_of_any_size(options):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        n, density, decades = rng.integers(1, 21), rng.uniform(0.02, 0.6), rng.integers(0, 61)
        powers = 5 * rng.integers(0, decades + 1, (n, n, 1)) * (rng.random((n, n, 1)) < 0.5)
        is_filled = rng.random((n, n, 1)) < density
        a = hermitian(rng.integers(-2, 3, (n, n, 8)) * is_filled * 10.0**-powers)
        a /= np.repeat([np.abs(part).max() or 1.0 for part in np.split(a, 2, axis=-1)], 4)
        assert_solved(a, eigh(a, **options))
