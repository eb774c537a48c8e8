"""The rules from a frame's name to its agent. docs/frames.md has the main ones.

`AgentNames` goes by the names of all topics, frames and settings together, and the tree is built
with its help. `mounts.py` then follows that tree.

- `robot1`, `/robot1` and `robot1/base_link` are robot1: all before the last slash, or else the
  whole name. So are `robot1_base_link` and `robot1_camera`, if a topic or a setting has that name.
- Bodies `vicon/a` and `vicon/b` are a and b, since `vicon` is a fixed frame. `lab/a` and `lab/b`
  keep their whole names.
- `{agent}` in a pattern names the pose or the observer, whatever the frame says. Without it, a
  topic of one pose is named by the segments that have wildcards, or else by its namespace.
- An observer on `/robot1/relative_poses` is robot1 if its frame is a bare base frame, a sensor with
  no mount, or one that other robots' namespaces use too. Otherwise the frame says, so
  `/uwb/relative_poses` can carry everyone's.
- The agent of a topic that `{agent}` matches is cut off if nothing places it. On `tf_topics` it
  must be named like the fleet. Live, a publisher that sends nothing counts after 2 s and `timeout`.
- A fixed frame's child with no base frame below it is an agent, unless it is named as a tag, a dock
  or a goal is and other things are tracked. Beside base frames it must also be a robot's only body,
  or have travelled 0.3 m, or have a number and noise.
- Where `base_footprint` is above `base_link`, it is the base frame.
- Where robot1's own tree joins `odom` to `robot1/odom`, they are two frames. Both are robot1's, and
  the bare one is known as `robot1/./odom`.
- Where nothing else tells a sensor or a wheel from a robot, words in its name do, such as `camera`,
  `optical`, `wheel` and `link`.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator

from ...formation.analysis import expected_agents
from ...formation.settings import Settings, link_ends
from ..messages.stream import Stream
from ..messages.topics import POSES, RELATIVE, Route, leaf, prefix
from .names import alike, is_base, is_fixed, is_odometry, is_part, is_sensor, is_trunk, is_wider
from .tree import TreeEdge

Scoped = tuple[str, str]
"""A namespace, and a frame as that namespace's topics send it."""


