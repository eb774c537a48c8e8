"""One transform from one topic, over time. What its frames mean is for `scene` to say."""

import math

from ..formation.measurement import Pose
from .topics import Route


class Stream:
    """The pose of `child` in `parent`. Times are those of arrival, in s."""

    def __init__(self, route: Route, parent: str, child: str) -> None:
        self.route, self.parent, self.child = route, parent, child
        self.pose: Pose = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))
        self.weight = 1.0
        self.stamp = 0.0
        self.arrival = -math.inf
        self.heard = -math.inf
        """As `arrival`, but it survives a jump of the clock."""
        self.since = -math.inf
        """The start of the present run of messages with no gap of `timeout`."""
        self.interval = 0.0
        """Between the last two messages."""
        self.message = -1
        """The number of the last message among all that were received."""
        self.samples = 0
        self.accounted = 0
        """The samples that have been used, or counted as dropped."""
        self.moved = False
        """Whether its pose has ever changed."""
        self.stuck = False
        """Whether its stamp did advance, and has stood still for `timeout`."""
        self.contradicted = -math.inf
        """When one message last held it twice, at different places."""
        self._stamp_moved = 0.0
        self._stamp_step = math.inf  # the smallest so far

    def add(
        self, arrival: float, message: int, pose: Pose, weight: float, stamp: float, timeout: float
    ) -> None:
        if self.samples:
            self.interval = arrival - self.heard
            self.moved = self.moved or pose != self.pose
        if arrival - self.arrival >= timeout:
            self.since = arrival
        if stamp != self.stamp or not stamp:
            if stamp and self.stamp:
                self._stamp_step = min(self._stamp_step, abs(stamp - self.stamp))
            self._stamp_moved = arrival
        # A clock that counts whole seconds has not stopped between two of them.
        self.stuck = arrival - self._stamp_moved >= max(timeout, 2 * self._stamp_step)
        self.pose, self.weight, self.stamp, self.message = pose, weight, stamp, message
        self.arrival = self.heard = arrival
        self.samples += 1

    def fresh(self, start: float) -> bool:
        """Whether it can be used, if what arrived by `start` has expired."""
        return self.route.static or (self.arrival > start and not self.stuck)

    def rewind(self, now: float) -> None:
        """The clock has jumped back to `now`: void the measurement, and remember the names."""
        self._stamp_moved += now - self.heard
        self.arrival = self.since = self.contradicted = -math.inf
        self.heard = now
