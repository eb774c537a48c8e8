"""How far the agents are from their targets.

The fit never turns the slots upside down against the agents' z axes, since a flat formation would
then fit its own mirror image. Ranges alone cannot tell the two apart, so there either will do.
"""

import math

import numpy as np

from .. import algebra
from ..algebra import Floats
from .faults.examination import Examination
from .faults.fit import nearest_rotation
from .graph import Flags
from .intent import Comparison, Targets
from .vertical import Y, Z, common_direction, may_have_y_up


def shape_errors(comparison: Comparison | None) -> dict[str, float]:
    """Distances in m after the best rigid fit (Kabsch)."""
    if comparison is None:
        return {}
    (names, actual, wanted, _, upright), ups = comparison, [Z]
    if not upright.any():
        return dict(zip(names, _distances_to_either_image(actual, wanted).tolist(), strict=True))
    if may_have_y_up(actual[upright]):  # with one heading, it may as well be a wall with z up
        ups = [Y] if common_direction(actual[upright], Z) is None else [Z, Y]
    distances = min((_distances(actual, wanted, up, upright) for up in ups), key=np.linalg.norm)
    return dict(zip(names, distances.tolist(), strict=True))


def least_shape_errors(examination: Examination, targets: Targets) -> dict[str, float]:
    """For the agents that the links do not place: half of the largest error in a link's length.

    That is how far one of the link's two ends is from its target at least.
    """
    found: dict[str, float] = {}
    if not (examination.unplaced and targets.agents):
        return found
    wanted = dict(zip(targets.agents, algebra.translation_of(targets.poses), strict=True))
    component = examination.graph.components[0]
    links = component.members[np.stack(component.edges[:2])].T.tolist()
    for ends, distance in zip(links, component.edges.lengths.tolist(), strict=True):
        first, second = (examination.agents[k] for k in ends)
        if examination.unplaced.intersection(ends) and first in wanted and second in wanted:
            error = abs(distance - math.dist(wanted[first], wanted[second])) / 2
            found |= {name: max(found.get(name, 0.0), error) for name in (first, second)}
    return found


def _distances_to_either_image(poses: Floats, slots: Floats) -> Floats:
    actual, target = (_centred(each, Z)[0] for each in (poses, slots))
    left, _, right = np.linalg.svd(actual.T @ target)
    return algebra.length(actual - target @ (left @ right).T)


def _distances(poses: Floats, slots: Floats, up: Floats, known: Flags) -> Floats:
    """`known` are the agents whose axes count."""
    (actual, actual_up), (target, target_up) = _centred(poses, up), _centred(slots, up)
    # Turning a flat formation over makes it fit its mirror image. The agents' vertical axes break
    # that tie, and overrule the positions if the best fit would stand the slots on their heads.
    spread, upright = actual.T @ target, actual_up[known].T @ target_up[known] / known.sum()
    scale = np.linalg.norm(spread)
    rotation = nearest_rotation(spread + 1e-12 * scale * upright)
    if np.sum(rotation * upright) < -0.5:
        rotation = nearest_rotation(spread + 1e3 * scale * upright)
    return algebra.length(actual - target @ rotation.T)


def _centred(poses: Floats, up: Floats) -> tuple[Floats, Floats]:
    position = algebra.translation_of(poses)
    return position - position.mean(axis=0), algebra.rotate(poses[:, :4], up)
