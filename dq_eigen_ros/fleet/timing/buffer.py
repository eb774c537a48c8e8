"""The streams' recent samples, put on one clock and interpolated to one time.

A robot's stamps say when it measured, but on its own clock. All that shows of that clock is its
lag: the least that an arrival follows a stamp, which is latency less skew. Streams whose lags
are close are taken to share a clock. Any other is placed as if its latency were the usual one.

Close means within 0.25 s and `clock_tolerance` of most others, however far all are from the
monitor's clock. Stamps that are zero, constant or jumping give way to arrival times. Stamps that
all run at under half or over twice the pace of their arrival are a simulator's, and are trusted.

A report judges the latest instant that all streams have passed. It waits for none that is over
PATIENCE behind, or one and a half periods in a slower fleet. A link with no samples around that
instant stays in the graph until `timeout`, but is not `verifiable` in that report. A pose with none
is carried on at its last velocity.
"""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from ...algebra import Floats, length
from ...formation.faults.calibration import CLOCK_SPAN
from ...formation.graph import Flags, Ints
from ...lazy import lazy
from ..frames.chains import Poses
from ..messages.stream import JUMP, MAX_SAMPLES, ROW, TRIMMED, Stream

ARRIVAL_NOISE = 0.03  # s, one standard deviation: how much latencies differ
PATIENCE = 0.3  # s that a report waits for a stream, or longer in a slow fleet
NEAR = 0.002  # s from a sample, within which that sample will do
SLACK = 0.02  # s by which a sample's time may move when the lags are measured again
SHORT_GAP = 0.25  # s; a longer one is bridged only if the stream is always that slow
MAX_BRIDGED_GAP = 6.5  # s. In a longer gap a robot may have done anything, such as a whole turn.
BENDING = 0.7  # 1/s: a chord is off by about rate (t - t0) (t1 - t) times this
TREND_SPAN, TREND_SAMPLES = 1.0, 11  # s and samples, from which a trend is taken
SLOW_SAMPLES = 5  # that give a velocity however old they are, and of which two may be a jump
MAX_GAP_RATIO = 1.6  # times a stream's usual gap. A longer one means that a message was lost.
EXTRAPOLATION_ERROR = 0.4  # of the way that a pose is carried on, as a standard deviation
# Streams share a clock only if this share of them does. A few lags are close by chance.
SHARED_CLOCK_SHARE = 0.6
PATIENT_PERIODS, JITTER = 1.5, 0.1  # A slow fleet is waited for that many periods, and s more.
# The stamps are a simulator's if they run this many times faster or slower than their arrivals.
# Past the second, they are nonsense. It takes PACE_SPAN s of arrivals to tell.
LEAST_PACE_RATIO, MAX_PACE_RATIO, PACE_SPAN = 2, 50, 0.5
LEAST_STAMP_PACE = 0.2  # of the fleet's. Stamps that run slower still are stuck, or no times.
RATE_SPACING, MAX_RATE_STRIDE = 0.04, 8  # s and samples between those that give a velocity
QUATERNION_TO_ANGLE = 2.1  # A small turn is twice the change of its quaternion; the rest is margin.
LEVER = np.array([2.0, 1.0])  # m/rad and 1, to add a turn to a shift: what it moves a point at 2 m

_PAIRS = np.triu_indices(SLOW_SAMPLES, 1)
_WXYZ = np.array([8, 5, 6, 7])  # the columns of a sample's quaternion


def _pace(spans: Floats) -> float:
    """How fast the stamps run against the arrivals, given the (k, 2) time that each has spanned.

    It is 1 unless they plainly come from a simulator or a bag that is slower or faster than life.
    """
    paces = [stamps / arrivals for arrivals, stamps in spans.tolist() if arrivals > PACE_SPAN]
    pace = median(paces) if paces else 1.0
    return pace if pace > 0 and LEAST_PACE_RATIO < max(pace, 1 / pace) < MAX_PACE_RATIO else 1.0


