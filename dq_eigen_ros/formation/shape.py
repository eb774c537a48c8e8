"""How far the agents are from their slots in the target formation."""

from collections.abc import Mapping, Sequence

import numpy as np

from .. import algebra
from ..algebra import Floats
from .faults.fit import nearest_rotation
from .measurement import Pose

_UP = np.array([0.0, 0.0, 1.0])


def shape_errors(
    names: Sequence[str], poses: Floats, slots: Mapping[str, Pose]
) -> dict[str, float]:
    """Distances in m after the best rigid fit (Kabsch), for those of the agents with a slot."""
    rows = [row for row, name in enumerate(names) if name in slots]
    if len(rows) < 2:
        return {}
    wanted = algebra.from_pose(*zip(*(slots[names[row]] for row in rows), strict=True))
    (actual, actual_up), (target, target_up) = _centred(poses[rows]), _centred(wanted)

    # Turning a flat formation over makes it fit its mirror image. The agents' z axes break that
    # tie, and overrule the positions if the best fit would stand the slots on their heads.
    spread, upright = actual.T @ target, actual_up.T @ target_up / len(rows)
    scale = np.linalg.norm(spread)
    rotation = nearest_rotation(spread + 1e-12 * scale * upright)
    if np.sum(rotation * upright) < -0.5:
        rotation = nearest_rotation(spread + 1e3 * scale * upright)
    distances = algebra.length(actual - target @ rotation.T)
    return {names[row]: distance for row, distance in zip(rows, distances.tolist(), strict=True)}


def _centred(poses: Floats) -> tuple[Floats, Floats]:
    position = algebra.to_pose(poses)[0]
    return position - position.mean(axis=0), algebra.rotate(poses[:, :4], _UP)
