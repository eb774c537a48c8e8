"""The rules from a frame to its agent. docs/frames.md states them for users.

`AgentNames` comes first, and goes by the names of all topics, frames and settings together. The
tree is built with its help. `AgentFrames` then follows that tree, from a sensor or a tag up to the
base frame that carries it.
"""

from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from ...formation.analysis import expected_agents
from ...formation.measurement import BadInput
from ...formation.settings import Settings, link_ends
from ...formation.wording import listing
from ..messages.cdr import NAMED_POSE_TYPES, OWN_POSE_TYPES
from ..messages.stream import Stream
from ..messages.topics import POSES, RELATIVE, TF, Route, leaf, prefix
from .names import BASE_FRAMES, alike, is_base, is_fixed, is_part, is_sensor, words
from .tree import FrameTree, TreeEdge


class AgentNames:
    """Which names are agents', and which agent a frame's name points to."""

    def __init__(self, streams: Collection[Stream], settings: Settings) -> None:
        self._fixed_frames = frozenset(settings.fixed_frames)
        routes = {id(stream.route): stream.route for stream in streams}.values()
        self.listed = expected_agents(settings).union(*map(link_ends, settings.links))
        """The agents that a setting names."""
        self.named = self.listed | {route.sender for route in routes if route.sender}
        """Those, and the agents that a topic names."""
        # What may begin a name like `robot1_camera`.
        self._stems = self.named | {r.likely_sender or r.namespace for r in routes} - {""}
        self._aliases = {  # by namespace, its agent
            route.namespace: route.sender
            for route in routes
            if route.sender and route.namespace and route.namespace not in self.named
        }
        self._owners: dict[str, str] = {}

        streams = [stream for stream in streams if stream.child]
        measured = [s for s in streams if s.route.setting == RELATIVE and not s.route.tree]
        self._measured = {(s.parent, s.child) for s in measured}
        self._static_parents: dict[str, set[str]] = defaultdict(set)
        self._trees: dict[str, set[str]] = defaultdict(set)  # by frame, the namespaces with it
        for edge in (stream for stream in streams if stream.route.tree):
            self._trees[edge.parent].add(edge.route.namespace)
            self._trees[edge.child].add(edge.route.namespace)
            if edge.route.static:
                self._static_parents[edge.child].add(edge.parent)

        targets = set(map(self.owner, {stream.child for stream in measured}))
        self._robots = self._sure_robots(measured, targets)
        carriers = {s.parent for s in streams if s.route.static and not s.route.namespace}
        self._known = self._robots | targets | {self.owner(f) for f in carriers if not is_part(f)}
        self._alias_by_last_segment({route.namespace for route in routes}, self.named | targets)

        self.observes_from: dict[str, set[str]] = defaultdict(set)
        """By frame, the namespaces on whose topics it is the observer."""
        for stream in {(id(s.route), s.parent): s for s in measured}.values():
            if agent := self.of_topic(stream.route):
                self.observes_from[stream.parent].add(agent)

    def _sure_robots(self, measured: list[Stream], targets: set[str]) -> set[str]:
        """The names that can only be robots'. A mere target may be a tag on a wall."""
        observers = {stream.parent for stream in measured}
        # A namespace whose tree has a bare base frame or `odom` is a robot's.
        namespaces = {n for frame in (*BASE_FRAMES, "odom") for n in self._trees.get(frame, ())}
        return self.named.union(
            (self.owner(frame) for frame in {*observers, *self._trees} if self.is_base(frame)),
            map(self._of_namespace, namespaces),
            observers & targets,
            (s.parent for s in measured if s.parent == s.route.likely_sender),
        ) - {"", *BASE_FRAMES}

    def _alias_by_last_segment(self, namespaces: set[str], agents: set[str]) -> None:
        """The namespace `fleet/robot1` is the agent `robot1`, if no other could be."""
        count = Counter(map(leaf, namespaces))
        for namespace in namespaces.difference(agents, self._aliases):
            if leaf(namespace) in agents and count[leaf(namespace)] == 1:
                self._aliases[namespace] = leaf(namespace)
        self._owners.clear()

    def is_fixed(self, frame: str) -> bool:
        return frame not in self.named and is_fixed(frame, self._fixed_frames)

    def is_base(self, frame: str) -> bool:
        """Whether it is a base frame for certain. `arm_base_link` may be a robot's part."""
        return leaf(frame) in BASE_FRAMES or (is_base(frame) and self.owner(frame) in self._stems)

    def is_known(self, name: str) -> bool:
        """Whether there is reason to take the name for an agent's."""
        return name in self._known

    def is_on_each_robot(self, frame: str) -> bool:
        """Whether several robots observe with a frame of this name, so that each has its own."""
        robots = sum(map(self.is_known, self.observes_from[frame]))
        return robots > 1 and not self.is_known(self.owner(frame))

    def owner(self, frame: str) -> str:
        """The agent that a frame belongs to, going by its name."""
        if frame not in self._owners:
            self._owners[frame] = self._owner(frame)
        return self._owners[frame]

    def set_owner(self, frame: str, agent: str) -> None:
        self._owners[frame] = agent

    def _owner(self, frame: str) -> str:
        if frame in self.named:
            return frame
        name = prefix(frame) or frame
        if name in self._fixed_frames and name not in self.named:  # vicon/robot1
            return leaf(frame)
        if name == frame:  # robot1_base_link
            cuts = [k for k, sign in enumerate(frame) if sign == "_" and frame[:k] in self._stems]
            name = frame[: cuts[-1]] if cuts and is_part(frame[cuts[-1] :]) else frame
        return self._of_namespace(name)

    def _of_namespace(self, namespace: str) -> str:
        return self._aliases.get(namespace, namespace)

    def of_topic(self, route: Route) -> str | None:
        """The agent that a topic names, or the one that its namespace would be."""
        if route.sender or not route.likely_sender:
            return route.sender
        names = list(map(self._of_namespace, route.scopes))
        return next(filter(self.is_known, names), names[0])

    def in_tree(self, route: Route, frame: str) -> str:
        """A frame's name in the one tree: `odom` on `/robot1/tf` becomes `robot1/odom`."""
        namespace = route.namespace
        if not (route.tree and namespace) or "/" in frame or frame in self.named:
            return frame
        if self.is_fixed(frame):
            own = "odom" in words(frame) and not frame.startswith(f"{leaf(namespace)}_")
        else:
            robot, several = self._of_namespace(namespace), len(self._trees[frame] - {""}) > 1
            is_robot = several or frame in BASE_FRAMES or self.is_known(robot)
            own = is_robot and self.owner(frame) not in (robot, leaf(namespace))
        return f"{namespace}/{frame}" if own else frame

    def tree_edge(self, stream: Stream) -> TreeEdge | None:
        """The stream as an edge of the tree. None if it is a measurement, or a topic's one pose."""
        route = stream.route
        if route.type_name in OWN_POSE_TYPES or not stream.child:
            return None
        if route.type_name in NAMED_POSE_TYPES:
            belongs = True
        elif route.tree:
            belongs = not self._is_measurement(stream)
        else:
            joins = self.is_fixed(stream.parent) and self.is_fixed(stream.child)
            belongs = joins or (route.setting == POSES and not route.sender)
        if not belongs:
            return None
        parent, child = self.in_tree(route, stream.parent), self.in_tree(route, stream.child)
        if "/" in parent and self.is_on_each_robot(child):
            child = f"{self.owner(parent)}/{child}"
        return TreeEdge(parent, child, stream)

    def _is_measurement(self, stream: Stream) -> bool:
        """Whether a transform on a topic like `/tf` looks at another robot or at a landmark."""
        route, parent, child = stream.route, stream.parent, stream.child
        if route.static or self.is_fixed(parent) or self.is_fixed(child):
            return False
        if (parent, child) in self._measured:
            return True
        robot, other = (self.owner(self.in_tree(route, frame)) for frame in (parent, child))
        fastened_to = self._static_parents.get(child, ())
        if parent in fastened_to or child in BASE_FRAMES or child.startswith(f"{robot}/"):
            return False
        if robot == self.owner(child):
            return False
        if fastened_to or self.owner(child) in self._robots:
            return True
        if is_part(child) and not is_base(child):
            return False
        if is_sensor(parent) or alike(robot, self.owner(child)):
            return True
        return route.setting == RELATIVE and robot != other