class AgentNames:
    """Which names are agents', and which agent a frame's name points to."""

    def __init__(self, streams: Collection[Stream], settings: Settings) -> None:
        self._fixed_frames = frozenset(settings.fixed_frames)
        self.base_frames = settings.base_frames
        routes = {id(stream.route): stream.route for stream in streams}.values()
        self.listed = expected_agents(settings).union(*map(link_ends, settings.links))
        self.listed.update(settings.inactive_agents)
        """The agents that a setting names."""
        self.senders = {route.sender for route in routes if route.sender}
        """The agents that a topic names."""
        self.named = self.listed | self.senders | {s.child for s in streams if s.route.names_agents}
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
        edges = [stream for stream in streams if stream.route.tree]
        for edge in edges:
            self._trees[edge.parent].add(edge.route.namespace)
            self._trees[edge.child].add(edge.route.namespace)
            if edge.route.static:
                self._static_parents[edge.child].add(edge.parent)
        children = {(edge.route.namespace, edge.child) for edge in edges}
        self._own_origins = self._disputed_origins(edges, children, settings)
        self._doubles = self._doubled_frames(edges, children)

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
        namespaces = {
            n for frame in (*self.base_frames, "odom") for n in self._trees.get(frame, ())
        }
        return self.named.union(
            (
                self.owner(frame)
                for frame in {*observers, *self._trees}
                if self.is_surely_base(frame)
            ),
            map(self._of_namespace, namespaces),
            observers & targets,
            (s.parent for s in measured if s.parent == s.route.likely_sender),
        ) - {"", *self.base_frames}

    def _disputed_origins(
        self, edges: list[Stream], children: set[Scoped], settings: Settings
    ) -> set[Scoped]:
        """The bare fixed frames that cannot be shared, since namespaces disagree on where they lie.

        Of a transform's two frames that is the child, unless it is sent upside down.
        """
        claims: dict[str, list[Stream]] = defaultdict(list)
        for edge in edges:
            is_origin = "/" not in edge.child and self.is_fixed(edge.child)
            if is_origin and not self._is_trunk(edge.parent):
                claims[edge.child].append(edge)
        own = set()
        for first, *others in claims.values():
            if any(
                other.route.namespace != first.route.namespace
                and not first.says_the_same(other, settings.max_translation_error)
                for other in others
            ):
                for edge in (first, *others):
                    parent, child = ((edge.route.namespace, f) for f in (edge.parent, edge.child))
                    is_root = parent not in children
                    is_reversed = is_root and self._is_upside_down(edge.parent, edge.child)
                    own.add(parent if is_reversed else child)
        return own

    def _is_upside_down(self, parent: str, child: str) -> bool:
        """Whether it is like `map` -> `utm`, as robot_localization sends it by default."""
        return self.is_fixed(parent) and self.is_fixed(child) and is_wider(child, parent)

    def _doubled_frames(self, edges: list[Stream], children: set[Scoped]) -> set[Scoped]:
        """The bare frames that a namespace joins to their own prefixed names, as TurtleBot 4 does.

        A fixed frame at the root is left out: all robots share the `map` of `map` -> `robot1/map`.
        """
        return {
            (namespace, bare)
            for edge in edges
            if (namespace := edge.route.namespace)
            for bare, other in [(edge.parent, edge.child), (edge.child, edge.parent)]
            if other.endswith(bare)
            and other in self.spellings([namespace, self._of_namespace(namespace)], bare)
            and ((namespace, bare) in children or not self.is_fixed(bare))
        }

    def _alias_by_last_segment(self, namespaces: set[str], agents: set[str]) -> None:
        """The namespace `fleet/robot1` is the agent `robot1`, if no other could be."""
        count = Counter(map(leaf, namespaces))
        for namespace in namespaces.difference(agents, self._aliases):
            if leaf(namespace) in agents and count[leaf(namespace)] == 1:
                self._aliases[namespace] = leaf(namespace)
        self._owners.clear()

    def is_fixed(self, frame: str) -> bool:
        return frame not in self.named and is_fixed(frame, self._fixed_frames, self.base_frames)

    def is_base(self, frame: str) -> bool:
        return is_base(frame, self.base_frames)

    def is_surely_base(self, frame: str) -> bool:
        """False for a name like `arm_base_link`, which may be a robot's part."""
        return leaf(frame) in self.base_frames or (
            self.is_base(frame) and self.owner(frame) in self._stems
        )

    def _is_trunk(self, frame: str) -> bool:
        return frame in self.named or self.is_base(frame) or is_trunk(frame)

    def is_robot(self, name: str) -> bool:
        """Whether the name can only be a robot's, as that of one with its own `odom` can."""
        return name in self._robots or f"{name}/odom" in self._trees

    def has_in_tree(self, parent: str, child: str) -> bool:
        """Whether topics like `/tf` name both frames, as they were sent."""
        return bool(self._trees.get(parent) and self._trees.get(child))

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
        if name == frame and "_" in frame:  # robot1_base_link
            cuts = [k for k, sign in enumerate(frame) if sign == "_" and frame[:k] in self._stems]
            rest = frame[cuts[-1] :] if cuts else ""
            if is_part(rest) or is_trunk(rest) or is_odometry(rest) or self.is_base(rest):
                name = frame[: cuts[-1]]
        return self._of_namespace(name)

    def _of_namespace(self, namespace: str) -> str:
        namespace = namespace.removesuffix("/.")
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
        if (namespace, frame) in self._doubles:
            return f"{namespace}/./{frame}"
        if self.is_fixed(frame):
            spellings = self.spellings([namespace, self._of_namespace(namespace)], frame)
            if joined := next(filter(self._trees.get, spellings), None):
                return joined
            own = is_odometry(frame) and not frame.startswith(f"{leaf(namespace)}_")
            own = own or (namespace, frame) in self._own_origins
        else:
            robot, several = self._of_namespace(namespace), len(self._trees[frame] - {""}) > 1
            is_robot = several or frame in self.base_frames or self.is_known(robot)
            own = is_robot and self.owner(frame) not in (robot, leaf(namespace))
        return f"{namespace}/{frame}" if own else frame

    def spellings(self, scopes: Iterable[str], frame: str) -> Iterator[str]:
        """What others may call a frame that a robot leaves bare. A pose with none is in `odom`."""
        for scope in scopes:
            yield f"{scope}/./{frame}"
            yield f"{scope}/{frame or 'odom'}"
            if self.is_fixed(frame):
                yield f"{scope}_{frame}"

    def tree_edges(self, streams: Iterable[Stream]) -> dict[Stream, TreeEdge]:
        """The streams that are edges of the tree: all but measurements, and topics of one pose."""
        edges = {stream: edge for stream in streams if (edge := self._tree_edge(stream))}
        parents: dict[str, list[str]] = defaultdict(list)
        children: dict[str, list[str]] = defaultdict(list)
        for edge in edges.values():
            parents[edge.child].append(edge.parent)
            children[edge.parent].append(edge.child)
        tracked = {edge.child for edge in edges.values() if not edge.stream.route.static}
        for edge in sorted(edges.values(), key=lambda edge: (is_odometry(edge.child), edge[:2])):
            parent, child, stream, _ = edge
            is_contested = len(set(parents.get(child, ()))) > 1
            if is_contested and parent not in parents and self._is_upside_down(parent, child):
                edges[stream] = TreeEdge(child, parent, stream, inverted=True)
                continue
            if stream.route.static:
                continue
            if self.is_fixed(parent):
                # `robot1/map` with nothing under it is the `map` that robot1's frames hang on.
                own = f"{self.owner(child)}/{parent}"
                if own in parents and own not in children and parent not in parents[own]:
                    edges[stream] = edge._replace(parent=own)
            elif self.is_fixed(child) and parent not in tracked:
                others = {*parents[child], *children.get(child, ())} - {parent}
                if self._is_trunk(parent) or any(alike(parent, other) for other in others):
                    edges[stream] = TreeEdge(child, parent, stream, inverted=True)
                    tracked.add(parent)
        return edges

    def _tree_edge(self, stream: Stream) -> TreeEdge | None:
        route = stream.route
        if route.is_own_pose or not stream.child:
            return None
        if route.is_named_poses:
            belongs = True
        elif route.tree:
            belongs = not self._is_measurement(stream)
        else:
            joins = self.is_fixed(stream.parent) and self.is_fixed(stream.child)
            belongs = joins or (route.setting == POSES and not route.sender)
        if not belongs:
            return None
        parent, child = self.in_tree(route, stream.parent), self.in_tree(route, stream.child)
        if parent == child:  # `map` -> `robot1/map`, on robot1's own topic
            parent, child = stream.parent, stream.child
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
        if parent in fastened_to or child in self.base_frames or child.startswith(f"{robot}/"):
            return False
        if robot == self.owner(child):
            return False
        if fastened_to or self.owner(child) in self._robots:
            return True
        if is_part(child) and not self.is_base(child):
            return False
        if is_sensor(parent) or alike(robot, self.owner(child)):
            return True
        return route.setting == RELATIVE and robot != other
