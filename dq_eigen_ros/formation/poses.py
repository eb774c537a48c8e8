"""The fitted poses, as a report gives them.

Each rests on every loop of links through its agent, so it is more accurate than one measurement.
"""

import numpy as np

from .. import algebra
from ..algebra import Floats
from .faults.examination import Examination
from .faults.fit import PoseFit
from .graph import Component
from .measurement import Pose


def fitted_poses(examination: Examination) -> dict[str, Pose]:
    """By agent that the links place, its pose in the frame of its component's first such agent.

    Rotations have w >= 0, and are NaN where the links do not determine them.
    """
    poses = examination.poses.copy()
    first = np.arange(len(poses))
    for component in examination.graph.components:
        first[component.members] = min(examination.placed(component), default=component.members[0])
        if examination.fits_suspects and component.size > 2 and component.edges.are_poses:
            poses[component.members] = _without_suspects(component, examination)
    poses = algebra.product(algebra.conjugate(poses[first]), poses)
    poses[first] = np.eye(8)[0]
    rotation = poses[:, [1, 2, 3, 0]] * np.copysign(1.0, poses[:, :1])
    rotation[[*examination.unoriented]] = np.nan
    parts = (
        map(tuple, (each + 0.0).tolist()) for each in (algebra.translation_of(poses), rotation)
    )
    found = dict(zip(examination.agents, zip(*parts, strict=True), strict=True))
    for number in examination.unplaced:
        del found[examination.agents[number]]
    return found


def _without_suspects(component: Component, examination: Examination) -> Floats:
    """A new fit, with only as many suspect links as it takes to join the agents."""
    suspects = {link.agents for link in examination.links if link.suspect}
    names = [examination.agents[k] for k in component.members.tolist()]
    pairs = zip(component.edges.first.tolist(), component.edges.second.tolist(), strict=True)
    sound = np.array([(names[a], names[b]) not in suspects for a, b in pairs])
    if sound.all():
        return examination.poses[component.members]
    rest = component.only(component.spanning(sound))
    return PoseFit(rest.only(rest.spanning(rest.edges.checked))).poses()
