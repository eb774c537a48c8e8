"""How close the agents came between two reports, and how soon they will be too close.

The separation of poses is followed along straight lines between the history's times, and that of a
measured link at them. For other pairs it comes from the fitted poses of each report and, with
`min_separation` set, from a parabola through the last six or more. Without that setting, a closer
pass between two reports may show up to 0.25 s late.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import Floats, length
from ...formation.graph import Ints
from ...formation.neighbours import near_pairs
from ...formation.separation import Separation, closest, meeting
from ..timing.buffer import TREND_SAMPLES
from ..timing.velocities import LEAST_SAMPLES, range_rates

FIT_SPACING, FIT_SPAN = 0.08, 1.0  # s between the fits that are kept, and that they cover


class Fit(NamedTuple):
    """The fitted positions of a report's largest component, in a frame of their own."""

    time: float
    agents: tuple[str, ...]
    position: Floats


def along_paths(names: Sequence[str], agents: Ints, present: Floats, paths: Floats) -> Separation:
    """The closest approach on (agents, times, 3) positions, and on the straight lines between."""
    a, b = pairs = near_pairs(present)
    offset = paths[b] - paths[a]
    start, step = offset[:, :-1], np.diff(offset, axis=1)
    share = -np.einsum("ijk,ijk->ij", start, step) / np.maximum(length(step) ** 2, 1e-18)
    between = length(start + np.clip(share, 0, 1)[..., None] * step)
    return closest(
        names, agents[pairs], np.fmin(np.fmin.reduce(between, axis=1), length(offset[:, -1]))
    )


def kept_fits(fits: Sequence[Fit], new: Fit) -> list[Fit]:
    """The recent fits of the same agents, and then the new one."""
    kept = [fit for fit in fits if fit.agents == new.agents and fit.time < new.time]
    if len(kept) > 1 and kept[-1].time - kept[-2].time < FIT_SPACING:
        kept.pop()
    while len(kept) > LEAST_SAMPLES and (
        len(kept) >= TREND_SAMPLES or kept[0].time < new.time - FIT_SPAN
    ):
        kept.pop(0)
    return [*kept, new]


def of_fits(fits: Sequence[Fit], interval: float, limit: float) -> tuple[Separation, float]:
    """For agents with no poses, from how the fitted distances have changed over the last reports.

    `interval` is the time since the last report. A pair that has passed its closest point within
    it counts with the distance that it had there.
    """
    if len(fits) < LEAST_SAMPLES:
        return Separation(), np.inf
    a, b = pairs = near_pairs(fits[-1].position)
    position = np.stack([fit.position for fit in fits], axis=1)
    distances = length(position[b] - position[a])
    times = np.tile([fit.time - fits[-1].time for fit in fits], (len(a), 1))
    distance, (rate, sideways) = (
        distances[:, -1],
        range_rates(times, times <= 0, distances, smooth=True),
    )
    speed = np.maximum(np.hypot(rate, sideways), 1e-9)
    passed = (sideways > 0) & (rate > 0) & (distance * rate < interval * speed**2)
    least = closest(fits[-1].agents, pairs, np.where(passed, distance * sideways / speed, np.nan))
    return least, meeting(distance, rate, sideways, limit)
