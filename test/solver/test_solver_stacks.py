"""A stack of matrices gives what each of them gives alone."""

import numpy as np
import pytest
from eigen_cases import assert_solved, diagonal, needs_numba, random_matrix, reference

from dq_eigen_ros.solver import eigh, eigvalsh

METHODS = [pytest.param("three_step", marks=needs_numba), "lapack"]


def mixed(n, rng):
    """A (2, 3) stack in which no matrix is like the one before it."""
    dense, plain = random_matrix(n, rng), random_matrix(n, rng) * np.repeat([1, 0], 4)
    clustered = random_matrix(n, rng) * np.repeat([0, 1], 4) + diagonal(np.ones(n), np.zeros(n))
    matrices = [1e100 * dense, plain, clustered, 0 * dense, 1e-100 * dense, random_matrix(n, rng)]
    return np.reshape(matrices, (2, 3, n, n, 8))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [1, 3, 5, 10, 33, 100])
def test_each_matrix_is_solved_as_if_alone(n, method):
    stack = mixed(n, np.random.default_rng(n))
    result, values = eigh(stack, method=method), eigvalsh(stack, method=method)
    assert result.converged is True and result.eigenvectors.shape == stack.shape
    alone = {index: eigh(stack[index], method=method) for index in np.ndindex(2, 3)}
    for index, single in alone.items():
        np.testing.assert_array_equal(result.eigenvalues[index], single.eigenvalues)
        np.testing.assert_array_equal(result.eigenvectors[index], single.eigenvectors)
        np.testing.assert_array_equal(values[index], eigvalsh(stack[index], method=method))
    assert result.iterations == sum(single.iterations for single in alone.values())
    assert_solved(stack[1, 2], alone[1, 2], reference(stack[1, 2]))


@pytest.mark.parametrize("method", METHODS)
def test_any_layout_and_any_empty_axis(method):
    stack = mixed(4, np.random.default_rng(0))
    turned = eigvalsh(np.asfortranarray(stack).swapaxes(0, 1), method=method)
    np.testing.assert_array_equal(turned.swapaxes(0, 1), eigvalsh(stack, method=method))
    for shape in [(0, 4, 4, 8), (2, 0, 0, 8)]:
        values, vectors = eigh(np.empty(shape), method=method)
        assert (values.shape, vectors.shape) == ((*shape[:2], 2), shape)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("value", "cause"), [(np.nan, "finite"), (7.0, "Hermitian")])
def test_a_bad_matrix_is_named(method, value, cause):
    stack = mixed(4, np.random.default_rng(0))
    stack[0, 2, 1, 3, 5] = value
    with pytest.raises(ValueError, match=rf"matrix \[0, 2\], a must be {cause}.*a\[1, 3"):
        eigh(stack, method=method)


@pytest.mark.parametrize("method", [METHODS[0], "power"])
def test_one_matrix_that_does_not_converge_is_told(method):
    easy, hard = np.zeros((5, 5, 8)), random_matrix(5, np.random.default_rng(0))
    options = {"method": method, "start": "identity", "max_iterations": 1}
    assert eigh([easy, easy], **options).converged
    assert not eigh([easy, hard, easy], **options).converged
    with pytest.raises(np.linalg.LinAlgError):
        eigvalsh([hard, easy], **options)
