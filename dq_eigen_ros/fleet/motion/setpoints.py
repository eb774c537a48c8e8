"""Swings of the error, and swings that the live targets share because the law computes them.

A planned dance moves the robots and their targets alike, and leaves only the error of following it.
But so may an unstable loop, if its setpoints are given as the targets and the robots follow them
closely. Two things tell it from a plan: it grows by the same factor in each cycle, where a plan
sets in at once or fades in ever more slowly; or it is quicker than a fleet is ever told to swing.
"""

from collections import deque
from collections.abc import Collection

import numpy as np

from ...algebra import Floats
from ...formation.graph import Flags
from ...formation.motion import Oscillation
from ...formation.report import Status
from .history import History
from .oscillation import OscillationWatch
from .signals import Kind, find, key, parts
from .swings import EVEN, NEAR_LIMIT

QUICKEST_PLAN = 1.5  # s: the shortest period of a swing that targets can excuse
# Growth is exponential if this many swings in a row have grown by this many e-folds, and their
# logarithms keep close to a straight line.
LEAST_SWINGS, LEAST_GROWTH = 4, 1.2
MAX_PAUSE = 2.5  # times their usual spacing. A swing before a longer pause is of another manoeuvre.
# A fade-in as the nth power of time leaves that line by about `growth**2 / (8 n)`. Plans have an n
# of 3 at most. The second number bounds that distance, however long the growth has been.
LEAST_POWER, MAX_BEND = 4, 0.15
KEPT_SWINGS = 60  # which covers growth by LEAST_GROWTH at a twentieth of an e-fold a cycle
# An error that swings in step with its link, by less than this share as much, is that of following
# the targets. Crazyflies that get no feed-forward of the acceleration leave a third.
FOLLOWING_SHARE = 0.5
DISTRUST = 15.0  # s after such growth for which the targets excuse nothing. A fit takes that long.


class SwingWatch:
    """The oscillation alarm of the links' translations, or that of their headings."""

    def __init__(self) -> None:
        self.oscillation: Oscillation | None = None
        """That of the alarm that stands, or else the strongest."""
        self._of_errors = OscillationWatch()
        self._of_motion = OscillationWatch()  # only while there are live targets
        self._sizes: deque[tuple[float, float]] = deque(maxlen=KEPT_SWINGS)  # time, logarithm
        self._distrusted_until = -np.inf

    @property
    def is_alert(self) -> bool:
        """Whether an alarm stands, or may be about to."""
        return self._of_errors.is_alert or self.oscillation is not self._of_errors.oscillation

    def release(self, agents: Collection[str]) -> None:
        """End an alarm about any of these agents."""
        self._of_errors.release(agents)
        self._of_motion.release(agents)

    def update(self, motion: History, errors: History | None, limit: float, unseen: float) -> None:
        """`errors` is None if there are no live targets. The rest is as in `OscillationWatch`."""
        is_trusted = motion.now >= self._distrusted_until
        excused = _follow_the_plan(errors, motion) if errors and is_trusted else False
        self._of_errors.update(errors or motion, limit, unseen, excused)
        self.oscillation = found = self._of_errors.oscillation
        if errors is None:
            return
        self._of_motion.update(motion, limit, unseen)
        self._distrusted_until += unseen
        if self._note_size(motion) and self._grows_exponentially(limit):
            self._distrusted_until = motion.now + DISTRUST
        swing = self._of_motion.oscillation
        if not swing or swing.status == Status.STABLE:
            return
        if motion.now < self._distrusted_until or swing.period < QUICKEST_PLAN:
            self._distrusted_until = max(self._distrusted_until, motion.now + swing.period)
            if not found or found.status == Status.STABLE:
                in_error, in_motion = (
                    each.present_swings().max(initial=0) for each in (errors, motion)
                )
                self.oscillation = swing._replace(
                    moves_targets=in_error < FOLLOWING_SHARE * in_motion
                )
            elif swing.status < found.status:
                self.oscillation = swing

    def _note_size(self, motion: History) -> bool:
        """Keep the size of the fleet's largest swing. Returns whether it has turned once more."""
        times, sizes = motion.turn_times[:, 0], motion.present_swings()
        if not sizes.any():
            return False
        row = int(sizes.argmax())
        if (
            self._sizes
            and times[row, -1] < self._sizes[-1][0] + (times[row, -1] - times[row, -3]) / 4
        ):
            return False
        self._sizes.append((times[row, -1], np.log(sizes[row])))
        return True

    def _grows_exponentially(self, limit: float) -> bool:
        times, sizes = np.array(self._sizes).T
        if sizes[-1] < np.log(NEAR_LIMIT * limit):
            return False
        for start in range(len(sizes) - LEAST_SWINGS + 1):
            growth, pauses = sizes[-1] - sizes[start], np.diff(times[start:])
            if growth >= LEAST_GROWTH and pauses.max() < MAX_PAUSE * np.median(pauses):
                line = np.interp(times[start:], times[[start, -1]], sizes[[start, -1]])
                if np.abs(sizes[start:] - line).max() < min(growth**2 / 8 / LEAST_POWER, MAX_BEND):
                    return True
        return False


def _follow_the_plan(errors: History, motion: History) -> Flags:
    """Which errors swing in step with a much larger swing of their link, along any of its axes."""
    _, first, second = parts(errors.keys)
    rows = find(motion.keys, key(np.arange(Kind.POSITION)[:, None], first, second))
    cycle, size = _last_cycle(errors), errors.swings()[:, -2:].max(axis=1)
    # The error outlasts a dance that fades out, so the link's last two cycles count.
    planned = _last_cycle(motion), np.fmax.reduce(motion.swings()[:, -4:], axis=1)
    planned_cycle, planned_size = (np.append(each, np.nan)[rows] for each in planned)
    is_in_step = (np.abs(cycle - planned_cycle) < EVEN * cycle) & (planned_cycle >= QUICKEST_PLAN)
    return (is_in_step & (size < FOLLOWING_SHARE * planned_size)).any(axis=0)


def _last_cycle(history: History) -> Floats:
    """How long it took for each signal, in s. NaN if it is long past."""
    times = history.turn_times[:, 0]
    return np.where(history.present_swings() > 0, times[:, -1] - times[:, -3], np.nan)
