"""Whether the fleet oscillates, and whether that is an alarm.

Regular turning points suggest a period, and a fitted sinusoid confirms it. Turning points alone
are regular in half the reports of a healthy flight in gusts.

It takes five turning points. A swing that is small and grows steeply has to explain more than
EXPLAINED, since two gusts can look like that. One that has grown stays UNSTABLE until its alarm
ends, also once saturation has made it steady. Each reversal of thrashing is over twice
`max_oscillation`, eight times the noise and a quarter of the link's length.
"""

from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ...formation.graph import Flags
from ...formation.motion import Oscillation
from ...formation.report import Status
from .history import FACTOR, LENGTH, LEVELS, STEP, History
from .signals import Kind, parts

CYCLES = 4  # that are fitted
EXPLAINED = 0.9  # the share of what a parabola leaves that the sinusoid has to explain
EVEN = 0.25  # how far the periods between turning points may differ, as a share
MAX_FITS = 4  # per report
SLOW = 4.0  # s; a steady swing with a longer period is a patrol or a choreography
SLOW_SAMPLES = 24  # that the cycles need from a stream of under 4 Hz, or wandering would pass
THRASH_TURNS, THRASH_TIME = 6, 6.0  # that many large reversals within that many s
HOLD = 2.5  # periods after the last large swing, for which an alarm stands
LONGEST = LENGTH * STEP * FACTOR ** (LEVELS - 1)  # s that the history spans

_WAYS = {Kind.HEIGHT: "in height", Kind.SIDEWAYS: "sideways"}


class Alarm(NamedTuple):
    oscillation: Oscillation
    until: float
    confirmed: Oscillation
    """As it was last found by a fit, or as thrashing."""


class OscillationWatch:
    def __init__(self) -> None:
        self.oscillation: Oscillation | None = None
        """That of the alarm that stands, or else the strongest."""
        self.is_hidden_by_noise = False
        self._alarm: Alarm | None = None

    @property
    def is_alert(self) -> bool:
        return bool(self._alarm)

    def update(self, history: History, limit: float, unseen: float) -> None:
        alarm = self._alarm and self._alarm._replace(until=self._alarm.until + unseen)
        self.oscillation, self._alarm = watch(history, alarm, limit)


def watch(
    history: History, alarm: Alarm | None, limit: float
) -> tuple[Oscillation | None, Alarm | None]:
    """The strongest oscillation, and the alarm that stands. `limit` is `max_oscillation`.

    An alarm keeps its status while the swing lasts: saturation makes a steady limit cycle of
    every real instability, and a swing that outgrows its link is no sinusoid.
    """
    found, thrash = _strongest(history, limit), _thrashing(history)
    large = found if found and found.amplitude > limit else None
    if thrash:
        large = (large or thrash)._replace(status=Status.UNSTABLE)
    if (
        alarm
        and large
        and large.status == Status.STABLE
        and large.period > 2 * alarm.oscillation.period
    ):
        large = None  # a patrol that goes on is not the swing that raised the alarm
    if alarm and not large:
        alarm = _prolonged(history, alarm, limit)
    if alarm and alarm.until < history.now:
        alarm = None
    if large and (alarm or large.status < Status.STABLE):
        status = min(large.status, alarm.oscillation.status if alarm else Status.STABLE)
        alarm = Alarm(large._replace(status=status), history.now + HOLD * large.period, large)
    if alarm and not large:
        return _as_it_is_now(history, alarm.oscillation), alarm
    return alarm.oscillation if alarm else found, alarm


def _about(
    history: History, row: int, amplitude: float, period: float, growth: float
) -> Oscillation:
    kind, *ends = map(int, parts(history.keys[row]))
    first, second = sorted(history.agents[number] for number in ends)
    figures = float(amplitude), float(period), float(growth)
    return Oscillation(Status.STABLE, *figures, (first, second), _WAYS.get(Kind(kind), ""))


