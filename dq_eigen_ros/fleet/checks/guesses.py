"""Guesses about frames that the data speaks against, and input that may hold a missing robot."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from ... import algebra
from ...algebra import Floats, length
from ...formation.findings import finding
from ...formation.report import Finding
from ...formation.settings import Settings
from ...formation.wording import listing
from ..frames.names import alike, is_odometry, is_sensor, is_tag, is_thing, is_trunk
from ..frames.roles import Roles
from ..frames.tree import TreeEdge
from ..messages.stream import Stream
from ..messages.topics import POSES, TF, Route, leaf
from ..timing.instant import Instant

REACH = 1.0  # m from a robot's base frame to a joint that moves


def with_name(setting: str, settings: Settings, name: str) -> str:
    """A list setting with one more name, for the user to copy."""
    return f"{setting}: [{', '.join([*getattr(settings, setting), name])}]"


def arrows(streams: Collection[Stream], limit: int = 4) -> str:
    """Such as `map -> odom, odom -> body on /robot1/tf`."""
    frames = sorted({f"{s.parent} -> {s.child}" for s in streams if s.child})
    topics = listing(sorted({stream.route.topic for stream in streams}), limit)
    return f"{listing(frames, limit)} on {topics}" if frames else topics


class Guesses:
    """Where one set of roles may be wrong. It is worked out once, and looked at in each report."""

    def __init__(self, roles: Roles, settings: Settings) -> None:
        self._roles, self._settings = roles, settings
        names = roles.names
        self._strays = {} if settings.only_agents else dict(_strays(roles))
        guessed = {s.body for s in roles.poses if not names.is_base(s.body)} - names.named
        self._joints = [
            edge
            for edge in roles.tree.edges.values()
            if edge.parent in guessed and edge.child not in guessed
            if not (edge.stream.route.static or is_tag(edge.child) or is_thing(edge.child))
            if not names.is_base(edge.child) and not names.is_fixed(edge.child)
        ]
        observers = {source.observer for source in roles.measurements}
        self.unproven = {names.owner(frame) for frame in roles.frames.unproven}
        """The agents that may be no robots."""
        if observers:
            self.unproven.update(filter(is_tag, roles.agents.keys() - observers - names.named))

    def findings(self, instant: Instant, start: float) -> Iterator[Finding]:
        roles, settings = self._roles, self._settings
        strays = [
            s for s, sure in self._strays.items() if s.arrival > start and (sure or s.changed)
        ]
        if roles.placed and strays:
            text = (
                f"A robot may be missing, since this places nobody: {arrows(strays)}. If it is no "
                "robot's, list yours in agents and set only_agents."
            )
            yield finding("unused_stream", text)
        if far := [] if settings.only_agents else self._out_of_range(instant, start):
            text = (
                f"Taken for a landmark, and out of range of every agent: {listing(far)}. If it is "
                "a robot, add it to agents; if not, add it to fixed_frames."
            )
            yield finding("unused_stream", text)
        for parent, child, stream, _ in self._joints:
            if stream.arrival > start and (offset := length(np.array(stream.pose[0]))) > REACH:
                agent, name = roles.names.owner(parent), leaf(child)
                text = (
                    f"{parent} is taken for the base frame of {agent}, but {child} moves "
                    f"{offset:.3g} m from it. If that is the robot, set "
                    f"{with_name('base_frames', settings, name)}."
                )
                yield finding("guessed_frame", text, [agent])
                return

    def _out_of_range(self, instant: Instant, start: float) -> list[str]:
        """The landmarks that may be robots, and that would be cut off if they were."""
        found, radius = [], self._settings.sensing_radius
        for frame, edge in self._roles.frames.parked.items() if radius else ():
            stream = edge.stream
            lively = stream.has_travelled() if is_tag(frame) else stream.changed
            if stream.route.setting == TF or stream.arrival <= start:
                continue
            if lively or (frame[-1].isdigit() and not is_tag(frame)):
                edges = list(self._roles.tree.above(frame))
                poses = instant.poses.get(edges[-1].parent)
                if poses and length(poses.position - _position(edges)).min() > radius:
                    found.append(frame)
        return sorted(found)


def _position(edges: list[TreeEdge]) -> Floats:
    """Where the first edge's child is in the last one's parent, by the newest transforms."""
    position = np.zeros(3)
    for edge in edges:
        shift, (x, y, z, w) = edge.stream.pose
        if edge.inverted:
            position = algebra.rotate(np.array([w, -x, -y, -z]), position - shift)
        else:
            position = algebra.rotate(np.array([w, x, y, z]), position) + shift
    return position


def _strays(roles: Roles) -> Iterator[tuple[Stream, bool]]:
    """The streams that were meant to place a robot, and place none.

    Each comes with whether that is sure even if it never changes.
    """
    names = roles.names
    for edge, root in roles.unknown_frames.items():
        is_detection = is_sensor(root) or is_tag(edge.child) or is_thing(edge.child)
        if not is_detection and names.owner(root) not in roles.agents:
            yield edge.stream, True
    on_chains = {frame for source in roles.poses for frame in source.frames}
    used = set(roles.used)
    for stream in roles.streams:
        if stream.route.setting == TF or stream in used:
            continue
        child = roles.edges[stream].child if stream in roles.edges else stream.child
        fault = error.kind if (error := roles.rejected.get(stream)) else None
        if fault == "name" and stream.route.sender in roles.placed:
            yield stream, True
        elif child in on_chains or names.owner(child) in roles.agents:
            continue
        elif fault == "parent" and stream.route.setting == POSES:
            yield stream, True
        elif is_odometry(child) and not fault:  # an origin with nothing under it
            yield stream, any(alike(child, frame) for frame in on_chains)


def relays(unproven: Collection[str], critical: Collection[str]) -> Iterator[Finding]:
    """Agents that may be no robots, and without which the formation would be split."""
    if names := sorted(set(unproven).intersection(critical)):
        text = (
            f"Only {listing(names)} holds the formation together, and it may be a tag or a "
            "landmark. If it is a robot, add it to agents; if not, list yours there and set "
            "only_agents."
        )
        yield finding("guessed_frame", text, names)


def near_misses(seen: Mapping[tuple[Route, str, str], float], roles: Roles) -> Iterator[Finding]:
    """Topics with no namespace that carry a robot which is no agent. `seen` has their frames."""
    names, topics = roles.names, {}
    for route, parent, child in seen:
        if route.tree:
            is_body = is_odometry(parent) or names.is_base(child) or is_trunk(child)
            robot = child if is_body and not (is_tag(child) or names.is_fixed(child)) else None
        else:
            robot = child if route.near_miss == POSES else parent
        if robot is not None and names.owner(robot) not in roles.agents:
            topics[route.topic] = route.near_miss
    for topic, setting in sorted(topics.items()):
        text = (
            f"A robot on {topic} is not read, since that topic has no namespace. Give the robot "
            f"one, or add the topic to {setting}. If it is none of this fleet, list yours in "
            "agents and set only_agents."
        )
        yield finding("missing_namespace", text)
