"""How far the agents are from their slots in the target formation.

The fit never turns the slots upside down against the agents' z axes, since a flat formation would
then fit its own mirror image.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from .. import algebra
from ..algebra import Floats
from .faults.fit import nearest_rotation
from .measurement import Pose
from .vertical import Y, Z, common_direction, may_have_y_up


def shape_errors(
    names: Sequence[str], poses: Floats, slots: Mapping[str, Pose]
) -> dict[str, float]:
    """Distances in m after the best rigid fit (Kabsch), for those of the agents with a slot."""
    rows = [row for row, name in enumerate(names) if name in slots]
    if len(rows) < 2:
        return {}
    wanted = algebra.from_pose(*zip(*(slots[names[row]] for row in rows), strict=True))
    actual, ups = poses[rows], [Z]
    if may_have_y_up(actual):  # with one heading, it may as well be a wall with z up
        ups = [Y] if common_direction(actual, Z) is None else [Z, Y]
    distances = min((_distances(actual, wanted, up) for up in ups), key=np.linalg.norm)
    return {names[row]: distance for row, distance in zip(rows, distances.tolist(), strict=True)}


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
