"""How far the agents are from their targets.

The fit never turns the slots upside down against the agents' z axes, since a flat formation would
then fit its own mirror image.
"""

import numpy as np

from .. import algebra
from ..algebra import Floats
from .faults.fit import nearest_rotation
from .intent import Comparison
from .vertical import Y, Z, common_direction, may_have_y_up


def shape_errors(comparison: Comparison | None) -> dict[str, float]:
    """Distances in m after the best rigid fit (Kabsch)."""
    if comparison is None:
        return {}
    (names, actual, wanted, _), ups = comparison, [Z]
    if may_have_y_up(actual):  # with one heading, it may as well be a wall with z up
        ups = [Y] if common_direction(actual, Z) is None else [Z, Y]
    distances = min((_distances(actual, wanted, up) for up in ups), key=np.linalg.norm)
    return dict(zip(names, distances.tolist(), strict=True))


def _distances(poses: Floats, slots: Floats, up: Floats) -> Floats:
    (actual, actual_up), (target, target_up) = _centred(poses, up), _centred(slots, up)
    # Turning a flat formation over makes it fit its mirror image. The agents' vertical axes break
    # that tie, and overrule the positions if the best fit would stand the slots on their heads.
    spread, upright = actual.T @ target, actual_up.T @ target_up / len(poses)
    scale = np.linalg.norm(spread)
    rotation = nearest_rotation(spread + 1e-12 * scale * upright)
    if np.sum(rotation * upright) < -0.5:
        rotation = nearest_rotation(spread + 1e3 * scale * upright)
    return algebra.length(actual - target @ rotation.T)


def _centred(poses: Floats, up: Floats) -> tuple[Floats, Floats]:
    position = algebra.translation_of(poses)
    return position - position.mean(axis=0), algebra.rotate(poses[:, :4], up)
