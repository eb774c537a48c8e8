"""The input messages, read from their serialised form (plain CDR, as ROS 2 sends and records it).

rclpy takes over 50 microseconds to build the objects of a message with four poses, which would be
most of the node's load. So the layouts of the types that carry most poses are fixed here. Those of
ROS and our own never change; those of other projects do, and are checked here by their bytes and
in `definitions` by their fields. Every other type is read by its row: see `layout.py`.

A message that cannot be decoded is a counted drop, not an exception in the executor. A body with no
valid pose is dropped, and so is PX4 odometry with an unknown `pose_frame` or NaN in its position.
The `timestamp` and `latencies` of NamedPoseArrayV2 are not used.

A detection's target is its `id`. If that is empty, it is the best result's `class_id`, provided it
has a digit: `7` is one tag, but `person` would link all who see one. The pose is the best result's
or, if no result in the message has a position, `bbox.center`. The observer and the stamp are those
of its own header, or the array's where that is empty.
"""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from ...formation.measurement import NO_ROTATION, BadInput, Pose
from ...formation.wording import counted
from .cursor import Cursor, StrictCursor, TracingCursor
from .gps import GPS_FRAME, checked_fix
from .markers import skip_markers
from .px4 import ros_pose

TRANSFORM = "geometry_msgs/msg/TransformStamped"
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
RELATIVE_POSES = "dq_eigen_ros/msg/RelativePoses"
POSE = "geometry_msgs/msg/PoseStamped"
COVARIANT_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
POINT = "geometry_msgs/msg/PointStamped"
GPS_FIX = "sensor_msgs/msg/NavSatFix"
GEO_POSE = "geographic_msgs/msg/GeoPoseStamped"
DETECTIONS = "vision_msgs/msg/Detection3DArray"
NAMED_POSES = "motion_capture_tracking_interfaces/msg/NamedPoseArray"
NAMED_POSES_V2 = f"{NAMED_POSES}V2"
RIGID_BODIES = "mocap4r2_msgs/msg/RigidBodies"
OLD_RIGID_BODIES = "mocap_msgs/msg/RigidBodies"  # the package's name until 2024
VEHICLE_ODOMETRY = "px4_msgs/msg/VehicleOdometry"

RELATIVE_TYPES = (TRANSFORM, TF_MESSAGE, RELATIVE_POSES, DETECTIONS)
FRAME_TYPES = (TRANSFORM, TF_MESSAGE)
POSITION_TYPES = (POINT, GPS_FIX)
"""A position with no orientation."""
GPS_TYPES = (GPS_FIX, GEO_POSE)
PAIR_TYPES = (POSE, COVARIANT_POSE, POINT)
"""One measurement, of the pair that the topic names."""
OWN_POSE_TYPES = (POSE, COVARIANT_POSE, ODOMETRY, VEHICLE_ODOMETRY, *POSITION_TYPES, GEO_POSE)
"""One pose, of the agent that the topic names."""
NAMED_POSE_TYPES = (NAMED_POSES, NAMED_POSES_V2, RIGID_BODIES, OLD_RIGID_BODIES)
"""The poses of many agents, each under its name."""
FOREIGN_TYPES = frozenset((DETECTIONS, *NAMED_POSE_TYPES, VEHICLE_ODOMETRY))
"""Those whose layout may differ between releases."""

MAX_BYTES = 1_000_000
# Rigid bodies may have more, for their markers, but no more poses than MAX_BYTES would hold.
MAX_WITH_MARKERS, MAX_BODIES = 16 * MAX_BYTES, MAX_BYTES // 64
_BYTE_ORDER = {b"\x00\x01": "<", b"\x00\x00": ">"}
_NO_POSE: Pose = (math.nan,) * 3, NO_ROTATION
Decoded = TypeVar("Decoded")


class Transform(NamedTuple):
    """The pose of the frame `child`, which is empty if the message has none, in `parent`."""

    parent: str
    child: str
    pose: Pose
    weight: float = 1.0
    stamp: float = 0.0
    """When it was measured, in s on the sender's clock; 0 if the sender does not say."""
    fault: BadInput | None = None
    """Why it has to be dropped, if only its message could show that."""


def _stamped(cursor: Cursor, has_child: bool, unused: int = 0) -> Transform:
    stamp, parent = cursor.header()
    return Transform(parent, cursor.string() if has_child else "", cursor.pose(unused), 1.0, stamp)


