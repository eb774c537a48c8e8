"""What a frame's name alone says about it."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from ...formation.measurement import BadInput, checked_name
from ..messages.topics import leaf

MAX_NAME_LENGTH = 256
_by_name = lru_cache(maxsize=8192)  # The same frames are asked about with every message.

# Words in frame names. They settle only what neither the tree nor the settings do.
_ORIGINS = {  # each with the one of `fixed_frames` that it is like
    **dict.fromkeys(("odom", "init"), "odom"),
    **dict.fromkeys(("earth", "utm", "ecef", "datum", "local_enu"), "earth"),
    "map": "map",
    "world": "world",
}
_WIDTHS = ("odom", "map", "world", "earth")  # from a robot's own to the one that all share
_SENSORS = {
    *("cam", "camera", "optical", "lens", "depth", "rgb", "color", "realsense", "zed", "oakd"),
    *("lidar", "laser", "scan", "radar", "sonar", "sensor", "imu", "gps", "antenna"),
}
_PARTS = _SENSORS | {
    *("wheel", "caster", "steering", "rotor", "prop", "propeller", "chassis", "link", "joint"),
    *("gimbal", "mast", "turret", "pan", "tilt", "arm", "mount", "footprint"),
}
_TAGS = {"tag", "apriltag", "aruco", "marker", "fiducial"}
_THINGS = {
    *("dock", "charger", "station", "home", "goal", "waypoint", "setpoint", "landmark"),
    *("object", "obstacle", "person", "shelf"),
}


@_by_name
def clean_frame(frame: str, role: str, optional: bool = False) -> str:
    """The frame's name without the slashes that ROS 1 habits put around it."""
    if len(frame) > MAX_NAME_LENGTH:
        raise BadInput(f"{role} is over {MAX_NAME_LENGTH} characters: {frame!r:.80}", "name")
    if optional and not frame.strip(" /"):
        return ""
    return checked_name(frame.strip().strip("/"), role)


@_by_name
def words(frame: str) -> tuple[str, ...]:
    """The words of the name's last segment, in lower case."""
    return tuple(re.findall("[a-z]+", leaf(frame).lower()))


@_by_name
def is_fixed(frame: str, fixed_frames: Collection[str], base_frames: Sequence[str]) -> bool:
    """Whether it is listed, with or without a prefix, or is a variant such as `robot1_odom`."""
    if frame in fixed_frames or leaf(frame) in fixed_frames:
        return True
    return any(like in fixed_frames for like in _likes(frame)) and not is_base(frame, base_frames)


def _likes(frame: str) -> list[str]:
    """The usual fixed frames that this one is named after, as `robot1_odom` is after `odom`."""
    names = (leaf(frame), *words(frame)[:1], *words(frame)[-1:])
    return [_ORIGINS[name] for name in names if name in _ORIGINS]


def is_odometry(frame: str) -> bool:
    """Whether it is named as a robot's starting place: `odom`, or FAST-LIO's `camera_init`."""
    return any(_ORIGINS.get(word) == "odom" for word in words(frame))


def is_wider(frame: str, other: str) -> bool:
    """Whether one fixed frame belongs above another, as `utm` above `map`. Others are `world`s."""

    def width(name: str) -> int:
        return min(map(_WIDTHS.index, _likes(name) or ["world"]))

    return width(frame) > width(other)


@_by_name
def is_base(frame: str, base_frames: Sequence[str]) -> bool:
    """True for `base_link`, `robot1/base_link` and `robot1_base_link`, if that one is listed."""
    return any(
        frame.endswith(name) and ("_" in name or not frame.removesuffix(name)[-1:].isalpha())
        for name in base_frames
    )


def is_trunk(frame: str) -> bool:
    """Whether it is named as base frames are that `base_frames` does not have by default."""
    return not {"base", "body", "chassis", "trunk"}.isdisjoint(words(frame))


def is_tag(frame: str) -> bool:
    return not _TAGS.isdisjoint(words(frame))


def is_thing(frame: str) -> bool:
    """Whether it is named as a place or an object is, and no robot."""
    return not _THINGS.isdisjoint(words(frame))


@_by_name
def is_sensor(frame: str) -> bool:
    return not _SENSORS.isdisjoint(words(frame)) and not is_tag(frame)


def is_part(frame: str) -> bool:
    """Whether it is named as a robot's sensors, wheels and joints are."""
    return not _PARTS.isdisjoint(words(frame)) and not is_tag(frame)


def alike(first: str, second: str) -> bool:
    """Whether two names differ in their numbers alone."""
    return re.sub("[0-9]+", "0", first) == re.sub("[0-9]+", "0", second)
