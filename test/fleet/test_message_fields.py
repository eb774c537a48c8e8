"""Rows of `message_fields`, on messages that rosbags has serialised."""

import sys
from dataclasses import fields

import numpy as np
import pytest

pytest.importorskip("rosbags")

from own_types import (
    EPOCH,
    definition,
    header,
    make,
    pose,
    px4_setpoint,
    radio,
    range_of,
    serialised,
)
from scipy.spatial.transform import Rotation

from dq_eigen_ros.config import parse_setting
from dq_eigen_ros.fleet.messages.built_in import ROWS
from dq_eigen_ros.fleet.messages.layout import Layout, schema_at_hand
from dq_eigen_ros.fleet.messages.schema import installed_class, schema_of_text
from dq_eigen_ros.fleet.messages.suggestion import suggested_row
from dq_eigen_ros.formation import Settings
from dq_eigen_ros.formation.measurement import BadInput
from dq_eigen_ros.formation.message_fields import parse_row

RADIO = "radio_msgs/Frame each=nodes target=robot{id} range=dis"


def layout(text):
    row = parse_row(text)
    return Layout(row, schema_of_text(row.type_name, definition(row.type_name)))


def read(text, message, **options):
    """Each transform's parent, child and position."""
    found = layout(text).transforms(serialised(message, **options))
    return [(each.parent, each.child, pytest.approx(each.pose[0], abs=1e-6)) for each in found]


def built_in(message, stored):
    """The entry of a message, by the definition that a bag has stored or else by the known one."""
    name = message.__msgtype__
    row = next(row for row in ROWS if row.type_name == name)
    schema = schema_at_hand(name, definition(name) if stored else "")
    return Layout(row, schema).entries(serialised(message))[0]


def nested():
    def seen(name, time, frame, x):
        where = make("PoseStamped", header(time, frame), pose((x, 2, 3), yaw=0.5))
        return make("lab_msgs/Pose", True, make("lab_msgs/Nothing"), name, where)

    entries = [seen("b", 2.0, "a/camera", 1), seen("émile", 2.5, "", 4)]
    return make("lab_msgs/Poses", header(1.0, "a"), np.int16([]), ["x", "yz"], entries)


@pytest.mark.parametrize("little_endian", [True, False])
def test_a_list_of_poses_with_headers_of_their_own(little_endian):
    data = serialised(nested(), little_endian=little_endian)
    first, second = layout("lab_msgs/Poses each=seen target=name pose=where").transforms(data)
    assert (*first[:2], first.stamp) == ("a/camera", "b", EPOCH + 2.0)
    assert (*second[:2], second.stamp) == ("a", "émile", EPOCH + 2.5)
    assert second.pose == ((4, 2, 3), pytest.approx(Rotation.from_euler("z", 0.5).as_quat()))


@pytest.mark.parametrize("each", ["", "each=poses", "each=marker_ids"])
def test_lists_side_by_side(each):
    row = f"lab_msgs/Markers {each} target=tag_{{marker_ids}} position=poses"
    poses = [pose((1, 0, 0)), pose((0, 2, 0))]
    message = make("lab_msgs/Markers", header(1, "camera"), np.int64([7, 9]), poses)
    assert read(row, message) == [("camera", "tag_7", (1, 0, 0)), ("camera", "tag_9", (0, 2, 0))]
    message.marker_ids = np.int64([7])
    with pytest.raises(BadInput, match=r"[12] entries came with [12] in "):
        read(row, message)


def test_the_observer_is_looked_for_in_the_message_and_the_target_in_the_entry():
    assert read(f"{RADIO} observer=robot{{id}}", radio(1, {2: 3.0})) == [
        ("robot1", "robot2", (3, 0, 0))
    ]


def test_a_list_within_a_list():
    frames = [radio(1, {2: 3.0, 3: 4.0}), radio(2, {}), radio(3, {2: 5.0})]
    message = make("lab_msgs/Swarm", header(1).stamp, frames)
    row = "lab_msgs/Swarm each=frames.nodes observer=r{id} target=r{id} range=dis"
    wanted = [("r1", "r2", (3, 0, 0)), ("r1", "r3", (4, 0, 0)), ("r3", "r2", (5, 0, 0))]
    assert read(row, message) == wanted
    assert layout(row).transforms(serialised(message))[0].stamp == EPOCH + 1


