"""The input messages, read from their serialised form (plain CDR, as ROS 2 sends and records it).

rclpy takes over 50 microseconds to build the objects of a message with four poses, which would be
most of the node's load. A released message type never changes, so the layouts can be fixed here.
"""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..formation.measurement import BadInput, Pose

TRANSFORM = "geometry_msgs/msg/TransformStamped"
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
RELATIVE_POSES = "dq_eigen_ros/msg/RelativePoses"
POSE = "geometry_msgs/msg/PoseStamped"
COVARIANT_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
ODOMETRY = "nav_msgs/msg/Odometry"

RELATIVE_TYPES = (TRANSFORM, TF_MESSAGE, RELATIVE_POSES)
FRAME_TYPES = (TRANSFORM, TF_MESSAGE)
OWN_POSE_TYPES = (POSE, COVARIANT_POSE, ODOMETRY)
"""One pose, of the agent that the topic names."""
NAMED_POSE_TYPES: tuple[str, ...] = ()
"""The poses of many agents, each under its name."""
OWN_ORIGIN_TYPES: tuple[str, ...] = ()
"""Those of OWN_POSE_TYPES whose frame is the sender's own, and never shared."""

MAX_BYTES = 1_000_000
_BYTE_ORDER = {b"\x00\x01": "<", b"\x00\x00": ">"}


class Reading(NamedTuple):
    """The pose of the frame `child`, which is empty if the message has none, in `parent`."""

    parent: str
    child: str
    pose: Pose
    weight: float = 1.0
    stamp: float = 0.0
    """When it was measured, in s on the sender's clock; 0 if the sender does not say."""


class _Cursor:
    """Each number is aligned to its own size, counted from the end of the 4-byte preamble."""

    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._order, self._at = data[4:], order, 0
        self._unsigned = f"{order}I"

    def count(self) -> int:
        self._at = (self._at + 3 & ~3) + 4
        (count,) = struct.unpack_from(self._unsigned, self._data, self._at - 4)
        if count > len(self._data) - self._at:
            raise struct.error
        return count

    def string(self) -> str:
        size = self.count()  # with the closing NUL
        self._at += size
        return self._data[self._at - size : self._at - 1].decode(errors="replace")

    def doubles(self, count: int) -> tuple[float, ...]:
        if not count:
            return ()
        start = self._at + 7 & ~7
        self._at = start + 8 * count
        return struct.unpack_from(f"{self._order}{count}d", self._data, start)

    def header(self) -> tuple[float, str]:
        """The stamp and the frame."""
        self._at = (self._at + 3 & ~3) + 8
        seconds, nanoseconds = struct.unpack_from(f"{self._order}iI", self._data, self._at - 8)
        return seconds + 1e-9 * nanoseconds, self.string()

    def pose(self, unused: int = 0) -> Pose:
        """A Pose or a Transform, and `unused` more numbers after it."""
        values = self.doubles(7 + unused)
        return values[:3], values[3:7]


def _stamped(cursor: _Cursor, has_child: bool, unused: int = 0) -> Reading:
    stamp, parent = cursor.header()
    return Reading(parent, cursor.string() if has_child else "", cursor.pose(unused), 1.0, stamp)


def _relative_poses(cursor: _Cursor) -> list[Reading]:
    stamp, observer = cursor.header()
    targets = [cursor.string() for _ in range(cursor.count())]
    values = cursor.doubles(7 * cursor.count())
    weights = cursor.doubles(cursor.count())
    if len(values) != 7 * len(targets) or len(weights) not in (0, len(targets)):
        raise BadInput(
            f"{len(targets)} targets came with {len(values) // 7} poses and {len(weights)} weights"
        )
    return [
        Reading(observer, target, (values[k : k + 3], values[k + 3 : k + 7]), weight, stamp)
        for target, k, weight in zip(
            targets, range(0, len(values), 7), weights or [1.0] * len(targets), strict=True
        )
    ]


_LAYOUTS: dict[str, Callable[[_Cursor], list[Reading]]] = {
    TRANSFORM: lambda c: [_stamped(c, True)],
    TF_MESSAGE: lambda c: [_stamped(c, True) for _ in range(c.count())],
    RELATIVE_POSES: _relative_poses,
    POSE: lambda c: [_stamped(c, False)],
    COVARIANT_POSE: lambda c: [_stamped(c, False, 36)],
    ODOMETRY: lambda c: [_stamped(c, True, 36 + 6 + 36)],
}


def read(type_name: str, data: bytes) -> Sequence[Reading]:
    """Every failure is a BadInput."""
    if len(data) > MAX_BYTES:
        raise BadInput(f"it has {len(data)} bytes, over the limit of {MAX_BYTES}")
    if data[:2] not in _BYTE_ORDER:
        raise BadInput(f"cannot be decoded: it begins with 0x{data[:2].hex()}, not as plain CDR")
    try:
        return _LAYOUTS[type_name](_Cursor(data, _BYTE_ORDER[data[:2]]))
    except struct.error:
        raise BadInput(f"cannot be decoded: its {len(data)} bytes end too early") from None
