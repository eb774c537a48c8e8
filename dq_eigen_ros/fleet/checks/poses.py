"""Poses that cannot all be true: many agents on one spot, or one agent in two places."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ... import algebra
from ...formation.wording import listing
from ..frames.chains import Group, Paths, Placed
from ..frames.roles import Scene
from ..timing.buffer import Moment, Poses

ONE_SPOT = 0.04  # m from their centre, root mean square; the smallest robots are 0.1 m wide
TOP_SPEED = 10.0  # m/s
TWO_PLACES = 1.0  # m


def grouped(
    scene: Scene, paths: Paths, placed: Placed, moment: Moment
) -> tuple[dict[str, Group], list[str]]:
    """One pose per agent and frame, the newest; and what speaks against the others."""
    entries = [scene.placings[row] for row in placed.rows]
    order = sorted(
        range(len(entries)), key=lambda k: (entries[k].direct, entries[k].stream.arrival)
    )
    chosen: dict[str, dict[int, int]] = defaultdict(dict)
    gaps = {}
    for k in reversed(order):
        entry = entries[k]
        best = chosen[placed.frames[k]].setdefault(paths.number[entry.agent], k)
        if best != k and entry.direct:
            streams = entries[best].stream, entry.stream
            distance = math.dist(*placed.chains.take(np.array([best, k])).product(moment.poses)[0])
            if distance > TWO_PLACES + TOP_SPEED * abs(streams[0].arrival - streams[1].arrival):
                sources = " and ".join(
                    sorted(f"{s.route.topic} {s.child}".strip() for s in streams)
                )
                gaps[entry.agent] = (
                    f"{entry.agent} is in two places, {distance:.3g} m apart, by {sources}: "
                    "if those are two robots, put {agent} in the pattern."
                )
    groups = {}
    for frame in sorted(chosen):
        agents, rows = np.array(sorted(chosen[frame].items()), dtype=np.intp).T
        groups[frame] = Group(agents, placed.chains.take(rows), placed.streams[rows])
    return groups, [gaps[name] for name in sorted(gaps)[:3]]


class OriginWatch:
    """Robots that each call their own starting place `map` all start on one spot.

    They leave it as they move, and their poses are no more comparable than before. So the doubt
    stays, unless they were seen apart first, or jump apart as when a tracker finds them.
    """

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, float, bool]] = {}  # by frame: time, spread, doubt

    def gaps(
        self,
        groups: Mapping[str, Group],
        poses: Mapping[str, Poses],
        names: Sequence[str],
        now: float,
    ) -> Iterator[str]:
        for frame, (agents, *_) in groups.items():
            position = poses[frame].position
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
                yield (
                    f"{listing([names[k] for k in crowd])} {verb} on "
                    f"one spot in the frame {frame!r}, so each seems to have its own origin: join "
                    f"the origins, as <agent>/{frame or 'odom'}, on /tf_static."
                )
        while len(self._last) > 1000:
            del self._last[next(iter(self._last))]
