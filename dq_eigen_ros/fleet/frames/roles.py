"""What each stream means: a link, a pose, a part of the tree, or nothing.

A scene is worked out from all the streams at once, and again whenever one comes or goes. So the
order of arrival does not matter: a tag that was heard before its mount does not stay an agent.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from ...formation.measurement import BadInput, check_ends
from ...formation.settings import Settings
from ...formation.wording import listing
from ..messages.cdr import NAMED_POSE_TYPES, OWN_ORIGIN_TYPES, OWN_POSE_TYPES
from ..messages.stream import Stream
from ..messages.topics import POSES, RELATIVE, TF, Route
from .agents import Directory
from .names import alike, is_base, is_sensor
from .seats import Seat, Seats
from .tree import Edge, FrameTree

Step = tuple[Stream, bool]
"""A transform, and whether it is taken backwards."""


class Sighting(NamedTuple):
    observer: str
    target: str
    stream: Stream
    path: tuple[Step, ...]
    """From the target's base frame to the observer's."""


class Placing(NamedTuple):
    agent: str
    stream: Stream
    path: tuple[Step, ...]
    """From the agent's base frame to `frames[-1]`."""
    frames: tuple[str, ...]
    """Where the path stands after `stream` and after each later step. It may end at any of them."""
    direct: bool
    """False if it rests on a sighting, and not on a pose."""


def _up(streams: Iterable[Stream]) -> tuple[Step, ...]:
    return tuple((stream, False) for stream in streams)


def _down(seat: Seat) -> tuple[Step, ...]:
    return tuple((stream, True) for stream in reversed(seat.mount))


