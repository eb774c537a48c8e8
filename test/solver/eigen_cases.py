"""Matrices with known spectra, and an independent judge of a decomposition."""

import importlib

import numpy as np
import pytest

from dq_eigen_ros.algebra import conjugate, from_pose, product


def _has_numba():
    try:
        importlib.import_module("numba")
    except Exception:
        return False
    return True


HAS_NUMBA = _has_numba()
needs_numba = pytest.mark.skipif(not HAS_NUMBA, reason="the kernels need numba")


def complex_form(q):
    """The block form [[A, B], [-conj B, conj A]] of (n, m, 4) quaternions A + B j."""
    a, b = q[..., 0] + 1j * q[..., 1], q[..., 2] + 1j * q[..., 3]
    return np.block([[a, b], [-b.conj(), a.conj()]])


def quaternion_form(c):
    n, m = c.shape[0] // 2, c.shape[1] // 2
    a, b = c[:n, :m], c[:n, m:]
    return np.stack([a.real, a.imag, b.real, b.imag], axis=-1)


def hermitian(a):
    return 0.5 * (a + conjugate(a.transpose(1, 0, 2)))


def random_matrix(n, rng):
    return hermitian(rng.standard_normal((n, n, 8)))


def with_spectrum(standard, dual, rng):
    """A dense matrix W diag(standard + eps dual) W^H, for a random dual unitary W."""
    n = len(standard)
    h, x = (complex_form(hermitian(rng.standard_normal((n, n, 4)))) for _ in range(2))
    skew = complex_form(rng.standard_normal((n, n, 4))) / np.sqrt(n)
    skew -= skew.conj().T
    v = np.linalg.solve(np.eye(2 * n) - skew, np.eye(2 * n) + skew)  # Cayley transform
    s, d = ((v * np.tile(part, 2)) @ v.conj().T for part in (standard, dual))
    turn = (h @ x - x @ h) / n**1.5
    d = d + turn @ s - s @ turn
    return hermitian(np.concatenate([quaternion_form(s), quaternion_form(d)], axis=-1))


def random_poses(n, rng):
    return from_pose(rng.standard_normal((n, 3)), rng.standard_normal((n, 4)))


def laplacian(adjacency, rng):
    """The consistent Laplacian of random poses: the plain graph's spectrum, zero dual parts."""
    poses = random_poses(len(adjacency), rng)
    plain = np.diag(adjacency.sum(axis=1)) - adjacency
    a = hermitian(plain[..., None] * product(conjugate(poses)[:, None], poses[None]))
    return a, np.column_stack([np.linalg.eigvalsh(plain), np.zeros(len(plain))])


def graph(kind, n):
    i, j = np.indices((n, n))
    side = max(1, round(n**0.5))
    linked = {
        "path": abs(i - j) == 1,
        "ring": (abs(i - j) == 1) | (abs(i - j) == n - 1),
        "grid": abs(i // side - j // side) + abs(i % side - j % side) == 1,
        "star": (i == 0) | (j == 0),
        "complete": i != j,
    }[kind]
    return (linked & (i != j)).astype(float)


def reference(a, equal=1e-9):
    """Eigenvalues by LAPACK on the complex form, for spectra with clear gaps or exact repeats."""
    values, vectors = np.linalg.eigh(complex_form(a[..., :4]))
    projected = vectors.conj().T @ complex_form(a[..., 4:]) @ vectors
    cuts = np.flatnonzero(np.diff(values) > equal * np.abs(values).max()) + 1
    groups = np.split(np.arange(len(values)), cuts)
    duals = np.concatenate([np.linalg.eigvalsh(projected[np.ix_(g, g)]) for g in groups])
    return np.column_stack([values, duals])[::2]


def size(x):
    """Frobenius norm of the quaternion matrix behind a complex form."""
    return np.linalg.norm(x) / np.sqrt(2)


def _ratio(error, scale):
    return error / scale if error else 0.0


def value_error(a, values, expected):
    """The worst error of each part over that part's norm."""
    errors = np.abs(values - expected).max(axis=0)
    assert np.isfinite(errors).all()
    norms = np.linalg.norm(a[..., :4]), np.linalg.norm(a[..., 4:])
    return max(_ratio(error, norm) for error, norm in zip(errors, norms, strict=True))


def defects(a, result):
    """The relative residual and the loss of unitarity, each the worse of its two parts."""
    assert np.isfinite(result.eigenvalues).all() and np.isfinite(result.eigenvectors).all()
    s, d = complex_form(a[..., :4]), complex_form(a[..., 4:])
    v, u = complex_form(result.eigenvectors[..., :4]), complex_form(result.eigenvectors[..., 4:])
    standard, dual = np.tile(result.eigenvalues.T, 2)
    longest = np.linalg.norm(u, axis=0).max()
    residual = max(
        _ratio(size(s @ v - v * standard), size(s)),
        _ratio(size(s @ u + d @ v - u * standard - v * dual), size(d) + size(s) * longest),
    )
    cross = v.conj().T @ u
    unitarity = max(
        np.abs(v.conj().T @ v - np.eye(len(v))).max(),
        _ratio(np.abs(cross + cross.conj().T).max(), longest),
    )
    return residual, unitarity


def assert_solved(a, result, expected=None):
    assert result.converged
    residual, unitarity = defects(a, result)
    assert residual < 1e-12
    assert unitarity < (1e-9 if result.method == "lapack" else 1e-12)
    rows = [tuple(row) for row in result.eigenvalues]
    assert rows == sorted(rows)
    if expected is not None:
        assert value_error(a, result.eigenvalues, expected) < 1e-10


def reducible(n, rng):
    """Two copies of one block and another block, shuffled."""
    size = n // 3
    a = np.zeros((n, n, 8))
    a[:size, :size] = a[size : 2 * size, size : 2 * size] = random_matrix(size, rng)
    a[:size, :size, 4:] *= 2.0
    a[2 * size :, 2 * size :] = random_matrix(n - 2 * size, rng)
    order = rng.permutation(n)
    return a[order][:, order]


def diagonal(standard, dual):
    a = np.zeros((len(standard), len(standard), 8))
    a[..., 0], a[..., 4] = np.diag(standard), np.diag(dual)
    return a


def ordered(standard, dual):
    return np.column_stack([standard, dual])[np.lexsort((dual, standard))]
