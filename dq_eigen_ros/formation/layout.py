"""Where to draw the agents."""

from collections.abc import Mapping

import numpy as np

from .. import algebra
from ..algebra import Floats
from .analysis import Assessment
from .measurement import Pose

GAP = 1.5  # m between groups


def arrange(assessment: Assessment, anchors: Mapping[str, Pose]) -> Floats:
    """All poses in one frame, (n, 8).

    A group with an agent whose world pose is known stands where it really is. Nothing is known of
    where the others are, so they are lined up along x, each in the frame of its first agent.
    """
    report, poses = assessment.report, assessment.poses.copy()
    index = {name: row for row, name in enumerate(report.agents)}
    edge = None  # the position furthest along x so far
    for names in sorted(report.components, key=lambda names: anchors.keys().isdisjoint(names)):
        rows = [index[name] for name in names]
        anchor = next((name for name in names if name in anchors), names[0])
        group = algebra.product(algebra.conjugate(poses[index[anchor]]), poses[rows])
        if anchor in anchors:
            group = algebra.product(algebra.from_pose(*anchors[anchor]), group)
        elif edge is not None:
            shift = edge + np.array([GAP - algebra.to_pose(group)[0][:, 0].min(), 0.0, 0.0])
            group = algebra.product(algebra.from_pose(shift, (0, 0, 0, 1)), group)
        poses[rows] = group
        furthest = max(algebra.to_pose(group)[0], key=lambda position: position[0])
        edge = furthest if edge is None or furthest[0] > edge[0] else edge
    return poses
