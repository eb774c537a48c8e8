"""The swings that the history shows right now: sinusoids, and thrashing.

Regular turning points suggest a period, and a fitted sinusoid confirms it. Turning points alone
are regular in half the reports of a healthy flight in gusts.

Each agent's swings are judged by themselves. What other robots do, however large, hides none.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ...formation.graph import Flags, Ints
from ...formation.motion import IN_HEADING, Oscillation
from ...formation.report import Status
from .history import LONGEST, STEP, History
from .signals import Kind, parts
from .sinusoid import fit_sinusoids

# What counts as a rhythm.
CYCLES = 4  # that are fitted
EVEN = 0.25  # the share by which the periods between turning points may differ
SLOW_STREAM = 0.25  # s between samples. From such a stream, wandering can pass for a rhythm,
SLOW_STREAM_SAMPLES = 24  # so the fitted cycles need this many samples.
LEAST_SAMPLES = 2.5  # in a cycle. With fewer, it is a tracker that flips between two places,
FLIP_PERIOD = 0.33  # unless the cycle takes this many s: then a sampled law overshoots each step.

# What counts as an alarm.
PATROL_PERIOD = 4.0  # s. A steady swing that is slower is a patrol or a choreography.
NEAR_LIMIT = 1.6  # times the limit, from turn to turn. Sampling flattens 2 to about that.
WIDENING = 1.1  # the growth in one cycle at which a swing may prove to grow e-fold in CYCLES
BEAT = 2.0  # Two steady sweeps add up to no more than this many times the larger of them.

# What counts as a sinusoid.
UNEXPLAINED = 0.1  # the share of the variance about the trend that it may leave
# Growth puts the weight on the last cycle or two, which two gusts can match. So at GUST_GROWTH
# e-folds a period only half as much may be left, unless the swing is too large for gusts: over
# GUST_SIZE times the limit, from turn to turn.
GUST_GROWTH, GUST_SIZE = 0.3, 3
NOISE_LEFT = 0.7  # the share of the noise's variance that is left after interpolation
# A fit's misfit is 1 where it just meets those terms. Each further try is another chance for gusts
# to pass, and so has to meet them this much better: with a freer trend, or after MAX_FITS failures.
CLEAN_MISFIT = 0.2
# A parabola takes up cruising and a change of shape. A neighbour's patrol needs the freer trend.
TREND_DEGREE, FREE_TREND_DEGREE = 2, 5
MAX_FITS = 4  # of one agent's swings that are alike in period and growth, and of all harmless ones
LAST_SWING_AGE = 0.4  # periods from the middle of the last whole swing to now, on average
MAX_FLATTENING = 0.8  # the least share of an amplitude that sampling is taken to have kept

ACROSS_WEIGHT = 0.5  # A swing shows in lengths and across the links. Lengths are easier to read.
TIE_DIGITS = 6  # Swings that agree this far are equal, so that rounding errors name no link.
FOLD_SHARE = 0.25  # of its swing. A length that gets this short is of robots that pass each other.

THRASH_TURNS, THRASH_TIME = 6, 6.0  # that many large reversals within that many s
THRASH_DECAY = 0.6  # Reversals that have shrunk to this share are a transient that dies down.

WAYS = {Kind.HEIGHT: "in height", Kind.SIDEWAYS: "sideways", Kind.HEADING: IN_HEADING}


class Swings(NamedTuple):
    sinusoids: list[Oscillation]
    """The worst status first, and within one status the most telling."""
    may_be_alarm: bool
    """Whether some signal has the rhythm and the size of an alarm, confirmed or not."""


class _Rhythms(NamedTuple):
    """The signals whose turning points are regular, the most telling first."""

    rows: Ints
    period: Floats
    size: Floats
    """From turn to turn."""
    widening: Floats
    """The last swing over the one a cycle before it."""
    is_lasting: Flags
    """Whether it has been regular for three cycles, and not only for two."""

    def take(self, chosen: Ints | Flags) -> "_Rhythms":
        return _Rhythms._make(column[chosen] for column in self)


class _Fits(NamedTuple):
    """An entry for each rhythm."""

    misfit: Floats
    """At most 1 for a sinusoid."""
    amplitude: Floats
    period: Floats
    growth: Floats
    status: Ints


def describe(
    history: History, row: int, amplitude: float, period: float, growth: float
) -> Oscillation:
    """A swing of that signal, with the status of one that is no alarm."""
    kind, *ends = map(int, parts(history.keys[row]))
    first, second = sorted(history.agents[number] for number in ends)
    figures = float(amplitude), float(period), float(growth)
    return Oscillation(Status.STABLE, *figures, (first, second), WAYS.get(Kind(kind), ""))


def find_swings(
    history: History, limit: float, longest_steady: float, excused: Flags | bool
) -> Swings:
    """Fit the signals that may be an alarm, and the largest of the others, unless `excused`.

    `limit` is the amplitude of an alarm. A steady swing matters up to a period of `longest_steady`.
    """
    if not (rhythms := _rhythms(history, limit, excused)):
        return Swings([], False)
    is_widening = rhythms.widening > WIDENING
    is_threat = (rhythms.size > NEAR_LIMIT * limit) & (
        is_widening | (rhythms.period < (1 + EVEN) * longest_steady)
    )
    chosen = ~is_threat & (np.cumsum(~is_threat) <= MAX_FITS)
    chosen[is_threat] = _first_of_each_agent(
        history, rhythms.take(is_threat), is_widening[is_threat]
    )
    rhythms, is_threat = rhythms.take(chosen), is_threat[chosen]

    fits = _fitted(history, rhythms, limit, TREND_DEGREE)
    failures = np.cumsum(is_threat & (fits.misfit > 1))
    is_found = fits.misfit <= np.where(is_threat & (failures >= MAX_FITS), CLEAN_MISFIT, 1)
    if (again := np.flatnonzero(is_threat & ~is_found)).size:
        freer = _fitted(history, rhythms.take(again), limit, FREE_TREND_DEGREE)
        for column, values in zip(fits, freer, strict=True):
            column[again] = values
        is_found[again] = freer.misfit <= CLEAN_MISFIT

    sinusoids = [
        describe(
            history, rhythms.rows[k], fits.amplitude[k], fits.period[k], fits.growth[k]
        )._replace(status=Status(fits.status[k]), is_sinusoid=True)
        for k in np.flatnonzero(is_found).tolist()
    ]
    return Swings(sorted(sinusoids, key=attrgetter("status")), bool(is_threat.any()))


def find_thrashing(history: History) -> Oscillation | None:
    """Large reversals in quick succession, regular or not, unless they die down fast."""
    times = history.turn_times[:, 1, -THRASH_TURNS:]
    period = 2 * (times[:, -1] - times[:, 0]) / (THRASH_TURNS - 1)
    quick = (times[:, -1] - times[:, 0] <= THRASH_TIME) & (history.now - times[:, -1] < period)
    if not quick.any():
        return None
    swings = history.swings(large=True)[:, 1 - THRASH_TURNS :]
    first, last = swings[:, :2].mean(axis=1), swings[:, -2:].mean(axis=1)
    size = np.where(quick & (last > THRASH_DECAY * first), last, 0)
    weighted = size * np.where(history.is_length, 1, ACROSS_WEIGHT)
    if not size[row := int(weighted.round(TIE_DIGITS).argmax())]:
        return None
    between = (THRASH_TURNS - 3) / 2 * period[row]  # from the first two swings to the last two
    growth = np.log(last[row] / first[row]) / between
    growth = growth if is_fading(history) else max(growth, 0)
    swing = describe(history, row, size[row] / 2, period[row], growth)
    return swing._replace(status=Status.DEGRADED if swing.is_dying_down else Status.UNSTABLE)


def is_fading(history: History) -> bool:
    """Whether the fleet's largest swing has shrunk in every cycle that is remembered.

    Less would not do: irregular swings often shrink by chance, and in a wild fleet one link or
    another is always calming for a while.
    """
    present = history.present_swings()
    swings = history.swings()[present.argmax()] if present.any() else np.zeros(0)
    return not (swings[2:] >= swings[:-2]).any()


def _rhythms(history: History, limit: float, excused: Flags | bool) -> _Rhythms | None:
    times, sampling = history.turn_times[:, 0], history.period
    periods = times[:, 2:] - times[:, :-2]
    period = periods[:, -3:].mean(axis=1)
    even = np.abs(periods - period[:, None]) <= EVEN * period[:, None] + STEP
    regular = even[:, -3:].all(axis=1) & (history.now - times[:, -1] < period)
    regular &= CYCLES * period < min(history.now, LONGEST)
    regular &= (sampling < SLOW_STREAM) | (CYCLES * period >= SLOW_STREAM_SAMPLES * sampling)
    regular &= period >= np.minimum(LEAST_SAMPLES * sampling, FLIP_PERIOD)
    if not (rows := np.flatnonzero(regular & np.logical_not(excused))).size:
        return None

    swings, is_length = history.swings()[rows], history.is_length[rows]
    size = np.maximum(swings[:, -1], history.running_swings()[rows])
    # Robots that swing past each other fold their distance, which doubles its frequency.
    is_folded = is_length & (history.troughs()[rows] < FOLD_SHARE * swings[:, -1])
    weighted = size * np.where(is_length, 1, ACROSS_WEIGHT)
    order = np.lexsort((weighted.round(TIE_DIGITS), (size > 2 * limit) & ~is_folded))[::-1]
    widening, is_lasting = swings[:, -1] / swings[:, -3], even[rows, 1:].all(axis=1)
    return _Rhythms(rows, period[rows], size, widening, is_lasting).take(order)


def _first_of_each_agent(history: History, rhythms: _Rhythms, is_widening: Flags) -> Flags:
    """Which are among the first MAX_FITS of one of their agents, in their octave and growth.

    That bounds the work in a dense swarm, where one robot's swing shows in all of its links.
    """
    if len(rhythms.rows) <= MAX_FITS:
        return np.ones(len(rhythms.rows), dtype=bool)
    agents = np.column_stack(parts(history.keys[rhythms.rows])[1:])
    likeness = 2 * np.floor(np.log2(rhythms.period)).astype(np.intp) + is_widening
    groups = (likeness[:, None] * len(history.agents) + agents).ravel()
    order = np.argsort(groups, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - groups[order].searchsorted(groups[order])
    return rank.reshape(-1, 2).min(axis=1) < MAX_FITS


def _may_be_looking_around(history: History, rhythms: _Rhythms) -> Flags:
    """The swings in heading whose growth is no sign of an unstable loop yet.

    Robots turn far more freely than they move, so two cycles are too few to go by. And two cameras
    that sweep slowly at different paces beat against each other: the angle between them swells for
    some cycles, but never past BEAT times what the two were sweeping before.
    """
    kind, first, second = parts(history.keys)
    is_heading, rows = kind == Kind.HEADING, rhythms.rows
    if not is_heading[rows].any():
        return np.zeros(len(rows), dtype=bool)
    before, oldest = np.zeros(len(history.agents)), history.swings()[is_heading, 0]
    for ends in (first, second):
        np.fmax.at(before, ends[is_heading], oldest)
    is_beat = rhythms.size < BEAT * np.maximum(before[first[rows]], before[second[rows]])
    return is_heading[rows] & (~rhythms.is_lasting | (is_beat & (rhythms.period > PATROL_PERIOD)))


def _fitted(history: History, rhythms: _Rhythms, limit: float, trend_degree: int) -> _Fits:
    rows, guess, size = rhythms.rows, rhythms.period, rhythms.size
    times, values, step = history.windows(rows, CYCLES * guess)
    pole = np.log(rhythms.widening) + 2j * np.pi
    fit = fit_sinusoids(times / guess[:, None], values, pole, trend_degree)

    sampling = history.period[rows]
    averaged = np.minimum(np.maximum(sampling, STEP) / step, 1)
    noise_share = NOISE_LEFT * history.noise[rows] ** 2 * averaged / fit.variance
    steepness = np.maximum(fit.pole.real, 0) / GUST_GROWTH / np.maximum(size / limit / GUST_SIZE, 1)
    left = np.maximum(fit.unexplained, (fit.unexplained - noise_share) * (1 + steepness**2))
    misfit = np.where(fit.is_found, left / UNEXPLAINED, np.inf)

    period, growth = guess * 2 * np.pi / fit.pole.imag, fit.pole.real / guess
    # Interpolation between samples flattens a sinusoid twice, and the history's means once more.
    kept = np.maximum(np.sinc(sampling / period), MAX_FLATTENING)
    amplitude = fit.amplitude * np.exp(-LAST_SWING_AGE * fit.pole.real)
    amplitude = np.minimum(amplitude / kept / np.sinc(step / period), size / 2) / kept
    e_folds = growth * CYCLES * period
    is_growing = (e_folds >= 1) & ~_may_be_looking_around(history, rhythms)
    is_steady = (e_folds > -1) & (period < PATROL_PERIOD) & rhythms.is_lasting
    status = np.select(
        [amplitude <= limit, is_growing, is_steady],
        [Status.STABLE, Status.UNSTABLE, Status.DEGRADED],
        Status.STABLE,
    )
    return _Fits(misfit, amplitude, period, growth, status)
