"""What the fleet was told to do: the live targets, or else the slots of `target_formation`."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import algebra
from ..algebra import Floats
from .faults.examination import Examination
from .graph import Flags
from .measurement import Pose


class Targets(NamedTuple):
    """Where some agents should be. All are in one frame, which may be any."""

    agents: Sequence[str]
    poses: Floats
    """(k, 8)."""
    oriented: Flags
    """False for a target that is a position alone."""


class Intent(NamedTuple):
    targets: Targets
    recent: Callable[[], Iterable[Targets]] = tuple
    """Gives the live targets of a moment ago, from which the robots may still be on their way."""
    unoriented: Collection[str] = ()
    """The agents whose own poses are positions alone."""


class Comparison(NamedTuple):
    """The placed agents of the largest group that have a target, with both of their poses."""

    agents: list[str]
    actual: Floats
    """(k, 8), in the group's frame."""
    wanted: Floats
    """(k, 8), in the targets' frame."""
    oriented: Flags
    """Whether both have an attitude."""
    upright: Flags
    """Whether the links show which way up it is. If they do for none, a mirror image fits too."""


NO_TARGETS = Targets((), np.zeros((0, 8)), np.zeros(0, dtype=bool))


def slots(formation: Mapping[str, Pose] | None) -> Targets:
    if not formation:
        return NO_TARGETS
    poses = algebra.from_pose(*zip(*formation.values(), strict=True))
    return Targets(list(formation), poses, np.ones(len(poses), dtype=bool))


def compare(
    examination: Examination, targets: Targets, unoriented: Collection[str] = ()
) -> Comparison | None:
    """None unless two of them have a target, since one alone fits anywhere."""
    if not targets.agents:
        return None
    row_of = {name: row for row, name in enumerate(targets.agents)}
    members = examination.placed(examination.graph.components[0]).tolist()
    numbers = [k for k in members if examination.agents[k] in row_of]
    if len(numbers) < 2:
        return None
    names = [examination.agents[k] for k in numbers]
    rows = [row_of[name] for name in names]
    upright = np.array([k not in examination.unoriented for k in numbers])
    oriented = upright & targets.oriented[rows] & [name not in unoriented for name in names]
    return Comparison(names, examination.poses[numbers], targets.poses[rows], oriented, upright)
