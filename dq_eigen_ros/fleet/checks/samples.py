"""What one stream's own samples show to be impossible.

- A stamp did advance, and has stood still for `timeout`: a tracker repeats a lost body's last pose,
  which is no longer used. A stamp that was always the same, or is 0, is fine.
- A pose jittered along and about all axes, or the others in its message do, and it has repeated to
  the last bit for `timeout`: the same, under new stamps. Wheel odometry and a simulator with no
  noise may stand still. A range that jittered counts like a pose. GPS may stand still too,
  unless the vehicle was at speed when the fix began to repeat.
- A stream's stamps have fallen `timeout` behind the others': its link is too slow. A clock that is
  set, and a simulator's pace, do not count.
"""

import math
from collections.abc import Iterator

import numpy as np

from ... import algebra
from ...algebra import Floats, length
from ...formation.graph import Flags, Ints
from ...formation.measurement import Detail
from ...formation.report import Finding
from ..frames.chains import ChainTable
from ..frames.names import is_sensor
from ..frames.roles import MeasurementSource, Roles
from ..messages.stream import Stream
from ..timing.buffer import SampleBuffer
from .memory import Memory
from .poses import TOP_SPEED
from .streams import about

SAME = 1e-12  # what reading a pose in two ways may change it by
LEAST_JITTER = 2e-6  # m or rad; the rounding of a float32 is less
JITTER_SAMPLES = 7, 24  # the least and the most that are looked at
# A range jitters if its third differences are this many times the step to which it is rounded. That
# is a noise of three steps, which repeats a value ten times in a row once in a hundred million.
RANGE_JITTER = 10
HOLD = 0.2  # s that a pose is repeated before its past is looked at
LEAST_HOP, LEAST_HOPS = 0.3, 4  # m, and how many in the buffer
HOP_TIME = 0.15  # s; slower hops may be a sampled controller's, and count as motion
# Of smooth motion, each order of differences is under this share of the one before. Of noise it is
# about twice as large.
SMOOTH_SHRINKING = 0.6
HOP_CLEARANCE = 12  # times the scatter about the two paths, by which a hop is no noise
# No vehicle stops dead from this speed, in m/s. It has to be this many standard errors over 0.
LEAST_SPEED, SPEED_ERRORS = 1.0, 5
SPEED_SAMPLES = 4, 10  # the least and the most that it is taken from
CLOCK_DRIFT = 0.005  # s/s that a clock may lose


def _samples(buffer: SampleBuffer, row: int) -> Floats:
    return buffer.rows[buffer.starts[row] : buffer.starts[row] + buffer.counts[row]]


def _differ(first: Floats, second: Floats) -> np.ndarray:
    return np.abs(first[..., 2:] - second[..., 2:]).max(axis=-1) > SAME


def _jitters(samples: Floats, oriented: bool) -> bool:
    """Whether they have a sensor's noise along and about all three axes.

    Wheel odometry has it in a plane at most. And differences of smooth motion shrink with each
    order, while those of noise grow.
    """
    if len(samples) < JITTER_SAMPLES[0]:
        return False
    samples = samples[-JITTER_SAMPLES[1] :]
    rotation = samples[:, [8, 5, 6, 7]]
    turns = algebra.quaternion_product(rotation, algebra.conjugate(rotation[-1]))
    order = min(max(len(samples) - 6, 3), 6)  # the higher, the less is left of the motion
    least = LEAST_JITTER * math.sqrt(math.comb(2 * order, order))
    for values in [samples[:, 2:5], algebra.rotation_vector(turns)][: 1 + oriented]:
        sizes, next_sizes = (
            np.linalg.svd(np.diff(values, k, axis=0), compute_uv=False) for k in (order, order + 1)
        )
        # By the second singular value, since a manoeuvre may hide the noise along one axis.
        if sizes[2] < least or next_sizes[1] < SMOOTH_SHRINKING * sizes[1]:
            return False
    return True


def _is_at_speed(samples: Floats) -> bool:
    """Whether they move on by more than their noise explains, and the last step is no slower."""
    if len(samples) < SPEED_SAMPLES[0]:
        return False
    times, places = samples[-SPEED_SAMPLES[1] :, 0], samples[-SPEED_SAMPLES[1] :, 2:4]
    times, places = times - times.mean(), places - places.mean(axis=0)
    spread = max(float(times @ times), 1e-12)
    velocity = times @ places / spread
    scatter = math.sqrt(np.square(places - np.outer(times, velocity)).sum() / (2 * len(times) - 4))
    last_step = length(places[-1] - places[-2])
    is_moving = length(velocity) > max(LEAST_SPEED, SPEED_ERRORS * scatter / math.sqrt(spread))
    return bool(is_moving and last_step > LEAST_SPEED * np.diff(times).mean())


