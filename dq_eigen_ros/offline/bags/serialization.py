"""Stored messages as ROS 2 would send them.

Only ROS 1 messages need rosbags for that. It is imported when they do, since it is slow to load.
"""

from functools import cache
from typing import Any

from ...fleet.messages.cdr import RELATIVE_POSES
from .storage import ZSTD_MAGIC, Channel, unpack

RELATIVE_POSES_FIELDS = (
    "std_msgs/Header header\nstring[] targets\ngeometry_msgs/Pose[] poses\nfloat64[] weights"
)
# The conversion itself drops the `seq` of a ROS 1 header, so it needs these in their ROS 2 form.
_BUILT_IN = (
    "std_msgs/msg/Header",
    "builtin_interfaces/msg/Time",
    "builtin_interfaces/msg/Duration",
)


@cache
def typestore() -> Any:
    """The types with one fixed layout, whose definitions a bag need not hold."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(RELATIVE_POSES_FIELDS, RELATIVE_POSES))
    return store


@cache
def _ros1_store(type_name: str, definition: str) -> Any:
    """None if the type is unknown and the definition is of no use."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    if type_name in typestore().fielddefs:
        return typestore()
    store = get_typestore(Stores.EMPTY)
    built_in = {name: typestore().fielddefs[name] for name in _BUILT_IN}
    try:
        store.register(get_types_from_msg(definition, type_name) | built_in)
    except Exception:  # of the parser, or of the code that it generates
        return None
    return store if definition else None


def to_cdr(channel: Channel, data: bytes) -> bytes:
    if not channel.ros1:
        return unpack("zstd", data) if data.startswith(ZSTD_MAGIC) else data
    store = _ros1_store(channel.type_name, channel.definition)
    if store is None:
        raise ValueError(f"the bag has no usable definition of {channel.type_name}")
    return bytes(store.ros1_to_cdr(data, channel.type_name))
