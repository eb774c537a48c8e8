"""Whether the fleet is flying apart, by the mean length of its links.

Leaving a launch pad also makes them longer. That ends within seconds, and slows down as it does.
A localiser's jump makes them longer at once, and then no more.
"""

import numpy as np

from ...algebra import Floats
from ...formation.motion import Drift
from ...formation.report import Status
from . import history as steps
from .history import History

SPACING = steps.STEP * steps.FACTOR  # s between two mean lengths: 0.1
KEPT = 1200  # mean lengths, which is two minutes
MAX_GAP = 3.0  # s without data that is bridged by a straight line

# A steady drift is judged by the growth in each slice of time.
SLICE = 30  # mean lengths, which is 3 s
STEADY_SLICES = 5  # in a row, which outlasts leaving a launch pad
LEAST_SLICE_GROWTH = 0.01  # as a share of the length, in each of them
STEADY_FACTOR = 1.5  # by which the length has grown in all
KEPT_PACE = 0.7  # of the mean growth, which the last slice has to keep up
# A jump can straddle two slices. So each of the last three has this share of the mean growth.
EVEN_PACE = 0.2
EARLY_SHARE = 1 / 8  # of the first slice's growth, which its first third has to have
ENDING_PACE = 0.25  # of the growth per slice when it was last found, under which a drift has ended

# A runaway is far quicker.
RUNAWAY_SPAN = 50  # mean lengths, which is 5 s
RUNAWAY_FACTOR, RUNAWAY_LENGTH = 10, 5.0  # It grows tenfold in that time, and past 5 m.
RUNAWAY_RATE = 0.1  # 1/s: its least speed over its length
RUNAWAY_SPEED = 5.0  # m/s, which is no launch even if it does not rise
RISING = 1.1  # the factor by which a slower runaway's speed rises from stride to stride
# From one stride to the next, the speed of real motion changes by a factor between these.
LEAST_CHANGE, MOST_CHANGE = 0.5, 30


class DriftWatch:
    def __init__(self) -> None:
        self.drift: Drift | None = None
        """The alarm that stands."""
        self._pace = 0.0  # m that the mean length had grown in a slice when it was last found
        self._means = np.zeros(0)

    def update(self, history: History, skipped: int) -> None:
        """Take the history's newest steps. Nothing is known of `skipped` steps before them."""
        new = _mean_lengths(history)
        first = history.count - history.newest.shape[1]
        missed = first // steps.FACTOR - (first - skipped) // steps.FACTOR
        gap = np.full(missed, np.nan)
        if len(self._means) and len(new) and 0 < missed * SPACING < MAX_GAP:
            gap = np.linspace(self._means[-1], new[0], missed + 2)[1:-1]
        self._means = means = np.concatenate([self._means, gap, new])[-KEPT:]
        if not len(new):
            return
        has_grown = np.fmax.reduce(new) >= STEADY_FACTOR * np.fmin.reduce(means)
        if self.drift or has_grown:
            period = history.period[history.is_length].max(initial=0.0)
            for end in range(len(means) - len(new), len(means)):
                self._judge(means[: end + 1], period)

    def _judge(self, means: Floats, period: float) -> None:
        """`period` is that of the slowest stream."""
        if len(means) < 4 or np.isnan(means[-1]):
            return
        pace = means[-1] - means[max(len(means) - 1 - SLICE, 0)]
        standing = None if pace <= ENDING_PACE * self._pace else self.drift
        if found := _runaway(means, period) or _steady(means):
            status = min(found.status, standing.status) if standing else found.status
            self.drift, self._pace = found._replace(status=status), float(np.fmax(pace, 0))
        else:
            self.drift = standing and standing._replace(length=float(means[-1]))


def _mean_lengths(history: History) -> Floats:
    """The mean length of the links at those of the newest steps that are SPACING apart."""
    first = history.count - history.newest.shape[1] + 1
    lengths = history.newest[history.is_length, -first % steps.FACTOR :: steps.FACTOR]
    return steps.known_mean(lengths.T)


def _runaway(means: Floats, period: float) -> Drift | None:
    recent, stride = means[-RUNAWAY_SPAN - 1 :], max(round(period / SPACING), 2)
    start = int(np.nanargmin(recent))
    if means[-1] < max(RUNAWAY_LENGTH, RUNAWAY_FACTOR * recent[start]) or len(means) <= 3 * stride:
        return None
    speeds = np.diff(means[-3 * stride - 1 :: stride]) / (stride * SPACING)
    if not _is_motion(speeds) or speeds[-1] <= RUNAWAY_RATE * means[-1]:
        return None
    if speeds[-1] <= RUNAWAY_SPEED and not (speeds[1:] > RISING * speeds[:-1]).all():
        return None
    seconds = SPACING * (len(recent) - 1 - start)
    return Drift(Status.UNSTABLE, float(recent[start]), float(means[-1]), seconds)


def _is_motion(speeds: Floats) -> bool:
    """Whether the speeds of three strides in a row are alike. A jump takes only one or two."""
    before, after = speeds[:-1], speeds[1:]
    return bool(((after > LEAST_CHANGE * before) & (after < MOST_CHANGE * before)).all())


def _steady(means: Floats) -> Drift | None:
    marks = means[::-SLICE]  # newest first
    gains = marks[:-1] - marks[1:]
    slices = int(np.append(gains > LEAST_SLICE_GROWTH * marks[1:], False).argmin())
    if slices < STEADY_SLICES or marks[0] < STEADY_FACTOR * marks[slices]:
        return None
    usual, start = gains[:STEADY_SLICES].mean(), len(means) - 1 - STEADY_SLICES * SLICE
    early_gain = means[start + SLICE // 3] - means[start]
    began_in_time = early_gain > EARLY_SHARE * gains[STEADY_SLICES - 1]
    if gains[0] < KEPT_PACE * usual or gains[:3].min() <= EVEN_PACE * usual or not began_in_time:
        return None
    return Drift(Status.DEGRADED, float(marks[slices]), float(marks[0]), SPACING * SLICE * slices)
