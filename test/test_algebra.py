"""The algebra against SciPy's rotations."""

import re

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


@pytest.mark.parametrize("count", [0, 1, algebra.FEW_QUATERNIONS, algebra.FEW_QUATERNIONS + 1])
def test_few_quaternions_and_many_multiply_as_matrices_do(count):
    p, q = np.random.default_rng(count).normal(size=(2, count, 4))
    for left in (p, np.ones((1, 4))):
        w, x, y, z = left.T
        matrices = np.array([[w, -x, -y, -z], [x, w, -z, y], [y, z, w, -x], [z, -y, x, w]])
        expected = (matrices.transpose(2, 0, 1) @ q[..., None])[..., 0]
        assert_allclose(algebra.quaternion_product(left, q), expected, atol=1e-14)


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


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_translation_that_is_not_finite_is_refused(value):
    with pytest.raises(ValueError, match="translation must be finite"):
        algebra.from_pose([(0, 0, 0), (0, value, 0)], (0, 0, 0, 1))


@pytest.mark.parametrize("name", algebra.__all__)
def test_complex_numbers_are_refused_in_every_argument(name):
    lengths = {"from_pose": (3, 4), "matmul": (8, 8), "product": (8, 8)}.get(name, (8,))
    for wrong in range(len(lengths)):
        arguments = [np.ones((2, 2, n)) * (1j if k == wrong else 1) for k, n in enumerate(lengths)]
        with pytest.raises(ValueError, match="must hold real numbers"):
            getattr(algebra, name)(*arguments)


def test_matmul_is_the_sum_of_products():
    rng = np.random.default_rng(4)
    a, b = rng.normal(size=(2, 3, 4, 8)), rng.normal(size=(4, 5, 8))
    expected = algebra.product(a[:, :, :, None], b).sum(axis=2)
    assert_allclose(algebra.matmul(a, b), expected, atol=1e-13)
    assert_allclose(algebra.matmul(a, b[:, 1]), expected[:, :, 1], atol=1e-13)
    assert_allclose(algebra.matmul(a[0, 2], b), expected[0, 2], atol=1e-13)
    assert_allclose(algebra.matmul(a[0, 2], b[:, 1]), expected[0, 2, 1], atol=1e-13)
    flipped = algebra.matmul(*map(algebra.conjugate_transpose, (b, a)))
    assert_allclose(algebra.conjugate_transpose(expected), flipped, atol=1e-13)


@pytest.mark.parametrize("shapes", [[(2, 3, 8), (2, 3, 8)], [(8,), (8,)], [(3, 3, 8), (2, 8)]])
def test_matmul_names_shapes_that_do_not_fit(shapes):
    with pytest.raises(ValueError, match=re.escape(f"got {shapes[0]} and {shapes[1]}")):
        algebra.matmul(*map(np.ones, shapes))


def test_a_vector_has_no_conjugate_transpose():
    with pytest.raises(ValueError, match=r"\(..., n, m, 8\), got \(3, 8\)"):
        algebra.conjugate_transpose(np.ones((3, 8)))


@pytest.mark.parametrize("size", [1e-200, 3e-3, 1e200])
def test_a_dual_multiple_of_a_pose_is_that_pose(size):
    t, r = random_poses(5)
    pose = algebra.from_pose(t, r.as_quat())
    scaled = algebra.product(pose, [size, 0, 0, 0, 7 * size, 0, 0, 0])
    assert_allclose(algebra.normalize(scaled), pose, atol=1e-14)
    translation, rotation = algebra.to_pose(scaled)
    assert_allclose(translation, t, atol=1e-13)
    assert_allclose(rotation, r.as_quat(), atol=1e-14)


@pytest.mark.parametrize("function", [algebra.normalize, algebra.to_pose])
def test_a_zero_standard_part_is_no_pose(function):
    with pytest.raises(ValueError, match=r"q\[1\] is no pose"):
        function(np.eye(8)[[0, 5]])


def test_nan_is_refused_by_normalize_and_passed_on_by_to_pose():
    q = [np.eye(8)[0], np.full(8, np.nan)]
    with pytest.raises(ValueError, match="finite"):
        algebra.normalize(q)
    assert np.isnan(algebra.to_pose(q)[0]).any(axis=1).tolist() == [False, True]
