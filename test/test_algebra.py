"""The algebra against SciPy's rotations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from dq_eigen_ros import algebra


def random_poses(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(20, 3)), Rotation.from_quat(rng.normal(size=(20, 4)))


def test_product_composes_poses():
    (s, p), (t, q) = random_poses(0), random_poses(1)
    both = algebra.product(algebra.from_pose(s, p.as_quat()), algebra.from_pose(t, q.as_quat()))
    translation, rotation = algebra.to_pose(both)
    assert_allclose(translation, s + p.apply(t), atol=1e-14)
    assert_allclose(Rotation.from_quat(rotation).as_matrix(), (p * q).as_matrix(), atol=1e-14)


def test_conjugate_inverts_a_pose():
    t, r = random_poses(2)
    pose = algebra.from_pose(t, r.as_quat())
    identity = np.tile(np.eye(8)[0], (20, 1))
    assert_allclose(algebra.product(pose, algebra.conjugate(pose)), identity, atol=1e-14)


def test_component_order():
    assert algebra.from_pose((2, 4, 6), (0, 0, 0, 1)).tolist() == [1, 0, 0, 0, 0, 1, 2, 3]
    assert algebra.product(np.eye(8)[1], np.eye(8)[2]).tolist() == np.eye(8)[3].tolist()


@pytest.mark.parametrize("sign", [1, -1])
def test_rotation_vectors(sign):
    t, r = random_poses(3)
    q = sign * r.as_quat()[:, [3, 0, 1, 2]]
    assert_allclose(algebra.rotation_vector(q), r.as_rotvec(), atol=1e-14)
    turned = algebra.rotate(algebra.from_rotation_vector(r.as_rotvec()), t)
    assert_allclose(turned, r.apply(t), atol=1e-14)


@pytest.mark.parametrize("rotation", [(0, 0, 0, 0), (np.nan, 0, 0, 1), (0, 0, 1)])
def test_a_bad_rotation_is_refused(rotation):
    with pytest.raises(ValueError, match="rotation_xyzw"):
        algebra.from_pose((0, 0, 0), rotation)
