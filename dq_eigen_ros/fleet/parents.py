"""The frames from which the fitted poses hang, so that they join the user's own frame tree.

That is an agent's base frame, where it is in the tree under that name. It is not if each robot has
a tree of its own, as under Nav2. Nor will it do for a position alone, whose axes are the world's.
Then the poses hang from the fixed frame.
"""

from typing import NamedTuple

from ..formation.measurement import Pose
from .messages.gps import GPS_FRAME
from .reading import base_frames
from .timing.instant import Instant


class Parent(NamedTuple):
    frame: str
    origin: Pose | None = None
    """The agent's own pose in that frame. None if the frame is the agent's."""


def parents(instant: Instant, gps_frame: str) -> dict[str, Parent]:
    """By agent, the parent for poses that are given in its frame. No tree has that of GPS."""
    roles = instant.table.roles
    bases, as_sent = base_frames(roles), roles.tree.as_sent
    found = {name: Parent(as_sent(bases.get(name, name))) for name in instant.agents}
    for frame, located in instant.located.items():
        position, rotation = instant.poses[frame]
        for row, number in enumerate(located.agents.tolist()):
            name = instant.agents[number]
            has_own_tree = found[name].frame != bases.get(name, name)
            if frame and (has_own_tree or frame == GPS_FRAME or not located.oriented[row]):
                origin = tuple(position[row].tolist()), tuple(rotation[row, [1, 2, 3, 0]].tolist())
                found[name] = Parent(gps_frame if frame == GPS_FRAME else as_sent(frame), origin)
    return found
