"""Finding the topics that match the patterns, and reading them in batches.

The executor never sees these subscriptions. SingleThreadedExecutor rebuilds its wait set for each
message, which caps 100 topics at a few hundred messages a second, and EventsExecutor is
experimental and absent from Humble. Emptying the queues from a timer is fast on every distribution.
It does not see their QoS events either, so the publishers' QoS is read from the graph.

Queues hold 5,000 messages, so that a stall of the node loses nothing. What is lost all the same is
counted, and makes a finding. A volatile publisher on a `tf_static` topic is heard from when it is
found, and is named in the log and on /diagnostics until it sends. A publisher that a QoS override
shuts out is named with both QoS, and the status is at best DEGRADED.
"""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from ..fleet.bulk import Batch
from ..fleet.intake import Delivery
from ..fleet.messages.layout import Layout
from ..fleet.messages.schema import installed_class, is_foreign
from ..fleet.messages.topics import PLACING, TARGETS, Route, Router
from ..formation.settings import Settings
from .endpoints import (
    check_layout,
    fleet_publishers,
    hears,
    installed_layout,
    qos_mismatch,
    schema_if_installed,
)
from .qos import overriding_options
from .queues import CAPACITY, Queue, Taken

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

MAX_BATCH = 5000  # messages decoded per poll, which bounds the time between reports
# In s. Poses over the quota are thinned evenly, and at this spacing they still show all motion.
MAX_POSE_SPACING = 0.05
STALL = 0.4  # s between two polls, which is four times their usual distance
TOPICS_PER_AGENT = 4  # subscriptions allowed per agent of `max_agents`
MAX_COMPLAINTS = 3  # about one topic
LINGER = 10.0  # s that a subscription outlives its publishers, so that a restart loses nothing
MATCHING = 2.0  # s that DDS may take to match a new subscription


class HiddenFromExecutor(ReentrantCallbackGroup):
    """Marks the subscriptions that the node keeps from its executor."""


class _Span(NamedTuple):
    """From one poll to the next: its end and length on the node's clock, its ends in system ns."""

    now: float
    length: float
    start: int
    end: int
    timed: bool
    """Whether the receipts are known to be arrivals."""

    def arrivals(self, receipts: list[int]) -> list[float]:
        """On the node's clock. Messages that DDS has not timed are spread out."""
        now, length, start, end, timed = self
        if timed and start <= min(receipts) and start < end:
            scale = length / (end - start)
            return [now - scale * (end - receipt) if receipt < end else now for receipt in receipts]
        return [now - length * (1 - k / len(receipts)) for k in range(len(receipts))]

    def has_stall(self, receipts: Iterable[int]) -> bool:
        """Whether DDS stood still too. It goes on receiving while only Python is kept waiting."""
        if not self.start or (self.end - self.start) * 1e-9 <= STALL:
            return False
        within = sorted(receipt for receipt in receipts if self.start < receipt < self.end)
        return any((b - a) * 1e-9 > STALL for a, b in pairwise([self.start, *within, self.end]))


@dataclass
class _Input:
    route: Route
    layout: Layout | None
    queues: list[Queue]
    """One, and on a static topic another for each kind of publisher that it cannot hear."""
    overridden: bool
    last_publisher: float
    """When it was last known to have a publisher, on the monotonic clock."""
    mute_at: float
    """When, on that clock, its agent is missed if no message has come."""

    @property
    def suits_any_publisher(self) -> bool:
        is_best_effort = not (self.overridden or self.route.static or self.route.setting == TARGETS)
        return is_best_effort and not is_foreign(self.route.type_name)


