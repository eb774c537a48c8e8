"""Which two agents are closest, linked or not, and when any two will be too close."""

import math
from typing import NamedTuple

import numpy as np

from .. import algebra
from ..algebra import Floats
from .faults.examination import Examination
from .graph import Ints
from .neighbours import near_pairs
from .spectrum.forecast import STILL, Kinematics


class Separation(NamedTuple):
    distance: float = math.inf
    pair: tuple[int, ...] = ()
    """The numbers of the two agents."""
    time: float = math.inf
    """Until any two are within `min_separation`."""

    def merged(self, other: "Separation") -> "Separation":
        closer = other if other.distance < self.distance else self
        return closer._replace(time=min(self.time, other.time))


def closest(pairs: Ints, distance: Floats) -> Separation:
    """The least of the (2, k) pairs' distances. One that is NaN does not count."""
    distance = np.append(np.fmin(distance, np.inf), np.inf)
    if distance[row := distance.round(9).argmin()] == np.inf:
        return Separation()
    return Separation(float(distance[row]), tuple(sorted(pairs[:, row].tolist())))


def meeting(distance: Floats, rate: Floats, sideways: Floats, limit: float) -> Separation:
    """When the first of some pairs in straight flight comes within `limit`."""
    inward, speed = -distance * rate, rate**2 + sideways**2
    reach = inward**2 - speed * (distance**2 - limit**2)
    meets = (rate < -STILL) & (reach > 0) & (limit > 0)
    times = (inward[meets] - np.sqrt(reach[meets])) / speed[meets]
    return Separation(time=max(float(times.min(initial=math.inf)), 0.0))


def separation(examination: Examination, kinematics: Kinematics, limit: float) -> Separation:
    """By the fitted poses, and by the rates of the links."""
    found, position = Separation(), algebra.translation_of(examination.poses)
    for component in examination.graph.components:
        if component.size > 1:
            a, b = pairs = component.members[near_pairs(position[component.members], 1)]
            found = found.merged(closest(pairs, algebra.length(position[b] - position[a])))
        if component.size > 1 and limit:
            rate, sideways = (column[component.edges.number] for column in kinematics[:2])
            found = found.merged(meeting(component.edges.lengths, rate, sideways, limit))
    return found
