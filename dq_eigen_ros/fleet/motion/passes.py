"""How close the agents came between two reports, and how soon they will be too close.

The separation of poses is followed along straight lines between the history's steps, and that of a
measured link at those steps. For other pairs it comes from the fitted poses of each report and,
with `min_separation` set, from a parabola through the last few of those.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats, length
from ...deferred import NUMPY_SIZE
from ...formation.faults.examination import Examination
from ...formation.graph import Ints
from ...formation.neighbours import near_pairs
from ...formation.separation import Separation, closest, meeting
from ..timing.buffer import TREND_SAMPLES
from ..timing.instant import Instant
from ..timing.velocities import LEAST_SAMPLES, range_rates
from .resampling import SHIFT
from .signals import Track, Tracks

FIT_SPACING, FIT_SPAN = 0.08, 1.0  # s between the fits that are kept, and that they cover
NEIGHBOUR_STEPS = 10  # of the history, after which a large fleet's agents may have new neighbours


class Fit(NamedTuple):
    """The fitted positions of a report's largest component, in a frame of their own."""

    time: float
    agents: tuple[str, ...]
    position: Floats


class PassWatch:
    def __init__(self) -> None:
        self._closest = Separation()  # since the last report
        self._fits: list[Fit] = []

    def take_closest(self) -> Separation:
        """The closest approach that has been found since the last call."""
        found, self._closest = self._closest, Separation()
        return found

    def search(self, instant: Instant, tracks: Tracks) -> None:
        """Look along ranges and paths. A localiser's jump past another robot is no approach."""
        if tracks.measured:
            poses, jumped = tracks.measured
            ranges = np.where(jumped[:, SHIFT], np.nan, length(poses.position))
            self._note(instant.agents, instant.measured.ends, np.fmin.reduce(ranges, axis=1))
        for frame, track in tracks.located.items():
            pairs, distance = _along_paths(instant.poses[frame].position, track)
            self._note(instant.agents, instant.located[frame].agents[pairs], distance)

    def search_fit(self, instant: Instant, examination: Examination, time: float) -> float:
        """For agents with no poses, go by how their fitted distances have changed lately.

        A pair that has passed its closest point since the last report counts with the distance
        that it had there. Returns in how many s any two will be within `min_separation`.
        """
        limit = instant.settings.min_separation
        if not (limit and len(instant.measured.streams)):
            return math.inf
        members = examination.placed(examination.graph.components[0])
        names = tuple(instant.agents[k] for k in members.tolist())
        interval = time - self._fits[-1].time if self._fits else 0.0
        new = Fit(time, names, algebra.translation_of(examination.poses[members]))
        self._fits = fits = _recent_fits(self._fits, new)
        if len(fits) < LEAST_SAMPLES or len(members) < 2:
            return math.inf

        a, b = pairs = near_pairs(new.position)
        position = np.stack([fit.position for fit in fits], axis=1)
        distances = length(position[b] - position[a])
        times = np.tile([fit.time - time for fit in fits], (len(a), 1))
        rate, sideways = range_rates(times, times <= 0, distances, smooth=True)
        distance, speed = distances[:, -1], np.maximum(np.hypot(rate, sideways), 1e-9)
        has_passed = (sideways > 0) & (rate > 0) & (distance * rate < interval * speed**2)
        self._note(names, pairs, np.where(has_passed, distance * sideways / speed, np.nan))
        return meeting(distance, rate, sideways, limit)

    def _note(self, agents: Sequence[str], pairs: Ints, distance: Floats) -> None:
        self._closest = self._closest.merged(closest(agents, pairs, distance))


def _along_paths(present: Floats, track: Track) -> tuple[Ints, Floats]:
    """Pairs of agents, and the least distance of each at the track's times and between them."""
    jumps = track.jumped[:, SHIFT].copy()
    jumps[:, :-1] |= track.jumped[:, SHIFT, 1:]
    paths, pairs = np.where(jumps[..., None], np.nan, track.poses.position), near_pairs(present)
    if len(present) > NUMPY_SIZE:
        earlier = paths[:, -NEIGHBOUR_STEPS::-NEIGHBOUR_STEPS].transpose(1, 0, 2)
        known = np.where(np.isnan(earlier), present, earlier)
        pairs = np.hstack([pairs, *map(near_pairs, known)])
    offset = paths[pairs[1]] - paths[pairs[0]]
    start, step = offset[:, :-1], np.diff(offset, axis=1)
    share = -np.einsum("ijk,ijk->ij", start, step) / np.maximum(length(step) ** 2, 1e-18)
    between = length(start + np.clip(share, 0, 1)[..., None] * step)
    return pairs, np.fmin(np.fmin.reduce(between, axis=1), length(offset[:, -1]))


def _recent_fits(fits: Sequence[Fit], new: Fit) -> list[Fit]:
    """The recent fits of the same agents, and then the new one."""
    kept = [fit for fit in fits if fit.agents == new.agents and fit.time < new.time]
    if len(kept) > 1 and kept[-1].time - kept[-2].time < FIT_SPACING:
        kept.pop()
    while len(kept) > LEAST_SAMPLES and (
        len(kept) >= TREND_SAMPLES or kept[0].time < new.time - FIT_SPAN
    ):
        kept.pop(0)
    return [*kept, new]
