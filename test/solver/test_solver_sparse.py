"""`eigsh` against `eigh`, closed forms and its own residuals."""

import itertools

import numpy as np
import pytest
import scipy.sparse

from dq_eigen_ros.algebra import conjugate, product
from dq_eigen_ros.solver import eigh, eigsh
from dq_eigen_ros.solver.limits import MAX_SIZE
from dq_eigen_ros.solver.sparse.ends import upper_bound
from dq_eigen_ros.solver.sparse.matrix import parts


def ring(n):
    return [(k, (k + 1) % n) for k in range(n)]


def grid(side):
    right = [(k, k + 1) for k in range(side * side) if (k + 1) % side]
    return right + [(k, k + side) for k in range(side * (side - 1))]


GRAPHS = {
    "ring": ring(200),
    "grid": grid(14),
    "star": [(0, k) for k in range(1, 150)],
    "hubs": [(k % 3, k) for k in range(3, 180)] + ring(180),
    "disconnected": [(a + 30 * k, b + 30 * k) for k in range(7) for a, b in ring(30)],
    "small": ring(5),
}


def laplacian(pairs, rng, noise=0.0):
    """Consistent rotations, turned by `noise`, with dual parts that split every cluster."""
    first, second = np.transpose(pairs)
    n = max(first.max(), second.max()) + 1
    poses = np.pad(rng.normal(size=(n, 4)), [(0, 0), (0, 4)])
    poses /= np.linalg.norm(poses, axis=1, keepdims=True)
    upper = -product(conjugate(poses[first]), poses[second])
    upper += rng.normal(size=upper.shape) * np.repeat([noise, 1], 4)
    own = np.tile(np.eye(8)[0], (2 * len(pairs), 1))
    rows, columns = (
        np.concatenate([a, b, first, second]) for a, b in [(first, second), (second, first)]
    )
    return np.vstack([upper, conjugate(upper), own]), (rows, columns)


def dense(a):
    entries, places = a
    matrix = np.zeros((places[0].max() + 1,) * 2 + (8,))
    np.add.at(matrix, places, entries)
    return matrix


def assert_eigenpairs(a, result, atol=1e-9):
    (entries, (rows, columns)), vectors = a, result.eigenvectors
    image = np.zeros_like(vectors)
    np.add.at(image, rows, product(entries[:, None], vectors[columns]))
    numbers = np.zeros((vectors.shape[1], 8))
    numbers[:, [0, 4]] = result.eigenvalues
    atol *= max(np.abs(vectors).max(), 1)
    assert np.abs(image - product(vectors, numbers)).max() < atol
    gram = product(conjugate(vectors)[:, :, None], vectors[:, None]).sum(axis=0)
    assert np.abs(gram - np.eye(len(gram))[..., None] * np.eye(8)[0]).max() < atol


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("noise", [0, 0.02])
def test_it_matches_eigh(graph, noise):
    a = laplacian(GRAPHS[graph], np.random.default_rng(0), noise)
    expected = eigh(dense(a)).eigenvalues
    for which, k in [("lowest", 2), ("lowest", 5), ("highest", 1), ("highest", 4)]:
        result, ordered = eigsh(a, k, which=which), expected[:: 1 if which == "lowest" else -1]
        count = np.flatnonzero(ordered[:, 0] == ordered[k - 1, 0])[-1] + 1
        assert result.converged
        assert (
            np.abs(
                result.eigenvalues - (expected[:count] if which == "lowest" else expected[-count:])
            ).max()
            < 1e-9
        )
        assert_eigenpairs(a, result)
        assert result.method == "davidson" or graph in ("star", "small", "disconnected")


@pytest.mark.parametrize("seed", range(6))
def test_random_indefinite_matrices(seed):
    rng, n = np.random.default_rng(seed), 160
    rows, columns = rng.integers(n, size=(2, 3 * n))
    half = rng.normal(size=(3 * n, 8)) * 10.0 ** (40 * seed - 100)
    a = np.vstack([half, conjugate(half)]), (np.append(rows, columns), np.append(columns, rows))
    expected = eigh(dense(a)).eigenvalues
    for result, wanted in [
        (eigsh(a, 7), expected[:7]),
        (eigsh(dense(a), 3, which="highest"), expected[-3:]),
    ]:
        assert (result.converged, result.method) == (True, "davidson")
        assert np.abs(result.eigenvalues - wanted).max() < 1e-9 * np.abs(half).max()


def test_past_the_limit_of_eigh():
    side = 65
    a = laplacian(grid(side), np.random.default_rng(0))
    result = eigsh(a, 2)
    assert side**2 > MAX_SIZE and result.converged
    assert np.allclose(
        result.eigenvalues[:, 0], (2 - 2 * np.cos(np.pi / side)) * np.array([0, 1, 1]), atol=1e-12
    )
    assert_eigenpairs(a, result)