def _point(cursor: Cursor) -> list[Transform]:
    stamp, frame = cursor.header()
    return [Transform(frame, "", (cursor.doubles(3), NO_ROTATION), 1.0, stamp)]


def _gps_fix(cursor: Cursor) -> list[Transform]:
    """Its position is still latitude, longitude and altitude, and its child is the receiver."""
    stamp, receiver = cursor.header()
    (status,), _, values = cursor.numbers("b"), cursor.numbers("H"), cursor.doubles(3 + 9)
    cursor.numbers("B")
    pose = checked_fix(status, *values[:3]), NO_ROTATION
    return [Transform(GPS_FRAME, receiver, pose, 1.0, stamp)]


def _geo_pose(cursor: Cursor) -> list[Transform]:
    """As a fix. Its rotation is against east, north and up at its own place."""
    (stamp, _), (place, rotation) = cursor.header(), cursor.pose()
    return [Transform(GPS_FRAME, "", (checked_fix(0, *place), rotation), 1.0, stamp)]


def _relative_poses(cursor: Cursor) -> list[Transform]:
    stamp, observer = cursor.header()
    targets = [cursor.string() for _ in range(cursor.count())]
    values = cursor.doubles(7 * cursor.count())
    weights = cursor.doubles(cursor.count())
    if len(values) != 7 * len(targets) or len(weights) not in (0, len(targets)):
        parts = f"{counted(len(values) // 7, 'pose')} and {counted(len(weights), 'weight')}"
        raise BadInput(f"{counted(len(targets), 'target')} came with {parts}")
    return [
        Transform(observer, target, (values[k : k + 3], values[k + 3 : k + 7]), weight, stamp)
        for target, k, weight in zip(
            targets, range(0, len(values), 7), weights or [1.0] * len(targets), strict=True
        )
    ]


def _named_poses(cursor: Cursor, version: int = 1) -> list[Transform]:
    stamp, frame = cursor.header()
    if version == 2:
        cursor.numbers("Q")  # the tracker's own time
        for _ in range(cursor.count()):  # latencies
            cursor.string(), cursor.numbers("I")
    return [
        Transform(frame, cursor.string(), cursor.pose(), 1.0, stamp) for _ in range(cursor.count())
    ]


def _rigid_bodies(cursor: StrictCursor) -> list[Transform]:
    stamp, frame = cursor.header()
    cursor.numbers("I")  # frame_number
    transforms, count = [], cursor.count()
    if count > MAX_BODIES:
        raise BadInput(f"it has {count} bodies, over the limit of {MAX_BODIES}")
    for _ in range(count):
        name = cursor.string()
        skip_markers(cursor)
        transforms.append(Transform(frame, name, cursor.pose(), 1.0, stamp))
    return transforms


def _detections(cursor: Cursor) -> list[Transform]:
    """Marker detectors fill a hypothesis, and lidar detectors and trackers the box and `id`.

    Some that fill the hypothesis put pixels in the box, so the box counts only in a message where
    no hypothesis has a position. A position of exactly 0 was never filled.
    """
    array_stamp, array_frame = cursor.header()
    transforms, boxes = [], []
    for _ in range(cursor.count()):
        stamp, frame = cursor.header()
        results = [
            (cursor.string(), cursor.doubles(1), cursor.pose(36)) for _ in range(cursor.count())
        ]
        label, _, pose = max(results, key=lambda r: r[1], default=("", (), ((), ())))
        boxes.append(cursor.pose(3))
        # A class like "tag_7" is one thing. "person" is not, and would link all who see one.
        name = cursor.string() or (label if any(map(str.isdigit, label)) else "")
        transforms.append(Transform(frame or array_frame, name, pose, 1.0, stamp or array_stamp))
    poses = [transform.pose for transform in transforms]
    return [
        transform._replace(pose=pose if any(pose[0]) else _NO_POSE)
        for transform, pose in zip(
            transforms, poses if any(any(pose[0]) for pose in poses) else boxes, strict=True
        )
    ]


def _vehicle_odometry(cursor: StrictCursor) -> list[Transform]:
    published, sampled = cursor.numbers("Q", 2)  # in microseconds
    (frame,), values = cursor.numbers("B"), cursor.numbers("f", 7)
    cursor.numbers("B"), cursor.numbers("f", 15), cursor.numbers("B", 2)
    cursor.finish()  # before `frame` is judged, which in another layout is something else
    pose = ros_pose(frame, values[:3], values[3:])
    return [Transform("odom", "", pose, 1.0, 1e-6 * (sampled or published))]


