"""From topics and messages to the fleet. The node and the bag reader both feed this."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..formation.measurement import BadInput
from ..formation.settings import Settings
from ..formation.verdict import MAX_LISTED, listing
from .cdr import (
    COVARIANT_POSE,
    ODOMETRY,
    POSE,
    RELATIVE_POSES,
    TF_MESSAGE,
    TRANSFORM,
    Reading,
    read,
)
from .snapshot import Snapshot
from .state import Fleet
from .topics import TopicPattern

TYPES = {
    "relative_pose_topics": (TRANSFORM, TF_MESSAGE, RELATIVE_POSES),
    "pose_topics": (POSE, COVARIANT_POSE, ODOMETRY),
}
STATIC_TOPIC = "/tf_static"
MAX_COUNTED_TOPICS = 1000


class Route(NamedTuple):
    """How to read one topic."""

    topic: str
    type_name: str
    setting: str
    """The key of TYPES whose pattern matched; empty for static transforms."""
    sender: str | None = None
    likely_sender: str | None = None


STATIC_ROUTE = Route(STATIC_TOPIC, TF_MESSAGE, "")


class Intake:
    def __init__(
        self,
        settings: Settings,
        on_drop: Callable[[str, BadInput], None] = lambda topic, error: None,
        resolve: Callable[[str], TopicPattern] = TopicPattern,
    ) -> None:
        """`on_drop` gets the topic and the cause. `resolve` puts a pattern in its namespace."""
        self.fleet = Fleet(settings)
        self.received = 0
        self.drops_by_topic: Counter[str] = Counter()
        self.drops_by_kind: Counter[str] = Counter()
        self._on_drop, self._resolve = on_drop, resolve
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._patterns = {name: list(map(self._resolve, getattr(settings, name))) for name in TYPES}
        self.fleet.configure(settings)

    def route(self, topic: str, type_name: str) -> Route | None:
        """None unless the topic matches a pattern for its type."""
        if topic == STATIC_TOPIC:
            return STATIC_ROUTE if type_name == TF_MESSAGE else None
        for setting, pattern, sender in self._matches(topic):
            if type_name not in TYPES[setting]:
                continue
            if pattern.names_agent or setting == "pose_topics":
                return Route(topic, type_name, setting, sender=sender)
            in_namespace = topic.count("/") > 1 or not pattern.literal
            return Route(topic, type_name, setting, likely_sender=sender if in_namespace else None)
        return None

    def watches(self, topic: str) -> bool:
        return any(self._matches(topic))

    def complaint(self, topic: str, type_name: str) -> str:
        """Why a watched topic has no route."""
        setting = next(self._matches(topic))[0]
        supported = ", ".join(name.rpartition("/")[2] for name in TYPES[setting])
        return f"{topic} matches {setting}, but its type {type_name} is not one of {supported}."

    def receive(self, route: Route, data: bytes, now: float, age: float = 0.0) -> None:
        """Take a CDR message that arrived `age` before `now`. Bad parts are dropped one by one."""
        self.received += 1
        self.fleet.advance(now)
        try:
            readings = read(route.type_name, data)
        except BadInput as error:
            self.reject(route, error, now - age)
            return
        for reading in readings:
            try:
                self._add(route, reading, now - age)
            except BadInput as error:
                self.reject(route, error, now - age)

    def reject(self, route: Route, error: BadInput, arrival: float) -> None:
        """Drop unusable data, and hold it against the agent that the topic names."""
        if route.sender and error.kind != "capacity":
            self.fleet.note_garbled(arrival, route.sender, route.topic, error)
        self.drop(route.topic, error)

    def drop(self, topic: str, error: BadInput, count: int = 1) -> None:
        if topic not in self.drops_by_topic and len(self.drops_by_topic) >= MAX_COUNTED_TOPICS:
            topic = "other topics"
        self.drops_by_topic[topic] += count
        self.drops_by_kind[error.kind] += count
        self._on_drop(topic, error)

    def snapshot(self, now: float, complaints: tuple[str, ...] = ()) -> Snapshot:
        """The fleet at `now`. `complaints` are about topics that match and cannot be read."""
        watched = [
            f"{setting} {listing([pattern.text for pattern in patterns])}"
            for setting, patterns in self._patterns.items()
            if patterns
        ]
        idle = [f"Watching {' and '.join(watched) or 'no topics'}."]
        return self.fleet.snapshot(now, complaints[:MAX_LISTED], idle)

    def _matches(self, topic: str) -> Iterator[tuple[str, TopicPattern, str]]:
        for setting, patterns in self._patterns.items():
            for pattern in patterns:
                sender = pattern.sender(topic)
                if sender is not None:
                    yield setting, pattern, sender

    def _add(self, route: Route, reading: Reading, arrival: float) -> None:
        parent, child, pose, weight, _ = reading
        if route.setting == "relative_pose_topics":
            self.fleet.add_relative(
                arrival,
                route.topic,
                (parent, child),
                pose,
                weight,
                sender=route.sender,
                likely_sender=route.likely_sender,
            )
        elif route.setting == "pose_topics":
            self.fleet.add_pose(arrival, str(route.sender), parent, pose, child)
        else:
            self.fleet.add_mount(arrival, (parent, child), pose)
