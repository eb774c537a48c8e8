"""When `sensing_radius` will split the fleet, if every agent keeps its velocity."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ..graph import Component, Ints, spanning_forest

STILL = 1e-6  # m/s
MAX_HANDOVERS = 30  # after which the time so far is given, which is early


class Kinematics(NamedTuple):
    """How the links' lengths change. Each array has a row per edge, by its number."""

    range_rate: Floats
    """NaN where it is unknown."""
    sideways: Floats
    """The relative speed across the link."""
    lasting: Floats
    """Over 0 for a link that holds at any distance."""
    links_at: Callable[[float], tuple[Ints, Floats]] | None = None
    """The (2, k) pairs of poses that will be in reach at a time, and when each will leave it."""
    age: float = 0.0
    """How long ago all that was so, in s."""
    unlinked_meeting: float = math.inf
    """In how many s two agents come within `min_separation`, by what is known beside the links."""


class Forecast(NamedTuple):
    time: float
    links: list[tuple[int, int]]
    """The links that break last."""
    cut_off: list[int]


NEVER = Forecast(math.inf, [], [])


def leaving_time(distance: Floats, rate: Floats, sideways: Floats, radius: float) -> Floats:
    """When a target in straight flight leaves the radius; 0 if it is outside, and receding."""
    outward, room, speed = distance * rate, radius**2 - distance**2, rate**2 + sideways**2
    root = np.sqrt(np.maximum(outward**2 + speed * room, 0))
    time = np.divide(root - outward, speed, out=np.full(len(speed), np.inf), where=speed > STILL**2)
    return np.maximum(time, 0)


def forecast(component: Component, kinematics: Kinematics, radius: float) -> Forecast:
    """When the links of a connected graph will have left the radius, so that it splits."""
    edges, starts = component.edges, component.starts
    known = ~np.isnan(kinematics.range_rate[edges.number])
    columns = np.stack([edges.lengths, *(column[edges.number] for column in kinematics[:2])])
    count = np.add.reduceat(1.0 * known, starts)
    means = np.add.reduceat(np.where(known, columns, 0), starts, axis=1) / np.maximum(count, 1)
    ends = leaving_time(means[0], means[1], means[2], radius)
    ends[np.maximum.reduceat(kinematics.lasting[edges.number], starts) > 0] = np.inf
    if np.isinf(ends).all():
        return NEVER
    pairs = np.stack([edges.first[starts], edges.second[starts]])

    time, used = _bottleneck(component.size, pairs, ends), (pairs, ends)
    for _ in range(MAX_HANDOVERS if kinematics.links_at else 0):
        if time == math.inf or kinematics.links_at is None:
            break
        # By then other pairs may have come into reach, and carry the fleet on.
        met, until = kinematics.links_at(time)
        wider = np.hstack([pairs, met]), np.append(ends, until)
        if (later := _bottleneck(component.size, *wider)) <= time * (1 + 1e-9):
            break
        time, used = later, wider
    if time == math.inf:
        return NEVER

    (pairs, ends), slack = used, 1e-6 * time + 1e-9
    _, label = spanning_forest(component.size, *pairs[:, ends > time + slack])
    sizes = np.bincount(label)[label]
    last = (np.abs(ends - time) <= slack) & (label[pairs[0]] != label[pairs[1]])
    links = sorted({(min(pair), max(pair)) for pair in pairs[:, last].T.tolist()})
    cut_off = np.flatnonzero(label != label[sizes.argmax()]).tolist()
    return Forecast(max(time - kinematics.age, 0.0), links, cut_off)


def _bottleneck(size: int, pairs: Ints, ends: Floats) -> float:
    """When links that end at these times no longer connect the agents."""
    order = np.argsort(-ends)
    rows, _ = spanning_forest(size, *pairs[:, order])
    return float(ends[order[rows[-1]]])