class Mount(NamedTuple):
    """Where a frame sits."""

    agent: str | None
    """None for a fixed frame or a landmark."""
    frame: str
    """The agent's base frame, or that fixed frame or landmark."""
    streams: tuple[Stream, ...] = ()
    """The transforms from the frame up to `frame`."""


class Bodies(NamedTuple):
    """The frames of the tree that stand for agents, and those that came close."""

    tracked: dict[str, Stream]
    """By frame, the stream that tracks it from a fixed frame."""
    untracked: dict[Stream, str]
    """By stream, an agent whose wheels turn and that has no pose."""
    unknown_frames: set[str]
    """Roots of the tree that have poses under them, and are not known to be fixed."""
    rejected: dict[Stream, BadInput]


class AgentFrames:
    """Which agent carries each frame of the tree, and by which transforms."""

    def __init__(self, tree: FrameTree, names: AgentNames) -> None:
        self._tree, self._names = tree, names
        self._climbed: dict[str, tuple[str, tuple[Stream, ...]] | None] = {}
        self._bases = sorted(frame for frame in tree.frames if is_base(frame))
        self._above_a_base: set[str] = set()
        for frame in self._bases:
            with suppress(BadInput):
                self._above_a_base.update(edge.parent for edge in tree.above(frame))

    def mount(self, frame: str) -> Mount:
        """The mount of a frame, by its name in the tree."""
        if frame not in self._climbed:
            self._climbed[frame] = self._climb(frame)
        found = self._climbed[frame]
        return Mount(self._names.owner(found[0]), *found) if found else Mount(None, frame)

    def observer(self, route: Route, frame: str) -> Mount:
        """The mount of a measurement's parent frame. A stray sensor is its topic's agent's."""
        names = self._names
        sender, shared = names.of_topic(route), len(names.observes_from[frame]) > 1
        on_a_robot = sender is not None and names.is_known(sender)
        mount = self.mount(self.find(route, frame, anywhere=not (on_a_robot or shared)))
        if mount.agent is None or sender is None or mount.agent == sender:
            return mount
        stray = is_part(mount.frame) and not names.is_known(mount.agent)
        stray = stray and (not prefix(mount.frame) or is_part(mount.agent))
        if (
            (route.sender and not route.tree)
            or mount.agent in BASE_FRAMES
            or names.is_on_each_robot(frame)
            or (stray and not is_base(mount.frame) and (on_a_robot or shared))
        ):
            return mount._replace(agent=sender)
        return mount

    def target(self, route: Route, frame: str) -> Mount:
        """The mount of a measurement's child frame, in whichever robot's tree it is."""
        if frame in BASE_FRAMES:  # every robot has one, so it can only be the sender's own
            return self.observer(route, frame)
        copies = [] if frame in self._tree.frames else self._tree.copies(frame)
        mounts = list(map(self.mount, copies or [frame]))
        agents = sorted({mount.agent for mount in mounts if mount.agent})
        if len(agents) > 1:
            raise BadInput(f"{listing(agents)} each have a frame {frame}", "ambiguous", agents)
        return max(mounts, key=lambda mount: bool(mount.agent))

    def find(self, route: Route, frame: str, anywhere: bool = False) -> str:
        """The frame of the tree that a topic means. With `anywhere`, also another namespace's."""
        own = self._names.in_tree(route, frame)
        for name in [own] * route.tree + [f"{scope}/{frame}" for scope in route.scopes] + [frame]:
            if name in self._tree.frames:
                return name
        copies = self._tree.copies(frame)
        return copies[0] if anywhere and len(copies) == 1 else own

    def bodies(self) -> Bodies:
        """The agents of the tree: base frames, and fixed frames' children with none below them."""
        tree, names, found = self._tree, self._names, Bodies({}, {}, set(), {})
        for frame in [*self._bases, *sorted(names.listed & tree.frames - self._above_a_base)]:
            try:
                edge = next((e for e in tree.above(frame) if e.stream.route.setting != TF), None)
                if edge and self.mount(frame).frame == frame and not self._is_joint(edge):
                    found.tracked[frame] = edge.stream
            except BadInput as error:
                found.rejected[tree.edges[frame].stream] = error

        robots = set(map(names.owner, self._bases))
        baseless: dict[str, list[TreeEdge]] = defaultdict(list)
        for edge in tree.edges.values():
            if edge.stream.route.setting == TF or edge.child in found.tracked:
                continue
            try:
                child, parent = self.mount(edge.child), self.mount(edge.parent)
            except BadInput as error:
                found.rejected[edge.stream] = error
                continue
            if child.agent is None or edge.child in self._above_a_base:
                continue
            if parent.agent is None or edge.stream.route.type_name in NAMED_POSE_TYPES:
                if child.agent not in robots:
                    baseless[names.owner(edge.child)].append(edge)
            elif is_base(parent.frame) and parent.frame not in found.tracked:
                found.untracked[edge.stream] = parent.agent
            elif parent.frame not in tree.edges and parent.agent not in robots:
                found.unknown_frames.add(parent.frame)
        for owner, edges in baseless.items():
            for edge in edges:
                if len(edges) > 1 and owner not in names.listed:  # lab/a and lab/b are two
                    names.set_owner(edge.child, tree.as_sent(edge.child))
                found.tracked[edge.child] = edge.stream
        return found

    def _is_joint(self, edge: TreeEdge) -> bool:
        """Whether an edge leads from a robot's base frame to another of its frames."""
        owner = self._names.owner
        return is_base(edge.parent) and owner(edge.parent) == owner(edge.child)

    def _climb(self, frame: str) -> tuple[str, tuple[Stream, ...]] | None:
        """The base frame above a frame, and the way there. None for a fixed frame or a landmark."""
        names = self._names
        if names.is_fixed(frame):
            return None
        edges, top, way = list(self._tree.above(frame)), frame, list[Stream]()
        for edge in edges:
            stream, same_robot = edge.stream, names.owner(edge.parent) == names.owner(top)
            if names.is_base(top):
                if not (same_robot and names.is_base(edge.parent)):
                    break
            elif top in names.named and not (same_robot and is_base(edge.parent)):
                break
            elif self.mount(edge.parent).agent is None:
                # In a tree with base frames, a frame that never moves is a dock or a goal.
                parked = stream.route.tree and not stream.moved and top not in self._above_a_base
                fastened = stream.route.static or (
                    parked and edges[-1].parent in self._above_a_base
                )
                if fastened and not is_base(top):
                    return None
                break
            way.append(stream)
            top = edge.parent
        return top, tuple(way)
