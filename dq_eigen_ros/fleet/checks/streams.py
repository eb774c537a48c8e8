"""What the streams hold against a report, and why an agent may be missing from it."""

import math
from collections.abc import Collection, Iterator
from itertools import chain

from ...formation.findings import finding
from ...formation.report import Finding
from ...formation.settings import Settings
from ...formation.wording import listing
from ..frames.roles import Roles
from ..frames.tree import TreeEdge
from ..messages.stream import Stream
from ..messages.topics import TF
from .guesses import arrows
from .poses import TOP_SPEED, TWO_PLACES

BRIEFLY = 3  # messages


def check_streams(
    roles: Roles, heard: Collection[str], unlinked: Collection[str], now: float, settings: Settings
) -> Iterator[Finding]:
    """`heard` are the agents that a fresh measurement or pose places.

    `unlinked` are those with a fresh pose that makes no links.
    """
    start = now - settings.timeout
    yield from _stopped_stamps(roles, start)
    yield from _duplicate_names(roles, start)
    yield from _stale_mounts(roles, start)
    yield from _absences(roles, sorted(roles.agents.keys() - heard), unlinked, start, settings)
    yield from _slow_topics(roles, now, settings.timeout)
    yield from _unread_frames(roles, start)


def about(streams: Collection[Stream], roles: Roles, code: str, text: str) -> Iterator[Finding]:
    """One finding that ends in a list of these streams, if there are any."""
    if streams:
        names = {
            s.route.topic
            if s.route.latest_only and s.route.sender
            else f"{s.child} on {s.route.topic}"
            for s in streams
        }
        yield finding(code, f"{text}: {listing(sorted(names))}.", roles.agents_using(streams))


def _stopped_stamps(roles: Roles, start: float) -> Iterator[Finding]:
    stuck = [s for s in roles.used if s.stuck and s.arrival > start and not s.route.static]
    text = "The stamp has stopped, so the pose is an old one repeated"
    return about(stuck, roles, "stamp_stopped", text)


def _duplicate_names(roles: Roles, start: float) -> Iterator[Finding]:
    twice = [stream for stream in roles.used if stream.contradicted > start]
    text = "One message holds the same name twice, at different places"
    yield from about(twice, roles, "duplicate_name", text)

    used = set(roles.used) if roles.tree.displaced else ()
    flapping = {
        f"{winner.child} (from {' and '.join(sorted([edge.parent, winner.parent]))})": winner.stream
        for edge, winner in roles.tree.displaced
        if edge.parent != winner.parent and winner.stream in used
        if not (edge.stream.route.static or winner.stream.route.static)
        if (edge.stream.route.setting == TF) == (winner.stream.route.setting == TF)
        if edge.stream.arrival > max(start, winner.stream.since)
        or edge.stream.arrival == winner.stream.arrival > start
    }
    if flapping:
        frames = listing(sorted(flapping))
        text = f"A frame has two parents at once, so two things may share a name: {frames}."
        yield finding("duplicate_name", text, roles.agents_using(flapping.values()))

    if copies := [
        edge
        for pair in roles.tree.displaced
        if pair[1].stream in used and _contradict(*pair, roles, start)
        for edge in pair
    ]:
        text = "Two transforms disagree on where one frame is"
        yield from about([edge.stream for edge in copies], roles, "duplicate_name", text)

    unclear = [e for s, e in roles.rejected.items() if e.kind == "ambiguous" and s.arrival > start]
    if unclear:
        text = f"A target cannot be told from another: {unclear[0]}."
        yield finding("duplicate_name", text, unclear[0].agents)


def _contradict(first: TreeEdge, second: TreeEdge, roles: Roles, start: float) -> bool:
    """Whether two streams that give one frame a parent cannot both be right."""
    a, b = first.stream, second.stream
    if a.route.static != b.route.static:
        return False
    if first.parent != second.parent:
        # On one topic, a later static transform moves the frame. Latched ones come together.
        moved = a.route.topic == b.route.topic and abs(a.arrival - b.arrival) > 1
        owners = {roles.names.owner(edge.parent) for edge in (first, second)}
        return a.route.static and len(owners) > 1 and not moved
    apart = math.dist(a.pose[0], b.pose[0]) * (first.inverted == second.inverted)
    between = max(abs(a.arrival - b.arrival), min(abs(a.stamp - b.stamp), 1.0))
    allowed = TWO_PLACES + TOP_SPEED * between * (not a.route.static)
    return a.fresh(start) and b.fresh(start) and apart > allowed


