"""The live targets: whose each is, and where it lies in the frame that the fleet is judged in.

A target holds until the next. It makes no agent and no link. Its frame is followed up the tree to
that of the poses or, in a fleet that measures its links, to the one that most targets reach. A
target with no frame is in the frame that its robot's poses come in.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .. import algebra
from ..algebra import Floats, quaternion_product
from ..formation.findings import finding
from ..formation.intent import Intent, Targets, slots
from ..formation.measurement import BadInput
from ..formation.report import Finding
from ..formation.wording import listing
from ..lazy import lazy
from .checks.poses import on_tf_static
from .frames.chains import Chains, Poses
from .frames.roles import Roles
from .frames.tree import TreeEdge
from .messages.gps import GPS_FRAME
from .messages.stream import ROW, Stream
from .messages.topics import Route, prefix
from .timing.instant import Instant

RECENT = (0.2, 0.4, 0.7, 1.0)  # s ago. A fleet that matches the targets of then is on its way.


class Source(NamedTuple):
    """An agent's newest stream of targets."""

    stream: Stream
    frames: list[str]
    """The one that it is given in, and those above that fresh transforms lead to."""
    edges: list[TreeEdge]
    """Those transforms."""


class LiveTargets:
    """The targets at one instant that can be used, in the order of `agents`."""

    def __init__(self, sources: Mapping[str, Source], frame: str, now: float) -> None:
        self.frame, self._time = frame, now
        self.agents = sorted(name for name, source in sources.items() if frame in source.frames)
        self._sources = [sources[name] for name in self.agents]

    @lazy
    def now(self) -> Targets:
        return self._of_rows(np.array([s.stream.samples[-ROW:] for s in self._sources]))

    def recent(self) -> Iterator[Targets]:
        samples = self.samples()
        for ago in RECENT:
            rows = [each[: max((each[:, 0] <= self._time - ago).sum(), 1)][-1] for each in samples]
            yield self._of_rows(np.array(rows))

    def samples(self) -> list[Floats]:
        """Each agent's recent targets, as its `Stream` keeps them."""
        return [np.array(source.stream.samples).reshape(-1, ROW) for source in self._sources]

    def in_frame(self, samples: Floats) -> Poses:
        """(agents, k, ROW) samples as poses in `frame`, by the newest transforms."""
        position, rotation = samples[..., 2:5], samples[..., [8, 5, 6, 7]]
        if self._origins is None:
            return Poses(position, rotation)
        shift, turn = (part[:, None] for part in self._origins)
        return Poses(shift + algebra.rotate(turn, position), quaternion_product(turn, rotation))

    def _of_rows(self, rows: Floats) -> Targets:
        poses = algebra.join(*self.in_frame(rows[:, None]))[:, 0]
        oriented = [s.stream.unoriented < s.stream.arrival for s in self._sources]
        return Targets(self.agents, poses, np.array(oriented))

    @lazy
    def _origins(self) -> Poses | None:
        """Where each target's own frame lies in `frame`. None if all are given in that."""
        paths = [source.edges[: source.frames.index(self.frame)] for source in self._sources]
        if not (edges := [edge for path in paths for edge in path]):
            return None
        counts = np.array([len(path) for path in paths])
        steps = np.zeros((len(paths), counts.max()), dtype=np.intp)
        numbers = [-number if edge.inverted else number for number, edge in enumerate(edges, 1)]
        steps[np.arange(counts.max()) < counts[:, None]] = numbers
        rows = np.array([edge.stream.samples[-ROW:] for edge in edges])
        return Chains(steps).product(Poses(rows[:, 2:5], rows[:, [8, 5, 6, 7]]))


