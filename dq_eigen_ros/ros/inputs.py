"""Finding the topics that match the patterns, and reading them in batches.

The executor never sees these subscriptions. SingleThreadedExecutor rebuilds its wait set for each
message, which caps 100 topics at a few hundred messages a second, and EventsExecutor is
experimental and absent from Humble. Emptying the queues from a timer is fast on every distribution.
"""

import importlib
import math
import time
from dataclasses import dataclass
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from ..fleet.intake import Intake
from ..fleet.topics import Route
from ..formation.measurement import BadInput
from .parameters import overrides

# One topic may carry a whole round of the fleet's edges; a pose is void once the next has come.
DEPTH, POSE_DEPTH = 5000, 20
MAX_BATCH = 5000  # messages decoded per poll, which bounds the time between reports
TOPICS_PER_AGENT = 4  # subscriptions allowed per agent of `max_agents`
LINGER = 10.0  # s that a subscription outlives its publishers, so that a restart loses nothing

_OVERRIDABLE = QoSOverridingOptions(
    [
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
    ]
)


class _HiddenFromExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False


@dataclass
class _Input:
    route: Route
    subscription: Any
    last_publisher: float
    """When it was last known to have a publisher, on the monotonic clock."""

    def take_all(self) -> list[bytes]:
        messages: list[bytes] = []
        handle, message_type = self.subscription.handle, self.subscription.msg_type
        with handle:
            while len(messages) < MAX_BATCH and (taken := handle.take_message(message_type, True)):
                messages.append(taken[0])
        return messages


class Inputs:
    def __init__(self, node: Node, intake: Intake) -> None:
        self._node, self._intake = node, intake
        self._group = _HiddenFromExecutor()
        self._inputs: dict[str, _Input] = {}
        self._last_poll = math.inf
        self._last_survey = -math.inf

    @property
    def topics(self) -> list[str]:
        return sorted(self._inputs)

    def discover(self, now: float) -> None:
        """Follow the ROS graph and the patterns."""
        clock = time.monotonic()
        survey = clock - self._last_survey > LINGER / 4
        if survey:
            self._last_survey = clock
        for topic, held in list(self._inputs.items()):
            if survey and self._node.count_publishers(topic):
                held.last_publisher = clock
            wanted = self._intake.route(topic, held.route.type_name) == held.route
            if not wanted or clock - held.last_publisher > LINGER:
                self._unsubscribe(topic)

        unreadable = {}
        for topic, types in self._node.get_topic_names_and_types():
            settled = topic in self._inputs and len(types) == 1
            if not settled and self._intake.watches(topic):
                unreadable[topic] = " ".join(self._follow(topic, now))
        unreadable = {topic: text for topic, text in unreadable.items() if text}
        for complaint in sorted(set(unreadable.values()) - set(self._intake.unreadable.values())):
            self._node.get_logger().warning(complaint)
        self._intake.unreadable = unreadable

    def poll(self, now: float) -> None:
        """Hand everything that has arrived to the intake."""
        # All that is known of a message's arrival is that it came after the last poll.
        age, self._last_poll = max(now - self._last_poll, 0.0), now
        for held in self._inputs.values():
            if held.route.static:
                self._deliver(held, held.take_all(), now, age)
        batches = [
            (held, held.take_all()) for held in self._inputs.values() if not held.route.static
        ]
        quota = _fair_quota([len(messages) for _, messages in batches], MAX_BATCH)
        for held, messages in batches:
            lost = len(messages) > quota or len(messages) >= held.subscription.qos_profile.depth > 0
            if lost and not held.route.latest_only:
                self._intake.fleet.note_loss(now, held.route.topic)
            if len(messages) > quota:
                error = BadInput("more messages arrive than can be read", "overload")
                self._intake.drop(held.route.topic, error, len(messages) - quota)
            self._deliver(held, messages[-quota:], now, age)

    def _deliver(self, held: _Input, messages: list[bytes], now: float, age: float) -> None:
        for data in messages:
            self._intake.receive(held.route, data, now, age)

    def _follow(self, topic: str, now: float) -> list[str]:
        """Subscribe with the publishers' type, and complain of any type that is left unread."""
        # The graph also lists the types of subscribers, our own among them.
        types = sorted({p.topic_type for p in self._node.get_publishers_info_by_topic(topic)})
        if types and topic in self._inputs and self._inputs[topic].route.type_name not in types:
            self._unsubscribe(topic)
        complaints = []
        for type_name in types:
            route = self._intake.route(topic, type_name)
            if route is None:
                complaints.append(self._intake.complaint(topic, type_name))
                continue
            try:
                self._read(route)
            except Exception as error:  # no room, a missing message package, a bad QoS override
                self._intake.fleet.note_loss(now, topic)
                complaints.append(f"{topic} ({type_name}) cannot be read: {error}")
        return complaints

    def _read(self, route: Route) -> None:
        if route.topic not in self._inputs:
            limit = TOPICS_PER_AGENT * self._intake.fleet.settings.max_agents
            if len(self._inputs) >= limit:
                raise ValueError(f"max_agents leaves room for {limit} topics")
            self._inputs[route.topic] = self._subscribe(route)
        elif self._inputs[route.topic].route != route:
            raise ValueError(f"it is already read as {self._inputs[route.topic].route.type_name}")

    def _subscribe(self, route: Route) -> _Input:
        package, _, name = route.type_name.split("/")
        message_type = getattr(importlib.import_module(f"{package}.msg"), name)
        if route.static:
            qos = QoSProfile(depth=MAX_BATCH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        else:
            depth = POSE_DEPTH if route.latest_only else DEPTH
            qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        # QoS parameters cannot be undeclared, so only topics with an override get them.
        prefix = f"qos_overrides.{route.topic}.subscription."
        overridden = any(name.startswith(prefix) for name in overrides(self._node))
        subscription = self._node.create_subscription(
            message_type,
            route.topic,
            lambda _: None,
            qos,
            callback_group=self._group,
            qos_overriding_options=_OVERRIDABLE if overridden else None,
            raw=True,
        )
        return _Input(route, subscription, time.monotonic())

    def _unsubscribe(self, topic: str) -> None:
        self._node.destroy_subscription(self._inputs.pop(topic).subscription)


def _fair_quota(demands: list[int], supply: int) -> int:
    """The cap on each demand that keeps their sum within the supply, and is at least 1."""
    for served, demand in enumerate(sorted(demands)):
        share = supply // (len(demands) - served)
        if demand > share:
            return max(share, 1)
        supply -= demand
    return max([1, *demands])
