"""Which axis is up. It is z in ROS, and y in an OptiTrack system that is left at its default.

Up is the bodies' z axis, or their y axis where only that is common to all, or the fleet is much
flatter along it.
"""

import numpy as np

from .. import algebra
from ..algebra import Floats, length

Y, Z = np.eye(3)[1:]
AGREEMENT = 0.9  # the length of the mean of unit vectors that point one way
LEAST_DEPTH = 0.1  # of its width. A thinner formation is a line, which is flat along both axes.


def common_direction(poses: Floats, axis: Floats) -> Floats | None:
    """Where this axis of the agents' bodies points, if it points one way in all of them."""
    mean = algebra.rotate(poses[:, :4], axis).mean(axis=0)
    return mean / length(mean) if length(mean) > AGREEMENT else None


def may_have_y_up(poses: Floats) -> bool:
    """Whether the bodies share their y axis, and the z axis is not the likelier vertical.

    With one heading they share every axis. A formation is then taken to be wider than it is high.
    """
    y, z = common_direction(poses, Y), common_direction(poses, Z)
    if y is None or z is None:
        return y is not None
    position = algebra.translation_of(poses)
    width, depth, height = (np.ptp(position @ axis) for axis in (np.cross(y, z), z, y))
    return bool(height < depth / 2 and depth > LEAST_DEPTH * width)