def _counts(history: History, size: Floats) -> Flags:
    """The limits are meant for lengths. A swing across the links counts if they are blind to it."""
    is_length = parts(history.keys)[0] <= Kind.LENGTH
    return is_length | (size > 2 * np.fmax.reduce(history.spread(2.4)[is_length], initial=0.0))


def _strongest(history: History, limit: float) -> Oscillation | None:
    times, sampling = history.turn_times[:, 0], history.period
    periods = times[:, 2:] - times[:, :-2]
    period = periods[:, -3:].mean(axis=1)
    even = np.abs(periods - period[:, None]) <= EVEN * period[:, None] + STEP
    regular = even[:, -3:].all(axis=1) & (history.now - times[:, -1] < period)
    regular &= CYCLES * period < min(history.now, LONGEST)
    regular &= (sampling < 0.25) | (CYCLES * period >= SLOW_SAMPLES * sampling)
    regular &= period >= np.minimum(2.5 * sampling, 0.33)  # or a tracker flips between two places
    if not regular.any():
        return None

    swings, is_length = history.swings(), parts(history.keys)[0] <= Kind.LENGTH
    size = np.maximum(swings[:, -1], history.running_swings())
    regular &= _counts(history, size)
    # Robots that swing past each other fold their distance, which doubles its frequency.
    folded = is_length & (history.troughs() < swings[:, -1] / 4)
    rows = np.flatnonzero(regular)
    rows = rows[np.lexsort((size[rows], (size[rows] > 2 * limit) & ~folded[rows]))]
    for row in rows[: -MAX_FITS - 1 : -1].tolist():
        guess = complex(np.log(swings[row, -1] / swings[row, -3]), 2 * np.pi)
        ages, values, step = history.window(row, CYCLES * period[row])
        variance = 0.7 * history.noise[row] ** 2 * min(max(sampling[row], STEP) / step, 1)
        if not (fit := _fit(ages / period[row], values, guess, variance, size[row] / limit)):
            continue
        cycle, growth = period[row] * 2 * np.pi / fit[1].imag, fit[1].real / period[row]
        # Interpolation between samples and the history's means both flatten a sinusoid.
        kept = max(np.sinc(sampling[row] / cycle), 0.8)
        amplitude = min(fit[0] / kept / np.sinc(step / cycle), size[row] / 2) / kept
        found = _about(history, row, amplitude, cycle, growth)._replace(is_sinusoid=True)
        e_folds = growth * CYCLES * cycle
        if amplitude > limit and e_folds >= 1:
            return found._replace(status=Status.UNSTABLE)
        if amplitude > limit and e_folds > -1 and cycle < SLOW and even[row, 1:].all():
            return found._replace(status=Status.DEGRADED)
        return found
    return None


def _fit(
    times: Floats, values: Floats, pole: complex, variance: float, size: float
) -> tuple[float, complex] | None:
    """Fit `Re(a exp(pole t))` plus a parabola, by Gauss-Newton from a guess of the pole.

    Times are in guessed periods, up to 0. `variance` is that of the noise on each value, and `size`
    the last swing over `max_oscillation`. Returns that swing's amplitude and the pole, or None if
    they are no good account of the values.
    """
    known = ~np.isnan(values)
    if known.sum() < max(0.7 * len(values), 12):
        return None
    times, values = times[known], values[known]
    parabola = np.linalg.qr(np.vander(times, 3))[0]
    values = values - parabola @ (values @ parabola)

    def regress(waves: list[np.ndarray]) -> tuple[np.ndarray, float]:
        columns = np.column_stack(waves).view(np.float64)
        columns = columns - parabola @ (parabola.T @ columns)
        weights = np.linalg.lstsq(columns, values, rcond=None)[0]
        return weights.view(complex).conj(), float(values @ columns @ weights)

    for _ in range(4):
        pole = complex(
            np.clip(pole.real, -1.2, 1.2), np.clip(pole.imag, 0.75 * 2 * np.pi, 1.25 * 2 * np.pi)
        )
        wave = np.exp(pole * times)
        (value, slope), _ = regress([wave, times * wave])
        # About the middle of the wave's weight, where its value is known best.
        middle = np.average(times, weights=np.abs(wave) ** 2)
        pole += slope / (value + middle * slope or 1)
    if abs(pole.real) > 1.5 or abs(pole.imag / (2 * np.pi) - 1) > EVEN:
        return None
    (value,), explained = regress([np.exp(pole * times)])
    left, noise = 1 - explained / (values @ values), len(values) * variance / (values @ values)
    # Growth puts the weight on the last cycle or two, which two gusts can match. So it has to fit
    # that much better, unless the swing is too large for gusts.
    steep = max(pole.real, 0) / (0.3 * max(size / 3, 1))
    if left > 1 - EXPLAINED or left - noise > (1 - EXPLAINED) / (1 + steep**2):
        return None
    return float(abs(value) * np.exp(-0.4 * pole.real)), pole


