"""Poses that cannot all be true, and why poses make no links."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

from scipy.spatial import cKDTree

from ... import algebra
from ...formation.findings import finding
from ...formation.report import Finding
from ...formation.wording import link_name, listing
from ..frames.chains import RivalPoses
from ..timing.instant import Instant

MILLIMETRES = 50  # times sensing_radius: a nearest pair further apart than this suggests them
ONE_SPOT = 0.04  # m from their centre, root mean square; the smallest robots are 0.1 m wide
TOP_SPEED = 10.0  # m/s
TWO_PLACES = 1.0  # m


def in_two_places(instant: Instant, rivals: Iterable[RivalPoses]) -> list[Finding]:
    """Agents whose two poses are further apart than the time between them explains."""
    found = {}
    for (agent, first, *_), (_, second, *_), chains in rivals:
        distance = math.dist(*chains.product(instant.streams.poses).position)
        if distance > TWO_PLACES + TOP_SPEED * abs(first.arrival - second.arrival):
            topics = sorted(f"{s.route.topic} {s.child}".strip() for s in (first, second))
            found[agent] = (
                f"{agent} is in two places, {distance:.3g} m apart, by {' and '.join(topics)}: "
                "if those are two robots, put {agent} in the pattern."
            )
    return [finding("duplicate_name", found[name], [name]) for name in sorted(found)[:3]]


def missing_links(instant: Instant) -> Iterator[Finding]:
    """Why agents that have poses may be unlinked."""
    settings, radius = instant.settings, instant.settings.sensing_radius
    members = {f: [instant.agents[k] for k in g.agents] for f, g in instant.located.items()}
    if members and not (radius or settings.links):
        text = "Poses are arriving, but neither sensing_radius nor links is set."
        yield finding("no_link_rule", text)
    elif len(members) > 1:
        frames = listing([f"{frame!r} ({listing(names)})" for frame, names in members.items()])
        others = chain(*sorted(members.values(), key=len, reverse=True)[1:])
        text = "Transforms on tf_topics can join the frames of poses; add /tf if they move."
        yield finding("topic_advice", text)
        text = f"Poses in different frames are not linked: {frames}."
        yield finding("separate_frames", text, others)
    for frame, names in members.items():
        position = instant.poses[frame].position
        distances, nearest = cKDTree(position).query(position, 2)
        row = int(distances[:, 1].argmin())
        if 0 < radius < (distance := distances[row, 1]) < math.inf:
            a, b = sorted((names[row], names[nearest[row, 1]]))
            units = " Are the positions in millimetres?" if distance > MILLIMETRES * radius else ""
            text = (
                f"The nearest two, {a} and {b}, are {distance:.5g} m apart, and sensing_radius is "
                f"{radius:g} m.{units}"
            )
            yield finding("out_of_range", text, names)
        if pairs := [(names[a], names[b]) for a, b in instant.pose_links[frame].too_long.T]:
            links = listing(list(map(link_name, pairs)))
            text = f"Longer than max_distance {settings.max_distance:g} m: {links}."
            yield finding("out_of_range", text, chain(*pairs))


class OriginWatch:
    """Robots that each call their own starting place `map` all start on one spot.

    They leave it as they move, and their poses are no more comparable than before. So the doubt
    stays, unless they were seen apart first, or jump apart as when a tracker finds them.
    """

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, float, bool]] = {}  # by frame: time, spread, doubt

    def update(self, instant: Instant, now: float) -> Iterator[Finding]:
        for frame, (agents, *_) in instant.located.items():
            position, names = instant.poses[frame].position, instant.agents
            if len(agents) < 2:
                continue
            spread = math.sqrt(position.var(axis=0).sum())
            together = spread < ONE_SPOT
            time, before, doubt = self._last.pop(frame, (now, spread, together))
            if before < ONE_SPOT and spread > 0.25 * max(1.0, TOP_SPEED * (now - time)):
                doubt = False
            self._last[frame] = (now, spread, doubt)
            # Nor can two be on the origin, wherever the others have gone by now.
            at_origin = agents[algebra.length(position) < ONE_SPOT]
            crowd = agents if together or doubt else at_origin
            if len(crowd) > 1:
                verb = "began" if doubt and not together else "stand"
                who = [names[k] for k in crowd]
                text = (
                    f"{listing(who)} {verb} on "
                    f"one spot in the frame {frame!r}, so each seems to have its own origin: join "
                    f"the origins, as <agent>/{frame or 'odom'}, on /tf_static."
                )
                yield finding("shared_origin", text, who)
        while len(self._last) > 1000:
            del self._last[next(iter(self._last))]
