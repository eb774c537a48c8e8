"""Which way is up in each fixed frame, by where the robots' own axes point on average.

So a link's signal does not depend on the frame in which the poses are given. Bodies with no common
axis, and positions alone, leave the frame's own z axis.
"""

import numpy as np

from ... import algebra
from ...algebra import Floats, length
from ...formation.vertical import AGREEMENT, Y, Z
from ..targets import LiveTargets
from ..timing.instant import Instant

MEMORY = 60  # looks that the average is taken over. That is half a minute, so banking averages out.
_BODY_AXES = np.array([Z, Y])  # that may be the vertical one, the likelier first


class Verticals:
    def __init__(self) -> None:
        self.ups: dict[str, Floats] = {}
        """By fixed frame, a unit vector."""
        self._means: dict[str, tuple[int, Floats]] = {}  # how many looks, and the mean axes

    def update(self, instant: Instant) -> None:
        means = {}
        for frame, located in instant.located.items():
            count, mean = self._means.get(frame, (0, np.zeros_like(_BODY_AXES)))
            if located.oriented.any():
                count = min(count + 1, MEMORY)
                axes = _mean_axes(instant.poses[frame].rotation[located.oriented])
                mean = mean + (axes - mean) / count
            means[frame] = count, mean
        self._means, self.ups = means, {frame: _up(mean) for frame, (_, mean) in means.items()}

    def of_targets(self, targets: LiveTargets) -> Floats:
        """That of the targets' frame. If no pose is given in it, their own axes have to say."""
        if targets.frame in self.ups:
            return self.ups[targets.frame]
        return _up(_mean_axes(targets.now.poses[:, :4]))


def _mean_axes(rotations: Floats) -> Floats:
    return algebra.rotate(rotations[:, None], _BODY_AXES).mean(axis=0)


def _up(means: Floats) -> Floats:
    return next((mean / length(mean) for mean in means if length(mean) > AGREEMENT), Z)
