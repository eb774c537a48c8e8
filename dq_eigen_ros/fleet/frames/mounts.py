"""Which agent carries each frame of the tree, and which frames stand for agents."""

from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

from ...formation.measurement import BadInput
from ...formation.wording import listing
from ...lazy import lazy
from ..messages.stream import Stream
from ..messages.topics import TF, Route, prefix
from .agents import AgentNames
from .names import alike, is_odometry, is_part, is_tag, is_thing, is_trunk
from .tree import FrameTree, TreeEdge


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
    unknown_frames: dict[TreeEdge, str]
    """By an edge that may be a pose, the root above it, which is not known to be fixed."""
    rejected: dict[Stream, BadInput]


class AgentFrames:
    """Which agent carries each frame of the tree, and by which transforms."""

    def __init__(self, tree: FrameTree, names: AgentNames) -> None:
        self._tree, self._names = tree, names
        self._climbed: dict[str, tuple[str, tuple[Stream, ...]] | None] = {}
        self._bases = sorted(filter(names.is_base, tree.frames))
        self.with_a_base = set(map(names.owner, self._bases))
        """The names that have a base frame."""
        self.parked: dict[str, TreeEdge] = {}
        """The frames that a fixed frame tracks, and that are taken for landmarks all the same."""
        self.unproven: set[str] = set()
        """Those that are taken for robots by their names alone, since they have yet to travel."""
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
            or mount.agent in names.base_frames
            or names.is_on_each_robot(frame)
            or (stray and not names.is_base(mount.frame) and (on_a_robot or shared))
        ):
            return mount._replace(agent=sender)
        return mount

    def target(self, route: Route, frame: str) -> Mount:
        """The mount of a measurement's child frame, in whichever robot's tree it is."""
        # Every robot has a bare base frame, so it can only be the sender's own.
        if frame in self._names.base_frames:
            return self.observer(route, frame)
        copies = [] if frame in self._tree.frames else self._tree.copies(frame)
        if not copies:
            return self.mount(frame)
        mounts = list(map(self.mount, copies))
        agents = sorted({mount.agent for mount in mounts if mount.agent})
        if len(agents) > 1:
            raise BadInput(f"{listing(agents)} each have a frame {frame}", "ambiguous", agents)
        return max(mounts, key=lambda mount: bool(mount.agent))

    def find(self, route: Route, frame: str, anywhere: bool = False) -> str:
        """The frame of the tree that a topic means. With `anywhere`, also another namespace's."""
        own = self._names.in_tree(route, frame)
        scoped = self._names.spellings(route.scopes, frame)
        for name in [own, *scoped, frame] if route.tree else [*scoped, frame]:
            if name in self._tree.frames:
                return name
        copies = self._tree.copies(frame)
        return copies[0] if anywhere and len(copies) == 1 else own

    def bodies(self) -> Bodies:
        """The agents of the tree: base frames, and fixed frames' children with none below them."""
        tree, names, found = self._tree, self._names, Bodies({}, {}, {}, {})
        for frame in [*self._bases, *sorted(names.listed & tree.frames - self._above_a_base)]:
            try:
                edge = next((e for e in tree.above(frame) if e.stream.route.setting != TF), None)
                if edge and self.mount(frame).frame == frame and not self._is_joint(edge):
                    found.tracked[frame] = edge.stream
            except BadInput as error:
                found.rejected[tree.edges[frame].stream] = error

        robots = self.with_a_base
        carrying = {edge.parent for frame in found.tracked for edge in tree.above(frame)}
        baseless: dict[str, list[TreeEdge]] = defaultdict(list)
        for edge in tree.edges.values():
            if edge.stream.route.setting == TF or edge.child in found.tracked:
                continue
            try:
                child, parent = self.mount(edge.child), self.mount(edge.parent)
            except BadInput as error:
                found.rejected[edge.stream] = error
                continue
            if child.agent is None or edge.child in carrying:
                continue
            if parent.agent is None or edge.stream.route.is_named_poses:
                if child.agent not in robots:
                    baseless[names.owner(edge.child)].append(edge)
            elif names.is_base(parent.frame) and parent.frame not in found.tracked:
                found.untracked[edge.stream] = parent.agent
            elif parent.frame not in tree.edges and parent.agent not in robots:
                found.unknown_frames[edge] = parent.frame
        for owner, edges in baseless.items():
            found.tracked.update((e.child, e.stream) for e in self._guess_bodies(owner, edges))
        return found

    def _guess_bodies(self, owner: str, edges: list[TreeEdge]) -> list[TreeEdge]:
        """Of the tracked frames under one name that has no base frame, those that are agents."""
        if len(edges) == 1:
            return edges
        as_sent = self._tree.as_sent
        trunks = [e for e in edges if is_trunk(e.child) and not e.child[-1].isdigit()]
        generic = trunks or [e for e in edges if len(self._tree.copies(as_sent(e.child))) > 1]
        if generic:  # one robot, with other things in its tree
            return [edge for edge in generic if is_odometry(edge.parent)] or generic
        if owner not in self._names.listed:  # lab/a and lab/b are two
            for edge in edges:
                self._names.set_owner(edge.child, as_sent(edge.child))
        return edges

    def _is_joint(self, edge: TreeEdge) -> bool:
        """Whether an edge leads from a robot's base frame to another of its frames."""
        names = self._names
        return names.is_base(edge.parent) and names.owner(edge.parent) == names.owner(edge.child)

    def _climb(self, frame: str) -> tuple[str, tuple[Stream, ...]] | None:
        """The base frame above a frame, and the way there. None for a fixed frame or a landmark."""
        names = self._names
        if names.is_fixed(frame):
            return None
        edges, top, way = list(self._tree.above(frame)), frame, list[Stream]()
        for edge in edges:
            stream, same_robot = edge.stream, names.owner(edge.parent) == names.owner(top)
            if names.is_surely_base(top):
                if not (same_robot and names.is_surely_base(edge.parent)):
                    break
            elif top in names.named and not (same_robot and names.is_base(edge.parent)):
                break
            elif self.mount(edge.parent).agent is None:
                if not names.is_base(top) and self._is_landmark(edge, edges[-1].parent):
                    return None
                break
            way.append(stream)
            top = edge.parent
        return top, tuple(way)

    def _is_landmark(self, edge: TreeEdge, root: str) -> bool:
        """Whether the child of a fixed frame is a dock, a goal or a tag, and so no robot."""
        names, frame, stream = self._names, edge.child, edge.stream
        if stream.route.static:
            return True
        if not stream.route.tree or frame in self._above_a_base:
            return False
        owner = names.owner(frame)
        if is_tag(frame) or is_thing(frame):
            # Where nothing else is tracked, tags are what the robots are known by.
            is_landmark = self._tracks_more_than_tags
        elif (
            root not in self._above_a_base
            or (names.is_robot(owner) and owner not in self.with_a_base)
            or (owner not in self.with_a_base and any(alike(owner, r) for r in self.with_a_base))
            or stream.has_travelled()
        ):
            return False
        else:
            is_landmark = not (stream.changed and frame[-1].isdigit())
            self.unproven.update([] if is_landmark else [frame])
        if is_landmark and not is_thing(frame) and owner not in self.with_a_base:
            self.parked[frame] = edge
        return is_landmark

    @lazy
    def _tracks_more_than_tags(self) -> bool:
        is_fixed = self._names.is_fixed
        return bool(self._bases) or any(
            is_fixed(parent) and not (is_fixed(child) or is_tag(child) or is_thing(child))
            for parent, child, stream, _ in self._tree.edges.values()
            if stream.route.setting != TF
        )