def test_a_range_and_its_bearings_in_centimetres():
    packet = make("lab_msgs/Packet", 200.0, np.pi / 2, np.pi / 6, np.uint8([4, 0]))
    row = "lab_msgs/Packets each=packets target=r{data[0]} range=range scale=0.01 bearing="
    message = make("lab_msgs/Packets", [packet])
    assert read(f"{row}horizontal_bearing,vertical", message) == [("", "r4", (0, 3**0.5, 1))]
    assert read(f"{row}-horizontal_bearing", message) == [("", "r4", (0, -2, 0))]


def test_coordinates_are_picked_from_arrays():
    message = make("lab_msgs/Sighting", "b", np.float64([1, 2, 3]), np.float32([5, 6, 7, 8]))
    row = "lab_msgs/Sighting target=target position="
    assert read(f"{row}ned", message) == [("", "b", (1, 2, 3))]
    assert read(f"{row}ned[1], ned[0], -ned[2]", message) == [("", "b", (2, 1, -3))]
    by_number = read("lab_msgs/Sighting each=distances target=r{index} range=.", message)
    assert by_number == [("", f"r{k}", (5 + k, 0, 0)) for k in range(4)]


@pytest.mark.parametrize(
    ("distance", "limits", "fault"),
    [
        (3.0, (0.0, 0.0), None),
        (3.0, (0.1, 50.0), None),
        (60.0, (0.1, 50.0), "outside the sensor's limits, 0.1 to 50"),
        (0.05, (0.1, 50.0), "outside the sensor's limits"),
        *((d, (0.0, 0.0), "finite distance over 0") for d in (np.inf, -np.inf, np.nan, -1.0, 0.0)),
    ],
)
def test_a_range_that_cannot_be_one(distance, limits, fault):
    data = serialised(range_of(1, distance, limits=limits))
    (found,) = layout("sensor_msgs/Range range=range").transforms(data)
    assert found.fault is None if fault is None else fault in str(found.fault)


@pytest.mark.parametrize("stored", [True, False])
def test_a_px4_setpoint_goes_from_ned_to_enu(stored):
    place = built_in(px4_setpoint(position=(1, 2, -5), yaw=0.25), stored)
    assert (place.frame, place.position, place.velocity) == ("odom", (2, 1, 5), None)
    ahead = Rotation.from_quat(place.rotation).apply([1, 0, 0])
    assert ahead == pytest.approx([np.sin(0.25), np.cos(0.25), 0])
    moving = built_in(px4_setpoint((np.nan, np.nan, -5), (1, 2, np.nan), yawspeed=0.5), stored)
    assert (moving.position, moving.velocity, moving.turn_rate) == (None, (2, 1, 0), -0.5)


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize(
    ("frame", "mask", "position", "velocity", "turn_rate"),
    [
        (1, 0b100111111000, (1, 2, 3), None, 0),
        (1, 0b010111000111, None, (4, 5, 6), 0.5),
        (1, 0b110111100011, None, (4, 5, 0), 0),
        (9, 0b110111111000, None, None, 0),
    ],
)
def test_a_mavros_setpoint_follows_its_mask(stored, frame, mask, position, velocity, turn_rate):
    vectors = make("Point", 1, 2, 3), make("Vector3", 4, 5, 6), make("Vector3", 0, 0, 0)
    message = make("mavros_msgs/PositionTarget", header(1, "x"), frame, mask, *vectors, 0.2, 0.5)
    entry = built_in(message, stored)
    assert (entry.position, entry.velocity, entry.turn_rate) == (position, velocity, turn_rate)
    assert np.isnan(entry.rotation[3]) == bool(mask & 1024)


@pytest.mark.parametrize("stored", [True, False])
def test_other_built_in_rows(stored):
    hover = built_in(make("crazyflie_interfaces/Hover", header(1), 1, 2, 0.5, 9), stored)
    assert (hover.position, hover.velocity, hover.turn_rate) == (None, (1, 2, 0), 0.5)
    twist = make("Twist", make("Vector3", 1, 2, 3), make("Vector3", 4, 5, 6))
    for message in (twist, make("TwistStamped", header(1), twist)):
        assert built_in(message, stored)[-2:] == ((1, 2, 3), 6)
    assert built_in(range_of(1, 2.5), stored).position == (2.5, 0, 0)


