"""From topics and messages to the fleet. The node and the bag reader both feed this.

A message is any object with the fields of its ROS type, so rclpy is not needed.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .fleet import Fleet
from .measurement import BadInput, Pose
from .settings import Settings
from .snapshot import Snapshot
from .topics import TopicPattern
from .verdict import MAX_LISTED, listing

TRANSFORM = "geometry_msgs/msg/TransformStamped"
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
RELATIVE_POSES = "dq_eigen_ros/msg/RelativePoses"
POSE = "geometry_msgs/msg/PoseStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
TYPES = {
    "relative_pose_topics": (TRANSFORM, TF_MESSAGE, RELATIVE_POSES),
    "pose_topics": (POSE, "geometry_msgs/msg/PoseWithCovarianceStamped", ODOMETRY),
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


def _pose(p: Any, q: Any) -> Pose:
    return (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)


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

    def receive(self, route: Route, message: Any, now: float, age: float = 0.0) -> None:
        """Take a message that arrived `age` before `now`. Bad parts are dropped one by one."""
        self.received += 1
        self.fleet.advance(now)
        try:
            if route.type_name == TF_MESSAGE:
                parts, read = message.transforms, self._transform
            elif route.type_name == TRANSFORM:
                parts, read = [message], self._transform
            elif route.type_name == RELATIVE_POSES:
                parts, read = _targets(message), self._relative
            else:
                parts, read = [message], self._pose
        except BadInput as error:
            self.drop(route.topic, error)
            return
        for part in parts:
            try:
                read(route, part, now - age)
            except BadInput as error:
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

    def _transform(self, route: Route, part: Any, arrival: float) -> None:
        frames = (part.header.frame_id, part.child_frame_id)
        pose = _pose(part.transform.translation, part.transform.rotation)
        if route == STATIC_ROUTE:
            self.fleet.add_mount(arrival, frames, pose)
        else:
            self._relative(route, (frames, pose, 1.0), arrival)

    def _relative(self, route: Route, part: Any, arrival: float) -> None:
        self.fleet.add_relative(
            arrival, route.topic, *part, sender=route.sender, likely_sender=route.likely_sender
        )

    def _pose(self, route: Route, part: Any, arrival: float) -> None:
        pose = part.pose if route.type_name == POSE else part.pose.pose
        self.fleet.add_pose(
            arrival,
            route.topic,
            str(route.sender),
            part.header.frame_id,
            _pose(pose.position, pose.orientation),
            part.child_frame_id if route.type_name == ODOMETRY else "",
        )


def _targets(message: Any) -> list[tuple[tuple[str, str], Pose, float]]:
    count = len(message.targets)
    if len(message.poses) != count or len(message.weights) not in (0, count):
        raise BadInput(
            f"{count} targets came with {len(message.poses)} poses "
            f"and {len(message.weights)} weights"
        )
    weights = message.weights if len(message.weights) else [1.0] * count
    return [
        ((message.header.frame_id, target), _pose(pose.position, pose.orientation), weight)
        for target, pose, weight in zip(message.targets, message.poses, weights, strict=True)
    ]
