"""Whether the fleet is flying apart, by the mean length of its links.

Leaving a launch pad also makes them longer. That ends within seconds, and slows down as it does.
"""

from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ...formation.motion import Drift
from ...formation.report import Status

STEP, KEPT = 0.1, 1200  # s between two mean lengths, and how many are kept
SLICE, STEADY_SLICES, STEADY_FACTOR = 30, 5, 1.5  # growth in each 3 s of 15 s, by half in all
RUNAWAY_STEPS, RUNAWAY_FACTOR, RUNAWAY_LENGTH = 50, 10, 5.0  # tenfold in 5 s, and past 5 m
RUNAWAY_SPEED = 5.0  # m/s, which need not be rising to be no launch


class Alarm(NamedTuple):
    drift: Drift
    pace: float
    """How much the mean length had grown in the last slice when it was raised, in m."""


def watch(means: Floats, period: float, alarm: Alarm | None) -> Alarm | None:
    """The alarm that stands. `means` are STEP apart, and `period` is the streams' own."""
    if len(means) < 4 or np.isnan(means[-1]):
        return alarm
    pace = means[-1] - means[max(len(means) - 1 - SLICE, 0)]
    if alarm and pace <= alarm.pace / 4:
        alarm = None
    if drift := _runaway(means, period) or _steady(means):
        status = min(drift.status, alarm.drift.status) if alarm else drift.status
        return Alarm(drift._replace(status=status), float(np.fmax(pace, 0)))
    return alarm and alarm._replace(drift=alarm.drift._replace(length=float(means[-1])))


def _runaway(means: Floats, period: float) -> Drift | None:
    recent, stride = means[-RUNAWAY_STEPS - 1 :], max(round(period / STEP), 2)
    start = int(np.nanargmin(recent))
    if means[-1] < max(RUNAWAY_LENGTH, RUNAWAY_FACTOR * recent[start]) or len(means) <= 3 * stride:
        return None
    # In three strides in a row, since a localiser's jump takes only one or two.
    first, second, third = np.diff(means[-3 * stride - 1 :: stride]) / (stride * STEP)
    smooth = 30 * first > second > first / 2 and 30 * second > third > second / 2
    smooth = smooth and third > means[-1] / 10
    if not (smooth and (third > RUNAWAY_SPEED or third > 1.1 * second > 1.21 * first)):
        return None
    seconds = STEP * (len(recent) - 1 - start)
    return Drift(Status.UNSTABLE, float(recent[start]), float(means[-1]), seconds)


def _steady(means: Floats) -> Drift | None:
    marks = means[::-SLICE]  # newest first
    gains = marks[:-1] - marks[1:]
    slices = int(np.append(gains > 0.01 * marks[1:], False).argmin())
    if slices < STEADY_SLICES or marks[0] < STEADY_FACTOR * marks[slices]:
        return None
    usual, start = gains[:STEADY_SLICES].mean(), len(means) - 1 - STEADY_SLICES * SLICE
    from_the_start = means[start + SLICE // 3] - means[start] > gains[STEADY_SLICES - 1] / 8
    spread_out = gains[:3].min() > 0.2 * usual  # a localiser's jump can straddle two slices
    if gains[0] < 0.7 * usual or not spread_out or not from_the_start:
        return None
    return Drift(Status.DEGRADED, float(marks[slices]), float(marks[0]), STEP * SLICE * slices)
