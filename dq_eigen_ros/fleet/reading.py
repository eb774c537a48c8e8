"""How each agent was read and what went unused, for a user to check against the real fleet."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from ..formation.measurement import BadInput
from ..formation.wording import counted, listing
from .frames.names import words
from .frames.roles import MeasurementSource, PoseSource, Roles
from .messages.gps import GPS_FRAME
from .messages.stream import Stream

THE_NAME = "the name"
"""Among an agent's guesses if no setting and no `{agent}` has named it."""


class AgentReading(NamedTuple):
    agent: str
    topics: tuple[str, ...]
    """Those that place it, its mounts and origins included. If none does, those that it sends."""
    base_frame: str
    """Empty if its messages name none."""
    reference_frames: tuple[str, ...]
    """The frames that its poses end in."""
    measured: bool
    """Whether it sees another agent, or is seen by one."""
    guessed: tuple[str, ...]
    """What no setting and no transform has said."""
    rate: float
    """Of its fastest stream, in Hz; NaN if unknown."""
    age: float
    """Of its newest message, in s; infinite if there is none."""

    @property
    def layout(self) -> tuple[object, ...]:
        """All of it that does not change with time."""
        return self[:-2]

    @property
    def placed_by(self) -> str:
        ways = [f"pose in {frame or 'no frame'}" for frame in self.reference_frames]
        return ", ".join([*ways, "measured"] if self.measured else ways) or "not placed"

    def __str__(self) -> str:
        rate = f"{self.rate:.3g} Hz, " if self.rate > 0 else ""
        parts = [
            listing(self.topics, 4),
            f"base frame {self.base_frame}" if self.base_frame else "",
            self.placed_by,
            f"{rate}{self.age:.2f} s old" if math.isfinite(self.age) else "never heard",
            f"guessed: {', '.join(self.guessed)}" if self.guessed else "",
        ]
        return f"{self.agent}: {'; '.join(filter(None, parts))}."


class Reading(NamedTuple):
    agents: list[AgentReading]
    unused: dict[str, list[str]]
    """By cause, the streams that place nobody, each as `parent -> child on topic`."""

    def lines(self, limit: int) -> Iterator[str]:
        """One for each of up to `limit` agents, and one for each cause."""
        yield from map(str, self.agents[:limit])
        if len(self.agents) > limit:
            yield f"And {counted(len(self.agents) - limit, 'more agent')}."
        for cause, streams in list(self.unused.items())[:limit]:
            yield f"Unused, since {cause}: {listing(streams, 3)}."


def reading(roles: Roles, now: float, last_heard: Mapping[str, float]) -> Reading:
    """`last_heard` has the agents of which something has come that is no longer held."""
    poses: dict[str, list[PoseSource]] = defaultdict(list)
    seeing: dict[str, list[MeasurementSource]] = defaultdict(list)
    seen: dict[str, list[MeasurementSource]] = defaultdict(list)
    for pose in roles.poses:
        poses[pose.agent].append(pose)
    for measurement in roles.measurements:
        seeing[measurement.observer].append(measurement)
        seen[measurement.target].append(measurement)
    agents = [
        _of_agent(name, poses[name], seeing[name] or seen[name], roles, now)
        for name in sorted(roles.agents)
    ]
    for row, each in enumerate(agents):
        agents[row] = each._replace(age=min(each.age, now - last_heard.get(each.agent, -math.inf)))
    resting = {stream: name for name, streams in roles.inactive.items() for stream in streams}
    used, unused = set(roles.used), defaultdict(list)
    copies = {edge.stream for edge, winner in roles.tree.displaced if winner.stream in used}
    for stream in roles.streams:
        if stream.child and stream not in used:
            cause = _cause(stream, stream in copies, roles)
            cause = f"{resting[stream]} is in inactive_agents" if stream in resting else cause
            unused[cause].append(f"{stream.parent} -> {stream.child} on {stream.route.topic}")
    return Reading(agents, {cause: sorted(unused[cause]) for cause in sorted(unused)})


def base_frames(roles: Roles) -> dict[str, str]:
    """By agent, its base frame, if its messages name one that is no other agent's."""
    bodies: dict[str, list[str]] = defaultdict(list)
    for pose in roles.poses:
        bodies[pose.agent].append(pose.body)
    for each in roles.measurements:
        bodies[each.observer].append(each.bodies[0])
        bodies[each.target].append(each.bodies[1])
    frames = {agent: _base_frame(each, roles) for agent, each in bodies.items()}
    users = Counter(frames.values())
    return {agent: frame for agent, frame in frames.items() if frame and users[frame] == 1}


def _base_frame(bodies: list[str], roles: Roles) -> str:
    return min(set(bodies) - {""}, key=lambda f: (not roles.names.is_base(f), f), default="")


def _of_agent(
    name: str,
    poses: list[PoseSource],
    measurements: list[MeasurementSource],
    roles: Roles,
    now: float,
) -> AgentReading:
    names = roles.names
    sources: list[PoseSource | MeasurementSource] = [*poses, *measurements]
    streams = [source.stream for source in sources] or roles.agents[name]
    # Of a measurement, the mounts at the other end are another agent's.
    steps = [stream for pose in poses for stream, _ in pose.chain]
    bodies = [pose.body for pose in poses] + [m.bodies[m.target == name] for m in measurements]
    base = _base_frame(bodies, roles)
    frames = sorted({pose.frames[-1] for pose in poses})

    guessed = [] if name in names.named else [THE_NAME]
    if base and not (names.is_base(base) or base == name):
        guessed.append("the base frame")
    for pose in poses:
        frame = pose.frames[-1]
        if frame == GPS_FRAME or names.owner(frame) == name:
            continue
        if pose.stream.route.namespace and {"map", "odom"}.intersection(words(frame)):
            guessed.append(f"that {frame} is shared")
        elif not names.is_fixed(frame):
            guessed.append(f"that {frame or 'its frame'} is fixed and shared")
    rates = [stream.rate for stream in streams if stream.rate > 0]
    return AgentReading(
        name,
        tuple(sorted({stream.route.topic for stream in (*streams, *steps)})),
        base,
        tuple(frames),
        bool(measurements),
        tuple(dict.fromkeys(guessed)),
        max(rates, default=math.nan),
        now - max((stream.heard for stream in streams), default=-math.inf),
    )


def _cause(stream: Stream, is_copy: bool, roles: Roles) -> str:
    if stream in roles.rejected:
        return str(roles.rejected[stream])
    if is_copy:
        return "another topic has the same frame"
    edge = roles.edges.get(stream)
    frame = edge.child if edge else stream.child
    with suppress(BadInput):
        agent = roles.frames.mount(frame).agent
        if agent is None and not roles.names.is_fixed(frame):
            return "it is taken for a landmark"
        if agent in roles.placed or roles.names.owner(frame) in roles.placed:
            return "it is a part of a robot that nothing is measured from"
    return "it leads to no agent's pose"