class TargetWatch:
    def __init__(self) -> None:
        self._roles: Roles | None = None
        self._meanings: dict[Stream, tuple[str, str, list[TreeEdge]]] = {}  # under those roles
        self._wanted_since: dict[str, float] = {}  # by agent that has no target
        self._slots: tuple[object, Targets] = None, slots(None)  # `target_formation`, as arrays

    def update(
        self, instant: Instant, streams: Iterable[Stream], faults: Mapping[tuple[Route, str], str]
    ) -> tuple[LiveTargets, list[Finding]]:
        """`faults` says, by route and child frame, why the last target could not be stored."""
        if instant.table.roles is not self._roles:
            self._roles, self._meanings = instant.table.roles, {}
        start, sources = instant.now - instant.settings.timeout, {}
        for stream in sorted(streams, key=lambda stream: stream.arrival):
            agent, frame, edges = self._meaning(stream, instant.table.roles)
            fresh = next((k for k, e in enumerate(edges) if not e.stream.fresh(start)), len(edges))
            sources[agent] = Source(stream, [frame, *(e.parent for e in edges[:fresh])], edges)
        known = {name: each for name, each in sources.items() if name in instant.table.roles.agents}
        targets = LiveTargets(known, _common_frame(instant, known.values()), instant.now)
        if not (sources or faults or instant.settings.target_topics):
            self._wanted_since = {}
            return targets, []
        refused = {_agent(*key, instant.table.roles): text for key, text in faults.items()}
        found = [
            *self._missing(instant, {*sources, *refused}),
            *_unusable(instant, sources, targets, refused),
        ]
        return targets, found

    def intent(self, instant: Instant, live: LiveTargets) -> Intent:
        """The live targets, unless fewer than two robots have one and there is a formation."""
        unoriented = {
            instant.agents[k]
            for each in instant.located.values()
            for k in each.agents[~each.oriented].tolist()
        }
        if unoriented:
            ends = instant.measured.ends[:, instant.measured.has_rotation]
            unoriented -= {instant.agents[k] for k in ends.ravel().tolist()}
        if len(live.agents) > 1:
            return Intent(live.now, live.recent, unoriented)
        if (formation := instant.settings.target_formation) is not self._slots[0]:
            self._slots = formation, slots(formation)
        return Intent(self._slots[1], unoriented=unoriented)

    def _meaning(self, stream: Stream, roles: Roles) -> tuple[str, str, list[TreeEdge]]:
        """Its agent, its frame as the tree calls it, and the edges above that."""
        if stream not in self._meanings:
            agent, edges = _agent(stream.route, stream.child, roles), []
            frame = roles.reference(stream.route, stream.parent)
            if not stream.parent:
                own = (each.frames[0] for each in roles.poses if each.agent == agent)
                # Nobody knows where the frame of the fixes lies, so no planner can have meant it.
                frame = next((each for each in own if each != GPS_FRAME), frame)
            with suppress(BadInput):
                edges = list(roles.tree.above(frame))
            self._meanings[stream] = agent, frame, edges
        return self._meanings[stream]

    def _missing(self, instant: Instant, heard: set[str]) -> Iterator[Finding]:
        """Targets may come a little after the first poses, so they are waited for `timeout`."""
        settings, now = instant.settings, instant.now
        lacking = [name for name in instant.agents if name not in heard]
        self._wanted_since = {name: min(self._wanted_since.get(name, now), now) for name in lacking}
        if late := [n for n, since in self._wanted_since.items() if now - since > settings.timeout]:
            where = f" on {listing(settings.target_topics)}" if settings.target_topics else ""
            yield finding("missing_target", f"No target has come{where} for {listing(late)}.", late)


def _agent(route: Route, child: str, roles: Roles) -> str:
    """Whom a target is for: the agent that its child frame belongs to, or else its topic's."""
    names = [child, prefix(child)]
    with suppress(BadInput):
        names.append(roles.names.owner(roles.frames.find(route, child)) if child else "")
    names += [route.sender or "", route.likely_sender or ""]
    known = (name for name in names if name in roles.agents or name in roles.inactive)
    return next(known, route.sender or child or route.topic)


def _common_frame(instant: Instant, sources: Iterable[Source]) -> str:
    if instant.located and not len(instant.measured.streams):
        return max(instant.located, key=lambda frame: len(instant.located[frame].agents))
    roots = Counter(source.frames[-1] for source in sources)
    return max(sorted(roots), key=roots.__getitem__, default="")


def _unusable(
    instant: Instant, sources: Mapping[str, Source], live: LiveTargets, refused: Mapping[str, str]
) -> Iterator[Finding]:
    settings, agents = instant.settings, instant.table.roles.agents
    if bad := sorted(refused.keys() & agents.keys()):
        text = f"The last target of {listing(bad)} is unusable ({refused[bad[0]]})."
        yield finding("unusable_target", text, bad)
    if apart := sorted((sources.keys() & agents.keys()).difference(live.agents)):
        frames = sorted({sources[name].frames[-1] for name in apart})
        text = (
            f"The targets of {listing(apart)} are given in {listing([*map(repr, frames)])}, and no "
            f"fresh transform joins that to {live.frame!r}. {_how_to_relate(frames, live, instant)}"
        )
        yield finding("unusable_target", text, apart)
    strangers = [
        name
        for name in sorted(sources.keys() - agents.keys() - set(settings.inactive_agents))
        if sources[name].stream.arrival > instant.now - settings.timeout
        if instant.now - sources[name].stream.since > settings.timeout
    ]
    if strangers and not settings.only_agents:
        text = (
            f"Targets are arriving for {listing(strangers)}, but no agent has that name. If it is "
            "no robot, narrow target_topics."
        )
        yield finding("unusable_target", text, strangers)


def _how_to_relate(frames: Sequence[str], live: LiveTargets, instant: Instant) -> str:
    if GPS_FRAME in (*frames, live.frame):
        return "Give both the poses and the targets by GPS, or neither."
    return f"Send them in that frame, or say where theirs lies {on_tf_static(instant.settings)}."
