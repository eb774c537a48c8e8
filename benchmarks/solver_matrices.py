"""Dual quaternion graph Laplacians for the benchmarks."""

import numpy as np

from dq_eigen_ros.algebra import conjugate, from_pose, product


def relative_poses(poses):
    """The (n, n, 8) matrix of `conj(q_i) q_j`."""
    return product(conjugate(poses)[:, None], poses[None])


def laplacian(adjacency, rng):
    """The Laplacian of a graph whose vertices have random poses."""
    n = len(adjacency)
    poses = from_pose(rng.standard_normal((n, 3)), rng.standard_normal((n, 4)))
    a = -adjacency[..., None] * relative_poses(poses)
    a[range(n), range(n), 0] = adjacency.sum(axis=1)
    return a


def ring(n):
    step = np.roll(np.eye(n), 1, axis=0)
    return step + step.T


def grid(n):
    row, column = np.divmod(np.arange(n), round(n**0.5))
    return 1.0 * (abs(row - row[:, None]) + abs(column - column[:, None]) == 1)


def complete(n):
    return 1.0 - np.eye(n)


def random_graph(n, edges, rng):
    adjacency = np.zeros((n, n))
    i, j = rng.permutation(np.transpose(np.triu_indices(n, 1)))[:edges].T
    adjacency[i, j] = adjacency[j, i] = 1.0
    return adjacency