def test_a_built_in_row_refuses_another_layout():
    name = "px4_msgs/msg/TrajectorySetpoint"
    row = next(row for row in ROWS if row.type_name == name)
    with pytest.raises(ValueError, match="there is no field 'float32 yawspeed'"):
        Layout(row, schema_of_text(name, definition(name).replace("yawspeed", "yaw_rate")))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Frame range=dis", "has to begin with a message type"),
        ("a/B rnge=dis", "'rnge' is no key; the keys are each, observer"),
        ("a/B range=x range=y", "range is given twice"),
        ("a/B target=id", "one of pose, position, range and velocity is needed"),
        ("a/B bearing=angle position=p", "a bearing needs a range"),
        ("a/B pose=p range=d", "pose and range exclude each other"),
        ("a/B each=nodes range=d", "each needs a target"),
        ("a/B range=d scale=0", "scale has to be a number over 0"),
        ("a/B range=d*2", "range has to name fields"),
        ("a/B range=__import__('os').getpid()", "range has to name fields"),
        ("a/B range=d target={id.__class__}", "target has to name fields"),
        ("a/B range=d target={id:>9999}", "target has to name fields"),
    ],
)
def test_a_row_that_is_written_wrongly(row, cause):
    with pytest.raises(ValueError, match=f"^message_fields: in the row .*{cause}"):
        Settings(message_fields=[row])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("each=nodes target=robot{id} range=distance", "there is no field distance"),
        ("each=id target=robot{id} range=id", "each=id is no list"),
        ("each=nodes target=robot range=dis", "there is no field robot"),
        ("each=nodes target={nodes} range=dis", "nodes is neither a number nor a string"),
        ("each=nodes target=id pose=dis", "dis is no Pose or Transform"),
        ("each=nodes target=id position=dis", "dis has no x and y"),
        ("range=nodes.dis", "nodes is a list"),
    ],
)
def test_a_row_that_does_not_fit_lists_the_fields(keys, cause):
    with pytest.raises(ValueError, match=cause) as error:
        layout(f"radio_msgs/Frame {keys}")
    assert str(error.value).endswith(
        "radio_msgs/Frame has uint8 id, uint32 local_time, Node[] nodes; "
        "radio_msgs/Node has uint8 id, float32 dis, float32 rssi"
    )


def test_a_package_with_no_messages_is_never_imported():
    with pytest.raises(ValueError, match="the package this, with Frame, is not installed"):
        installed_class("this/msg/Frame")
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("radio_msgs/Frame", "each=nodes target=uav{id} range=dis"),
        ("lab_msgs/Poses", "each=seen target={name} pose=where"),
        ("lab_msgs/Markers", "target=uav{marker_ids} pose=poses"),
        ("lab_msgs/Packet", "range=range bearing=horizontal_bearing"),
    ],
)
def test_the_suggested_row(name, keys):
    full = name.replace("/", "/msg/")
    assert suggested_row(full, schema_of_text(full, definition(full)), "uav12") == f"{name} {keys}"


def test_rows_on_a_command_line_keep_their_commas():
    setting = next(each for each in fields(Settings) if each.name == "message_fields")
    rows = ["a/B position=x,y,z", "c_msgs/D range=data[0]"]
    for text in (",".join(rows), f"[{', '.join(rows)}]", str(rows)):
        assert parse_setting(setting, text) == rows


def test_damaged_bytes_are_bad_input_and_nothing_else():
    reader, rng = (
        layout("lab_msgs/Poses each=seen target=name pose=where"),
        np.random.default_rng(0),
    )
    whole, refused = serialised(nested()), 0
    for length in range(len(whole) - 3):
        with pytest.raises(BadInput):
            reader.transforms(whole[:length])
    for _ in range(2000):
        data = bytearray(whole)
        data[rng.integers(len(data))] = rng.integers(256)
        try:
            reader.transforms(bytes(data))
        except BadInput:
            refused += 1
    assert 200 < refused < 1800