def _stale_mounts(roles: Roles, start: float) -> Iterator[Finding]:
    stale = [
        step
        for source in roles.measurements
        if len(source.chain) > 1 and source.stream.arrival > start
        for step, _ in source.chain
        if step.arrival <= start and not step.route.static
    ]
    text = "Measurements go unused, since a moving mount is no longer sent"
    return about(stale, roles, "stale_mount", text)


def _absences(
    roles: Roles,
    missing: Collection[str],
    unlinked: Collection[str],
    start: float,
    settings: Settings,
) -> Iterator[Finding]:
    if not missing:
        return
    sending = {name: [s for s in roles.agents[name] if s.arrival > start] for name in missing}
    unplaced = [name for name in missing if name not in roles.placed]
    alone = [
        name
        for name in missing
        if name in unlinked or any(not (s.child or s.route.latest_only) for s in sending[name])
    ]
    lost = [name for name in unplaced if sending[name] and name not in alone]
    silent = [name for name in missing if name not in lost and name not in alone]
    brief = [
        name
        for name in silent
        if name not in roles.names.listed
        and 0 < max((stream.count for stream in roles.agents[name]), default=0) <= BRIEFLY
    ]
    if silent:
        text = f"Silent for {settings.timeout:g} s or more: {listing(silent)}."
        yield finding("silent", text, silent)
    if alone:
        text = f"Sending, but seeing nobody and seen by nobody: {listing(alone)}."
        yield finding("sees_nobody", text, alone)
    if lost:
        text = (
            f"No transform leads from a fixed frame to the base frame of {listing(lost)}. "
            f"{lost[0]} sends {arrows(sending[lost[0]])}. If its base frame is among those, add it "
            "to base_frames. If this is no robot, list yours in agents and set only_agents."
        )
        yield finding("no_pose", text, lost)
    if brief and len(brief) < len(roles.agents) and not settings.forget_after:
        text = (
            f"Seen only once or twice, perhaps by mistake: {listing(brief)}. Set forget_after, or "
            "list your robots in agents and set only_agents."
        )
        yield finding("seen_briefly", text, brief)


def _slow_topics(roles: Roles, now: float, timeout: float) -> Iterator[Finding]:
    """Streams whose last two messages were too far apart, and whose next is not overdue."""
    slow = [
        stream
        for stream in roles.used
        if timeout < stream.interval and timeout <= now - stream.arrival < 2 * stream.interval
        if not stream.route.static
    ]
    longest = max((stream.interval for stream in slow), default=0.0)
    text = f"Messages come up to {longest:.2g} s apart, which is longer than timeout {timeout:g} s"
    return about(slow, roles, "slow_topic", text)


def _unread_frames(roles: Roles, start: float) -> Iterator[Finding]:
    """Why transforms that arrive place nobody, or may place them wrongly."""
    if unknown := set(map(roles.tree.as_sent, roles.unknown_frames.values())):
        yield finding(
            "unknown_frame",
            f"Poses are given in {listing(sorted(unknown))}. If that is a fixed "
            "frame, add it to fixed_frames; if it is on a robot, the topic belongs in "
            "relative_pose_topics.",
        )
    fresh = {e.kind: (s, e) for s, e in roles.rejected.items() if s.arrival > start}
    for stream, error in (fresh[k] for k in ("name", "self_link", "unlisted") if k in fresh):
        yield finding("dropped", f"Dropped from {stream.route.topic}: {error}.")
    if roles.unmounted:
        text = (
            f"No mount is known for the sensor frame {listing(sorted(roles.unmounted))}, so it is "
            "taken for a base frame: publish it on /tf_static, or add its topic to tf_topics."
        )
        yield finding("no_mount", text, chain(*roles.unmounted.values()))
