"""Other projects' messages: what is read from them, and which layouts are refused."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

import foreign
from ament_index_python.packages import get_package_share_directory
from foreign import detection, detections, header
from rclpy.serialization import serialize_message
from recordings import vicon_message

from dq_eigen_ros.fleet.messages import cdr, markers
from dq_eigen_ros.fleet.messages.definitions import change_in_text
from dq_eigen_ros.formation.measurement import BadInput, valid_pose

HERE, THERE = ((1.0, 2.0, 3.0), (0.0, 0.6, 0.0, 0.8)), ((4.0, 5.0, 0.0), (0.0, 0.0, 0.0, 1.0))
STORE = foreign.typestore()
TYPES = sorted(cdr.FOREIGN_TYPES - {cdr.OLD_RIGID_BODIES})


def read(message):
    return cdr.read(foreign.type_name(message), serialize_message(message))


def examples(rng):
    """With names of every length, so that all paddings occur."""
    frame = "f" * rng.integers(9)
    poses = {
        f"{k}{'x' * rng.integers(9)}": (tuple(rng.normal(size=3)), tuple(rng.normal(size=4)))
        for k in range(rng.integers(5))
    }
    expected = [cdr.Transform(frame, name, pose, 1.0, 7.0) for name, pose in poses.items()]
    yield foreign.named_poses(header(frame, 7), poses), expected
    yield foreign.named_poses_v2(header(frame, 7), poses), expected
    yield foreign.rigid_bodies(header(frame, 7), poses), expected
    found = [detection(name, [(frame, 0.5, pose)]) for name, pose in poses.items()]
    yield detections(header(frame, 7), *found), expected
    yield (
        foreign.vehicle_odometry((1, 2, 3), (0.5, 0.5, -0.5, 0.5), 2, timestamp=2_000_000),
        [cdr.Transform("odom", "", ((1, -2, -3), (0.5, 0.5, -0.5, 0.5)), 1.0, 2.0)],
    )


def test_every_type_in_both_byte_orders():
    rng = np.random.default_rng(0)
    for _ in range(60):
        for message, expected in examples(rng):
            name, data = foreign.type_name(message), serialize_message(message)
            swapped = STORE.serialize_cdr(
                STORE.deserialize_cdr(data, name), name, little_endian=False
            )
            assert cdr.read(name, data) == cdr.read(name, bytes(swapped)) == expected
            if name == cdr.RIGID_BODIES:
                assert cdr.read(cdr.OLD_RIGID_BODIES, data) == expected


def test_only_the_exact_length_is_read():
    for message, expected in examples(np.random.default_rng(0)):
        name = foreign.type_name(message)
        data = bytes(
            STORE.serialize_cdr(STORE.deserialize_cdr(serialize_message(message), name), name)
        )
        assert expected and cdr.read(name, data + bytes(3)) == expected
        for other in [data + bytes(4), *(data[:size] for size in range(len(data)))]:
            with pytest.raises(BadInput):
                cdr.read(name, other)


def test_damaged_bytes_raise_nothing_but_bad_input():
    rng, refused = np.random.default_rng(3), 0
    for message, _ in examples(rng):
        for _ in range(500):
            data = np.frombuffer(serialize_message(message), np.uint8).copy()
            data[rng.integers(len(data), size=3)] = rng.choice([0, 1, 255], 3)
            try:
                cdr.read(foreign.type_name(message), data.tobytes())
            except BadInput:
                refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("frame", "world"),
    [(1, [[0, 1, 0], [1, 0, 0], [0, 0, -1]]), (2, [[1, 0, 0], [0, -1, 0], [0, 0, -1]])],
)
def test_px4_axes_against_rotation_matrices(frame, world):
    rng = np.random.default_rng(0)
    for rotation in map(Rotation.from_quat, rng.normal(size=(50, 4))):
        position = rng.normal(size=3)
        (reading,) = read(foreign.vehicle_odometry(position, np.roll(rotation.as_quat(), 1), frame))
        expected = world @ rotation.as_matrix() @ np.diag([1, -1, -1])
        assert np.allclose(reading.pose[0], world @ position, atol=1e-6)
        assert np.allclose(Rotation.from_quat(reading.pose[1]).as_matrix(), expected, atol=1e-6)


def test_a_px4_vehicle_that_faces_north_faces_along_y():
    message = foreign.vehicle_odometry((5, 0, -2), timestamp=3_000_000, timestamp_sample=2_500_000)
    (reading,) = read(message)
    assert (reading.parent, reading.pose[0], reading.stamp) == ("odom", (0, 5, 2), 2.5)
    assert np.allclose(Rotation.from_quat(reading.pose[1]).apply(np.eye(3)[::2]), np.eye(3)[1:])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (((0, 0, 0), (1, 0, 0, 0), 0), "pose_frame must be 1 .NED. or 2 .FRD., got 0"),
        (((0, 0, 0), (1, 0, 0, 0), 3), "got 3"),
        (((0, math.nan, 0),), "translation must be finite"),
        (((0, 0, 0), (math.nan, 0, 0, 0)), "must be a unit quaternion"),
    ],
)
def test_px4_without_an_estimate_is_dropped(fields, cause):
    with pytest.raises(BadInput, match=cause):
        valid_pose(*read(foreign.vehicle_odometry(*fields))[0].pose)


@pytest.mark.parametrize(
    ("found", "name"),
    [
        (detection("", [("17", 1.0, HERE)]), "17"),  # a marker detector
        (detection("b", [("car", 0.9, None)], HERE), "b"),  # a lidar tracker
        (detection("b", box=HERE), "b"),
        (detection("b", [("17", 0.9, HERE)], THERE), "b"),  # a depth camera: pixels in the box
        (detection("", [("1", 0.2, THERE), ("2", 0.7, HERE), ("3", 0.1, THERE)]), "2"),
        (detection("", [("person", 1.0, HERE)]), ""),
    ],
)
def test_the_name_and_pose_of_a_detection(found, name):
    assert read(detections(header("a"), found)) == [cdr.Transform("a", name, HERE)]


def test_a_detections_own_header_wins():
    found = detection("b", box=HERE, header=header("rear", 5)), detection("c", box=THERE)
    readings = read(detections(header("front", 9), *found))
    assert [(r.parent, r.stamp) for r in readings] == [("rear", 5), ("front", 9)]


@pytest.mark.parametrize("box", [None, THERE])
def test_a_detection_with_no_pose_is_not_at_the_camera_and_loses_no_other(box):
    found = detection("b", [("1", 1.0, None)], box), detection("c", [("2", 1.0, HERE)], THERE)
    bad, good = read(detections(header("a"), *found))
    assert good == cdr.Transform("a", "c", HERE)
    with pytest.raises(BadInput, match="translation"):
        valid_pose(*bad.pose)


def msg_text(name, old="", new=""):
    return STORE.generate_msgdef(name, ros_version=2)[0].replace(old, new)


def idl_text(name):
    """As rosbag2 joins the files that the ROS generators wrote."""
    parts = []
    for part in [name, *(line[5:] for line in msg_text(name).splitlines() if "MSG: " in line)]:
        package, *_, message = part.split("/")
        path = Path(get_package_share_directory(package), "msg", f"{message}.idl")
        parts.append(f"{'=' * 80}\nIDL: {package}/msg/{message}\n{path.read_text()}")
    return "\n".join(parts)


@pytest.mark.parametrize("name", TYPES)
def test_the_known_definitions_pass(name):
    decorated = "# MSG: a/B\r\nuint8 A=1\nstring B = 'x # y'\n\n" + msg_text(name).replace(
        "float64 w", "float64\tw  1  # w = 1"
    ).replace("string ", "string<=64 ").replace("[] ", "[<=9] ")
    for text in (msg_text(name), decorated, idl_text(name), ""):
        assert change_in_text(name, text) is None


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (cdr.VEHICLE_ODOMETRY, " position", " acceleration"),
        (cdr.VEHICLE_ODOMETRY, " timestamp_sample", " sequence"),
        (cdr.VEHICLE_ODOMETRY, "uint8 pose_frame", "int8 pose_frame"),
        (cdr.NAMED_POSES, "string name", "string label"),
        (cdr.RIGID_BODIES, " translation", " velocity"),
        (cdr.DETECTIONS, " center", " corner"),
        (cdr.DETECTIONS, " orientation", " attitude"),
    ],
)
def test_a_changed_field_of_the_same_size_is_named(name, old, new):
    for text in (msg_text(name), idl_text(name)):
        assert f"{new}' where" in change_in_text(name, text.replace(old, new))


def test_fields_that_moved_came_or_went_are_named():
    name, first, second = cdr.VEHICLE_ODOMETRY, "float32[3] position\n", "float32[4] q\n"
    assert change_in_text(name, msg_text(name, first + second, second + first)) == (
        "VehicleOdometry has 'float32[4] q' where 'float32[3] position' is expected"
    )
    assert "has no field where 'int8 quality'" in change_in_text(
        name, msg_text(name, "int8 quality")
    )
    assert "'bool ok' where no field" in change_in_text(name, msg_text(name) + "bool ok\n")
    assert "float32[4] position" in change_in_text(
        name, idl_text(name).replace("float__3 position;", "float__4 position;")
    )


def test_the_old_name_of_the_mocap_package_passes():
    text = msg_text(cdr.RIGID_BODIES, "mocap4r2_msgs", "mocap_msgs")
    assert change_in_text(cdr.OLD_RIGID_BODIES, text) is None
    assert change_in_text(cdr.OLD_RIGID_BODIES, text.replace("int32 marker_index", "int64 index"))


@pytest.mark.parametrize("longest", [3, 20, 300])
def test_marker_lists_of_any_length_and_names_are_passed_over(longest):
    rng = np.random.default_rng(longest)
    message = foreign.rigid_bodies(header("map"), {"b" * k: THERE for k in range(1, 13)})
    for body in message.rigidbodies:
        sizes = rng.integers(longest, size=rng.integers(70))
        body.markers = [foreign.Marker(marker_name="m" * size) for size in sizes]
    data = serialize_message(message)
    swapped = STORE.serialize_cdr(
        STORE.deserialize_cdr(data, cdr.RIGID_BODIES), cdr.RIGID_BODIES, little_endian=False
    )
    for each in (data, bytes(swapped)):
        found = [(t.child, t.pose) for t in cdr.read(cdr.RIGID_BODIES, each)]
        assert found == [("b" * k, THERE) for k in range(1, 13)]
        for size in range(40, len(each) - 3, 97):
            with pytest.raises(BadInput):
                cdr.read(cdr.RIGID_BODIES, each[:size])


def test_a_hundred_vicon_bodies_are_read_with_hardly_a_marker_decoded(monkeypatch):
    decoded, decode = [], markers._decode
    monkeypatch.setattr(markers, "_decode", lambda cursor: decoded.append(decode(cursor)))
    data = vicon_message(1, [(k, 0, 0) for k in range(100)], 5)
    bodies = STORE.deserialize_cdr(data, cdr.RIGID_BODIES).rigidbodies
    assert len(data) > cdr.MAX_BYTES and len(bodies[-1].markers) == 500
    found = [(t.child, t.pose[0]) for t in cdr.read(cdr.RIGID_BODIES, data)]
    assert found == [(body.rigid_body_name, (k, 0, 0)) for k, body in enumerate(bodies)]
    assert len(decoded) == 100
    with pytest.raises(BadInput, match="over the limit of 16000000"):
        cdr.read(cdr.RIGID_BODIES, data * 15)
    with pytest.raises(BadInput, match="16000 bodies, over the limit"):
        cdr.read(cdr.RIGID_BODIES, vicon_message(1, np.zeros((16000, 3)), 0))
