"""Which two agents are closest, linked or not, and when any two will be too close."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import algebra
from ..algebra import Floats
from .faults.examination import Examination
from .graph import Ints
from .neighbours import distances, near_pairs
from .spectrum.forecast import STILL, Kinematics


class Separation(NamedTuple):
    distance: float = math.inf
    pair: tuple[str, ...] = ()
    """The two agents, sorted."""

    def merged(self, other: "Separation") -> "Separation":
        return other if other.distance < self.distance else self


def closest(agents: Sequence[str], pairs: Ints, distance: Floats) -> Separation:
    """The least distance of (2, k) pairs of the agents' numbers. One that is NaN does not count."""
    distance = np.fmin(distance, np.inf)
    if not distance.size or distance[row := distance.round(9).argmin()] == np.inf:
        return Separation()
    pair = sorted(agents[number] for number in pairs[:, row].tolist())
    return Separation(float(distance[row]), tuple(pair))


def meeting(distance: Floats, rate: Floats, sideways: Floats, limit: float) -> float:
    """In how many s the first of some pairs in straight flight comes within `limit`."""
    inward, speed = -distance * rate, rate**2 + sideways**2
    reach = inward**2 - speed * (distance**2 - limit**2)
    meets = (rate < -STILL) & (reach > 0) & (limit > 0)
    times = (inward[meets] - np.sqrt(reach[meets])) / speed[meets]
    return max(float(times.min(initial=math.inf)), 0.0)


def separation(examination: Examination) -> Separation:
    """The closest two by the fitted poses or, where those are not determined, by their link."""
    found, position = Separation(), algebra.translation_of(examination.poses)
    for component in examination.graph.components:
        if len(placed := examination.placed(component)) > 1:
            pairs = placed[near_pairs(position[placed], 1)]
            found = found.merged(closest(examination.agents, pairs, distances(position, pairs)))
        if len(placed) < component.size:
            ends = component.members[np.stack(component.edges[:2])]
            found = found.merged(closest(examination.agents, ends, component.edges.lengths))
    return found


def time_to_meet(examination: Examination, kinematics: Kinematics, limit: float) -> float:
    """In how many s any two agents come within `limit`, if all keep their velocities."""
    times = [kinematics.unlinked_meeting]
    for component in examination.graph.components if limit else ():
        rate, sideways = (column[component.edges.number] for column in kinematics[:2])
        times.append(meeting(component.edges.lengths, rate, sideways, limit))
    return max(min(times) - kinematics.age, 0.0)
