"""One transform from one topic, over time. What its frames mean is for `frames` to say."""

import math
from array import array

from ...formation.measurement import Pose
from .cdr import Transform
from .topics import Route

ROW = 9  # numbers in a sample: arrival, stamp, translation, rotation_xyzw
MAX_SAMPLES = 512  # of one stream, which is 4 s or more
MIN_SAMPLES = 5  # that stay however old they are, since a slow stream's velocity needs them
TRIMMED = 4  # samples that are dropped at a time, which is quicker than one by one
SPACING = 0.008  # s; of samples that are closer, the one that differs most from the last is kept
JUMP = 0.25  # s that a stamp may fall back, or run ahead of its arrival, and still be trusted
TRAVEL = 0.3  # m from its first position, which is more than a standing body's noise
LAPSE = 1.5  # timeouts of silence that samples outlast, so that slow links can be interpolated


class Stream:
    """The pose of `child` in `parent`. Times are those of arrival, in s."""

    def __init__(self, route: Route, parent: str, child: str) -> None:
        self.route, self.parent, self.child = route, parent, child
        self._pose: Pose | None = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))  # None: the last sample's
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
        self.count = 0
        """How many transforms have arrived."""
        self.accounted = 0
        """How many of those have been used, or counted as dropped."""
        self.changed = False
        """Whether its pose has ever changed, if only by noise."""
        self.unoriented = -math.inf
        """When a pose last came with no orientation."""
        self.stuck = False
        """Whether its stamp did advance, and has stood still for `timeout`."""
        self.contradicted = -math.inf
        """When one message last held it twice, at different places."""
        self.samples = array("d")
        """The recent samples, oldest first."""
        self.sound_stamps = 0
        """How many of the last samples have stamps that follow each other."""
        self._bucket = (-math.inf, 0.0)  # the arrival and the stamp that began the last sample
        self._stamp_moved = 0.0
        self._count_since = 0  # `count` at `since`
        self._first_position: tuple[float, ...] | None = None  # None once it has travelled
        self._stamp_step = math.inf  # the smallest so far

    @property
    def pose(self) -> Pose:
        """The newest pose."""
        return self._pose or (tuple(self.samples[-7:-4]), tuple(self.samples[-4:]))

    @property
    def rate(self) -> float:
        """Messages a second in the present run of them; NaN if only one has ever come."""
        if self.arrival > self.since:
            return (self.count - 1 - self._count_since) / (self.arrival - self.since)
        return 1 / self.interval if self.interval > 0 else math.nan

    @property
    def oriented(self) -> bool:
        """Whether all of its samples came with an orientation."""
        return self.unoriented < self.samples[0]

    def has_travelled(self) -> bool:
        """Whether its last three samples are TRAVEL from its first, or were at an earlier call."""
        if (first := self._first_position) and len(self.samples) >= 3 * ROW:
            last = (self.samples[2 - k * ROW : 5 - k * ROW] for k in (1, 2, 3))
            if all(math.dist(position, first) > TRAVEL for position in last):
                self._first_position = None
        return self._first_position is None

    def says_the_same(self, other: "Stream", tolerance: float) -> bool:
        """Whether both hold still, with one parent and, to `tolerance` in m, one pose."""
        if self.parent != other.parent or any(
            s.changed and not s.route.static for s in (self, other)
        ):
            return False
        (here, turn), (there, other_turn) = self.pose, other.pose
        cosine = abs(sum(a * b for a, b in zip(turn, other_turn, strict=True)))
        return math.dist(here, there) <= tolerance and cosine > 1 - 1e-6

    @property
    def steady(self) -> bool:
        """Whether its last transform made a sample of its own, so that `extend` may follow."""
        return self._bucket == (self.arrival, self.stamp) and not (self.stuck or self.route.static)

    def add(
        self, arrival: float, message: int, transform: Transform, timeout: float, keep_from: float
    ) -> None:
        """Store a transform that has been checked, and drop the samples before `keep_from`."""
        _, _, pose, self.weight, stamp, _ = transform
        step, self.interval = stamp - self.stamp, arrival - self.heard if self.count else 0.0
        same = pose == (self._pose or self.pose)
        if not self.count:
            self._first_position = pose[0]
        elif not same:
            self.changed = True
        if arrival - self.arrival >= timeout or self.route.static:
            self.since, self._count_since, self._bucket = arrival, self.count, (-math.inf, 0.0)
        if arrival - self.arrival >= LAPSE * timeout or self.route.static:
            del self.samples[:]
        if step or not stamp:
            self._stamp_moved, self.stuck = arrival, False
            if stamp and self.stamp and abs(step) < self._stamp_step:
                self._stamp_step = abs(step)
        else:  # a clock that counts whole seconds has not stopped between two of them
            self.stuck = arrival - self._stamp_moved >= max(timeout, 2 * self._stamp_step)

        # A stamped sample that is sent again is no new sample.
        if step or not (same and self.samples and self._stamp_step < 1 and stamp):
            follows = not self.samples or (step and -JUMP < step < self.interval + JUMP)
            self.sound_stamps = self.sound_stamps if stamp and follows else -(not stamp)
            self._record(arrival, stamp, pose, keep_from)
        self._pose, self.stamp, self.message = pose, stamp, message
        self.arrival = self.heard = arrival
        self.count += 1

    def extend(
        self,
        rows: bytes,
        message: int,
        weight: float,
        interval: float,
        step: float,
        keep_from: float,
    ) -> None:
        """As `add`, for samples that are SPACING apart and more, with stamps that follow or are 0.

        `interval` is the last between their arrivals, and `step` the least between their stamps.
        """
        samples, count = self.samples, len(rows) // (8 * ROW)
        samples.frombytes(rows)
        self._bucket = arrival, self.stamp = samples[-ROW], samples[1 - ROW]
        self.arrival = self.heard = self._stamp_moved = arrival
        self._pose, self.message, self.weight, self.interval = None, message, weight, interval
        self.count += count
        if step:
            self.sound_stamps += count
            if step < self._stamp_step:
                self._stamp_step = step
        self._trim(keep_from)

    def _record(self, arrival: float, stamp: float, pose: Pose, keep_from: float) -> None:
        samples, sample = self.samples, [arrival, stamp, *pose[0], *pose[1]]
        if arrival - self._bucket[0] < SPACING and abs(stamp - self._bucket[1]) < SPACING:
            last = samples[2 - 2 * ROW : -ROW]
            if not last or math.dist(sample[2:], last) >= math.dist(samples[2 - ROW :], last):
                samples[-ROW:] = array("d", sample)
            return
        self._bucket = (arrival, stamp)
        self.sound_stamps += 1
        samples.fromlist(sample)
        self._trim(keep_from)

    def _trim(self, start: float) -> None:
        samples = self.samples
        while len(samples) >= ROW * (MIN_SAMPLES + TRIMMED) and (
            samples[(TRIMMED - 1) * ROW] < start or len(samples) > ROW * MAX_SAMPLES
        ):
            del samples[: TRIMMED * ROW]

    def fresh(self, start: float) -> bool:
        """Whether it can be used, if what arrived by `start` has expired."""
        return self.route.static or (self.arrival > start and not self.stuck)

    def void(self, now: float) -> None:
        """Expire at once, as when the clock jumps back to `now`. Its agents stay known."""
        self._stamp_moved += now - self.heard
        self.arrival = self.since = self.contradicted = self.unoriented = -math.inf
        self.heard = now
