"""Whether this machine can read what a publisher sends: its package, its layout and its QoS."""

import importlib
import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

from ..fleet.messages.cdr import FOREIGN_TYPES
from ..fleet.messages.definitions import change_in_fields


def message_class(type_name: str) -> Any:
    """A ValueError if it is not installed, or not with the layout that is read."""
    package, _, name = type_name.split("/")
    found = _installed(package, name)
    if type_name in FOREIGN_TYPES and (change := change_in_fields(_fields(found))):
        raise ValueError(f"the installed {package} has another layout: {change}")
    return found


def check_layout(publisher: Any) -> None:
    """A ValueError if it was built from other fields than ours. Humble and PX4 do not say."""
    theirs = getattr(publisher, "topic_type_hash", None)
    if publisher.topic_type in FOREIGN_TYPES and theirs and theirs.version > 0:
        ours = _installed_hash(publisher.topic_type)
        if ours and ours != str(theirs):
            raise ValueError(f"{_node_of(publisher)} was built with another layout of this type")


def fleet_publishers(node: Node, topic: str) -> list[Any]:
    """The topic's publishers, without this monitor and its like in other namespaces."""
    return [p for p in node.get_publishers_info_by_topic(topic) if p.node_name != node.get_name()]


def hears(qos: QoSProfile, publisher: Any) -> bool:
    return bool(qos_check_compatible(publisher.qos_profile, qos)[0] != QoSCompatibility.ERROR)


def qos_mismatch(qos: QoSProfile, publisher: Any) -> str:
    return (
        f"{_node_of(publisher)} offers {_policies(publisher.qos_profile)}, "
        f"and the monitor asks for {_policies(qos)}"
    )


def _node_of(publisher: Any) -> str:
    if "_NODE_NAME_UNKNOWN_" in publisher.node_name or "_BARE_DDS_" in publisher.node_name:
        return "a publisher"
    return f"{publisher.node_namespace.rstrip('/')}/{publisher.node_name}"


def _policies(qos: QoSProfile) -> str:
    return f"{qos.reliability.name} and {qos.durability.name}".lower()


def _installed(package: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ModuleNotFoundError, AttributeError):
        raise ValueError(
            f"the package {package}, with {name}, is not installed where the monitor runs; "
            "source a workspace that has it, and start the monitor again"
        ) from None


def _fields(message: Any) -> Iterator[tuple[str, dict[str, str]]]:
    """Of a message class, and then of those in it."""
    fields = message.get_fields_and_field_types()
    yield message.__name__, fields
    for package, name in re.findall(r"(\w+)/(\w+)", " ".join(fields.values())):
        yield from _fields(_installed(package, name))


@cache
def _installed_hash(type_name: str) -> str | None:
    package, _, name = type_name.split("/")
    try:
        path = Path(get_package_share_directory(package), "msg", f"{name}.json")
        hashes = json.loads(path.read_text(encoding="utf-8"))["type_hashes"]
        return str({entry["type_name"]: entry["hash_string"] for entry in hashes}[type_name])
    except (OSError, LookupError, ValueError):
        return None
