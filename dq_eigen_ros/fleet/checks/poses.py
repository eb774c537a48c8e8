"""Poses that cannot all be true, and why poses make no links."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from ...algebra import length
from ...formation.findings import finding
from ...formation.neighbours import near_pairs
from ...formation.report import Finding
from ...formation.settings import Settings
from ...formation.wording import MAX_LISTED, link_name, listing
from ..frames.names import is_odometry
from ..frames.roles import Roles
from ..messages.cdr import GPS_FIX
from ..messages.gps import GPS_FRAME
from ..messages.topics import Route, TopicPattern, leaf
from ..timing.instant import Instant

MILLIMETRES = 50  # times sensing_radius: a nearest pair further apart than this suggests them
TOP_SPEED = 10.0  # m/s
TWO_PLACES = 1.0  # m
RAW_FIX_ERROR = 20.0  # m that a receiver's fix may be from the pose that is fused from it
# In m. The sea lies up to 105 m from the ellipsoid, and further than this on most of the earth.
LEAST_DATUM_GAP = 5.0

Unusable = Mapping[tuple[Route, str, str], tuple[float, str]]


def on_tf_static(settings: Settings) -> str:
    """Where to publish a static transform so that it is read, for advice."""
    is_read = any(TopicPattern(text).sender("/tf_static") for text in settings.tf_topics)
    return "on /tf_static" if is_read else "on /tf_static, with that added to tf_topics"


def in_two_places(instant: Instant) -> list[Finding]:
    """Agents whose two poses are further apart than the time between them explains."""
    found = {}
    for (agent, first, *_), (_, second, *_), chains in instant.rivals:
        distance = math.dist(*chains.product(instant.streams.poses).position)
        is_raw_fix = second.route.type_name == GPS_FIX != first.route.type_name
        allowed = RAW_FIX_ERROR if is_raw_fix else TWO_PLACES
        if distance > allowed + TOP_SPEED * abs(first.arrival - second.arrival):
            topics = sorted(f"{s.route.topic} {s.child}".strip() for s in (first, second))
            found[agent] = (
                f"{agent} is in two places, {distance:.3g} m apart, by {' and '.join(topics)}: "
                "if those are two robots, put {agent} in the pattern."
            )
    return [finding("duplicate_name", found[name], [name]) for name in sorted(found)[:3]]


def missing_links(instant: Instant, unusable: Unusable) -> Iterator[Finding]:
    """Why agents that have poses may be unlinked. `unusable` is that of `Losses`."""
    settings, radius = instant.settings, instant.settings.sensing_radius
    members = {
        frame: [instant.agents[k] for k in each.agents[each.linking].tolist()]
        for frame, each in instant.located.items()
        if each.linking.any()
    }
    if (radius or settings.links) and not all(g.linking.all() for g in instant.located.values()):
        yield finding(
            "topic_advice",
            "This fleet measures its links, so the poses on relative_pose_topics make none. If "
            "your controller uses those too, add their topics to pose_topics.",
        )
    if members and not (radius or settings.links):
        text = "Poses are arriving, but neither sensing_radius nor links is set."
        yield finding("no_link_rule", text)
    elif len(members) > 1:
        frames = sorted(members, key=lambda frame: -len(members[frame]))
        causes = {frame: _failed_localiser(frame, frames, instant, unusable) for frame in frames}
        for cause in [*filter(None, causes.values())][:MAX_LISTED]:
            yield finding("topic_advice", cause)
        if len(unjoined := [frame for frame in frames if not causes[frame]]) > 1:
            yield finding("topic_advice", _how_to_join(unjoined, instant.table.roles, settings))
        listed = listing([f"{frame!r} ({listing(names)})" for frame, names in members.items()])
        text = f"Poses in different frames are not linked: {listed}."
        yield finding("separate_frames", text, chain(*(members[frame] for frame in frames[1:])))
    if GPS_FRAME in members:
        yield from _two_datums(instant)
    for frame, names in members.items():
        position = instant.poses[frame].position[instant.located[frame].linking]
        first, second = near_pairs(position, 1)
        distances = length(position[second] - position[first])
        if 0 < radius < (distance := distances.min(initial=math.inf)) < math.inf:
            a, b = sorted(names[rows[distances.argmin()]] for rows in (first, second))
            units = " Are the positions in millimetres?" if distance > MILLIMETRES * radius else ""
            text = (
                f"The nearest two, {a} and {b}, are {distance:.5g} m apart, and sensing_radius is "
                f"{radius:g} m.{units}"
            )
            yield finding("out_of_range", text, names)
        ends = instant.located[frame].agents[instant.pose_links[frame].too_long]
        if pairs := [(instant.agents[a], instant.agents[b]) for a, b in ends.T]:
            links = listing(list(map(link_name, pairs)))
            text = f"Longer than max_distance {settings.max_distance:g} m: {links}."
            yield finding("out_of_range", text, chain(*pairs))


def _two_datums(instant: Instant) -> Iterator[Finding]:
    """Whether the vehicles of one kind of GPS topic are all far above those of the other kinds."""
    located, used = instant.located[GPS_FRAME], instant.table.roles.used
    routes = [used[row].route for row in located.streams.tolist()]
    kinds = [route.topic.replace(f"/{route.sender}/", "/{agent}/", 1) for route in routes]
    heights = instant.poses[GPS_FRAME].position[:, 2]
    order = heights.argsort().tolist()
    steps = np.diff(heights[order])
    if steps.max(initial=0) > LEAST_DATUM_GAP:
        cut = int(steps.argmax()) + 1
        low, high = ({kinds[row] for row in rows} for rows in (order[:cut], order[cut:]))
        if low.isdisjoint(high):
            yield finding(
                "topic_advice",
                f"The fixes on {listing(sorted(high))} are {steps.max():.0f} m above those on "
                f"{listing(sorted(low))}. MAVROS gives altitudes over the ellipsoid and ArduPilot "
                "over the sea, so read all vehicles through one of them.",
            )


def _failed_localiser(
    frame: str, frames: Sequence[str], instant: Instant, unusable: Unusable
) -> str:
    """Why a moving transform that should place this frame does not. Empty if there is none.

    A static transform in its place would hide the fault, and put the robot in the wrong place.
    """
    roles, mend = instant.table.roles, "Check the localiser that sends it."
    for (route, parent, child), (_, fault) in unusable.items():
        if route.tree and child and roles.frames.find(route, child) == frame:
            return f"{parent} -> {child} is unusable ({fault}). {mend}"
    if (edge := roles.tree.edges.get(frame)) and not edge.stream.route.static:
        stream = edge.stream
        fault = "has a stamp that stands still" if stream.stuck else "is late"
        slow = "" if stream.stuck else " If it sends so seldom on purpose, raise timeout."
        return f"{stream.parent} -> {stream.child} on {stream.route.topic} {fault}. {mend}{slow}"
    for other in roles.tree.edges.values():
        is_alike = leaf(other.child) == leaf(frame) and other.child != frame
        if is_alike and other.parent in frames and not other.stream.route.static:
            return (
                f"{other.parent} -> {frame} has not come, though {other.parent} -> {other.child} "
                "has. Start that robot's localiser, or give it its initial pose."
            )
    return ""


def _how_to_join(frames: Sequence[str], roles: Roles, settings: Settings) -> str:
    """`frames` are those that have poses, the one with the most first."""
    if GPS_FRAME in frames:
        return "No transform joins GPS to another frame, so every robot needs a GPS topic."
    names, as_sent = roles.names, {roles.tree.as_sent(frame) for frame in frames}
    is_own = is_odometry(frames[0]) or not names.is_fixed(frames[0])
    common, others = ("map", frames) if is_own else (frames[0], frames[1:])
    joins = listing([f"{common} -> {frame or '<agent>/odom'}" for frame in others], 3)
    text = (
        f"Say where they lie, as {joins} {on_tf_static(settings)}. If one moves, add its topic to "
        "tf_topics."
    )
    unknown = sorted(f for f in as_sent if not (names.is_fixed(f) or names.is_base(f) or "/" in f))
    if unknown and len(as_sent) < len(frames):
        return f"If {listing(unknown)} is one place for all, add it to fixed_frames. If not: {text}"
    return text