def _range_jitters(samples: Floats) -> bool:
    """Whether it has noise that is well over the steps to which a radio rounds it."""
    ranges = samples[-JITTER_SAMPLES[1] :, 2]
    if len(np.unique(ranges)) < JITTER_SAMPLES[0]:
        return False
    sizes, next_sizes = (np.median(np.abs(np.diff(ranges, order))) for order in (3, 4))
    least = max(LEAST_JITTER, np.diff(np.unique(ranges)).min())
    return bool(sizes > RANGE_JITTER * least and next_sizes > SMOOTH_SHRINKING * sizes)


def _should_have_changed(stream: Stream, distinct: Floats) -> bool:
    """Whether a stream with these last distinct samples cannot rightly repeat itself."""
    if stream.route.is_gps:  # Many GPS receivers hold their position while they stand.
        return _is_at_speed(distinct)
    if stream.route.detail == Detail.RANGE:
        return _range_jitters(distinct)
    return _jitters(distinct, stream.oriented)


def _repeating(table: ChainTable, buffer: SampleBuffer) -> tuple[Ints, Flags, Flags]:
    """The rows of the streams that track or measure an agent, and two flags for each.

    The first says that its last two samples are the same, and the second that it did move before.
    """
    rows = table.source_rows
    rows = rows[buffer.dynamic[rows] & (buffer.counts[rows] > 1)]
    last = buffer.newest_rows.take(rows, axis=0)
    repeats = ~_differ(buffer.rows.take(buffer.ends[rows] - 2, axis=0), last)
    if not repeats.any():
        return rows, repeats, repeats
    return rows, repeats, repeats & _differ(buffer.rows[buffer.starts[rows]], last)


class FreezeWatch:
    """A tracker that has lost a body may go on sending its last pose, under new stamps."""

    def __init__(self) -> None:
        self._held: dict[Stream, tuple[Floats, float]] = {}  # the repeated sample, and for how long
        self._now = -math.inf

    def is_suspicious(self, table: ChainTable, buffer: SampleBuffer) -> bool:
        """Whether a pose is held, or has just begun to repeat."""
        return bool(self._held) or bool(_repeating(table, buffer)[2].any())

    def update(
        self, table: ChainTable, buffer: SampleBuffer, now: float, timeout: float
    ) -> Iterator[Finding]:
        last = buffer.newest_rows
        elapsed, self._now = max(now - self._now, 0.0), now
        self._held = {
            stream: (sample, age + elapsed)
            for stream, (sample, age) in self._held.items()
            if stream in table.row and not _differ(sample, last[table.row[stream]])
        }
        for row, since in self._newly_held(table, buffer):
            self._held[table.roles.used[row]] = last[row], now - since
        frozen = [
            stream
            for stream, (_, age) in self._held.items()
            if age > timeout and buffer.fresh[table.row[stream]]
        ]
        text = "A tracker seems to have lost its body, whose pose now repeats to the last bit"
        return about(frozen, table.roles, "pose_frozen", text)

    def _newly_held(self, table: ChainTable, buffer: SampleBuffer) -> Iterator[tuple[int, float]]:
        """The rows of the streams that should jitter and have stopped, each with when it did."""
        streams, (rows, repeats, stopped) = table.roles.used, _repeating(table, buffer)
        for row in rows[stopped].tolist():
            stream, samples = streams[row], _samples(buffer, row)
            distinct = samples[np.append(True, _differ(samples[1:], samples[:-1]))]
            if stream in self._held or samples[-1, 0] - distinct[-1, 0] < HOLD:
                continue
            if _should_have_changed(stream, distinct):
                yield row, distinct[-1, 0]

        # A body that was lost from the start has the others in its message to go by.
        never = [
            row
            for row in (rows[repeats].tolist() if not repeats.all() else ())
            if streams[row].route.is_named_poses
            if not (streams[row].changed or streams[row] in self._held)
        ]
        others = {streams[row].route: row for row in rows[~repeats].tolist()} if never else {}
        for row in never:
            other = others.get(streams[row].route)
            if other is not None and _jitters(_samples(buffer, other), streams[other].oriented):
                yield row, streams[row].since


