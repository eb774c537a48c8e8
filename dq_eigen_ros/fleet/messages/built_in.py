"""The rows that need no `message_fields`: ranges, and the commands and setpoints of common stacks.

They are written as a user's are. What a row cannot say, such as a mask or a heading, is left to a
small function beside it. The types that arrive fastest are decoded by hand in `cdr.py` instead.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ...formation.measurement import NO_ROTATION
from ...formation.message_fields import Row, parse_row
from .schema import schema_of_lines

Vector = tuple[float, ...]


class Entry(NamedTuple):
    """What a row reads from one entry of a message, in m, rad and s. None is what it lacks."""

    stamp: float
    frame: str
    observer: str
    target: str
    position: Vector | None
    """A range with no bearing lies along x."""
    rotation: Vector
    velocity: Vector | None
    turn_rate: float


Amend = Callable[[Mapping[str, Any], Entry], Entry]
"""Completes an entry from its decoded message."""

TRAJECTORY_SETPOINT = "px4_msgs/msg/TrajectorySetpoint"
# Of mavros_msgs/PositionTarget: the bits of `type_mask` that mark a part as unused, and the one
# `coordinate_frame` in which a position is a place and not an offset from the vehicle.
_NO_POSITION, _NO_VELOCITY, _NO_YAW, _NO_YAW_RATE, _LOCAL_FRAME = 0b111, 0b111000, 1024, 2048, 1


def _heading(yaw: float) -> Vector:
    return (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)) if math.isfinite(yaw) else NO_ROTATION


def _if_used(vector: Vector | None) -> Vector | None:
    """A setpoint may hold its height by position, and move in the plane by velocity."""
    if vector is None or math.isnan(vector[0]) or math.isnan(vector[1]):
        return None
    return vector


def _level(velocity: Vector | None) -> Vector | None:
    return velocity and (*velocity[:2], 0.0 if math.isnan(velocity[2]) else velocity[2])


def _px4(message: Mapping[str, Any], entry: Entry) -> Entry:
    """NaN marks what is unused. The heading runs clockwise from north."""
    return entry._replace(
        frame="odom",
        position=_if_used(entry.position),
        rotation=_heading(math.pi / 2 - message["yaw"]),
        velocity=_level(_if_used(entry.velocity)),
        turn_rate=0.0 if math.isnan(message["yawspeed"]) else -message["yawspeed"],
    )


def _mavros(message: Mapping[str, Any], entry: Entry) -> Entry:
    """MAVROS ignores the header's frame, and calls the vehicle's own origin `map`."""
    mask = message["type_mask"]

    def masked(vector: Vector | None, bits: int) -> Vector | None:
        unused = [mask & bits & (bits & -bits) << axis for axis in range(3)]
        return vector and tuple(math.nan if u else v for u, v in zip(unused, vector, strict=True))

    is_place = message["coordinate_frame"] == _LOCAL_FRAME
    return entry._replace(
        frame="map",
        position=_if_used(masked(entry.position, _NO_POSITION)) if is_place else None,
        rotation=NO_ROTATION if mask & _NO_YAW else _heading(message["yaw"]),
        velocity=_level(_if_used(masked(entry.velocity, _NO_VELOCITY))),
        turn_rate=0.0 if mask & _NO_YAW_RATE else message["yaw_rate"],
    )


def _hover(message: Mapping[str, Any], entry: Entry) -> Entry:
    return entry._replace(turn_rate=message["yaw_rate"])


# Crazyswarm2's servers and clients disagree on whether the yaw of a Position and the yaw_rate of a
# VelocityWorld are in degrees, so those two are not read.
_TABLE: dict[str, Amend | None] = {
    "sensor_msgs/Range range=range": None,
    "std_msgs/Float32 range=data": None,
    "std_msgs/Float64 range=data": None,
    "geometry_msgs/Twist velocity=.": None,
    "geometry_msgs/TwistStamped velocity=twist": None,
    "geometry_msgs/Vector3 velocity=.": None,
    "geometry_msgs/Vector3Stamped velocity=vector": None,
    "crazyflie_interfaces/VelocityWorld velocity=vel": None,
    "crazyflie_interfaces/Hover velocity=vx,vy": _hover,
    "crazyflie_interfaces/Position position=x,y,z": None,
    "crazyflie_interfaces/FullState pose=pose velocity=twist.linear": None,
    "mavros_msgs/PositionTarget position=position velocity=velocity": _mavros,
    "px4_msgs/TrajectorySetpoint position=position[1],position[0],-position[2] "
    "velocity=velocity[1],velocity[0],-velocity[2]": _px4,
}
ROWS: dict[Row, Amend | None] = {parse_row(text): amend for text, amend in _TABLE.items()}

# For bags that store no definitions, as those of Humble do not. A later Range adds a variance.
KNOWN = schema_of_lines(
    {
        "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
        "builtin_interfaces/Duration": "int32 sec, uint32 nanosec",
        "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
        "std_msgs/Float32": "float32 data",
        "std_msgs/Float64": "float64 data",
        "geometry_msgs/Point": "float64 x, float64 y, float64 z",
        "geometry_msgs/Vector3": "float64 x, float64 y, float64 z",
        "geometry_msgs/Vector3Stamped": "Header header, Vector3 vector",
        "geometry_msgs/Quaternion": "float64 x, float64 y, float64 z, float64 w",
        "geometry_msgs/Pose": "Point position, Quaternion orientation",
        "geometry_msgs/PoseStamped": "Header header, Pose pose",
        "geometry_msgs/Twist": "Vector3 linear, Vector3 angular",
        "geometry_msgs/TwistStamped": "Header header, Twist twist",
        "sensor_msgs/Range": (
            "Header header, uint8 radiation_type, float32 field_of_view, float32 min_range, "
            "float32 max_range, float32 range"
        ),
        "crazyflie_interfaces/VelocityWorld": (
            "Header header, geometry_msgs/Vector3 vel, float32 yaw_rate"
        ),
        "crazyflie_interfaces/Hover": (
            "Header header, float32 vx, float32 vy, float32 yaw_rate, float32 z_distance"
        ),
        "crazyflie_interfaces/Position": (
            "Header header, float32 x, float32 y, float32 z, float32 yaw"
        ),
        "crazyflie_interfaces/FullState": (
            "Header header, geometry_msgs/Pose pose, geometry_msgs/Twist twist, "
            "geometry_msgs/Vector3 acc"
        ),
        "mavros_msgs/PositionTarget": (
            "Header header, uint8 coordinate_frame, uint16 type_mask, "
            "geometry_msgs/Point position, geometry_msgs/Vector3 velocity, "
            "geometry_msgs/Vector3 acceleration_or_force, float32 yaw, float32 yaw_rate"
        ),
        "px4_msgs/TrajectorySetpoint": (
            "uint64 timestamp, float32[3] position, float32[3] velocity, float32[3] acceleration, "
            "float32[3] jerk, float32 yaw, float32 yawspeed"
        ),
    }
)
