"""What all the topics and settings together say about names, before there is a tree."""

from collections import Counter, defaultdict
from collections.abc import Collection

from ...formation.analysis import expected_agents
from ...formation.settings import Settings, link_ends
from ..messages.stream import Stream
from ..messages.topics import RELATIVE, Route
from .names import BASE_FRAMES, alike, is_base, is_fixed, is_part, is_sensor, leaf, prefix, words


def listed_agents(settings: Settings) -> set[str]:
    return expected_agents(settings).union(*map(link_ends, settings.links))


class Directory:
    def __init__(self, streams: Collection[Stream], settings: Settings) -> None:
        self._fixed_frames = frozenset(settings.fixed_frames)
        routes = {id(stream.route): stream.route for stream in streams}.values()
        self.listed = listed_agents(settings)
        self.named = self.listed | {route.sender for route in routes if route.sender}
        """The agents that a setting or a topic has named."""
        self._stems = self.named | {route.likely_sender or route.home for route in routes} - {""}
        self._aliases = {
            r.home: r.sender for r in routes if r.sender and r.home and r.home not in self.named
        }
        self._owners: dict[str, str] = {}

        streams = [stream for stream in streams if stream.child]
        sightings = [s for s in streams if s.route.setting == RELATIVE and not s.route.tree]
        edges = [s for s in streams if s.route.tree]
        self._sighted = {(s.parent, s.child) for s in sightings}
        observers = {s.parent for s in sightings}
        self._targets = {self.owner(frame) for frame in {s.child for s in sightings}}
        self._static_parents: dict[str, set[str]] = defaultdict(set)
        self._namespaces: dict[str, set[str]] = defaultdict(set)  # by frame, the trees that have it
        for edge in edges:
            self._namespaces[edge.parent].add(edge.route.home)
            self._namespaces[edge.child].add(edge.route.home)
            if edge.route.static:
                self._static_parents[edge.child].add(edge.parent)

        # A namespace whose tree has a bare base frame or `odom` is a robot's.
        homes = {h for frame in (*BASE_FRAMES, "odom") for h in self._namespaces.get(frame, ())}
        bases = [f for f in {*observers, *self._namespaces} if self.is_base(f)]
        carriers = {e.parent for e in edges if e.route.static and not e.route.home}
        self._robots = self.named.union(map(self.owner, bases), map(self._agent_of, homes))
        self._robots.update(observers & self._targets)
        self._robots.update(s.parent for s in sightings if s.parent == s.route.likely_sender)
        self._robots -= {"", *BASE_FRAMES}
        self._known = (
            self._robots | self._targets | {self.owner(f) for f in carriers if not is_part(f)}
        )
        self._alias_by_last_segment({route.home for route in routes})

        self._sources: dict[str, set[str]] = defaultdict(set)  # by frame, whence it observes
        for route, frame in {
            (id(s.route), s.parent): (s.route, s.parent) for s in sightings
        }.values():
            if home := self.home(route):
                self._sources[frame].add(home)

    def _alias_by_last_segment(self, homes: set[str]) -> None:
        """The namespace `fleet/robot1` is the agent `robot1`, if no other could be."""
        elsewhere = self.named | self._targets
        count = Counter(map(leaf, homes))
        for home in homes.difference(elsewhere, self._aliases):
            if leaf(home) in elsewhere and count[leaf(home)] == 1:
                self._aliases[home] = leaf(home)
        self._owners.clear()

    def is_fixed(self, frame: str) -> bool:
        return frame not in self.named and is_fixed(frame, self._fixed_frames)

    def is_base(self, frame: str) -> bool:
        """Whether it is a base frame for certain. `arm_base_link` may be a robot's part."""
        return leaf(frame) in BASE_FRAMES or (is_base(frame) and self.owner(frame) in self._stems)

    def is_known(self, name: str) -> bool:
        """Whether there is reason to take the name for an agent's."""
        return name in self._known

    def owner(self, frame: str) -> str:
        """The agent that a frame belongs to, going by its name."""
        if frame not in self._owners:
            self._owners[frame] = self._owner(frame)
        return self._owners[frame]

    def rename(self, frame: str, agent: str) -> None:
        self._owners[frame] = agent

    def _owner(self, frame: str) -> str:
        if frame in self.named:
            return frame
        name = prefix(frame) or frame
        if name in self._fixed_frames and name not in self.named:  # vicon/robot1
            return leaf(frame)
        if name == frame:  # robot1_base_link
            cuts = [
                k for k, letter in enumerate(frame) if letter == "_" and frame[:k] in self._stems
            ]
            name = frame[: cuts[-1]] if cuts and is_part(frame[cuts[-1] :]) else frame
        return self._agent_of(name)

    def _agent_of(self, namespace: str) -> str:
        return self._aliases.get(namespace, namespace)

    def home(self, route: Route) -> str | None:
        """The agent that a topic's namespace would be, if it is one."""
        if route.sender or not route.likely_sender:
            return route.sender
        names = list(map(self._agent_of, route.scopes))
        return next(filter(self.is_known, names), names[0])

    def sources(self, frame: str) -> Collection[str]:
        """The namespaces that a frame observes from."""
        return self._sources.get(frame, ())

    def is_copied(self, frame: str) -> bool:
        """Whether several robots observe with a frame of this name, so that each has its own."""
        robots = sum(map(self.is_known, self.sources(frame)))
        return robots > 1 and not self.is_known(self.owner(frame))

    def in_tree(self, route: Route, frame: str) -> str:
        """The name in the tree of a frame that a topic carries: its own, or under its namespace."""
        home = route.home
        if not (route.tree and home) or "/" in frame or frame in self.named:
            return frame
        if self.is_fixed(frame):
            own = "odom" in words(frame) and not frame.startswith(f"{leaf(home)}_")
        else:
            robot = self._agent_of(home)
            several = len(self._namespaces[frame] - {""}) > 1
            is_robot = several or frame in BASE_FRAMES or self.is_known(robot)
            own = is_robot and self.owner(frame) not in (robot, leaf(home))
        return f"{home}/{frame}" if own else frame

    def is_sighting(self, stream: Stream) -> bool:
        """Whether a transform on a topic of the tree looks at another robot, or at a landmark."""
        route, parent, child = stream.route, stream.parent, stream.child
        if route.static or self.is_fixed(parent) or self.is_fixed(child):
            return False
        if (parent, child) in self._sighted:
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