class BacklogWatch:
    """A link that passes less than is sent delivers ever older poses, and all of them look fresh.

    Only the growth of a stream's lag counts, and only beside the stream whose lag has grown least.
    So neither a clock that is wrong nor a simulator that is slow is a backlog.
    """

    def __init__(self) -> None:
        self._memory = Memory([math.nan, math.nan, 0.0])  # arrival, stamp, and s fallen behind

    def update(self, table: ChainTable, buffer: SampleBuffer, timeout: float) -> Iterator[Finding]:
        late, worst = self._look(table.roles.used, buffer, timeout)
        text = (
            f"A link seems unable to carry all that is sent, so send less. The stamps have fallen "
            f"{worst:.1f} s behind the others'"
        )
        return about(late, table.roles, "falling_behind", text)

    def _look(
        self, streams: list[Stream], buffer: SampleBuffer, timeout: float
    ) -> tuple[list[Stream], float]:
        """The streams that are over `timeout` behind, and by how many s the worst of all is."""
        state, last = self._memory.of(streams), buffer.newest_rows[:, :2]
        behind, (waited, advanced) = state[:, 2], (last - state[:, :2]).T
        running = buffer.dynamic & buffer.sound & (buffer.counts > 1)
        moved = (waited >= 0) & (advanced > np.where(running, 0, waited))  # or it has caught up
        drift = np.where(behind < timeout, CLOCK_DRIFT * waited, 0.0)
        behind[moved] = np.maximum(behind + waited - advanced - drift, 0)[moved]
        state[advanced != 0, :2] = last[advanced != 0]
        if running.sum() < 2:
            return [], 0.0
        best = np.flatnonzero(running)[behind[running].argmin()]
        behind[running] -= behind[best]
        lag = last[:, 0] - last[:, 1]
        # A clock that is slewed back to the others' time ends with their lag.
        behind[running & (behind > timeout / 2) & (np.abs(lag - lag[best]) < timeout / 4)] = 0.0
        late = running & (behind > timeout)
        if late.any():  # a slow stream shows its share of a common delay only now and then
            late &= behind > timeout + max(streams[k].interval for k in np.flatnonzero(running))
        return [streams[row] for row in np.flatnonzero(late)], behind.max()


def hopping(table: ChainTable, buffer: SampleBuffer) -> Iterator[Finding]:
    """Streams that jump back and forth between two places, faster than any robot could."""
    change = np.zeros((len(buffer.rows), 5))
    np.subtract(buffer.rows[1:, :5], buffer.rows[:-1, :5], out=change[1:])
    steps = length(change[:, 2:])
    impossible = (steps > LEAST_HOP + TOP_SPEED * change[:, 0]) & (change[:, 0] < HOP_TIME)
    impossible[buffer.starts] = False
    counts = np.add.reduceat(impossible, buffer.starts, dtype=np.intp)
    rows = np.flatnonzero(2 * counts >= LEAST_HOPS).tolist()
    streams = [table.roles.used[row] for row in rows if _has_two_paths(_samples(buffer, row))]
    text = "A pose hops between two places, as when two senders share a name"
    return about(streams, table.roles, "duplicate_name", text)


def _has_two_paths(samples: Floats) -> bool:
    """Whether the large steps lead from one smooth path to another and back, and are no noise."""
    moves = np.diff(samples[:, 2:5], axis=0)
    steps = length(moves)
    hops = steps > steps.max() / 2
    sides = np.append(0, np.cumsum(hops) % 2)
    if hops.sum() < LEAST_HOPS or np.bincount(sides).min() < 3:
        return False
    if ((moves[hops][1:] * moves[hops][:-1]).sum(axis=1) > 0).any():
        return False
    for side in (samples[sides == 0], samples[sides == 1]):
        powers = np.vander(side[:, 0] - side[0, 0], 2 if len(side) < 8 else 3)
        left = side[:, 2:5] - powers @ np.linalg.lstsq(powers, side[:, 2:5], rcond=None)[0]
        if HOP_CLEARANCE * length(left).mean() > steps[hops].min():
            return False
    return True


def at_zero(table: ChainTable, buffer: SampleBuffer) -> Iterator[Finding]:
    """Detections that put their target exactly where the sensor is."""
    zero = np.flatnonzero(buffer.rows[:, 2] == 0)
    if not zero.size:
        return iter(())
    zero = zero[~buffer.rows[zero, 3:5].any(axis=1)]
    rows = np.unique(buffer.starts.searchsorted(zero, "right") - 1)
    streams = {table.roles.used[row] for row in rows[buffer.dynamic[rows]].tolist()}
    text = "A detector seems to lack its camera's calibration, and puts its target at exactly 0"
    return about(_detections(streams, table.roles), table.roles, "zero_measurement", text)


def _detections(streams: set[Stream], roles: Roles) -> list[Stream]:
    """Those of the streams that come from a sensor, and not from a robot's own estimate."""
    found = []
    for source in roles.sources if streams else ():
        stream, measures = source.stream, isinstance(source, MeasurementSource)
        if stream in streams and (isinstance(source, MeasurementSource) or not source.direct):
            mounted = measures and len(source.chain) > 1
            if mounted or is_sensor(stream.parent):
                found.append(stream)
    return found
