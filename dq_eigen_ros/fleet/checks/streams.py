"""What the streams say against a report, and what may explain a bad one."""

from collections.abc import Collection, Iterator, Mapping

from ...formation.settings import Settings
from ...formation.wording import listing
from ..frames.roles import Roles
from ..messages.stream import Stream
from ..messages.topics import TF, Route

BRIEFLY = 3  # messages


def _name(stream: Stream) -> str:
    topic = stream.route.topic
    return (
        topic if stream.route.latest_only and stream.route.sender else f"{stream.child} on {topic}"
    )


def _names(streams: Collection[Stream]) -> str:
    return listing(sorted({_name(stream) for stream in streams}))


def contradictions(roles: Roles, start: float) -> Iterator[str]:
    """What cannot be true among the streams that links and poses rest on."""
    if stuck := [s for s in roles.used if s.stuck and s.arrival > start and not s.route.static]:
        yield f"The stamp has stopped, so the pose is an old one repeated: {_names(stuck)}."
    if twice := [stream for stream in roles.used if stream.contradicted > start]:
        yield f"One message holds the same name twice, at different places: {_names(twice)}."
    used = set(roles.used) if roles.tree.displaced else ()
    flapping = {
        f"{winner.child} (from {' and '.join(sorted([edge.parent, winner.parent]))})"
        for edge, winner in roles.tree.displaced
        if edge.parent != winner.parent and winner.stream in used
        if not (edge.stream.route.static or winner.stream.route.static)
        if (edge.stream.route.setting == TF) == (winner.stream.route.setting == TF)
        if edge.stream.arrival > max(start, winner.stream.since)
        or edge.stream.arrival == winner.stream.arrival > start
    }
    if flapping:
        frames = listing(sorted(flapping))
        yield f"A frame has two parents at once, so two things may share a name: {frames}."
    unclear = [e for s, e in roles.rejected.items() if e.kind == "ambiguous" and s.arrival > start]
    if unclear:
        yield f"A target cannot be told from another: {unclear[0]}."


def stale_mounts(roles: Roles, start: float) -> Iterator[str]:
    stale = [
        step
        for source in roles.measurements
        if len(source.chain) > 1 and source.stream.arrival > start
        for step, _ in source.chain
        if step.arrival <= start and not step.route.static
    ]
    if stale:
        yield f"Measurements go unused, since a moving mount is no longer sent: {_names(stale)}."


def unread_agents(
    roles: Roles, unreadable: Mapping[Route, str], heard: Collection[str], settings: Settings
) -> Iterator[str]:
    """The complaints about topics that are an agent's, and that nothing else makes up for."""
    if not unreadable:
        return
    names = roles.names
    routes = {s.route for name in heard for s in roles.agents[name]}
    covered = {(route.setting, names.of_topic(route)) for route in routes}
    for route, complaint in unreadable.items():
        agent = roles.agent_of_topic(route)
        if route.setting == TF or agent is None or (route.setting, agent) in covered:
            continue
        if agent in roles.agents or not settings.only_agents:
            yield complaint


def absences(
    roles: Roles, silent: Collection[str], start: float, settings: Settings
) -> Iterator[str]:
    """Why agents are missing."""
    timeout = settings.timeout
    placed = {source.agent for source in roles.poses}
    placed.update(name for source in roles.measurements for name in source[:2])
    sending = {name: [s for s in roles.agents[name] if s.arrival > start] for name in silent}
    alone = [
        name for name in silent if any(not (s.child or s.route.latest_only) for s in sending[name])
    ]
    lost = [name for name in silent if sending[name] and name not in placed and name not in alone]
    if quiet := [name for name in silent if name not in lost and name not in alone]:
        yield f"Silent for {timeout:g} s or more: {listing(quiet)}."
    if alone:
        yield f"Sending, but seeing nobody and seen by nobody: {listing(alone)}."
    if lost:
        yield f"No transform leads from a fixed frame to the base frame of {listing(lost)}."
    brief = [
        name
        for name in quiet
        if name not in roles.names.listed
        and max(stream.count for stream in roles.agents[name]) <= BRIEFLY
    ]
    if brief and len(brief) < len(roles.agents) and not settings.forget_after:
        yield (
            f"Seen only once or twice, perhaps by mistake: {listing(brief)}. Set forget_after, or "
            "list your robots in agents and set only_agents."
        )


def slow_sensors(roles: Roles, now: float, timeout: float) -> Iterator[str]:
    """Streams whose last two messages were too far apart, and whose next is not overdue."""
    slow = [
        stream
        for stream in roles.used
        if timeout < stream.interval and timeout <= now - stream.arrival < 2 * stream.interval
        if not stream.route.static
    ]
    if slow:
        yield (
            f"Messages come up to {max(stream.interval for stream in slow):.2g} s apart, which is "
            f"longer than timeout {timeout:g} s: {_names(slow)}."
        )


def unread_frames(roles: Roles, start: float) -> Iterator[str]:
    """Why poses that arrive place nobody."""
    if roles.unknown_frames:
        yield (
            f"Poses are given in {listing(sorted(roles.unknown_frames))}. If that is a fixed frame,"
            " add it to fixed_frames; if it is on a robot, the topic belongs in "
            "relative_pose_topics."
        )
    fresh = {e.kind: (s, e) for s, e in roles.rejected.items() if s.arrival > start}
    for kind in ("name", "self_link", "unlisted"):
        if kind in fresh:
            yield f"Dropped from {fresh[kind][0].route.topic}: {fresh[kind][1]}."


def missing_mounts(roles: Roles) -> Iterator[str]:
    if roles.unmounted:
        yield (
            f"No mount is known for the sensor frame {listing(sorted(roles.unmounted))}, so it is "
            "taken for a base frame: publish it on /tf_static, or add its topic to tf_topics."
        )
