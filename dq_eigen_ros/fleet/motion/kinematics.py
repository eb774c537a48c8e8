"""How the links of an instant are changing, from the recent samples of their streams.

A velocity comes from a stream's last second. Where that is too noisy or too short, it comes from
the longer history.

That is at over 3 cm of noise, and takes up to 9 s of the history. A corrected origin is no motion.
"""

from typing import NamedTuple

import numpy as np

from ...algebra import Floats, length
from ...formation.graph import Ints
from ...formation.neighbours import near_pairs, pairs_within
from ...formation.separation import meeting
from ...formation.settings import link_ends
from ...formation.spectrum.forecast import Kinematics, leaving_time
from ..timing.instant import Instant
from ..timing.velocities import range_rates, velocities
from .history import History
from .signals import Kind, key


class Flight(NamedTuple):
    """The agents of one fixed frame whose velocities are known."""

    agents: Ints
    position: Floats
    velocity: Floats


def kinematics(instant: Instant, history: History, meeting_time: float) -> Kinematics:
    """`meeting_time` is when two agents come within `min_separation`, by the fitted poses."""
    settings, streams, measured = instant.settings, instant.streams, instant.measured
    if not (settings.weight_sigma or settings.sensing_radius or settings.min_separation):
        unknown = np.full(len(instant.edges.first), np.nan)  # since nothing depends on them
        return Kinematics(unknown, unknown, unknown)
    times, valid, past = streams.aligned.recent()
    # Mounts and origins are taken as they are now, so that a corrected origin is no motion.
    held = np.ones(len(times), dtype=bool)
    held[np.concatenate([measured.streams, *(g.streams for g in instant.located.values())])] = False
    past.position[held], past.rotation[held] = (part[held, None] for part in streams.poses)

    parts = []
    if len(rows := measured.streams):
        distances = length(measured.chains.product(past).position)
        rates = np.stack([*range_rates(times[rows], valid[rows], distances), 0 * rows])
        if longer := history.trends(key(Kind.RANGE, *measured.ends)[:, None], np.isnan(rates[0])):
            rates[:2, longer.rows] = range_rates(longer.times, longer.valid, longer.values[..., 0])
        parts.append(rates)
    listed = {frozenset(link_ends(link)) for link in settings.links}
    linkable = []
    for frame, (agents, chains, rows, linking, _) in instant.located.items():
        velocity = velocities(times[rows], valid[rows], chains.product(past).position)
        keys = key(Kind.POSITION, agents[:, None], np.arange(3))
        if longer := history.trends(keys, np.isnan(velocity[:, 0])):
            velocity[longer.rows] = velocities(*longer[1:])
        position, pairs = instant.poses[frame].position, instant.pose_links[frame].pairs
        lasting = np.zeros(pairs.shape[1])
        if listed:
            lasting[:] = [
                {instant.agents[a], instant.agents[b]} in listed for a, b in agents[pairs].T
            ]
        parts.append(np.stack([*relative_motion(position, velocity, pairs)[1:], lasting]))
        known = ~np.isnan(velocity[:, 0])
        if settings.min_separation:
            near = relative_motion(position[known], velocity[known], near_pairs(position[known]))
            meeting_time = min(meeting_time, meeting(*near, settings.min_separation))
        if (known := known & linking).any():
            linkable.append(Flight(agents[known], position[known], velocity[known]))

    def links_at(time: float) -> tuple[Ints, Floats]:
        found, ends = [], []
        for agents, position, velocity in linkable:
            pairs = pairs_within(position + time * velocity, settings.sensing_radius)
            found.append(agents[pairs])
            ends.append(
                leaving_time(*relative_motion(position, velocity, pairs), settings.sensing_radius)
            )
        return np.hstack(found), np.concatenate(ends)

    rate, sideways, lasting = np.hstack(parts)
    age = max(instant.now - streams.aligned.common_time, 0.0)
    return Kinematics(rate, sideways, lasting, links_at if linkable else None, age, meeting_time)


def relative_motion(
    position: Floats, velocity: Floats, pairs: Ints
) -> tuple[Floats, Floats, Floats]:
    """Each pair's distance, its rate, and the speed across it."""
    offset, closing = (part[pairs[1]] - part[pairs[0]] for part in (position, velocity))
    distance = length(offset)
    rate = (offset * closing).sum(axis=1) / np.maximum(distance, 1e-12)
    return distance, rate, np.sqrt(np.maximum(length(closing) ** 2 - rate**2, 0))
