"""The signals over the last minutes, less their jumps and what was planned, in bounded memory.

The recent past is kept finely and the older past coarsely: each level holds the means of four
values of the one before. Times are in s since the history began, on the robots' clock.

A signal takes 2 kB. A suspect link and a dropout leave a gap. A turning point is an extreme from
which the signal comes back by more than its noise explains.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ...formation.graph import Flags, Ints
from ..timing.buffer import TREND_SAMPLES
from ..timing.velocities import LEAST_SAMPLES
from .signals import Kind, Limits, Signals, find, key, least_swing, parts

STEP = 0.025  # s between two values of the finest level
LEVELS, FACTOR, LENGTH = 4, 4, 96  # Each level has LENGTH values, FACTOR times as far apart.
SPANS = LENGTH * STEP * FACTOR ** np.arange(LEVELS)  # of the levels: 2.4, 9.6, 38 and 154 s
LONGEST = float(SPANS[-1])
TURNS = 8  # turning points that are kept, which is three and a half cycles
LINGER = 10.0  # s that a signal is kept after its link has gone, since a swing may bring it back
MAX_LINGERING = 10_000  # such signals. Past that, those that have been gone longest are dropped.
SWING_NOISE = 5  # standard deviations by which a signal has to come back from a turning point
# A large reversal, as in thrashing, is over this many standard deviations, over this share of the
# link's mean length, and over twice the signal's limit.
THRASH_NOISE, THRASH_SHARE = 8, 0.25
THRASH_TURN = np.pi / 4  # rad. For a heading, it takes the place of that share of the length.
MEAN_TIME = 2.0  # s over which that mean length is taken
VELOCITY_NOISE = 0.02  # m/s: the standard error that a velocity should stay within
NOISY = 0.03  # m of noise, over which one second of samples cannot give such a velocity
WIDTH_SLACK = 0.2  # of a step, so that the jitter of a 10 Hz stream does not double its window

# The arrays that have a row for each signal: the shape of a row, and what a new signal starts with.
_ROWS = {
    "linked_at": ((), 0.0),
    "noise": ((), np.nan),
    "period": ((), 0.0),
    "latest": ((), np.nan),
    "_offset": ((), np.nan),
    "_mean": ((), np.nan),
    "_direction": ((2,), 1.0),
    "_extreme": ((2,), np.nan),
    "_extreme_at": ((2,), np.nan),
    "turn_times": ((2, TURNS), np.nan),
    "turn_values": ((2, TURNS), np.nan),
}


def known_mean(values: np.ndarray) -> np.ndarray:
    """The mean along the last axis of the values that are not NaN."""
    known = values == values
    count = known.sum(axis=-1, dtype=values.dtype)
    return np.where(known, values, 0).sum(axis=-1) / np.where(count, count, np.nan)


class Trends(NamedTuple):
    """Which of the rows that were asked for, and their series as `velocities` takes them."""

    rows: Ints
    times: Floats
    valid: Flags
    values: Floats


class History:
    """`extended` gives a new one. An old one stays as it is, for a report that is read later."""

    linked_at: Floats
    noise: Floats
    period: Floats
    latest: Floats
    """Each signal's last known value as it came, jumps and all."""
    turn_times: Floats
    """(signals, 2, TURNS), oldest first: the turning points of any swing, and of large ones."""
    turn_values: Floats
    _offset: Floats
    """What the jumps and the planned changes add up to, from the signal's first value on."""
    _mean: Floats
    _direction: Floats
    _extreme: Floats
    _extreme_at: Floats

    def __init__(self) -> None:
        self.agents: Sequence[str] = ()
        self.keys: Ints = np.zeros(0, np.intp)
        self.count = 0
        """How many steps it has had."""
        self.newest: Floats = np.zeros((0, 0))
        """(signals, steps): the last known values at the steps that came last, jumps and all."""
        self._levels = [np.zeros((0, LENGTH), np.float32)] * LEVELS
        for name, (shape, _) in _ROWS.items():
            setattr(self, name, np.zeros((0, *shape)))

    @property
    def now(self) -> float:
        return self.count * STEP

    @property
    def is_length(self) -> Flags:
        """Which signals are the length of a link."""
        return parts(self.keys)[0] <= Kind.LENGTH

    def halves(self) -> tuple["History", "History"]:
        """The links' signals of translation, and those of heading. They are only to be read."""
        middle, end = parts(self.keys)[0].searchsorted([Kind.HEADING, Kind.POSITION])
        return self._part(slice(middle)), self._part(slice(middle, end))

    def _part(self, rows: slice) -> "History":
        part = copy.copy(self)
        part._levels = [level[rows] for level in self._levels]
        for name in ("keys", *_ROWS):
            setattr(part, name, getattr(self, name)[rows])
        return part

    def for_agents(self, agents: Sequence[str]) -> "History":
        """The same, with the agents numbered by their places in this sorted list."""
        if agents == self.agents:
            return self
        place = {name: number for number, name in enumerate(agents)}
        numbers = np.array([*(place.get(name, -1) for name in self.agents), 0, 0], dtype=np.intp)
        kind, first, second = parts(self.keys)
        first, second = numbers[first], np.where(kind == Kind.POSITION, second, numbers[second])
        kept = np.flatnonzero((first >= 0) & (second >= 0))
        renumbered = self._with_rows(key(kind, first, second)[kept], kept)
        renumbered.agents = agents
        return renumbered

    def extended(self, signals: Signals, skipped: int, limits: Limits) -> "History":
        """With `skipped` steps of which nothing is known, and then the signals' values."""
        keys = signals.keys[signals.linked]
        gone = np.flatnonzero((self.linked_at > self.now - LINGER) & (find(keys, self.keys) < 0))
        if gone.size:
            latest_first = np.argsort(-self.linked_at[gone], kind="stable")
            keys = np.union1d(keys, self.keys[gone[latest_first[:MAX_LINGERING]]])
        same = np.array_equal(keys, self.keys)
        new = copy.copy(self) if same else self._with_rows(keys, find(self.keys, keys))

        rows = find(signals.keys, keys)
        given, signals = rows >= 0, signals.take(rows)
        values = np.where(given[:, None], signals.values, np.nan)
        new.count += skipped
        new.noise, new.period = (
            np.where(given, *pair)
            for pair in [(signals.noise, new.noise), (signals.period, new.period)]
        )
        new.linked_at = np.where(given & signals.linked, new.now, new.linked_at)
        smooth = new._unexplained(values, signals.jumped, signals.planned * given[:, None])
        new._note_turns(smooth, limits)
        new.count -= skipped
        while skipped:
            steps = min(skipped, FACTOR * LENGTH)
            new._append(np.full((len(keys), steps), np.nan, np.float32))
            skipped -= steps
        new._append(smooth.astype(np.float32))
        return new

    def windows(self, rows: Ints, seconds: Floats) -> tuple[Floats, Floats, Floats]:
        """The last `seconds` of each of these signals, from the finest level that spans them.

        Returns the (rows, LENGTH) times before now, which are NaN outside of a row's window, the
        values at those times, and each row's time between two values.
        """
        level = SPANS[:-1].searchsorted(seconds)
        size, back = FACTOR ** level[:, None], np.arange(1 - LENGTH, 1)
        times = STEP * (size * back - self.count % size - (size - 1) / 2)
        times[back <= -np.rint(seconds[:, None] / STEP / size)] = np.nan
        values = np.stack([each[rows] for each in self._levels])[level, np.arange(len(rows))]
        return times, values.astype(np.float64), STEP * size[:, 0].astype(np.float64)

    def swings(self, large: bool = False) -> Floats:
        """(signals, TURNS - 1): the distance from each turning point to the next."""
        return np.abs(np.diff(self.turn_values[:, int(large)]))

    def present_swings(self) -> Floats:
        """The mean of each signal's last two swings, or 0 if it has not turned for a cycle."""
        times = self.turn_times[:, 0]
        longest_cycle = np.fmax.reduce(times[:, 2:] - times[:, :-2], axis=1)
        is_present = self.now - times[:, -1] < longest_cycle
        return np.where(is_present, self.swings()[:, -2:].mean(axis=1), 0)

    def running_swings(self) -> Floats:
        """How far each signal has come since its last turning point."""
        return np.abs(self._extreme[:, 0] - self.turn_values[:, 0, -1])

    def troughs(self) -> Floats:
        """The lower of each signal's last two turning points, as it came."""
        return self.turn_values[:, 0, -2:].min(axis=1) + self._offset

    def spread(self, seconds: float) -> Floats:
        """How far each signal has ranged in the last `seconds`; NaN if it was unknown."""
        recent = self._levels[0][:, -round(seconds / STEP) :]
        return np.fmax.reduce(recent, axis=1) - np.fmin.reduce(recent, axis=1)

    def trends(self, keys: Ints, wanted: Flags) -> Trends | None:
        """Longer series than a stream's last second, for (k, components) keys.

        They are given where that second is too noisy for a velocity, or is `wanted` anyway.
        """
        noisy = self.noise > NOISY
        if not (len(self.keys) and (wanted.any() or noisy.any())):
            return None
        rows = find(self.keys, keys)
        step, lead = STEP * FACTOR, rows[:, 0]
        noise, period = np.nan_to_num(self.noise[lead]), np.maximum(self.period[lead], STEP)
        chosen = np.flatnonzero((rows >= 0).all(axis=1) & (wanted | noisy[lead]))
        if not chosen.size:
            return None
        # The variance of a slope that is fitted over `span` s is 12 period noise**2 / span**3.
        span = np.cbrt(12 * period * (noise / VELOCITY_NOISE) ** 2)
        width = np.ceil(np.maximum(span / TREND_SAMPLES, period) / step - WIDTH_SLACK)[chosen]
        width = np.clip(width, 1, LENGTH // TREND_SAMPLES).astype(np.intp)
        means = np.empty((len(chosen), keys.shape[1], TREND_SAMPLES))
        for each in np.unique(width).tolist():
            recent = self._levels[1][rows[chosen[width == each]], -each * TREND_SAMPLES :]
            means[width == each] = recent.reshape(*recent.shape[:2], -1, each).mean(axis=-1)
        back = (np.arange(-TREND_SAMPLES, 0) + 0.5) * width[:, None] * step
        valid = np.logical_and.accumulate(~np.isnan(means[:, 0, ::-1]), axis=1)[:, ::-1]
        valid &= width[:, None] * step > period[chosen, None] - step  # or two share their samples
        start = np.minimum((~valid).sum(axis=1, keepdims=True), TREND_SAMPLES - 1)
        times = np.maximum(back, np.take_along_axis(back, start, 1)) - STEP * (self.count % FACTOR)
        values = np.nan_to_num(means + self._offset[rows[chosen], None]).transpose(0, 2, 1)
        some = valid.sum(axis=1) >= LEAST_SAMPLES
        return Trends(chosen[some], times[some], valid[some], values[some]) if some.any() else None

    def _with_rows(self, keys: Ints, rows: Ints) -> "History":
        """With these keys, each from that row of this one; a row of -1 starts afresh."""

        def picked(array: np.ndarray, fresh: float) -> np.ndarray:
            return np.concatenate([array, np.full((1, *array.shape[1:]), fresh, array.dtype)])[rows]

        new = copy.copy(self)
        new.keys, new._levels = keys, [picked(level, np.nan) for level in self._levels]
        for name, (_, fresh) in _ROWS.items():
            setattr(new, name, picked(getattr(self, name), fresh))
        return new

    def _unexplained(self, values: Floats, jumped: Flags, planned: Floats) -> Floats:
        """The new values less the first, the jumps and the plan. It notes what they were."""
        known, held = ~np.isnan(values), np.column_stack([self.latest, values])
        if not known.all():  # Let each gap hold the value before it.
            columns = np.maximum.accumulate(known * np.arange(1, held.shape[1]), axis=1)
            held[:, 1:] = np.take_along_axis(held, columns, axis=1)
        was_known = ~np.isnan(held[:, :-1])
        explained = np.where(jumped & known & was_known, np.diff(held), planned * was_known)
        firsts = np.where(known & ~was_known, values, 0)
        offsets = np.cumsum(
            np.column_stack([np.nan_to_num(self._offset), explained + firsts]), axis=1
        )

        self.latest, self.newest = held[:, -1], held[:, 1:]
        self._offset = np.where(np.isnan(self.latest), np.nan, offsets[:, -1])
        mean = np.where(np.isnan(self._mean), self.latest, self._mean)
        self._mean = mean + min(values.shape[1] * STEP / MEAN_TIME, 1) * (self.latest - mean)
        return values - offsets[:, 1:]

    def _note_turns(self, values: Floats, limits: Limits) -> None:
        """An extreme is a turning point once the signal has come back from it by enough."""
        kind, first, second = parts(self.keys)
        link = find(self.keys, key(np.minimum(kind, Kind.LENGTH), first, second))
        is_heading = kind == Kind.HEADING
        limit = np.where(is_heading, limits.heading, limits.translation)
        large = np.fmax(
            2 * limit, np.where(is_heading, THRASH_TURN, THRASH_SHARE * self._mean[link])
        )
        enough = np.column_stack(
            [
                np.maximum(least_swing(limit), SWING_NOISE * self.noise),
                np.maximum(large, THRASH_NOISE * self.noise),
            ]
        ).ravel()
        for name in ("_direction", "_extreme", "_extreme_at", "turn_times", "turn_values"):
            setattr(self, name, getattr(self, name).copy())
        # From here on, each signal has two rows: one for any swing, and one for large ones.
        direction, extreme, extreme_at = (
            each.reshape(-1) for each in (self._direction, self._extreme, self._extreme_at)
        )
        times, points = self.turn_times.reshape(-1, TURNS), self.turn_values.reshape(-1, TURNS)
        rows = np.arange(2 * np.count_nonzero(kind < Kind.POSITION))  # Positions come last.
        values = values[rows // 2]

        # Each round follows the rows to their next turning point, and goes on with those that
        # have one.
        while values.size:
            sign, steps = direction[rows], values.shape[1]
            ahead = np.column_stack([extreme[rows], values]) * sign[:, None]
            furthest = np.fmax.accumulate(ahead, axis=1)
            is_back = ahead[:, 1:] < furthest[:, :-1] - enough[rows, None]
            turned = is_back.any(axis=1)
            end = np.where(turned, is_back.argmax(axis=1), steps)
            peak = furthest[np.arange(len(rows)), end]
            step = (ahead == peak[:, None]).argmax(axis=1)
            extreme[rows] = peak * sign
            extreme_at[rows] = np.where(step > 0, self.now + step * STEP, extreme_at[rows])
            if not turned.any():
                return

            rows, end = rows[turned], end[turned]
            times[rows] = np.column_stack([times[rows, 1:], extreme_at[rows]])
            points[rows] = np.column_stack([points[rows, 1:], extreme[rows]])
            direction[rows], extreme[rows] = -direction[rows], np.nan
            values = np.where(np.arange(steps) < end[:, None], np.nan, values[turned])

    def _append(self, values: Floats) -> None:
        count, self._levels = self.count, self._levels.copy()
        self.count += values.shape[1]
        for k, level in enumerate(self._levels):
            if not values.shape[1]:
                return
            level, total = np.hstack([level, values]), count + values.shape[1]
            self._levels[k], count = level[:, -LENGTH:], count // FACTOR
            end, groups = level.shape[1] - total % FACTOR, total // FACTOR - count
            values = known_mean(
                level[:, end - groups * FACTOR : end].reshape(len(level), groups, FACTOR)
            )
