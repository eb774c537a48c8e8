"""What each stream is used for: a measurement, a pose, a part of the tree, or nothing.

The roles are worked out from all the streams at once, and again whenever one comes or goes. So the
order of arrival does not matter: a tag that was heard before its mount does not stay an agent.

For example, `map` -> `r1/odom` and `r1/odom` -> `r1/base_link` are both edges of the tree, and
together they are the chain of r1's pose. `r1/camera` -> `tag_2` is a measurement, whose chain leads
from r2's base frame through the tag's mount, that transform and the camera's mount to r1's.
"""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import filterfalse
from typing import Any, NamedTuple

from ...formation.measurement import BadInput, Detail, check_ends
from ...formation.settings import Settings
from ...formation.wording import listing
from ..messages.stream import Stream
from ..messages.topics import POSES, RELATIVE, TF, Route, prefix
from .agents import AgentNames
from .mounts import AgentFrames, Bodies, Mount
from .names import alike, is_sensor, is_tag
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
    bodies: tuple[str, str]
    """Those two frames, the observer's first."""
    detail: Detail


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
    body: str
    """The frame that the chain begins in. Empty if the message names none."""


def agents_of(source: MeasurementSource | PoseSource) -> tuple[str, ...]:
    return (source.agent,) if isinstance(source, PoseSource) else source[:2]


def _up(streams: Iterable[Stream]) -> Chain:
    """From a sensor to its base frame, given the transforms of its mount."""
    return tuple((stream, False) for stream in streams)


def upwards(edges: Iterable[TreeEdge]) -> Chain:
    """Along edges of the tree, towards its root."""
    return tuple((edge.stream, edge.inverted) for edge in edges)


def _down(mount: Mount) -> Chain:
    """From a base frame to the sensor or tag that is mounted on it."""
    return tuple((stream, True) for stream in reversed(mount.streams))