def barbell(bell, bar):
    ends = itertools.combinations(range(bell), 2)
    bells = [(a + shift, b + shift) for a, b in ends for shift in (0, bell + bar)]
    return bells + [(k, k + 1) for k in range(bell - 1, bell + bar)]


@pytest.mark.parametrize(("bell", "bar"), [(30, 200), (100, 60), (20, 4000)])
@pytest.mark.long
def test_a_cluster_that_is_wider_than_the_block_does_not_stall_it(bell, bar):
    a = laplacian(barbell(bell, bar), np.random.default_rng(0))
    result = eigsh(a, 6, which="highest")
    assert result.converged and result.iterations < 60
    assert result.eigenvalues[:-2, 0] == pytest.approx([bell] * (2 * bell - 4), abs=1e-10)
    assert_eigenpairs(a, result)


@pytest.mark.parametrize(("real", "steps"), [(True, 12), (False, 60)])
def test_the_top_of_a_long_path_is_not_held_up_by_rounding(real, steps):
    a = laplacian(ring(6000)[:-1], np.random.default_rng(0))
    if real:
        a[0][: 2 * 5999] = -np.eye(8)[0]
    result = eigsh(a, 3, which="highest")
    assert result.converged and result.iterations < steps
    expected = 2 + 2 * np.cos(np.pi * np.array([3, 2, 1]) / 6000)
    assert result.eigenvalues[:, 0] == pytest.approx(expected, abs=1e-13)
    assert_eigenpairs(a, result)


def test_a_start_saves_steps_and_a_misleading_one_does_no_harm():
    a = laplacian(grid(14), np.random.default_rng(0), 0.02)
    cold, others = eigsh(a, 3), eigsh(a, 14)
    assert eigsh(a, 3, start=others.eigenvectors[:, :6]).iterations < cold.iterations / 2
    misled = eigsh(a, 3, start=others.eigenvectors[:, 2:])  # exact, but not the lowest
    assert misled.converged
    assert np.allclose(misled.eigenvalues, cold.eigenvalues, atol=1e-10)


def test_converged_is_honest():
    a = laplacian(grid(14), np.random.default_rng(0), 0.02)
    assert not eigsh(a, 3, max_iterations=2).converged


def test_a_wider_cluster_tol_keeps_near_values_together():
    a = laplacian(ring(200), np.random.default_rng(0), 1e-7)
    result = eigsh(a, 2, cluster_tol=1e-6)
    assert np.allclose(
        result.eigenvalues, eigh(dense(a), cluster_tol=1e-6).eigenvalues[:3], atol=1e-9
    )
    assert len(eigsh(a, 2).eigenvalues) == 2


def test_empty_rows_and_a_zero_matrix():
    assert eigsh(
        ([[2, 0, 0, 0, 3, 0, 0, 0]], ([0], [0])), 1, which="highest", n=100
    ).eigenvalues.round(12).tolist() == [[2, 3]]
    assert eigsh((np.zeros((0, 8)), ([], [])), 1, n=70).eigenvalues.tolist() == [[0, 0]] * 70


@pytest.mark.parametrize("graph", GRAPHS)
def test_the_upper_bound_is_one_and_is_tight(graph):
    standard, _ = parts(laplacian(GRAPHS[graph], np.random.default_rng(0), 0.02), None)
    highest = np.linalg.eigvalsh(standard.toarray())[-1]
    assert highest <= upper_bound(standard) < highest * (1 + 1e-6)


ONE = np.eye(8)[[0]]


@pytest.mark.parametrize(
    ("a", "options", "cause"),
    [
        ((ONE, ([0], [1])), {}, r"Hermitian.*a\[0, 1\]"),
        ((ONE * np.nan, ([0], [0])), {}, "finite"),
        ((ONE, ([-1], [0])), {}, "integers from 0"),
        ((ONE, ([0.5], [0])), {}, "integers from 0"),
        ((ONE[:, :4], ([0], [0])), {}, r"\(m, 8\)"),
        ((ONE,), {}, "entries, .rows, columns"),
        ((ONE, ([3], [3])), {"n": 2}, "4 or more"),
        ((ONE, ([0], [0])), {"k": 2}, "from 1 to n = 1"),
        ((ONE, ([0], [0])), {"which": "LM"}, "lowest or highest"),
        ((ONE, ([0], [0])), {"start": np.ones((2, 1, 8))}, "start"),
    ],
)
def test_bad_input(a, options, cause):
    with pytest.raises(ValueError, match=cause):
        eigsh(a, **{"k": 1} | options)


@pytest.mark.parametrize("function", [eigh, eigsh])
def test_a_scipy_matrix_gets_advice_that_works(function):
    a = scipy.sparse.csr_matrix(np.diag(np.arange(1.0, 9)))
    with pytest.raises(ValueError, match="SciPy sparse matrix") as refusal:
        function(a)
    advised = eval(str(refusal.value).partition("that is ")[2], {"numpy": np, "c": a.tocoo()})
    assert eigsh(advised, 2).eigenvalues == pytest.approx(np.array([[1, 0], [2, 0]]))
