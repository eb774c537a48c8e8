"""What the tuned kernels compute, in plain NumPy. Quaternion matrices are (rows, columns, 4)."""

import numpy as np
from eigen_cases import complex_form, quaternion_form

CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])
HADAMARD = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


def matmul(a, b):
    return quaternion_form(complex_form(a) @ complex_form(b))


def adjoint(a):
    return a.transpose(1, 0, 2) * CONJUGATE


def real(a):
    return a[..., None] * [1.0, 0.0, 0.0, 0.0]


def eight_products(a, b):
    """`a b` from four products of mixed components and four of plain ones."""

    def four_products(left, right):
        return np.stack([left[..., c] @ right[..., c] for c in range(4)], axis=-1)

    mixed = four_products(a @ HADAMARD, b @ HADAMARD)
    plain = four_products(a[..., [0, 3, 1, 2]], b[..., [0, 2, 3, 1]])
    return (2 * plain - mixed @ HADAMARD / 4) * CONJUGATE


def tridiagonalise(a):
    """The real T and the unitary Q of `a = Q T Q^H`, clearing columns from the last."""
    n = len(a)
    q = real(np.eye(n))
    for k in range(n - 1, 1, -1):
        u = np.zeros((n, 1, 4))
        u[:k, 0] = a[:k, k]
        u[k - 1] *= 1 + np.linalg.norm(u) / np.linalg.norm(u[k - 1])
        u *= np.sqrt(2) / np.linalg.norm(u)
        p = matmul(a, u)
        w = p - (u * p).sum() / 2 * u
        a = a - matmul(u, adjoint(w)) - matmul(w, adjoint(u))  # H a H, with H = I - u u^H
        q = q - matmul(matmul(q, u), adjoint(u))
    phases = real(np.eye(n))
    for k in range(n - 1, 0, -1):
        entry = matmul(a[k - 1 : k, k : k + 1], phases[k : k + 1, k : k + 1])
        phases[k - 1, k - 1] = entry / np.linalg.norm(entry)
    return matmul(adjoint(phases), matmul(a, phases))[..., 0], matmul(q, phases)


def tridiagonal(d, e):
    return np.diag(d) + np.diag(e[: len(d) - 1], 1) + np.diag(e[: len(d) - 1], -1)


def ql_sweep(t):
    """`Q^T T Q` and Q, for `T - shift = Q L` with Wilkinson's shift. Q's columns have any signs."""
    corner = np.linalg.eigvalsh(t[:2, :2])
    shift = corner[np.argmin(abs(corner - t[0, 0]))]
    q = np.linalg.qr((t - shift * np.eye(len(t)))[::-1, ::-1])[0][::-1, ::-1]
    return q.T @ t @ q, q


def twisted_vector(t, shift):
    """The column of the inverse of `T - shift` whose diagonal entry is largest, normalised."""
    inverse = np.linalg.inv(t - shift * np.eye(len(t)))
    r = np.argmax(abs(inverse.diagonal()))
    return inverse[:, r] / np.linalg.norm(inverse[:, r])
