"""What the fleet was told and what it did, over the stretches of a bag that say most about that.

A controller shows itself where its commands change. So the bag is cut into stretches of a few
seconds, and those with the largest changes are kept, in bounded memory.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats
from ...fleet.frames.chains import Poses
from ...fleet.motion.resampling import no_noise_sums, resample
from ...fleet.timing.instant import Instant

STEP = 0.01  # s between the poses of a stretch
LENGTH, CONTEXT = 500, 200  # steps: a stretch's own, and those before it that it also holds
CHUNK = 50  # steps that gather before the samples are read
MAX_STRETCHES, MAX_AGENTS = 24, 100
MAX_COMMANDS = 5000  # that are held for one agent
MAX_INTERVALS = 2000  # that are held for one agent


def step_times(first: int, end: int) -> Floats:
    """The times of the steps from `first` to just before `end`, in s."""
    return np.arange(first, end, dtype=np.float64) * STEP


class Stretch(NamedTuple):
    """Times are in s from its first step."""

    agents: tuple[str, ...]
    poses: Poses
    """(agents, steps). A position is NaN where it is unknown."""
    anchored: bool
    """Whether those are in a fixed frame. If not, they are in the frame of the first agent."""
    measured: Floats
    """(agents, agents): the weight with which each measures each."""
    pose_period: float
    commands: dict[str, Floats]
    """By agent, rows of the time, the velocity or the position setpoint, and the rate of turn.

    The first row is from before the first step, unless it is the agent's first command of all.
    """
    heard_since: float
    """When the run began."""
    first_step: int
    """Counted from the start of the clock."""


class _Chunk(NamedTuple):
    start: int
    agents: list[str]
    poses: Poses


class Recording:
    def __init__(self) -> None:
        self._kept: list[tuple[float, int, Stretch]] = []  # a heap
        self._count = 0
        self.commanded: set[str] = set()
        """The names that commands have come for."""
        self.intervals: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MAX_INTERVALS))
        """By agent, the times between two commands."""
        self.changes: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MAX_INTERVALS))
        """By agent, the times between two changes of its command."""
        self.lacks_poses = False
        """Whether there were times at which only positions or ranges joined some robots."""
        self._spans = np.zeros(2)  # that the poses have covered, by their arrivals and their stamps
        self._begin(math.inf)

    def _begin(self, now: float) -> None:
        self._since, self._next, self._fresh = now, None, 0
        self._chunks: deque[_Chunk] = deque()
        self._commands: dict[str, deque[tuple[float, ...]]] = defaultdict(
            lambda: deque(maxlen=MAX_COMMANDS)
        )
        self._changed: dict[str, float] = {}
        self._instant: Instant | None = None

    @property
    def stretches(self) -> list[Stretch]:
        return [stretch for _, _, stretch in sorted(self._kept, key=lambda entry: entry[1])]

    @property
    def pace(self) -> float:
        """How fast the poses' stamps run against the times of recording; 1 if they have none."""
        return float(self._spans[1] / self._spans[0]) if self._spans[0] > 1 else 1.0

    def add_command(self, agent: str, now: float, command: tuple[float, ...]) -> None:
        if agent not in self.commanded and len(self.commanded) >= 10 * MAX_AGENTS:
            return
        self.commanded.add(agent)
        self._since, past = min(self._since, now), self._commands[agent]
        if past:
            self.intervals[agent].append(now - past[-1][0])
            if command != past[-1][1:]:
                if agent in self._changed:
                    self.changes[agent].append(now - self._changed[agent])
                self._changed[agent] = now
        past.append((now, *command))

    def add_instant(self, instant: Instant) -> None:
        self._since = min(self._since, instant.now)
        if instant.empty or not 1 < len(instant.agents) <= MAX_AGENTS:
            return
        if not (instant.measured.has_rotation.all() or _is_anchored(instant)):
            self.lacks_poses = True
            return
        aligned = instant.streams.aligned
        end = math.floor(aligned.common_time / STEP) + 1
        oldest = math.ceil(
            aligned.times[aligned.first][aligned.buffer.dynamic].min(initial=end * STEP) / STEP
        )
        if self._next is None or self._next < oldest - CONTEXT:
            self._cut()
            self._next = oldest
            self._chunks.clear()
        self._instant = instant
        if end - self._next >= CHUNK:
            self._read(instant, end)

    def end_run(self) -> None:
        """Call when the clock is reset, and at the end."""
        if self._instant and self._next is not None:
            self._read(
                self._instant, math.floor(self._instant.streams.aligned.common_time / STEP) + 1
            )
        self._cut()
        self._begin(math.inf)

    def _read(self, instant: Instant, end: int) -> None:
        assert self._next is not None
        if end - self._next < 2:
            return
        aligned, rows = instant.streams.aligned, instant.measured.streams
        times = STEP * np.arange(self._next, end)
        streams = resample(aligned, times, rows, no_noise_sums(len(aligned.first))).poses
        numbers, poses = _located(instant, streams) or _by_measurements(instant, streams)
        self._chunks.append(_Chunk(self._next, [instant.agents[k] for k in numbers], poses))
        self._next, self._fresh = end, self._fresh + len(times)
        buffer = aligned.buffer
        spans = buffer.rows[aligned.last, :2] - buffer.rows[aligned.first, :2]
        if (running := buffer.dynamic & buffer.sound).any():
            self._spans += np.median(spans[running], axis=0)
        if self._fresh >= LENGTH:
            self._cut()

    def _cut(self) -> None:
        """Make a stretch of the steps that are new, and keep it if it is among the best."""
        if not (self._fresh and self._instant and self._next is not None):
            return
        steps, self._fresh = CONTEXT + self._fresh, 0
        first, instant = self._next - steps, self._instant
        agents = tuple(self._chunks[-1].agents)
        commands = {}
        for name in self._commands.keys() & set(agents):
            table = np.array(self._commands[name])
            table[:, 0] -= STEP * first
            commands[name] = table[max(table[:, 0].searchsorted(0.0) - 1, 0) :]
        score = sum(map(_liveliness, commands.values()))
        if score and (len(self._kept) < MAX_STRETCHES or score > self._kept[0][0]):
            period = float(np.median(instant.streams.aligned.period[instant.table.source_rows]))
            stretch = Stretch(
                agents,
                _joined(self._chunks, agents, first, steps),
                _is_anchored(instant),
                _weights(instant, agents),
                period,
                commands,
                self._since - STEP * first,
                first,
            )
            self._count += 1
            heapq.heappush(self._kept, (score, self._count, stretch))
            if len(self._kept) > MAX_STRETCHES:
                heapq.heappop(self._kept)
        while len(self._chunks) > 1 and self._chunks[1].start <= self._next - CONTEXT:
            self._chunks.popleft()
        for past in self._commands.values():
            while len(past) > 1 and past[1][0] < STEP * (self._next - CONTEXT):
                past.popleft()


