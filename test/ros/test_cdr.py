"""Our CDR reader against the serialisers of rclpy and, for big-endian data, rosbags."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

import live
from dq_eigen_ros.msg import RelativePoses
from geometry_msgs.msg import PoseWithCovariance, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from dq_eigen_ros.fleet.messages import cdr
from dq_eigen_ros.formation.measurement import BadInput
from dq_eigen_ros.offline.bags.reader import typestore


def examples(rng):
    """A message of each type, with names of every length so that all paddings occur."""

    def reading(parent=None, weight=1.0):
        first, second = ("é" * rng.integers(2) + "x" * rng.integers(9) for _ in range(2))
        pose = tuple(rng.normal(size=3)), tuple(rng.normal(size=4))
        return cdr.Transform(first if parent is None else parent, second, pose, weight)

    one, many = reading(), [reading() for _ in range(rng.integers(4))]
    yield cdr.TRANSFORM, live.transform(*one[:2], *one.pose), [one]
    yield (
        cdr.TF_MESSAGE,
        TFMessage(transforms=[live.transform(*r[:2], *r.pose) for r in many]),
        many,
    )

    stamped = live.pose(*one.pose, frame=one.parent)
    parts = {"header": stamped.header, "pose": PoseWithCovariance(pose=stamped.pose)}
    yield cdr.POSE, stamped, [one._replace(child="")]
    yield cdr.COVARIANT_POSE, PoseWithCovarianceStamped(**parts), [one._replace(child="")]
    yield cdr.ODOMETRY, Odometry(child_frame_id=one.child, **parts), [one]

    weighted = rng.random() < 0.5
    seen = [reading(one.parent, rng.random() if weighted else 1.0) for _ in many]
    message = RelativePoses(
        header=stamped.header,
        targets=[r.child for r in seen],
        poses=[live.pose(*r.pose).pose for r in seen],
        weights=[r.weight for r in seen] * weighted,
    )
    yield cdr.RELATIVE_POSES, message, seen


def test_every_type_in_both_byte_orders():
    rng, store = np.random.default_rng(0), typestore()
    for _ in range(200):
        for name, message, expected in examples(rng):
            data = serialize_message(message)
            assert cdr.read(name, data) == expected
            if name == cdr.RELATIVE_POSES and not message.weights:
                continue  # rclpy may pad this one by more than rosbags accepts
            swapped = store.serialize_cdr(
                store.deserialize_cdr(data, name), name, little_endian=False
            )
            assert cdr.read(name, bytes(swapped)) == expected


def test_a_message_that_is_cut_short_is_refused():
    for name, message, _ in examples(np.random.default_rng(1)):
        data = serialize_message(message)
        for size in range(len(data) - 3):  # up to 3 bytes may be padding
            with pytest.raises(BadInput, match="cannot be decoded"):
                cdr.read(name, data[:size])