_LAYOUTS: dict[str, Callable[[Cursor], list[Transform]]] = {
    TRANSFORM: lambda c: [_stamped(c, True)],
    TF_MESSAGE: lambda c: [_stamped(c, True) for _ in range(c.count())],
    RELATIVE_POSES: _relative_poses,
    POSE: lambda c: [_stamped(c, False)],
    COVARIANT_POSE: lambda c: [_stamped(c, False, 36)],
    ODOMETRY: lambda c: [_stamped(c, True, 36 + 6 + 36)],
    POINT: _point,
    GPS_FIX: _gps_fix,
    GEO_POSE: _geo_pose,
}
_FOREIGN_LAYOUTS: dict[str, Callable[[StrictCursor], list[Transform]]] = {
    DETECTIONS: _detections,
    NAMED_POSES: _named_poses,
    NAMED_POSES_V2: lambda c: _named_poses(c, 2),
    RIGID_BODIES: _rigid_bodies,
    OLD_RIGID_BODIES: _rigid_bodies,
    VEHICLE_ODOMETRY: _vehicle_odometry,
}


def decode(
    data: bytes, reader: Callable[[Any], Decoded], is_strict: bool, limit: int = MAX_BYTES
) -> Decoded:
    """What `reader` makes of a cursor on this message. Every failure is a BadInput.

    With `is_strict`, the bytes must also show that the layout is the expected one.
    """
    if len(data) > limit:
        raise BadInput(f"it has {len(data)} bytes, over the limit of {limit}")
    if data[:2] not in _BYTE_ORDER:
        raise BadInput(f"cannot be decoded: it begins with 0x{data[:2].hex()}, not as plain CDR")
    try:
        if not is_strict:
            return reader(Cursor(data, _BYTE_ORDER[data[:2]]))
        cursor = StrictCursor(data, _BYTE_ORDER[data[:2]])
        decoded = reader(cursor)
        cursor.finish()
        return decoded
    except struct.error:
        raise BadInput(f"cannot be decoded: its {len(data)} bytes end too early") from None


def read(type_name: str, data: bytes) -> Sequence[Transform]:
    """The transforms in a message of this type. Every failure is a BadInput."""
    if type_name in _LAYOUTS:
        return decode(data, _LAYOUTS[type_name], False)
    limit = MAX_WITH_MARKERS if type_name in (RIGID_BODIES, OLD_RIGID_BODIES) else MAX_BYTES
    return decode(data, _FOREIGN_LAYOUTS[type_name], True, limit)


def observer_frame(type_name: str, data: bytes) -> str:
    """The frame that a readable message of detections looks from, though it may have none."""
    has_one = type_name in (RELATIVE_POSES, DETECTIONS)
    return Cursor(data, _BYTE_ORDER[data[:2]]).header()[1] if has_one else ""


@dataclass(frozen=True, eq=False)
class Shape:
    """Where a message holds what, by byte. All but `fixed` count from the end of the preamble."""

    size: int
    fixed: tuple[int, ...]
    stamps: tuple[int, ...]
    poses: tuple[int, ...]
    """Seven for each transform."""
    weights: tuple[int, ...]
    """None, or one for each transform."""


MAX_SHAPES = 1000  # that are remembered. A fleet has a few, unless its frames' names keep changing.
_shared_shape = lru_cache(MAX_SHAPES)(Shape)  # so that shapes can be compared by identity


def shape_of(type_name: str, data: bytes) -> Shape | None:
    """The shape of a readable message. None unless its transforms are copies of its numbers."""
    is_copied = type_name in _LAYOUTS and type_name not in (*POSITION_TYPES, *GPS_TYPES)
    if not is_copied or _BYTE_ORDER[data[:2]] != "<":
        return None
    cursor = TracingCursor(data, "<")
    transforms = _LAYOUTS[type_name](cursor)
    return _shared_shape(
        len(data),
        tuple(cursor.fixed),
        tuple(int(transform.stamp) for transform in transforms),
        tuple(int(at) for transform in transforms for part in transform.pose for at in part),
        tuple(int(transform.weight) for transform in transforms if transform.weight != 1),
    )