class Scene:
    def __init__(self, streams: Collection[Stream], settings: Settings, start: float) -> None:
        self._settings = settings
        self.directory = Directory(streams, settings)
        self.agents: dict[str, list[Stream]] = {name: [] for name in self.directory.listed}
        """Each with the streams that show it to exist."""
        self.sightings: list[Sighting] = []
        self.placings: list[Placing] = []
        self.rejected: dict[Stream, BadInput] = {}
        self.unmounted: set[str] = set()
        """Sensor frames that are taken for their agent's base."""
        self.adrift: set[str] = set()
        """Frames that have poses under them, and are not known to be fixed."""

        in_tree = {stream: self._is_edge(stream) for stream in streams}
        edges = [self._edge(stream) for stream in streams if in_tree[stream]]
        self.tree = FrameTree(edges, self.directory, start)
        self._seats = Seats(self.tree, self.directory)
        self._place_bodies()
        for edge, winner in self.tree.displaced:
            self._displace(edge, winner)
        for parent, child, stream in self.tree.looping:
            self.rejected[stream] = BadInput(f"{parent} -> {child} closes a loop of frames", "loop")
        for stream in sorted(streams, key=lambda stream: not stream.child):
            if not in_tree[stream] and stream.route.setting != TF:
                with self._reading(stream):
                    self._read(stream)
        self.entries: list[Sighting | Placing] = [*self.sightings, *self.placings]
        self.used = list(dict.fromkeys(step for entry in self.entries for step, _ in entry.path))
        """The streams on any path."""

    def readings(self) -> dict[Stream, object]:
        """How each sighting is read, to be compared with another scene."""
        return {
            stream: (observer, target, path, [s.pose for s, _ in path if s.route.static])
            for observer, target, stream, path in self.sightings
        }

    def sender(self, route: Route, parent: str, child: str) -> str | None:
        """The agent that an unusable reading would have shown to exist. A frame may be empty."""
        if route.sender and (route.setting == POSES or not child):
            return route.sender
        with suppress(BadInput):
            observer = self._seats.observer(route, parent).agent if parent else None
            if child and (observer is None or route.type_name in NAMED_POSE_TYPES):
                return self._seats.of(self._seats.find(route, child)).agent
            return observer
        return None

    def agent_of_topic(self, route: Route) -> str | None:
        """The one that a topic names, or whose namespace it is in, if that is named like them."""
        agent = self.directory.home(route)
        is_robot = agent and (route.sender or any(alike(agent, name) for name in self.agents))
        return agent if is_robot else None

    def _is_edge(self, stream: Stream) -> bool:
        route = stream.route
        if route.type_name in OWN_POSE_TYPES or not stream.child:
            return False
        if route.type_name in NAMED_POSE_TYPES:
            return True
        if route.tree:
            return not self.directory.is_sighting(stream)
        joins = self.directory.is_fixed(stream.parent) and self.directory.is_fixed(stream.child)
        return joins or (route.setting == POSES and not route.sender)

    def _edge(self, stream: Stream) -> Edge:
        directory, route = self.directory, stream.route
        parent, child = (directory.in_tree(route, frame) for frame in (stream.parent, stream.child))
        if "/" in parent and directory.is_copied(child):
            child = f"{directory.owner(parent)}/{child}"
        return Edge(parent, child, stream)

    @contextmanager
    def _reading(self, stream: Stream) -> Iterator[None]:
        try:
            yield
        except BadInput as error:
            self.rejected[stream] = error

    def _place_bodies(self) -> None:
        """The agents of the tree: base frames, and fixed frames' children with none below them."""
        tree, directory, seats = self.tree, self.directory, self._seats
        bodies: dict[str, Stream] = {}
        for frame in [*seats.bases, *sorted(directory.listed & tree.frames - seats.above_a_base)]:
            try:
                tracked = next((e for e in tree.above(frame) if e.stream.route.setting != TF), None)
                if tracked and seats.of(frame).frame == frame and not self._on_a_robot(tracked):
                    bodies[frame] = tracked.stream
            except BadInput as error:
                self.rejected[tree.edges[frame].stream] = error
        robots = {directory.owner(frame) for frame in seats.bases}

        others: dict[str, list[Edge]] = defaultdict(list)
        for edge in tree.edges.values():
            if edge.stream.route.setting == TF or edge.child in bodies:
                continue
            with self._reading(edge.stream):
                seat, above = seats.of(edge.child), seats.of(edge.parent)
                if seat.agent is None or edge.child in seats.above_a_base:
                    continue
                if above.agent is None or edge.stream.route.type_name in NAMED_POSE_TYPES:
                    if seat.agent not in robots:
                        others[str(directory.owner(edge.child))].append(edge)
                elif is_base(above.frame) and above.frame not in bodies:
                    self._admit(edge.stream, above.agent)  # its wheels turn, and it has no pose
                elif above.frame not in tree.edges and above.agent not in robots:
                    self.adrift.add(above.frame)
        for owner, edges in others.items():
            for edge in edges:
                if len(edges) > 1 and owner not in directory.listed:  # mocap/a and mocap/b are two
                    directory.rename(edge.child, tree.as_sent(edge.child))
                bodies[edge.child] = edge.stream

        for frame, stream in sorted(bodies.items(), key=lambda item: item[1].since):
            with self._reading(stream):
                below = _up(edge.stream for edge in tree.above(frame))
                below = below[: below.index((stream, False)) + 1]
                reference = list(tree.above(frame))[len(below) - 1].parent
                self._place(directory.owner(frame), stream, below, reference)

    def _on_a_robot(self, edge: Edge) -> bool:
        """Whether an edge is a joint of the frame that it would place."""
        return is_base(edge.parent) and self.directory.owner(edge.parent) == self.directory.owner(
            edge.child
        )

    def _displace(self, edge: Edge, winner: Edge) -> None:
        stream = edge.stream
        if edge.parent == winner.parent:
            return
        with self._reading(stream):
            is_pose = stream.route.setting != TF and winner.stream.route.static
            body = self._seats.of(edge.child)
            if not (is_pose and body.agent):
                raise BadInput(
                    f"{edge.child} has the parent {winner.parent}, and not {edge.parent}", "parent"
                )
            self._place(body.agent, stream, (*_down(body), (stream, False)), edge.parent)

    def _read(self, stream: Stream) -> None:
        """A stream that is no part of the tree."""
        route, seats = stream.route, self._seats
        if route.setting == POSES:
            if route.tree:  # a detection among the poses
                return
            return self._read_pose(stream)
        if not stream.child:
            if agent := self.agent_of_topic(route):
                self._admit(stream, agent)
            return
        observer = seats.observer(route, stream.parent or str(route.sender))
        target = seats.target(route, stream.child)
        forth = (*_down(target), (stream, False), *_up(observer.mount))
        if observer.agent and target.agent:
            check_ends(observer.agent, target.agent)
            self._admit(stream, observer.agent, target.agent)
            self.sightings.append(Sighting(observer.agent, target.agent, stream, forth))
        elif target.agent:
            self._place(target.agent, stream, forth, self._reference(route, stream.parent))
        elif observer.agent:
            back = (*_down(observer), (stream, True))
            self._place(observer.agent, stream, back, target.frame)
        self.unmounted.update(
            self.tree.as_sent(s.frame) for s in (observer, target) if s.unmounted_sensor
        )

    def _read_pose(self, stream: Stream) -> None:
        route, agent = stream.route, str(stream.route.sender)
        reference = self._reference(route, stream.parent)
        if route.type_name not in OWN_POSE_TYPES:  # a transform, which may as well be a sighting
            seat = self._seats.of(reference)
            if seat.agent and (
                self.directory.is_known(seat.agent) or is_sensor(reference) or is_base(reference)
            ):
                raise BadInput(
                    f"{stream.parent} is a robot's frame, so the topic belongs in {RELATIVE}",
                    "name",
                )
        body = self._seats.of(self._seats.find(route, stream.child))
        self._place(agent, stream, (*_down(body), (stream, False)), reference)

    def _reference(self, route: Route, frame: str) -> str:
        """The frame of the tree that a pose is given in."""
        found = self._seats.find(route, frame, anywhere=route.setting == RELATIVE)
        own = route.type_name in OWN_ORIGIN_TYPES and found == frame
        return f"{route.sender}/{frame}" if own else found

    def _place(self, agent: str, stream: Stream, path: tuple[Step, ...], reference: str) -> None:
        edges = list(self.tree.above(reference))
        self._admit(stream, agent)
        path += _up(edge.stream for edge in edges)
        frames = (reference, *(edge.parent for edge in edges))
        direct = stream.route.setting == POSES or self.directory.is_fixed(stream.parent)
        self.placings.append(Placing(agent, stream, path, frames, direct))

    def _admit(self, stream: Stream, *names: str) -> None:
        new = [name for name in names if name not in self.agents]
        if new and self._settings.only_agents:
            raise BadInput(f"{listing(new)} is not in agents, and only_agents is set", "unlisted")
        if new and len(self.agents) + len(new) > (limit := self._settings.max_agents):
            raise BadInput(f"{listing(new)} would exceed max_agents {limit}", "capacity")
        for name in names:
            self.agents.setdefault(name, []).append(stream)
