"""Poses that keep leaping, in position or in attitude.

A jump of a stream is taken out of the motion, since no robot moved so. It is a leap if it puts the
robot further off than it could have gone. That is judged at the end of the chain: a localiser may
move its origin by metres to turn a distant robot by a degree, and the robot then stays in place.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...algebra import length
from ...formation.findings import finding
from ...formation.graph import Ints
from ...formation.report import Finding
from ...formation.wording import link_name, listing, metres
from ..timing.instant import Instant
from .signals import are_among

# In rad and m. A localiser's routine corrections are smaller than the first. The second, in rad/s
# and m/s, is added for the time between the two samples: a robot may set off that suddenly.
LEAST_LEAP, SUDDEN_SPEED = np.array([0.3, 0.4]), np.array([4.0, 2.5])
LEAPS = 3  # in a row. One is a correction, and two are an RTK fix that is lost and found.
ONE_LEAP = 0.3  # s within which two are one, as the way to a single wrong sample and back is
MAX_PAUSE = 15.0  # s between two leaps in a row
# The finding stands for this many times the longest of those pauses, and at least this many s.
HOLD, LEAST_HOLD = 2.5, 3.0


class Leap(NamedTuple):
    time: float
    angle: float
    distance: float


class LeapWatch:
    def __init__(self) -> None:
        # The last LEAPS of each agent's pose, and of each pair's measurements.
        self._leaps: dict[tuple[str, ...], list[Leap]] = {}

    def update(
        self, instant: Instant, jumps: Ints, suspects: Collection[tuple[str, str]], now: float
    ) -> None:
        """`jumps` is `Resampled.largest_jump`, and `now` the instant's time in the history."""
        self._leaps = {k: v for k, v in self._leaps.items() if now - v[-1].time < MAX_PAUSE}
        if not (has_jumped := jumps >= 0).any():
            return
        aligned, measured = instant.streams.aligned, instant.measured
        after = np.where(has_jumped, jumps, aligned.last)
        before = after - has_jumped
        times = np.where(has_jumped, aligned.times[after] - aligned.common_time + now, -np.inf)
        sound = np.flatnonzero(~are_among(instant, suspects))
        groups = [
            (each.agents[None], each.chains, each.oriented) for each in instant.located.values()
        ]
        links = measured.ends[:, sound], measured.chains.take(sound), measured.has_rotation[sound]
        for ends, chains, has_rotation in [*groups, links]:
            start, end = (chains.product(aligned.poses_of(rows)) for rows in (before, after))
            sizes = length(start.change_to(end))
            sizes[:, 0] *= has_rotation
            gaps = chains.each(aligned.times[after] - aligned.times[before], 0).max(axis=1)
            at = chains.each(times, -np.inf).max(axis=1)
            for row in np.flatnonzero((sizes > LEAST_LEAP + np.outer(gaps, SUDDEN_SPEED)).any(1)):
                who = tuple(sorted(instant.agents[k] for k in ends[:, row]))
                self._note(who, Leap(at[row], *sizes[row]))

    def findings(self, now: float, agents: Sequence[str]) -> Iterator[Finding]:
        leaping = {
            who: leaps
            for who, leaps in sorted(self._leaps.items())
            if len(leaps) == LEAPS and now < _end(leaps) and set(who).issubset(agents)
        }
        if leaping:
            _, angle, distance = np.max([each for row in leaping.values() for each in row], axis=0)
            names = [link_name((who[0], who[-1])) if who[1:] else who[0] for who in leaping]
            text = (
                f"The pose of {listing(names)} keeps leaping, by up to {metres(distance)} and "
                f"{angle:.2f} rad. Check the localiser or the tracker."
            )
            yield finding("pose_jumps", text, (name for who in leaping for name in who))

    def _note(self, who: tuple[str, ...], leap: Leap) -> None:
        leaps = self._leaps.get(who, [])
        if not leaps or leap.time - leaps[-1].time > ONE_LEAP:
            self._leaps[who] = [*leaps, leap][-LEAPS:]


def _end(leaps: Sequence[Leap]) -> float:
    """When these leaps are taken to have stopped, unless another comes."""
    pause = max(later.time - earlier.time for earlier, later in pairwise(leaps))
    return leaps[-1].time + min(max(HOLD * pause, LEAST_HOLD), MAX_PAUSE)
