"""What each stream is used for: a measurement, a pose, a part of the tree, or nothing.

The roles are worked out from all the streams at once, and again whenever one comes or goes. So the
order of arrival does not matter: a tag that was heard before its mount does not stay an agent.
"""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from ...formation.measurement import BadInput, check_ends
from ...formation.settings import Settings
from ...formation.wording import listing
from ..messages.cdr import NAMED_POSE_TYPES, OWN_ORIGIN_TYPES, OWN_POSE_TYPES
from ..messages.stream import Stream
from ..messages.topics import POSES, RELATIVE, TF, Route
from .agents import AgentFrames, AgentNames, Mount
from .names import alike, is_base, is_sensor
from .tree import FrameTree, TreeEdge

Chain = tuple[tuple[Stream, bool], ...]
"""Transforms to apply one after the other, each with whether it is inverted."""


class MeasurementSource(NamedTuple):
    """A stream in which one agent sees another."""

    observer: str
    target: str
    stream: Stream
    chain: Chain
    """From the target's base frame to the observer's."""


class PoseSource(NamedTuple):
    """A stream that says where an agent is in a fixed frame."""

    agent: str
    stream: Stream
    chain: Chain
    """From the agent's base frame to `frames[-1]`."""
    frames: tuple[str, ...]
    """Where the chain stands after `stream` and after each later step. It may end at any."""
    direct: bool
    """False if the stream is a measurement of a landmark, or from one."""


def _up(streams: Iterable[Stream]) -> Chain:
    return tuple((stream, False) for stream in streams)


def _down(mount: Mount) -> Chain:
    return tuple((stream, True) for stream in reversed(mount.streams))


