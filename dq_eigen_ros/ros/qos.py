"""The standard `qos_overrides` parameters, for the monitor's publishers and subscriptions."""

from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSPolicyKind
from rclpy.qos_overriding_options import QoSOverridingOptions

from .parameters import overrides

_POLICIES = (
    QoSPolicyKind.HISTORY,
    QoSPolicyKind.DEPTH,
    QoSPolicyKind.RELIABILITY,
    QoSPolicyKind.DURABILITY,
)


def overriding_options(node: Node, topic: str, role: str) -> QoSOverridingOptions | None:
    """None unless the user has given an override for that whole topic name and role.

    QoS parameters cannot be undeclared, so only topics with an override get them.
    """
    prefix = f"qos_overrides.{topic}.{role}."
    is_given = any(name.startswith(prefix) for name in overrides(node))
    return QoSOverridingOptions(_POLICIES) if is_given else None


def create_publisher(node: Node, message_type: Any, name: str, depth: int) -> Publisher:
    """A ValueError if an override has a value that is none."""
    topic = node.resolve_topic_name(name)
    options = overriding_options(node, topic, "publisher")
    try:
        return node.create_publisher(message_type, name, depth, qos_overriding_options=options)
    except Exception as error:  # rclpy's own class for this differs between the distributions
        if options is None:
            raise
        raise ValueError(f"qos_overrides of {topic}: {error}") from None
