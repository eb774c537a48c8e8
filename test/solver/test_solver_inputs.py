"""What the solver accepts, and how it refuses the rest."""

import dataclasses
import json

import numpy as np
import pytest
from eigen_cases import assert_solved, diagonal, needs_numba, random_matrix, reference

from dq_eigen_ros import solver
from dq_eigen_ros.solver import eigh, eigvalsh
from dq_eigen_ros.solver.backend import COMPILED_METHODS, METHODS
from dq_eigen_ros.solver.limits import MAX_SIZE


@pytest.fixture(params=METHODS)
def method(request):
    if request.param in COMPILED_METHODS:
        pytest.importorskip("numba")
    return request.param


@pytest.fixture
def a():
    return random_matrix(4, np.random.default_rng(0))


def test_the_public_surface(a):
    assert solver.__all__ == ["EighResult", "eigh", "eigsh", "eigvalsh"]
    result = eigh(a)
    assert (type(result.converged), type(result.iterations)) == (bool, int)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.converged = False


def test_any_real_array_layout_is_accepted_and_left_unchanged(a, method):
    read_only = a.copy()
    read_only.flags.writeable = False
    strided = np.repeat(a, 2, axis=1)[:, ::2]
    unaligned = np.frombuffer(b"\0" + a.tobytes(), offset=1).reshape(a.shape)
    forms = [a, read_only, strided, unaligned, np.asfortranarray(a), a.astype(">f8"), a.tolist()]
    for form in [*forms, a.astype(np.float32), np.rint(10 * a).astype(np.int8)]:
        before = np.array(form, dtype=float)
        assert_solved(before, eigh(form, method=method), reference(before))
        np.testing.assert_array_equal(form, before)


def test_an_empty_matrix(method):
    result = eigh(np.empty((0, 0, 8)), method=method)
    assert result.converged
    assert (result.eigenvalues.shape, result.eigenvectors.shape) == ((0, 2), (0, 0, 8))
    assert eigvalsh(np.empty((0, 0, 8)), method=method).shape == (0, 2)


@pytest.mark.parametrize("shape", [(), (8,), (3, 3), (3, 3, 4), (3, 2, 8), (1, 3, 2, 8)])
def test_a_wrong_shape_is_named(shape):
    with pytest.raises(ValueError, match=r"shape \(n, n, 8\)") as error:
        eigh(np.zeros(shape))
    assert str(shape) in str(error.value)


@pytest.mark.parametrize("dtype", [complex, str, object])
def test_other_than_real_numbers_are_refused(a, dtype):
    with pytest.raises(ValueError, match="real numbers"):
        eigh(a.astype(dtype))


def test_the_size_limit_is_checked_before_anything_is_copied():
    for n in (MAX_SIZE + 1, 10**6):
        with pytest.raises(ValueError, match=f"{n} x {n}, over the size limit of n = {MAX_SIZE}"):
            eigvalsh(np.broadcast_to(0.0, (n, n, 8)))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_number_that_is_not_finite_is_named_wherever_it_is(a, method, value):
    for matrix in (a, np.zeros((2, 2, 8))):
        for i, j, c in np.ndindex(matrix.shape):
            bad = matrix.copy()
            bad[i, j, c] = value
            with pytest.raises(ValueError, match=rf"a\[{i}, {j}, {c}\] is {value}"):
                eigh(bad, method=method)


def test_an_entry_that_is_not_hermitian_is_named_wherever_it_is(a, method):
    scales = np.repeat([1e100, 1e-100], 4)
    for i, j, c in np.ndindex(a.shape):
        if i != j or c % 4:
            bad = a.copy()
            bad[i, j, c] += 1e-8
            part = "standard" if c < 4 else "dual"
            with pytest.raises(ValueError, match=rf"Hermitian.*{part} part.*a\[{i}, {j}\]"):
                eigvalsh(bad * scales, method=method)


def test_rounding_in_the_symmetry_is_averaged(method):
    a = diagonal([1.0, 1.0], [0.0, 0.0])
    a[0, 1, 0], a[1, 0, 0] = 0.5 + 2e-11, 0.5 - 2e-11
    np.testing.assert_allclose(eigvalsh(a, method=method)[:, 0], [0.5, 1.5], rtol=0, atol=1e-14)


@needs_numba
def test_the_kernel_and_numpy_draw_the_same_line():
    for defect, accepted in ((0.99e-10, True), (1.01e-10, False)):
        a = diagonal([0.3, 1.0], [0.0, 0.0])
        a[0, 1, 3] = defect
        for method in ("three_step", "lapack"):
            if accepted:
                assert eigh(a, method=method).converged
            else:
                with pytest.raises(ValueError, match="Hermitian"):
                    eigh(a, method=method)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("method", ["jacobi", 3, ["lapack"]]),
        ("tol", [0, -1e-3, 1, np.nan, "1e-3", True, [1e-3]]),
        ("cluster_tol", [-1e-3, 1, np.inf, None, 10**400]),
        ("start", ["random", 0, None]),
        ("delta", [0, np.inf, np.nan]),
        ("rho", [0, 1, 2.0]),
        ("repeats", [0, 1.5, 101, True]),
        ("max_iterations", [-1, 2.0, 10**30]),
    ],
)
def test_a_bad_option_is_named(a, name, values):
    for value in values:
        for function in (eigh, eigvalsh):
            with pytest.raises(ValueError, match=f"^{name} must be"):
                function(a, **{name: value})


def test_a_result_unpacks_as_in_numpy_unless_it_has_not_converged():
    a = random_matrix(5, np.random.default_rng(0))
    result = eigh(a)
    values, vectors = result
    assert values is result.eigenvalues is result[0] and vectors is result.eigenvectors is result[1]
    with pytest.raises(np.linalg.LinAlgError, match="'power' did not converge"):
        values, vectors = eigh(a, method="power", max_iterations=1)


def test_quaternions_with_w_last_are_refused_with_advice_that_works(a, method):
    real, hollow = a * np.eye(8)[0], a * (1 - np.eye(4))[..., None]
    for matrix in (a, real, hollow):
        w_last = matrix[..., [1, 2, 3, 0, 5, 6, 7, 4]]
        with pytest.raises(ValueError, match="x y z w, as SciPy") as error:
            eigh(w_last, method=method)
        order = json.loads(str(error.value).partition("pass a[..., ")[2][:-1])
        np.testing.assert_array_equal(w_last[..., order], matrix)


def test_a_pose_of_the_other_sign_is_refused_with_advice():
    a = np.zeros((2, 2, 8))
    a[0, 1, 0], a[1, 0, 0] = 1, -1
    with pytest.raises(ValueError, match=r"Only the sign differs.*formation\.laplacian"):
        eigh(a)
    a[1, 0, 0] = 2
    with pytest.raises(ValueError, match=r"in a\[1, 0\]$"):
        eigh(a)


def test_a_matrix_that_is_stored_as_its_transpose():
    a = random_matrix(30, np.random.default_rng(0)).copy()
    stored = a.transpose(1, 0, 2).copy().transpose(1, 0, 2)
    assert np.allclose(eigh(stored).eigenvectors, eigh(a).eigenvectors, rtol=0, atol=1e-10)