class Roles:
    def __init__(self, streams: Collection[Stream], settings: Settings, start: float) -> None:
        """A stream that last arrived by `start` has expired."""
        self._settings = settings
        self.names = names = AgentNames(streams, settings)
        self.agents: dict[str, list[Stream]] = {name: [] for name in names.listed}
        """Each with the streams that show it to exist."""
        self.measurements: list[MeasurementSource] = []
        self.poses: list[PoseSource] = []
        self.unmounted: dict[str, set[str]] = {}
        """The sensor frames that are taken for a base frame, each with its agents."""

        edges = {stream: names.tree_edge(stream) for stream in streams}
        self.tree = FrameTree(filter(None, edges.values()), names.is_fixed, start)
        self._frames = AgentFrames(self.tree, names)
        tracked, untracked, self.unknown_frames, self.rejected = self._frames.bodies()
        for stream, agent in untracked.items():
            self._try(self._admit, stream, agent)
        for frame, stream in sorted(tracked.items(), key=lambda item: item[1].since):
            self._try(self._add_body, stream, frame)
        for edge, winner in self.tree.displaced:
            if edge.parent != winner.parent:
                self._try(self._add_displaced, edge.stream, edge, winner)
        for parent, child, stream in self.tree.looping:
            self.rejected[stream] = BadInput(f"{parent} -> {child} closes a loop of frames", "loop")
        for stream in sorted(streams, key=lambda stream: not stream.child):
            if not edges[stream] and stream.route.setting == RELATIVE:
                self._try(self._add_relative_pose, stream)
            elif stream.route.setting == POSES and not (edges[stream] or stream.route.tree):
                self._try(self._add_own_pose, stream)

        self.sources: list[MeasurementSource | PoseSource] = [*self.measurements, *self.poses]
        self.used = list(dict.fromkeys(step for each in self.sources for step, _ in each.chain))
        """The streams on any chain."""

    def mountings(self) -> dict[Stream, object]:
        """For each measurement, a value that differs once its agents or their mounts do."""
        return {
            stream: (observer, target, chain, [s.pose for s, _ in chain if s.route.static])
            for observer, target, stream, chain in self.measurements
        }

    def agents_using(self, streams: Iterable[Stream]) -> set[str]:
        """The agents whose poses or measurements rest on any of these streams."""
        wanted, agents = set(streams), set[str]()
        for source in self.sources:
            if any(stream in wanted for stream, _ in source.chain):
                agents.update([source.agent] if isinstance(source, PoseSource) else source[:2])
        return agents

    def sender(self, route: Route, parent: str, child: str) -> str | None:
        """The agent that an unusable transform would have shown to exist. A frame may be empty."""
        if route.sender and (route.setting == POSES or not child):
            return route.sender
        with suppress(BadInput):
            observer = self._frames.observer(route, parent).agent if parent else None
            if child and (observer is None or route.type_name in NAMED_POSE_TYPES):
                return self._frames.mount(self._frames.find(route, child)).agent
            return observer
        return None

    def agent_of_topic(self, route: Route) -> str | None:
        """The agent that a topic names, or its namespace if that is named like the agents."""
        agent = self.names.of_topic(route)
        is_robot = agent and (route.sender or any(alike(agent, name) for name in self.agents))
        return agent if is_robot else None

    def _try(self, add: Callable[..., None], stream: Stream, *arguments: Any) -> None:
        try:
            add(stream, *arguments)
        except BadInput as error:
            self.rejected[stream] = error

    def _add_body(self, stream: Stream, frame: str) -> None:
        """The pose of a frame of the tree, which `stream` tracks from somewhere above it."""
        edges = list(self.tree.above(frame))
        streams = [edge.stream for edge in edges]
        top = streams.index(stream)
        self._add_pose(stream, self.names.owner(frame), _up(streams[: top + 1]), edges[top].parent)

    def _add_displaced(self, stream: Stream, edge: TreeEdge, winner: TreeEdge) -> None:
        """A frame's second parent is an error, unless it tracks a frame that is on a mount."""
        body = self._frames.mount(edge.child)
        if not (stream.route.setting != TF and winner.stream.route.static and body.agent):
            raise BadInput(
                f"{edge.child} has the parent {winner.parent}, and not {edge.parent}", "parent"
            )
        self._add_pose(stream, body.agent, (*_down(body), (stream, False)), edge.parent)

    def _add_relative_pose(self, stream: Stream) -> None:
        """Between two agents it is a measurement. With a fixed end, it is the other's pose."""
        route = stream.route
        if not stream.child:  # an empty message
            if agent := self.agent_of_topic(route):
                self._admit(stream, agent)
            return
        observer = self._frames.observer(route, stream.parent or str(route.sender))
        target = self._frames.target(route, stream.child)
        forth = (*_down(target), (stream, False), *_up(observer.streams))
        if observer.agent and target.agent:
            check_ends(observer.agent, target.agent)
            self._admit(stream, observer.agent, target.agent)
            self.measurements.append(MeasurementSource(observer.agent, target.agent, stream, forth))
        elif target.agent:
            self._add_pose(stream, target.agent, forth, self._reference(route, stream.parent))
        elif observer.agent:
            self._add_pose(stream, observer.agent, (*_down(observer), (stream, True)), target.frame)
        for agent, frame, _ in (observer, target):
            if agent and is_sensor(frame) and not is_base(frame):
                self.unmounted.setdefault(self.tree.as_sent(frame), set()).add(agent)

    def _add_own_pose(self, stream: Stream) -> None:
        """The pose of the agent that the topic names."""
        route, frames = stream.route, self._frames
        reference = self._reference(route, stream.parent)
        if route.type_name not in OWN_POSE_TYPES:  # a transform, which may as well be a measurement
            agent = frames.mount(reference).agent
            if agent and (self.names.is_known(agent) or is_sensor(reference) or is_base(reference)):
                cause = f"{stream.parent} is a robot's frame, so the topic belongs in {RELATIVE}"
                raise BadInput(cause, "name")
        body = frames.mount(frames.find(route, stream.child))
        self._add_pose(stream, str(route.sender), (*_down(body), (stream, False)), reference)

    def _reference(self, route: Route, frame: str) -> str:
        """The frame of the tree that a pose is given in."""
        found = self._frames.find(route, frame, anywhere=route.setting == RELATIVE)
        own = route.type_name in OWN_ORIGIN_TYPES and found == frame
        return f"{route.sender}/{frame}" if own else found

    def _add_pose(self, stream: Stream, agent: str, chain: Chain, reference: str) -> None:
        """`chain` ends in the frame `reference`, and is continued from there to the root."""
        edges = list(self.tree.above(reference))
        self._admit(stream, agent)
        chain += _up(edge.stream for edge in edges)
        frames = (reference, *(edge.parent for edge in edges))
        direct = stream.route.setting == POSES or self.names.is_fixed(stream.parent)
        self.poses.append(PoseSource(agent, stream, chain, frames, direct))

    def _admit(self, stream: Stream, *names: str) -> None:
        """Count these as agents, if the settings allow it."""
        new = [name for name in names if name not in self.agents]
        if new and self._settings.only_agents:
            raise BadInput(f"{listing(new)} is not in agents, and only_agents is set", "unlisted")
        if new and len(self.agents) + len(new) > (limit := self._settings.max_agents):
            raise BadInput(f"{listing(new)} would exceed max_agents {limit}", "capacity")
        for name in names:
            self.agents.setdefault(name, []).append(stream)
