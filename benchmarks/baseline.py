"""What a user would write instead of this solver, and random matrices to time both on."""

import numpy as np


def random_hermitian(n, rng):
    """An (n, n, 8) Hermitian matrix: the Hermitian part of one with standard normal numbers."""
    a = rng.standard_normal((n, n, 8))
    return 0.5 * (a + a.transpose(1, 0, 2) * [1, -1, -1, -1, 1, -1, -1, -1])


def baseline(a):
    """All eigenpairs of (n, n, 8) by LAPACK on the complex adjoint and three complex products.

    Returns the (n, 2) eigenvalues and the two parts of the eigenvectors as (2n, n) complex columns.
    It checks nothing and converts nothing back, and is only right for distinct standard parts.
    """
    n = len(a)
    pairs = np.ascontiguousarray(a).view(np.complex128).reshape(n, n, 2, 2).transpose(2, 3, 0, 1)
    adjoints = np.empty((2, 2 * n, 2 * n), np.complex128)
    adjoints[:, :n, :n] = pairs[:, 0]
    adjoints[:, :n, n:] = pairs[:, 1]
    adjoints[:, n:, :n] = -pairs[:, 1].conj()
    adjoints[:, n:, n:] = pairs[:, 0].conj()
    doubled, basis = np.linalg.eigh(adjoints[0])
    vectors = basis[:, ::2].copy()
    projected = basis.conj().T @ (adjoints[1] @ vectors)
    values = np.empty((n, 2))
    values[:, 0] = doubled[::2]
    values[:, 1] = projected[::2].diagonal().real
    gaps = doubled[::2] - doubled[:, None]
    gaps[np.abs(gaps) <= 1e-12 * max(-doubled[0], doubled[-1])] = np.inf
    return values, vectors, basis @ (projected / gaps)


def stacked_baseline(stack):
    """As `baseline`, for (count, n, n, 8) at once. It is kept apart so as not to slow that one."""
    count, n = stack.shape[:2]
    pairs = stack.view(np.complex128).reshape(count, n, n, 2, 2).transpose(3, 4, 0, 1, 2)
    standard, dual = (np.block([[p, q], [-q.conj(), p.conj()]]) for p, q in pairs)
    doubled, basis = np.linalg.eigh(standard)
    vectors = basis[..., ::2].copy()
    projected = basis.conj().swapaxes(1, 2) @ (dual @ vectors)
    values = np.stack([doubled[:, ::2], projected[:, ::2].diagonal(0, 1, 2).real], axis=-1)
    gaps = doubled[:, None, ::2] - doubled[..., None]
    gaps[np.abs(gaps) <= 1e-12 * np.abs(doubled).max()] = np.inf
    return values, vectors, basis @ (projected / gaps)