class Inputs:
    def __init__(self, node: Node, settings: Settings, router: Router) -> None:
        self._node, self._settings, self.router = node, settings, router
        self._group = HiddenFromExecutor()
        self._inputs: dict[str, _Input] = {}
        self._unheard: set[str] = set()  # topics with a publisher that should be read, and is not
        self._unreadable: dict[str, str] = {}
        self._mute: list[Route] = []  # since the last poll
        self._last_poll = (math.inf, 0)
        self._timed = False
        self._last_survey = -math.inf

    @property
    def topics(self) -> list[str]:
        return sorted(self._inputs)

    def discover(self) -> None:
        """Follow the ROS graph: subscribe to new topics, and leave those that have gone."""
        clock = time.monotonic()
        survey = clock - self._last_survey > LINGER / 4
        if survey:
            self._last_survey = clock
        for topic, held in list(self._inputs.items()):
            if survey and self._node.count_publishers(topic):
                held.last_publisher = clock
            if clock - held.last_publisher > LINGER:
                self._unsubscribe(topic)
            elif clock > held.mute_at:
                held.mute_at = math.inf
                if not held.queues[0].heard and self._node.count_publishers(topic):
                    self._mute.append(held.route)

        unreadable, self._unheard = {}, set()
        for topic, types in self._node.get_topic_names_and_types():
            known = self._inputs.get(topic)
            settled = known and known.suits_any_publisher and len(types) == 1
            if not settled and self.router.watches(topic):
                unreadable[topic] = " ".join(sorted(set(self._follow(topic)))[:MAX_COMPLAINTS])
        unreadable = {topic: text for topic, text in unreadable.items() if text}
        for complaint in sorted(set(unreadable.values()) - set(self._unreadable.values())):
            self._node.get_logger().warning(complaint)
        self._unreadable = unreadable

    def configure(self, settings: Settings, router: Router) -> None:
        """Take new settings, and read nothing more under the old patterns."""
        self._settings, self.router = settings, router
        self._mute = list(filter(router.reads, self._mute))
        for topic, held in list(self._inputs.items()):
            if not router.reads(held.route):
                self._unsubscribe(topic)

    def poll(self, now: float) -> Delivery:
        """Take everything that has arrived."""
        (before, wall_before), wall = self._last_poll, time.time_ns()
        self._last_poll = now, wall
        # A topic that is new has had nothing held up, however long it took to subscribe to it.
        followed = [topic for topic, held in self._inputs.items() if held.queues[0].heard]
        static: list[tuple[_Input, Taken]] = []
        moving: list[tuple[_Input, Taken]] = []
        for held in self._inputs.values():
            for queue in held.queues:
                if (wall - wall_before) * 1e-9 > STALL:
                    queue.note_stall()
                if taken := queue.take_all():
                    (static if held.route.static else moving).append((held, taken))
        # Cyclone DDS notes when a message is taken, so no receipt of its precedes a poll.
        self._timed = self._timed or any(0 < each.receipts[0] < wall for _, each in moving)
        span = _Span(now, max(now - before, 0.0), wall_before, wall, self._timed)
        quota = _fair_quota([len(taken.messages) for _, taken in moving], MAX_BATCH)

        batches, overflow, unread = [], Counter[str](), set(self._unheard)
        for held, (messages, receipts, lost) in static + moving:
            route, arrivals = held.route, span.arrivals(receipts)
            room = CAPACITY if route.static else quota  # static transforms are not sent again
            batch, is_whole = _within(room, Batch(route, messages, arrivals, held.layout))
            batches.append(batch)
            if dropped := lost + len(messages) - len(batch.messages):
                overflow[route.topic] += dropped
            if route.is_read and (lost or not is_whole):
                unread.add(route.topic)
        mute, self._mute = self._mute, []
        stalled = span.has_stall(receipt for _, taken in moving for receipt in taken.receipts)
        held_up = followed if stalled else []
        return Delivery(now, batches, (), overflow, unread, self._unreadable, mute, held_up)

    def _follow(self, topic: str) -> Iterator[str]:
        """Subscribe with the publishers' type, and complain of any publisher that is left out."""
        # The graph also lists the types of subscribers, our own among them.
        publishers = fleet_publishers(self._node, topic)
        types = sorted({publisher.topic_type for publisher in publishers})
        if types and topic in self._inputs and self._inputs[topic].route.type_name not in types:
            self._unsubscribe(topic)
        for type_name in types:
            route = self.router.route(topic, type_name)
            if route is None:
                schema = schema_if_installed(type_name)
                yield from filter(None, [self.router.complaint(topic, type_name, schema)])
                continue
            try:
                yield from self._read(route, [p for p in publishers if p.topic_type == type_name])
            except Exception as error:  # no room, no package, another layout, a bad QoS override
                self._unheard.add(topic)
                yield f"{topic} ({type_name}) cannot be read: {str(error).rstrip('.')}."

    def _read(self, route: Route, publishers: list[Any]) -> Iterator[str]:
        held = self._inputs.get(route.topic)
        if held and held.route != route:
            raise ValueError(f"it is already read as {held.route.type_name}")
        try:
            for publisher in publishers:
                check_layout(publisher)
        except ValueError:
            if held:  # its messages cannot be told from the others'
                self._unsubscribe(route.topic)
            raise
        held = held or self._open(route, publishers)
        for publisher in publishers:
            if not hears(held.queues[0].qos, publisher):
                yield from self._accommodate(held, publisher)

    def _accommodate(self, held: _Input, publisher: Any) -> Iterator[str]:
        """Hear a publisher on its own terms, unless the user has chosen the QoS."""
        topic, offered = held.route.topic, publisher.qos_profile
        if held.overridden:
            self._unheard.add(topic)
            mismatch = qos_mismatch(held.queues[0].qos, publisher)
            yield f"{topic} has a QoS mismatch: {mismatch}, by qos_overrides."
            return
        terms = {"reliability": offered.reliability, "durability": offered.durability}
        queue = next(
            (q for q in held.queues if all(getattr(q.qos, k) == v for k, v in terms.items())), None
        )
        if queue is None:
            queue = self._subscribe(held.route, QoSProfile(depth=CAPACITY, **terms), None)
            held.queues.append(queue)
        if not queue.heard:
            mismatch = qos_mismatch(held.queues[0].qos, publisher)
            yield f"{topic} has a QoS mismatch: {mismatch}. Only what it sends from now is heard."

    def _open(self, route: Route, publishers: list[Any]) -> _Input:
        limit = TOPICS_PER_AGENT * self._settings.max_agents
        if len(self._inputs) >= limit:
            raise ValueError(f"max_agents leaves room for {limit} topics")
        layout = installed_layout(route)
        if route.static:
            qos = QoSProfile(depth=CAPACITY, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        elif route.setting == TARGETS:
            qos = _surest_terms(publishers)
        else:
            qos = QoSProfile(depth=CAPACITY, reliability=ReliabilityPolicy.BEST_EFFORT)
        options = overriding_options(self._node, route.topic, "subscription")
        queue = self._subscribe(route, qos, options)
        clock, patience = time.monotonic(), MATCHING + self._settings.timeout
        mute_at = clock + patience if route.sender and route.setting in PLACING else math.inf
        self._inputs[route.topic] = held = _Input(
            route, layout, [queue], bool(options), clock, mute_at
        )
        return held

    def _subscribe(
        self, route: Route, qos: QoSProfile, options: QoSOverridingOptions | None
    ) -> Queue:
        subscription = self._node.create_subscription(
            installed_class(route.type_name),
            route.topic,
            lambda _: None,
            qos,
            callback_group=self._group,
            qos_overriding_options=options,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=True,
        )
        return Queue(subscription)

    def _unsubscribe(self, topic: str) -> None:
        for queue in self._inputs.pop(topic).queues:
            self._node.destroy_subscription(queue.subscription)


def _surest_terms(publishers: list[Any]) -> QoSProfile:
    """Reliable and latched, as far as all of them offer that. A target may be sent only once."""
    offers, qos = [each.qos_profile for each in publishers], QoSProfile(depth=CAPACITY)
    if any(each.reliability != ReliabilityPolicy.RELIABLE for each in offers):
        qos.reliability = ReliabilityPolicy.BEST_EFFORT
    if all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in offers):
        qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
    return qos


def _within(room: int, batch: Batch) -> tuple[Batch, bool]:
    """At most `room` of the messages, and whether they show all that the whole batch does."""
    route, messages, arrivals, layout = batch
    if len(messages) <= room:
        return batch, True
    if not route.latest_only:
        return Batch(route, messages[-room:], arrivals[-room:], layout), False
    kept = [k * len(messages) // room - 1 for k in range(1, room + 1)]
    thinned = Batch(route, [messages[k] for k in kept], [arrivals[k] for k in kept], layout)
    return thinned, arrivals[-1] - arrivals[0] <= room * MAX_POSE_SPACING


def _fair_quota(demands: list[int], supply: int) -> int:
    """The cap on each demand that keeps their sum within the supply, and is at least 1."""
    for served, demand in enumerate(sorted(demands)):
        share = supply // (len(demands) - served)
        if demand > share:
            return max(share, 1)
        supply -= demand
    return max([1, *demands])