def of_agents(stretch: Stretch, agents: Sequence[str]) -> Stretch:
    """The stretch without any other names."""
    rows = [row for row, name in enumerate(stretch.agents) if name in agents]
    return stretch._replace(
        agents=tuple(stretch.agents[row] for row in rows),
        poses=Poses._make(part[rows] for part in stretch.poses),
        measured=stretch.measured[np.ix_(rows, rows)],
        commands={name: table for name, table in stretch.commands.items() if name in agents},
    )


def joined(stretches: Sequence[Stretch]) -> list[Stretch]:
    """The stretches, with those that follow each other in one fleet made into one."""
    result = list(stretches[:1])
    for stretch in stretches[1:]:
        last = result[-1]
        shift = stretch.first_step - last.first_step
        follows = shift + CONTEXT == last.poses.position.shape[1]
        same_fleet = (stretch.agents, stretch.anchored) == (last.agents, last.anchored)
        if not (follows and same_fleet and np.array_equal(stretch.measured, last.measured)):
            result.append(stretch)
            continue
        commands = dict(last.commands)
        for name, table in stretch.commands.items():
            earlier, later = commands.get(name, table[:0]), table + STEP * shift * np.eye(5)[0]
            is_new = later[:, 0] > earlier[:, 0].max(initial=-math.inf) + 1e-9
            commands[name] = np.vstack([earlier, later[is_new]])
        parts = zip(last.poses, stretch.poses, strict=True)
        poses = Poses._make(np.concatenate([old, new[:, CONTEXT:]], axis=1) for old, new in parts)
        result[-1] = last._replace(poses=poses, commands=commands)
    return result


def _liveliness(commands: Floats) -> float:
    """How much an agent's command varies in a stretch. One that begins there comes from 0."""
    values = commands[:, 1:] if commands[0, 0] <= 0 else np.vstack([np.zeros(4), commands[:, 1:]])
    return float(np.ptp(values, axis=0) @ np.ptp(values, axis=0))


def _is_anchored(instant: Instant) -> bool:
    return any(each.linking.sum() > 1 for each in instant.located.values())


def _located(instant: Instant, streams: Poses) -> tuple[list[int], Poses] | None:
    """The poses in the fixed frame that most agents use."""
    if not _is_anchored(instant):
        return None
    most = max(instant.located.values(), key=lambda each: each.linking.sum())
    return most.agents.tolist(), most.chains.product(streams)


def _by_measurements(instant: Instant, streams: Poses) -> tuple[list[int], Poses]:
    """The poses in the first agent's frame, along the shortest ways through the measurements."""
    ends, chains, *_ = instant.measured
    steps = streams.position.shape[1]
    found = {int(ends.min(initial=len(instant.agents) - 1)): np.tile(np.eye(8)[0], (steps, 1))}
    seen = algebra.join(*chains.product(streams))
    queue = deque(found)
    while queue:
        here = queue.popleft()
        for side, row in np.argwhere(ends == here).tolist():
            if (there := int(ends[1 - side, row])) not in found:
                step = algebra.conjugate(seen[row]) if side else seen[row]
                found[there] = algebra.product(found[here], step)
                queue.append(there)
    numbers = sorted(found)
    poses = np.array([found[number] for number in numbers])
    position = 2 * algebra.quaternion_product(poses[..., 4:], algebra.conjugate(poses[..., :4]))
    return numbers, Poses(position[..., 1:], poses[..., :4])


def _joined(chunks: deque[_Chunk], agents: tuple[str, ...], first: int, steps: int) -> Poses:
    position = np.full((len(agents), steps, 3), np.nan)
    rotation = np.tile(np.eye(4)[0], (len(agents), steps, 1))
    for start, names, poses in chunks:
        skipped = max(first - start, 0)
        span = slice(start + skipped - first, start + poses.position.shape[1] - first)
        for row, name in enumerate(names):
            if name in agents and span.stop > 0:
                position[agents.index(name), span] = poses.position[row, skipped:]
                rotation[agents.index(name), span] = poses.rotation[row, skipped:]
    return Poses(position, rotation)


def _weights(instant: Instant, agents: tuple[str, ...]) -> Floats:
    ends, _, rows, _ = instant.measured
    weights = np.zeros((len(instant.agents),) * 2)
    weights[tuple(ends)] = instant.streams.aligned.buffer.weight[rows]
    numbers = [instant.agents.index(name) for name in agents if name in instant.agents]
    return (
        weights[np.ix_(numbers, numbers)]
        if len(numbers) == len(agents)
        else np.zeros((len(agents),) * 2)
    )