class SampleBuffer:
    """A copy of all streams' samples as one array, each stream's in their order of arrival."""

    def __init__(self, streams: Sequence[Stream], start: float) -> None:
        """Of a stream that last arrived by `start`, and so has expired, one sample is kept."""
        self._streams, fresh = streams, [stream.fresh(start) for stream in streams]
        parts = [s.samples if f else s.samples[-ROW:] for s, f in zip(streams, fresh, strict=True)]
        self.rows = np.frombuffer(b"".join(parts)).reshape(-1, ROW)
        self.counts = np.fromiter(map(len, parts), np.intp, len(parts)) // ROW
        self.ends = self.counts.cumsum()
        self.starts = self.ends - self.counts
        self.newest_rows = self.rows.take(self.ends - 1, axis=0)
        """Each stream's last sample."""
        self.fresh = np.array(fresh, dtype=bool)
        self.weight = np.array([stream.weight for stream in streams])
        self.dynamic = self.fresh & np.array([not s.route.static for s in streams], dtype=bool)
        """Fresh, and not static."""
        self.arrival = self.newest_rows[:, 0].copy()
        """Of each stream's last message; -inf if its stamp has stopped, or after a clock jump."""
        self.interval = np.zeros(len(streams))
        """Between the last two messages of a stream that has only one sample here, and else 0."""
        for row in np.flatnonzero((self.counts == 1) & (self.dynamic | ~self.fresh)).tolist():
            stream = streams[row]
            self.arrival[row] = -np.inf if stream.stuck else stream.arrival
            self.interval[row] = stream.interval
        span = (self.newest_rows - self.rows.take(self.starts, axis=0))[:, :2]
        self.sound = sound = np.array([stream.sound_stamps for stream in streams]) >= self.counts
        """Whether a stream's stamps follow each other, at whatever pace."""
        self._pace = pace = _pace(span.compress(self.dynamic & sound, axis=0))
        least_span = LEAST_STAMP_PACE * min(pace, 1) * span[:, 0] - JUMP
        self.stamped = self.dynamic & sound & (span[:, 1] > least_span)
        """Whether all of a stream's stamps can be trusted to space its samples."""
        self.lag = np.minimum.reduceat(self.paced(self.rows[:, 0]) - self.rows[:, 1], self.starts)
        lags = np.sort(self.lag[self.stamped])
        self.usual_lag = lags[(len(lags) - 1) // 2] if len(lags) else 0.0

    @lazy
    def from_gps(self) -> Flags:
        return np.array([stream.route.is_gps for stream in self._streams], dtype=bool)

    def paced(self, arrivals: Floats) -> Floats:
        """These times of arrival, with the time since each counted as the robots' clocks do."""
        if self._pace == 1:
            return arrivals
        newest = self.newest_rows[self.dynamic, 0].max()
        return newest + self._pace * (arrivals - newest)

    def overflowed_since(self, time: float) -> list[int]:
        """The streams that had no room for all samples that have arrived since that time."""
        full = np.flatnonzero(self.counts > MAX_SAMPLES - TRIMMED)
        return full[self.rows[self.starts[full], 0] > time].tolist()

    def synchronised(self, max_lag: float) -> Flags:
        """The streams that share a clock: those whose lag is within `max_lag` of the usual one.

        None do unless most do, since a few lags are close by chance where clocks run free.
        """
        close = self.stamped & (np.abs(self.lag - self.usual_lag) < max_lag)
        return close & (close.sum() >= SHARED_CLOCK_SHARE * self.stamped.sum())


class AlignedBuffer:
    """The samples with their times on the node's clock, given which streams share a clock."""

    def __init__(self, buffer: SampleBuffer, synchronised: Flags, tolerance: float) -> None:
        self.buffer, self.synchronised = buffer, synchronised
        counts, self._rows = buffer.counts, buffer.rows
        self.first, self.last = buffer.starts, buffer.ends - 1
        # Even a wrong clock spaces its own samples better than their arrival does.
        shift = np.where(synchronised, buffer.usual_lag, buffer.lag)
        self.times = self._rows[:, 1] + shift.repeat(counts)
        if not buffer.stamped.all():
            self.times = np.where(np.repeat(buffer.stamped, counts), self.times, self._rows[:, 0])
        backwards = self.times[1:] < self.times[:-1]
        backwards[self.last[:-1]] = False
        if backwards.any():
            order = np.lexsort((self.times, np.repeat(self.first, counts)))
            self.times, self._rows = self.times[order], self._rows[order]

        self.newest = self.times[self.last]
        self.period = (self.newest - self.times[self.first]) / np.maximum(counts - 1, 1)
        periods = np.sort(self.period[buffer.dynamic])
        self._usual_period = periods[len(periods) // 2] if len(periods) else 0.0
        self.clock = (
            np.hypot(tolerance / CLOCK_SPAN, ARRIVAL_NOISE * ~synchronised) * buffer.dynamic
        )
        """Per stream, the standard deviation of its times."""

    @lazy
    def common_time(self) -> float:
        """The time to interpolate to: the newest that every stream has a sample at or after.

        Streams that are more than PATIENCE behind the newest are not waited for.
        """
        newest = self.newest[self.buffer.dynamic]
        patience = max(PATIENCE, PATIENT_PERIODS * self._usual_period + JITTER)
        return float(newest[newest >= newest.max() - patience].min()) if len(newest) else 0.0

    @property
    def covered(self) -> float:
        """For how many s before `common_time` any stream has samples."""
        end = self.common_time
        return end - float(self.times[self.first][self.buffer.dynamic].min(initial=end))

    def at(self, time: float, rough: float = 0.0, gap: Floats | float = 0.0) -> "Interpolation":
        """Every stream at `time`: interpolated, or else extrapolated from the nearest sample.

        A stream that is extrapolated by less than `rough` s counts as known, with more noise.
        So does one whose samples around `time` are within `gap` s, whatever its other gaps are.
        """
        passed = np.add.reduceat(self.times <= time, self.first, dtype=np.intp)
        before = np.maximum(self.first + passed - 1, self.first)
        after = np.minimum(self.first + passed, self.last)
        since, until = time - self.times[before], self.times[after] - time
        span, dynamic = since + until, self.buffer.dynamic
        bridged = after > before
        if not (span <= SHORT_GAP).all():
            bridged &= span <= np.maximum(self._longest_gap(before, after), gap)
        away = np.minimum(np.abs(since), np.abs(until))
        known = bridged | (away <= NEAR) | ~dynamic

        poses = self.poses_of(before)
        share = np.divide(since, span, out=np.zeros(len(span)), where=after > before)
        if share.any():
            poses = poses.towards(self.poses_of(after), share)
        error_time = BENDING * np.abs(since * until) * bridged
        if known.all():
            return Interpolation(self, poses, known, before, share, error_time)

        if (beyond := np.flatnonzero(~known & (after == before))).size:
            change = self.rates(beyond, before[beyond]) * since[beyond, None, None]
            poses.position[beyond], poses.rotation[beyond] = poses.take(beyond).moved(change)
        guessed = ~known & (away < rough)
        error_time += np.hypot(EXTRAPOLATION_ERROR * away, self.clock) * guessed
        return Interpolation(self, poses, known | guessed, before, share, error_time)

    def passed(self, times: Floats) -> Ints:
        """(streams, k): for each of these times, the row of each stream's first later sample."""
        reach = 1000.0  # s, so that one sorted array holds the times of all streams in turn
        base = 4 * reach * np.arange(len(self.first))
        keys = np.clip(self.times - times[-1], -reach, reach) + np.repeat(base, self.buffer.counts)
        return keys.searchsorted(base[:, None] + (times - times[-1]), "right")

    def _longest_gap(self, before: Ints, after: Ints) -> Floats:
        """The longest gap that may be interpolated over, going by the stream's other gaps."""
        others = self.buffer.counts - 2
        rest = self.period * (others + 1) - (self.times[after] - self.times[before])
        usual = np.divide(rest, others, out=np.full(len(rest), np.inf), where=others > 0)
        # Of two samples alone nothing is known, and the rest of the fleet has to say.
        usual = np.where(np.isinf(usual), self._usual_period, usual)
        return np.clip(MAX_GAP_RATIO * usual, SHORT_GAP, MAX_BRIDGED_GAP)

    def rates(self, streams: Ints, near: Ints) -> Floats:
        """Angular and linear velocities (k, 2, 3) of the streams, around their samples `near`.

        A jump is no velocity. Of five samples, four pairs at least lie on one side of it.
        """
        first, last = self.first[streams, None], self.last[streams, None]
        period = np.maximum(self.period[streams, None], 1e-3)
        stride = np.clip(RATE_SPACING // period, 1, MAX_RATE_STRIDE).astype(np.intp)
        low = np.maximum(np.minimum(near[:, None] - 2 * stride, last - 4 * stride), first)
        rows = low + stride * np.arange(SLOW_SAMPLES)
        a, b = (np.minimum(rows, last)[:, side] for side in _PAIRS)
        span = self.times[b] - self.times[a]
        valid = (span > 0) & (rows <= last)[:, _PAIRS[1]]
        change = self.poses_of(a).change_to(self.poses_of(b))
        rates = change * np.divide(1, span, out=np.zeros_like(span), where=valid)[..., None, None]
        speed = np.where(valid, length(rates) @ LEVER, np.inf)
        typical = np.take_along_axis(np.sort(speed), (valid.sum(1, keepdims=True) - 1) // 3, 1)
        # The direction is best where it is nearest, so take the nearest pair that is not wild.
        # Of two that are equally near, the hundredth of the span picks the shorter.
        middle = self.times[near] + self.period[streams] / 2
        distance = np.abs(self.times[a] + span / 2 - middle[:, None]) + 0.01 * span
        chosen = np.where(valid & (speed <= 2 * typical), distance, np.inf).argmin(axis=1)
        return rates[np.arange(len(streams)), chosen]

    def jumps(self, start: float, end: float, least: Floats) -> tuple[Ints, Floats, Floats]:
        """The samples from `start` to `end`, each held against the line between its neighbours.

        Those plainly within `least`, in rad and m, are left out. Returns each one's stream, its
        distance (k, 2), and the times (k, 2) of itself and of the neighbour that it differs from
        most. One of those two is the wrong one.
        """
        inside = np.zeros(len(self.times), dtype=bool)
        inside[:-1] = (self.times[1:] > start) & (self.times[1:] <= end)
        inside[self.first] = inside[self.last] = False
        rows = np.flatnonzero(inside)
        # The weights of a sample's two times, its translation and its quaternion.
        scale = np.array([0, 1 / least[1], QUATERNION_TO_ANGLE / least[0]]).repeat([2, 3, 4]) ** 2
        own = self._rows.take(rows, axis=0)
        back, forth = ((self._rows.take(rows + k, axis=0) - own) ** 2 @ scale for k in (-1, 1))
        rows = rows[np.maximum(back, forth) > 1]
        if not rows.size:
            return rows, np.empty((0, 2)), np.empty((0, 2))
        earlier, time, later = (self.times[rows + k] for k in (-1, 0, 1))
        poses = self.poses_of(rows)
        back, forth = (poses.change_to(self.poses_of(rows + k)) for k in (-1, 1))
        share = ((time - earlier) / np.maximum(later - earlier, 1e-9))[:, None, None]
        distance = length(back + share * (forth - back)) * (later - earlier < 1)[:, None]
        other = np.where((length(back) - length(forth)) @ LEVER > 0, earlier, later)
        return self.first.searchsorted(rows, "right") - 1, distance, np.stack([time, other], 1)

    def recent(self) -> tuple[Floats, Flags, Poses]:
        """Up to TREND_SAMPLES from each stream's last second, (streams, samples).

        Returns their times less `common_time`, flags for those that exist, and their poses.
        """
        last = self.last[:, None]
        start = np.repeat(self.newest - TREND_SPAN - 1e-6, self.buffer.counts)
        count = np.add.reduceat(self.times >= start, self.first, dtype=np.intp)
        count = np.maximum(count, np.minimum(self.buffer.counts, SLOW_SAMPLES))[:, None]
        stride = np.maximum((count - 1) / (TREND_SAMPLES - 1), 1)
        back = (np.arange(TREND_SAMPLES - 1, -1, -1) * stride).round().astype(np.intp)
        rows = last - np.minimum(back, count - 1)
        return self.times[rows] - self.common_time, back < count, self.poses_of(rows)

    def poses_of(self, rows: Ints) -> Poses:
        picked = self._rows.take(rows, axis=0)
        return Poses(picked[..., 2:5], picked.take(_WXYZ, axis=-1))


class Interpolation(NamedTuple):
    """Every stream at one time, a row for each."""

    aligned: AlignedBuffer
    poses: Poses
    known: Flags
    """Whether it has samples around that time."""
    near: Ints
    """The sample at or before that time, or else the first."""
    share: Floats
    """How far it is from the sample `near` to the next."""
    error_time: Floats
    """In s. Times the stream's speed, it gives the likely error of the interpolation."""

    def rates(self) -> Floats:
        return self.aligned.rates(np.arange(len(self.near)), self.near)

    def usual_speed(self, rates: Floats) -> Floats | None:
        """The fleet's median speeds, in rad/s and m/s. None while most streams have one sample."""
        buffer = self.aligned.buffer
        known = buffer.dynamic & (buffer.counts > 1)
        enough = 2 * known.sum() > buffer.dynamic.sum()
        return np.median(length(rates[known]), axis=0) if enough else None
