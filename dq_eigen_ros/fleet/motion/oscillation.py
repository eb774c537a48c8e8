"""The oscillation alarm: when it begins, which swings keep it going, and when it ends.

An alarm keeps its status while the swing lasts. Saturation makes a steady limit cycle of every
real instability, and a swing that outgrows its link is no sinusoid. But once the whole fleet's
swing is dying down, it is DEGRADED at worst.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...formation.graph import Flags
from ...formation.motion import Oscillation
from ...formation.report import Status
from .history import LONGEST, History
from .signals import Kind, parts
from .swings import (
    CYCLES,
    EVEN,
    NEAR_LIMIT,
    PATROL_PERIOD,
    TIE_DIGITS,
    WAYS,
    describe,
    find_swings,
    find_thrashing,
    is_fading,
)

HOLD = 2.5  # periods after the last large swing, for which an alarm stands
MAX_SLOWING = 2  # times the alarm's period. A sinusoid that is slower still is another motion.
MAX_WIND_UP = 3  # times the alarm's period, to which a swing that outgrows its link may slow
STILL_WIDE = 1.5  # times the confirmed amplitude, from turn to turn: three quarters of the swing
LASTING_NOISE = 3  # standard deviations by which a swing that prolongs an alarm clears the limit
DIED_DOWN = 0.7  # the share of its amplitude under which a held swing is reported as it is now
CALMED = 0.5  # of its peak. Chance does not take the largest swing of a wild fleet that low.
LEAST_AMPLITUDE = 0.01  # times the limit, so that a swing that is gone has a finite decay


class Alarm(NamedTuple):
    oscillation: Oscillation
    until: float
    confirmed: Oscillation
    """As it was last found by a fit, or as thrashing."""
    has_calmed: bool = False
    """Whether the whole fleet was seen to calm down, with no large swing since."""


class OscillationWatch:
    def __init__(self) -> None:
        self.oscillation: Oscillation | None = None
        """That of the alarm that stands, or else the strongest."""
        self.is_alert = False
        """Whether an alarm stands, or may be about to."""
        self._alarm: Alarm | None = None
        self._peak = 0.0  # the largest swing of any link under that alarm, from turn to turn

    def update(
        self, history: History, limit: float, unseen: float, excused: Flags | bool = False
    ) -> None:
        """Look at the history as it is now. `limit` is the amplitude of an alarm.

        For `unseen` s since the last call no link was known, which does not count towards HOLD.
        The signals that are `excused` raise no alarm as sinusoids.
        """
        alarm = self._alarm and self._alarm._replace(until=self._alarm.until + unseen)
        slowest = max(PATROL_PERIOD, MAX_SLOWING * alarm.oscillation.period if alarm else 0)
        sinusoids, may_be_alarm = find_swings(history, limit, slowest, excused)
        large = [swing for swing in sinusoids if swing.amplitude > limit]
        thrashing = find_thrashing(history)
        worst = _worst(large, thrashing, alarm)

        if alarm and not worst:
            alarm = _prolonged(history, alarm, limit)
        if alarm and alarm.until < history.now:
            alarm = None
        if worst and (alarm or worst.status < Status.STABLE):
            status = min(worst.status, alarm.oscillation.status if alarm else Status.STABLE)
            alarm = Alarm(worst._replace(status=status), history.now + HOLD * worst.period, worst)
            self.oscillation = alarm.oscillation
        elif alarm:
            self.oscillation = _as_it_is_now(history, alarm.oscillation, limit)
        else:
            self.oscillation = sinusoids[0] if sinusoids else None
        size = history.present_swings().max(initial=0) if alarm else 0.0
        self._peak = max(self._peak, size) if alarm else 0.0
        if alarm and self.oscillation and self.oscillation.is_dying_down:
            is_calming = alarm.has_calmed or size < CALMED * self._peak or is_fading(history)
            if is_calming and not (thrashing and thrashing.status == Status.UNSTABLE):
                self.oscillation = self.oscillation._replace(status=Status.DEGRADED)
                alarm = alarm._replace(has_calmed=True)
        self._alarm, self.is_alert = alarm, bool(alarm) or may_be_alarm

    def release(self, agents: Collection[str]) -> None:
        """End an alarm about any of these agents."""
        if self.oscillation and any(name in agents for name in self.oscillation.agents):
            self.oscillation = self._alarm = None


def _worst(
    large: list[Oscillation], thrashing: Oscillation | None, alarm: Alarm | None
) -> Oscillation | None:
    """The swing that raises an alarm, or keeps this one going. `large` has the worst first."""
    known = thrashing or (alarm and alarm.oscillation)
    for swing in large:
        if known and _goes_on(known, swing):
            return (
                swing._replace(status=min(swing.status, thrashing.status)) if thrashing else swing
            )
        if swing.status < (Status.DEGRADED if thrashing else Status.STABLE):
            return swing
    return thrashing


def _goes_on(known: Oscillation, swing: Oscillation) -> bool:
    """Whether `swing` may be the known one, and not the patrol of some other robot."""
    is_in_step = abs(swing.period - known.period) < EVEN * known.period
    shares_an_agent = not set(known.agents).isdisjoint(swing.agents)
    return is_in_step or (shares_an_agent and swing.period <= MAX_SLOWING * known.period)


def _between(history: History, swing: Oscillation) -> Flags:
    """The signals that show this swing: those of its kind, between its two agents."""
    (kind, first, second), theirs = parts(history.keys), np.isin(history.agents, swing.agents)
    kinds = [each for each in Kind if each < Kind.POSITION and WAYS.get(each, "") == swing.way]
    return np.isin(kind, kinds) & theirs[first] & theirs[second % len(theirs)]


def _as_it_is_now(history: History, held: Oscillation, limit: float) -> Oscillation:
    """With the amplitude of the last period, if the swing has died down since it was found."""
    rows = np.flatnonzero(_between(history, held))
    times, values, _ = history.windows(rows, np.full(len(rows), held.period))
    values = values[:, ~np.isnan(times).all(axis=0)]
    spreads = np.ptp(values, axis=1) if values.size else np.zeros(0)
    amplitude = max(float(np.fmax.reduce(spreads, initial=0)) / 2, LEAST_AMPLITUDE * limit)
    if np.isnan(spreads).all() or amplitude > DIED_DOWN * held.amplitude:
        return held
    growth = float(np.log(amplitude / held.amplitude) / (HOLD * held.period))
    return held._replace(amplitude=amplitude, growth=growth, is_sinusoid=False)


def _prolonged(history: History, alarm: Alarm, limit: float) -> Alarm:
    """The alarm, moved on if the swing lasts: there and back, far, and at about its period.

    That has to be between the same two agents, or so wild that it outgrows its link. In a large
    fleet, gusts alone would always swing some link or other. A wild swing may slow as it winds
    up, but then it widens too, since saturated robots keep their speed.
    """
    times, before, confirmed = history.turn_times[:, 0], alarm.oscillation, alarm.confirmed
    size, cycle = history.swings()[:, -2:].min(axis=1), times[:, -1] - times[:, -3]
    large = size > NEAR_LIMIT * limit + LASTING_NOISE * history.noise
    same = _between(history, before) & (size > STILL_WIDE * confirmed.amplitude)
    same &= np.abs(cycle - before.period) < EVEN * before.period + history.period
    outgrown = history.is_length & (history.troughs() < size)
    outgrown &= size > STILL_WIDE * confirmed.amplitude * cycle / confirmed.period
    is_wild = outgrown & (cycle < min(MAX_WIND_UP * before.period, LONGEST / CYCLES))
    period = np.where(outgrown, np.maximum(cycle, before.period), before.period)
    until = np.where(large & (same | is_wild), times[:, -1] + HOLD * period, -np.inf)
    if until.max(initial=-np.inf) <= alarm.until:
        return alarm
    row = int(np.where(until > alarm.until, size, 0).round(TIE_DIGITS).argmax())
    # One cycle is too little to tell a growth by. It only shows that a decay goes on.
    swings = history.swings()[row]
    decay = (
        np.fmin(np.log(swings[-1] / swings[-3]) / cycle[row], 0) if confirmed.is_dying_down else 0
    )
    swing = describe(history, row, size[row] / 2, period[row], decay)
    swing = swing._replace(status=before.status, is_sinusoid=before.is_sinusoid)
    return Alarm(swing, float(until.max()), confirmed)