def _thrashing(history: History) -> Oscillation | None:
    """Large reversals in quick succession, regular or not, unless they are dying down."""
    times = history.turn_times[:, 1, -THRASH_TURNS:]
    period = 2 * (times[:, -1] - times[:, 0]) / (THRASH_TURNS - 1)
    quick = (times[:, -1] - times[:, 0] <= THRASH_TIME) & (history.now - times[:, -1] < period)
    if not quick.any():
        return None
    swings = history.swings(large=True)[:, 1 - THRASH_TURNS :]
    first, last = swings[:, :2].mean(axis=1), swings[:, -2:].mean(axis=1)
    size = np.where(quick & (last > 0.6 * first) & _counts(history, last), last, 0)
    if not size[row := int(size.argmax())]:
        return None
    growth = np.log(last[row] / first[row]) / (1.5 * period[row])
    return _about(history, row, size[row] / 2, period[row], growth)


def _between(history: History, swing: Oscillation) -> Flags:
    """The signals that show this swing: those of its kind, between its two agents."""
    (kind, first, second), theirs = parts(history.keys), np.isin(history.agents, swing.agents)
    kinds = [each for each in Kind if each < Kind.POSITION and _WAYS.get(each, "") == swing.way]
    return np.isin(kind, kinds) & theirs[first] & theirs[second % len(theirs)]


def _as_it_is_now(history: History, held: Oscillation) -> Oscillation:
    """With the amplitude of the last period, if the swing has died down since it was found."""
    rows = np.flatnonzero(_between(history, held)).tolist()
    spreads = np.array([np.ptp(history.window(row, held.period)[1]) for row in rows])
    amplitude = max(float(np.fmax.reduce(spreads, initial=-1)) / 2, 1e-3)
    if np.isnan(spreads).all() or amplitude > 0.7 * held.amplitude:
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
    large = size > 1.6 * limit + 3 * history.noise
    same = _between(history, before) & (size > 1.5 * confirmed.amplitude)
    same &= np.abs(cycle - before.period) < EVEN * before.period + history.period
    outgrown = (parts(history.keys)[0] <= Kind.LENGTH) & (history.troughs() < size)
    outgrown &= size > 1.5 * confirmed.amplitude * cycle / confirmed.period
    lasting = large & (same | (outgrown & (cycle < min(3 * before.period, LONGEST / CYCLES))))
    period = np.where(outgrown, np.maximum(cycle, before.period), before.period)  # it may wind up
    until = np.where(lasting, times[:, -1] + HOLD * period, -np.inf)
    if until.max(initial=-np.inf) <= alarm.until:
        return alarm
    row = int(np.where(until > alarm.until, size, 0).argmax())
    swing = _about(history, row, size[row] / 2, period[row], 0.0)
    swing = swing._replace(status=before.status, is_sinusoid=before.is_sinusoid)
    return Alarm(swing, float(until.max()), confirmed)
