"""Whether this machine can read what a publisher sends: its package, its layout and its QoS."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

from ..fleet.messages.cdr import FOREIGN_TYPES
from ..fleet.messages.definitions import change_in
from ..fleet.messages.layout import Layout, check_row
from ..fleet.messages.schema import Schema, installed_schema, is_foreign
from ..fleet.messages.topics import Route, Router


def installed_layout(route: Route) -> Layout | None:
    """None if it has no row. A ValueError if its type is not installed as it is to be read."""
    if route.row:
        return Layout(route.row, installed_schema(route.type_name))
    if route.type_name in FOREIGN_TYPES and (
        change := change_in(installed_schema(route.type_name))
    ):
        package = route.type_name.partition("/")[0]
        raise ValueError(f"the installed {package} has another layout: {change}")
    return None


def check_rows(router: Router) -> None:
    """A ValueError if one of the user's rows does not fit its type.

    One whose type is not installed is only a fault once a topic has that type.
    """
    for row in router.own_rows:
        if schema := schema_if_installed(row.type_name):
            check_row(row, schema)


def schema_if_installed(type_name: str) -> Schema:
    with suppress(ValueError):
        return installed_schema(type_name)
    return {}


def check_layout(publisher: Any) -> None:
    """A ValueError if it was built from other fields than ours. Humble and PX4 do not say."""
    theirs = getattr(publisher, "topic_type_hash", None)
    if is_foreign(publisher.topic_type) and theirs and theirs.version > 0:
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


@cache
def _installed_hash(type_name: str) -> str | None:
    package, _, name = type_name.split("/")
    try:
        path = Path(get_package_share_directory(package), "msg", f"{name}.json")
        hashes = json.loads(path.read_text(encoding="utf-8"))["type_hashes"]
        return str({entry["type_name"]: entry["hash_string"] for entry in hashes}[type_name])
    except (OSError, LookupError, ValueError):
        return None