class Roles:
    def __init__(
        self, streams: Collection[Stream], mute: Collection[Route], settings: Settings, start: float
    ) -> None:
        """`mute` are topics that name an agent, and may have brought no transform yet.

        A stream that last arrived by `start` has expired.
        """
        self._settings = settings
        self.names = names = AgentNames(streams, settings)
        self.agents: dict[str, list[Stream]] = {name: [] for name in names.listed}
        """Each with the streams that show it to exist."""
        self.measurements: list[MeasurementSource] = []
        self.poses: list[PoseSource] = []
        self.unmounted: dict[str, set[str]] = {}
        """The sensor frames that are taken for a base frame, each with its agents."""

        self._ends: dict[tuple[bool, int, str], Mount] = {}
        self.streams, self.edges = streams, names.tree_edges(streams)
        self.tree = FrameTree(self.edges.values(), names.is_fixed, start)
        self.frames = AgentFrames(self.tree, names)
        bodies = self.frames.bodies()
        self.unknown_frames, self.rejected = bodies.unknown_frames, bodies.rejected

        self._add_what_the_tree_tracks(bodies)
        self._add_streams_outside_the_tree()
        self._note_use()
        self.placed = {name for source in self.sources for name in agents_of(source)}
        """The agents that a pose or a measurement is about."""
        self._add_unplaced_agents(mute)
        self.inactive: dict[str, list[Stream]] = {}
        """The agents that are left out, each with the streams that show it to exist."""
        if settings.inactive_agents:
            self._leave_out(settings.inactive_agents)
        # A traceback holds its callers' variables, and so each instant would keep the one before.
        for error in self.rejected.values():
            error.__traceback__ = None

    def _add_what_the_tree_tracks(self, bodies: Bodies) -> None:
        """The oldest streams come first, so that `max_agents` refuses the newcomers."""
        for stream, agent in bodies.untracked.items():
            self._try(self._admit, stream, agent)
        for frame, stream in sorted(bodies.tracked.items(), key=lambda item: item[1].since):
            self._try(self._add_body, stream, frame)
        for edge, winner in self.tree.displaced:
            if edge.parent != winner.parent:
                self._try(self._add_displaced, edge.stream, edge, winner)
        for parent, child, stream, _ in self.tree.looping:
            self.rejected[stream] = BadInput(f"{parent} -> {child} closes a loop of frames", "loop")

    def _add_streams_outside_the_tree(self) -> None:
        """Empty messages come last, since their senders are known by the agents found so far."""
        edges = self.edges
        for stream in sorted(self.streams, key=lambda stream: not stream.child):
            if stream not in edges and stream.route.setting == RELATIVE:
                self._try(self._add_relative_pose, stream)
            elif stream.route.setting == POSES and not (stream in edges or stream.route.tree):
                self._try(self._add_own_pose, stream)

    def _add_unplaced_agents(self, mute: Collection[Route]) -> None:
        """Robots that are known to exist though nothing says where. They will be cut off."""
        only_listed = self._settings.only_agents
        for stream, agent in self._traces():
            if agent not in self.placed and (agent in self.agents or not only_listed):
                self._try(self._admit, stream, agent)
        if mute and not only_listed:
            for route in set(mute).difference(stream.route for stream in self.streams):
                self.agents.setdefault(str(route.sender), [])

    def _leave_out(self, names: Collection[str]) -> None:
        """Their streams are read first like any other, so that no frame changes its meaning."""
        self.inactive = {name: self.agents.pop(name, []) for name in names}
        self.poses = [each for each in self.poses if each.agent not in names]
        self.measurements = [m for m in self.measurements if self.inactive.keys().isdisjoint(m[:2])]
        self.placed.difference_update(names)
        self._note_use()

    def with_links(self, new: Sequence[Stream]) -> "Roles | None":
        """The roles with these streams too, or None if they may change any other's role.

        They do not if each only joins an observer and a target that are measured already, in a
        fleet whose streams are all used. In a large fleet that is most new streams.
        """
        if len(self.used) < len(self.streams):
            return None
        observers = {(id(m.stream.route), m.stream.parent) for m in self.measurements}
        targets = {m.stream.child for m in self.measurements if not m.stream.route.tree}
        roles = copy.copy(self)
        roles.streams, roles.measurements = [*self.streams, *new], [*self.measurements]
        roles.agents = {name: [*streams] for name, streams in self.agents.items()}
        roles.poses, roles.rejected, roles.unmounted = [], {}, {}
        for stream in new:
            route, parent, child = stream.route, stream.parent, stream.child
            is_plain = not route.tree and not self.names.has_in_tree(parent, child)
            if not (is_plain and (id(route), parent) in observers and child in targets):
                return None
            roles._try(roles._add_relative_pose, stream)
        added = roles.measurements[len(self.measurements) :]
        if len(added) < len(new) or not all(self.placed.issuperset(m[:2]) for m in added):
            return None
        roles.poses, roles.rejected, roles.unmounted = self.poses, self.rejected, self.unmounted
        roles._note_use()
        return roles

    def _note_use(self) -> None:
        self.sources: list[MeasurementSource | PoseSource] = [*self.measurements, *self.poses]
        self.used = list(dict.fromkeys(step for each in self.sources for step, _ in each.chain))
        """The streams on any chain."""

    @property
    def has_tags(self) -> bool:
        """Whether a robot carries a tag, for the others to measure it by."""
        with suppress(BadInput):
            return any(
                is_tag(child)
                and stream.route.static
                and self.frames.mount(child).agent in self.agents
                for _, child, stream, _ in self.tree.edges.values()
            )
        return False

    def is_outdated(self, start: float) -> bool:
        """Whether the streams have gone on in a way that may change their roles."""
        guesses = (*self.frames.parked, *self.frames.unproven)
        return self.tree.is_contested(start) or any(
            not is_tag(frame) and self.tree.edges[frame].stream.has_travelled() for frame in guesses
        )

    def mountings(self) -> dict[Stream, object]:
        """For each measurement, a value that differs once its agents or their mounts do."""
        return {
            stream: (observer, target, chain, *[s.pose for s, _ in chain if s.route.static])
            if len(chain) > 1
            else (observer, target)
            for observer, target, stream, chain, *_ in self.measurements
        }

    def agents_using(self, streams: Iterable[Stream]) -> set[str]:
        """The agents whose poses or measurements rest on any of these streams."""
        wanted, agents = set(streams), set[str]()
        for source in self.sources:
            if any(stream in wanted for stream, _ in source.chain):
                agents.update(agents_of(source))
        return agents

    def sender(self, route: Route, parent: str, child: str) -> str | None:
        """The agent that an unusable transform would have shown to exist. A frame may be empty."""
        if route.sender and (route.setting == POSES or not child):
            return route.sender
        with suppress(BadInput):
            observer = self.frames.observer(route, parent).agent if parent else None
            if child and (observer is None or route.is_named_poses):
                return self.frames.mount(self.frames.find(route, child)).agent
            return observer
        return None

    def agent_of_topic(self, route: Route) -> str | None:
        """The agent that a topic names, or its namespace if that is named like the agents."""
        agent = self.names.of_topic(route)
        if route.sender or not agent:
            return agent
        likely = (each for each in (agent, *route.scopes) if self._is_named_alike(each))
        return next(likely, None)

    def _is_named_alike(self, name: str) -> bool:
        return name in self.agents or any(alike(name, agent) for agent in self.agents)

    def _try(self, add: Callable[..., None], stream: Stream, *arguments: Any) -> None:
        """Call `add`. If it refuses the stream, keep the cause, so that the user can be told."""
        try:
            add(stream, *arguments)
        except BadInput as error:
            self.rejected[stream] = error

    def _traces(self) -> Iterator[tuple[Stream, str]]:
        """The streams that are on no chain and yet show a robot to exist, each with that robot.

        It is the one that their topic names, or whose own frames they carry. For example, the wheel
        odometry of a robot whose localiser has not started places nothing, and shows it is there.
        """
        names, used = self.names, set(self.used)
        if len(used) == len(self.streams):
            return
        on_chains = {frame for source in self.poses for frame in source.frames}
        # A namespace may hold a robot of another name, or a simulator's whole fleet.
        of_others = {
            names.of_topic(stream.route)
            for source in self.sources
            if not names.senders.issuperset(agents_of(source))
            for stream, _ in source.chain
        }
        copies = [edge.stream for edge, winner in self.tree.displaced if winner.stream in used]
        placing = {stream.route.topic for stream in (*used, *copies)}
        for stream in self.streams:
            route, edge = stream.route, self.edges.get(stream)
            if route.static or stream in used:
                continue
            found = {self.agent_of_topic(route)} if route.topic not in placing else set()
            for frame in set(edge[:2] if edge else ()) - on_chains:
                owner = names.owner(frame)
                is_robot = names.is_robot(owner) or (
                    owner != frame and owner in self.frames.with_a_base
                )
                if not is_robot or prefix(owner) in self.agents:
                    continue
                # `tf_topics` may well carry robots that are none of this fleet.
                if route.setting != TF or any(alike(owner, name) for name in self.placed):
                    found.add(owner)
            yield from ((stream, agent) for agent in found - of_others if agent)

    def _add_body(self, stream: Stream, frame: str) -> None:
        """The pose of a frame of the tree, which `stream` tracks from somewhere above it."""
        edges = list(self.tree.above(frame))
        top = [edge.stream for edge in edges].index(stream)
        body = Mount(self.names.owner(frame), frame)
        self._add_pose(stream, body, upwards(edges[: top + 1]), edges[top].parent)

    def _add_displaced(self, stream: Stream, edge: TreeEdge, winner: TreeEdge) -> None:
        """An edge whose child has another parent in the tree, the `winner`'s.

        That is an error, with one exception. A tracker may send `world` -> `r1/markers` while
        `r1/base_link` -> `r1/markers` is static, and the two together give r1's pose.
        """
        body = self.frames.mount(edge.child)
        if not (stream.route.setting != TF and winner.stream.route.static and body.agent):
            raise BadInput(
                f"{edge.child} has the parent {winner.parent}, and not {edge.parent}", "parent"
            )
        self._add_pose(stream, body, (*_down(body), *upwards([edge])), edge.parent)

    def _add_relative_pose(self, stream: Stream) -> None:
        """Between two agents it is a measurement. With a fixed end, it is the other's pose."""
        route = stream.route
        if not stream.child:  # an empty message
            if agent := self.agent_of_topic(route) or self._blind_observer(stream):
                self._admit(stream, agent)
            return
        forth: Chain = ((stream, False),)
        detail = min(
            route.detail, Detail.POSITION if self._settings.positions_only else Detail.POSE
        )
        if route.names_agents:
            ends = stream.parent, stream.child
            self._admit(stream, *ends)
            self.measurements.append(MeasurementSource(*ends, stream, forth, ends, detail))
            return
        observer = self._end(True, route, stream.parent or str(route.sender))
        target = self._end(False, route, stream.child)
        # The target's mount takes its rotation to apply, and the observer's takes a direction.
        if target.streams and detail == Detail.POSE:
            forth = (*_down(target), *forth)
        if observer.streams and detail > Detail.RANGE:
            forth = (*forth, *_up(observer.streams))
        if observer.agent and target.agent:
            check_ends(observer.agent, target.agent)
            self._admit(stream, observer.agent, target.agent)
            agents, bodies = (observer.agent, target.agent), (observer.frame, target.frame)
            self.measurements.append(MeasurementSource(*agents, stream, forth, bodies, detail))
        elif detail == Detail.RANGE or (observer.agent and detail == Detail.POSITION):
            place = target.frame if observer.agent else observer.frame
            raise BadInput(
                f"{place} is a fixed place, and a {detail.name.lower()} to it is no pose", "name"
            )
        elif target.agent:
            self._add_pose(stream, target, forth, self.reference(route, stream.parent))
        elif observer.agent:
            self._add_pose(stream, observer, (*_down(observer), (stream, True)), target.frame)
        for agent, frame, _ in (observer, target):
            if (
                agent
                and detail > Detail.RANGE
                and is_sensor(frame)
                and not self.names.is_base(frame)
            ):
                self.unmounted.setdefault(self.tree.as_sent(frame), set()).add(agent)

    def _end(self, observes: bool, route: Route, frame: str) -> Mount:
        """The mount of one end of a relative pose. Many streams have it in common."""
        if (key := (observes, id(route), frame)) not in self._ends:
            self._ends[key] = (self.frames.observer if observes else self.frames.target)(
                route, frame
            )
        return self._ends[key]

    def _blind_observer(self, stream: Stream) -> str | None:
        """The robot that an empty message's frame is on, if it is named as the agents are."""
        agent = self.frames.observer(stream.route, stream.parent).agent if stream.parent else None
        return agent if agent and self._is_named_alike(agent) else None

    def _add_own_pose(self, stream: Stream) -> None:
        """The pose of the agent that the topic names."""
        route, frames = stream.route, self.frames
        reference = self.reference(route, stream.parent)
        if not route.is_own_pose:  # a transform, which may as well be a measurement
            agent = frames.mount(reference).agent
            on_a_robot = is_sensor(reference) or self.names.is_base(reference)
            if agent and (on_a_robot or self.names.is_known(agent)):
                cause = f"{stream.parent} is a robot's frame, so the topic belongs in {RELATIVE}"
                raise BadInput(cause, "name")
        elif self.names.is_base(reference) and self.names.owner(reference) == route.sender:
            cause = f"the pose is given in {stream.parent}, which moves with the robot"
            if any(not edge.stream.route.static for edge in self.tree.above(reference)):
                raise BadInput(cause, "name")
        body = frames.mount(frames.find(route, stream.child) if stream.child else "")
        body = body._replace(agent=route.sender)
        self._add_pose(stream, body, (*_down(body), (stream, False)), reference)

    def reference(self, route: Route, frame: str) -> str:
        """The frame of the tree that a pose is given in."""
        found = self.frames.find(route, frame, anywhere=route.setting == RELATIVE)
        # No two robots share a base frame or a lidar's start. Some simulators do share `odom`.
        never_shared = (
            route.has_own_origin
            or frame in self.names.base_frames
            or (frame == "camera_init" and frame not in self._settings.fixed_frames)
        )
        return (
            f"{route.sender}/{frame}" if never_shared and route.sender and found == frame else found
        )

    def _add_pose(self, stream: Stream, body: Mount, chain: Chain, reference: str) -> None:
        """`chain` ends in the frame `reference`, and is continued from there to the root."""
        edges, agent = list(self.tree.above(reference)), str(body.agent)
        self._admit(stream, agent)
        chain += upwards(edges)
        frames = (reference, *(edge.parent for edge in edges))
        direct = stream.route.setting == POSES or self.names.is_fixed(stream.parent)
        self.poses.append(PoseSource(agent, stream, chain, frames, direct, body.frame))

    def _admit(self, stream: Stream, *names: str) -> None:
        """Count these as agents, if the settings allow it."""
        agents = self.agents
        if new := [*filterfalse(agents.__contains__, names)]:
            if self._settings.only_agents:
                cause = f"{listing(new)} is not in agents, and only_agents is set"
                raise BadInput(cause, "unlisted")
            if len(agents) + len(new) > (limit := self._settings.max_agents):
                raise BadInput(f"{listing(new)} would exceed max_agents {limit}", "capacity")
            agents.update({name: [] for name in new})
        for name in names:
            agents[name].append(stream)
