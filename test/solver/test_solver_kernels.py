"""The tuned kernels, one by one, against `plain_kernels`."""

import importlib
from functools import cache

import numpy as np
import plain_kernels as plain
import pytest
from eigen_cases import (
    assert_solved,
    complex_form,
    graph,
    laplacian,
    needs_numba,
    ordered,
    random_matrix,
    size,
    with_spectrum,
)
from numpy.testing import assert_allclose

from dq_eigen_ros.solver import eigh

pytestmark = needs_numba


def module(name):
    return importlib.import_module(f"dq_eigen_ros.solver.kernels.{name}")


@cache
def compiled(name):
    import numba

    file, function = name.split(".")
    return numba.njit(getattr(module(file), function), error_model="numpy")


def planar(q):
    padded = np.zeros((len(q), 4, -(-q.shape[1] // 8) * 8))
    padded[..., : q.shape[1]] = q.transpose(0, 2, 1)
    return padded


def quaternions(a, columns):
    return a[..., :columns].transpose(0, 2, 1)


def random_tridiagonal(n):
    d, e = np.random.default_rng(n).standard_normal((2, n))
    e[-1] = 0.0
    return d, e


def product_shapes():
    """Rows, inner size and columns: within a tile, ragged, paired, and over several blocks."""
    tuned = module("eight_products")
    blocks, wide = 2 * tuned.DEPTH + 3, tuned.PAIRED_SIZE + 5
    return (1, 1, 1), (9, 17, 25), (70, blocks, 53), (tuned.HEIGHT + 9, 20, wide), (5, blocks, wide)


def dense_product(c, a, b, columns, form, shares=1):
    scales = compiled("eight_products.balance")(c, a, b, columns, form)
    for share in range(shares):
        memory = np.full(compiled("eight_products.product_room")(), np.nan)
        arguments = (c, a, b, scales), columns, form, (share, shares), memory
        compiled("eight_products.dense_product")(*arguments)


@pytest.mark.parametrize("shares", [1, 3])
def test_eight_real_products_make_the_quaternion_product(shares):
    rng, forms = np.random.default_rng(0), module("eight_products")
    for rows, inner, columns in product_shapes():
        a, b = rng.standard_normal((rows, inner, 4)), rng.standard_normal((inner, columns, 4))
        expected = plain.eight_products(a, b)
        assert_allclose(expected, plain.matmul(a, b), rtol=0, atol=1e-11)
        c = planar(np.full_like(expected, np.nan))
        dense_product(c, planar(a), planar(b), columns, forms.PLAIN, shares)
        assert_allclose(c, planar(expected), rtol=0, atol=1e-11)
        assert not c[..., columns:].any()
        factors = planar(plain.adjoint(a)), planar(3 * b)
        dense_product(c, *factors, columns, forms.SUBTRACT_ADJOINT, shares)
        assert_allclose(c, planar(-2 * expected), rtol=0, atol=1e-11)


def test_each_column_of_a_product_is_right_to_its_own_size():
    rng, n = np.random.default_rng(0), module("eight_products").PAIRED_SIZE + 20
    sizes = np.append(0, 10.0 ** rng.uniform(-30, 30, n - 1))[:, None]
    a, b = 1e-9 * rng.standard_normal((n, n, 4)), sizes * rng.standard_normal((n, n, 4))
    c = planar(np.full_like(a, np.nan))
    compiled("products.multiply")(c, planar(a), planar(b), n, 0)
    assert (np.abs(quaternions(c, n) - plain.matmul(a, b)) <= 1e-21 * sizes).all()


def test_a_hermitian_product_is_completed_from_its_lower_half():
    for n in (3, 24, 25, 75, 100, module("eight_products").HEIGHT + 21):
        a = np.random.default_rng(n).standard_normal((30, n, 4))
        c = planar(np.full((n, n, 4), np.nan))
        compiled("products.multiply_hermitian")(c, planar(a), planar(a), 0)
        assert_allclose(c, planar(plain.matmul(plain.adjoint(a), a)), rtol=0, atol=1e-12)
        assert np.array_equal(quaternions(c, n), plain.adjoint(quaternions(c, n)))


@pytest.mark.parametrize("dense_rows", [0, 2, 30])
def test_a_sparse_factor_may_turn_out_dense(dense_rows):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 45, 45, 4))
    a[: 45 - dense_rows] *= rng.random((45 - dense_rows, 45, 4)) < 0.02
    c = planar(np.full_like(a, np.nan))
    compiled("products.multiply")(c, planar(a), planar(b), 45, 0)
    assert_allclose(c, planar(plain.matmul(a, b)), rtol=0, atol=1e-12)


def test_the_reduction_and_its_unitary_factor():
    for n in (1, 2, 3, 8, 9, 30, module("back_transform").STRIP_SIZE + 1):
        a = random_matrix(n, np.random.default_rng(n))[..., :4]
        t, q = plain.tridiagonalise(a)
        reflectors = planar(a)
        d, e, phases = compiled("householder.tridiagonalise")(reflectors, 0, np.empty(0))
        assert_allclose(plain.tridiagonal(d, e), t, rtol=0, atol=1e-9)
        z, v = planar(np.zeros((n + 1, (n + 3) // 4, 4))), compiled("matrices.zeros")(n, n)
        turn = z.reshape(n + 1, -1)[:n, :n] = np.linalg.eigh(t)[1]
        compiled("jobs.back_transform")(v, reflectors, phases, z, 0)
        assert_allclose(quaternions(v, n), plain.matmul(q, plain.real(turn)), rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [3, 4, 11])
def test_both_sweeps_are_one_shifted_ql_step(n):
    d, e = random_tridiagonal(n)
    t, q = plain.ql_sweep(plain.tridiagonal(d, e))
    diagonal, squares = d.copy(), e**2
    compiled("ql._root_free_sweep")(diagonal, squares, 0, n - 1)
    assert_allclose(diagonal, t.diagonal(), rtol=0, atol=1e-12)
    assert_allclose(squares[:-1], t.diagonal(1) ** 2, rtol=0, atol=1e-12)
    z = np.eye(n, 32)
    compiled("ql._rotating_sweep")(d, e, 0, n - 1, z.reshape(n, 4, 8))
    signs = np.sign((z[:, :n] @ q).diagonal())
    assert_allclose(z[:, :n].T, q * signs, rtol=0, atol=1e-12)
    assert_allclose(plain.tridiagonal(d, e), t * np.outer(signs, signs), rtol=0, atol=1e-12)


@pytest.mark.parametrize("rows", [0, 2])
def test_ql_ends_on_eigenvalues_that_differ_by_rounding(rows):
    for coupling in np.geomspace(1e-17, 1e-15, 200):
        d, z = np.full(2, 1.5), np.eye(rows, 32).reshape(rows, 4, 8)
        assert compiled("ql.ql")(d, np.array([coupling, 0.0]), z, 2.0**-53)
        assert_allclose(np.sort(d), [1.5 - coupling, 1.5 + coupling], rtol=0, atol=3e-16)


def test_a_consistent_cluster_is_not_split_by_rounding():
    a, _ = laplacian(graph("complete", 400), np.random.default_rng(0))
    assert np.ptp(eigh(a, method="three_step").eigenvalues[1:, 1]) == 0


def test_rings_need_no_rotations():
    for seed in range(100):
        a, _ = laplacian(graph("ring", 20), np.random.default_rng(seed))
        assert eigh(a, method="three_step").iterations == 0


def twisted(d, e, values):
    n = len(d)
    z = planar(np.zeros((n + 1, (n + 3) // 4, 4)))
    return compiled("twisted.twisted_vectors")(d, e, values, z), z.reshape(n + 1, -1)[:n, :n]


@pytest.mark.parametrize("n", [13, 32, 70])
def test_twisted_vectors_are_columns_of_the_shifted_inverse(n):
    d, e = random_tridiagonal(n)
    t = plain.tridiagonal(d, e)
    values = np.linalg.eigvalsh(t)
    expected = np.column_stack([plain.twisted_vector(t, value + 1e-13) for value in values])
    accepted, z = twisted(d, e, values)
    assert accepted
    assert_allclose(z * np.sign((z * expected).sum(axis=0)), expected, rtol=0, atol=1e-8)
    assert_allclose(z.T @ z, np.eye(n), rtol=0, atol=1e-13)


def test_twisted_vectors_refuse_close_or_wrong_eigenvalues():
    d, e = abs(np.arange(21.0) - 10), np.ones(21)  # Wilkinson's matrix, with pairs 1e-13 apart
    assert not twisted(d, e, np.linalg.eigvalsh(plain.tridiagonal(d, e)))[0]
    d, e = random_tridiagonal(21)
    assert not twisted(d, e, np.linalg.eigvalsh(plain.tridiagonal(d, e)) + 1e-3)[0]


@pytest.mark.parametrize("gap", [0.021, 1e-3, 1e-5, 1.1e-7, 0.9e-7])
def test_gaps_at_the_limits_of_twisted_vectors(gap):
    rng = np.random.default_rng(0)
    groups = np.linspace(-1.0, 0.85, 12)[:, None] + gap * np.arange(6)
    a = with_spectrum(groups.ravel(), rng.standard_normal(72), rng)
    assert_solved(a, eigh(a, method="three_step"))


@pytest.mark.parametrize("repeats", [1, 3])
def test_both_sides_of_each_threshold(repeats):
    tridiagonal, rng = module("tridiagonal"), np.random.default_rng(0)
    sizes = module("products").DIRECT_SIZE, module("back_transform").STRIP_SIZE
    sizes += (module("eight_products").PAIRED_SIZE - 1,)
    for limit in (tridiagonal.TWISTED_SIZE, tridiagonal.QL_SIZE, *sizes):
        for n in (limit, limit + 1):
            standard, dual = np.arange(n) // repeats - 2.0, rng.standard_normal(n)
            a = with_spectrum(standard, dual, rng)
            assert_solved(a, eigh(a, method="three_step"), ordered(standard, dual))


def test_borrowed_memory_carries_nothing_from_call_to_call():
    rng = np.random.default_rng(0)
    spoilt = np.full((90, 90, 8), np.nan)
    for n in (1, 5, 13, 19, 41, 64, 83):
        a = random_matrix(n, rng)
        before = eigh(a, method="three_step")
        with pytest.raises(ValueError, match="finite"):
            eigh(spoilt, method="three_step")
        assert np.array_equal(eigh(a, method="three_step").eigenvectors, before.eigenvectors)


def test_the_probe_of_step_1_measures_a_fault_in_any_eigenpair():
    estimate = compiled("diagonalise.residual_estimate")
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
