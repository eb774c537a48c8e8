"""What each robot was told at every step of a stretch, and whether its start was recorded.

A recorder subscribes only once a topic has a publisher, and so misses the first commands. If the
first one that it has already moves the robot, nobody knows how long it had been sent before.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...algebra import Floats, length
from ...lazy import lazy
from .recording import STEP, Stretch, step_times

WORLD, BODY, TURNS = "the world's frame", "each robot's own frame", "rates of turn"
# A command that asks for under this share of the fleet's largest effort leaves a robot at rest.
RESTING_SHARE = 0.1
# A velocity holds for this many periods, and at least this long in s. After that, a robot may have
# stopped or not for STOP_TIME s, and then it stands.
HELD_PERIODS, MIN_HELD_TIME, STOP_TIME = 3, 0.3, 1.0
MIN_TIME_BEFORE_START = 0.5  # s of poses, without which a start shows no robot at rest
MAX_SAG = 0.15  # m. A drone may hover this far under its setpoint, and be at rest.
MIN_START_OFFSET = 0.25  # m. Smaller first moves drown in gusts and noise.


class Told:
    """The commands of some stretches. They are velocities, or else position setpoints."""

    def __init__(self, stretches: Sequence[Stretch], period: float, are_setpoints: bool) -> None:
        self.stretches, self.period, self.are_setpoints = stretches, period, are_setpoints
        efforts = [self.effort(each, name) for each in stretches for name in each.commands]
        self.resting_effort = RESTING_SHARE * max((each.max() for each in efforts), default=0.0)

    def _gaps(self, stretch: Stretch, agent: str) -> Floats:
        """How far each setpoint asks the robot to go."""
        table = stretch.commands[agent]
        gaps = table[:, 1:4] - position_at(stretch, agent, table[:, 0])
        gaps[np.abs(gaps[:, 2]) < MAX_SAG, 2] = 0.0
        # If the gap never closes, the setpoints have another origin than the poses.
        usual = np.median(gaps, axis=0)
        return gaps - usual if length(gaps).min() > length(usual) / 2 else gaps

    def effort(self, stretch: Stretch, agent: str) -> Floats:
        """How much each command asks of the robot: a speed, or the distance to the setpoint."""
        if self.are_setpoints:
            return length(self._gaps(stretch, agent))
        return np.linalg.norm(stretch.commands[agent][:, 1:], axis=1)

    def start_is_missing(self, stretch: Stretch, agent: str) -> bool:
        """Whether the agent's first command of all is in this stretch, and already moves it."""
        is_first = stretch.commands[agent][0, 0] > 0
        return bool(is_first and self.effort(stretch, agent)[0] > self.resting_effort)

    @lazy
    def _waits(self) -> list[float]:
        """For each missing start, how long the recording had run by then, in s."""
        return [
            float(table[0, 0]) - stretch.heard_since
            for stretch in self.stretches
            for name, table in stretch.commands.items()
            if self.start_is_missing(stretch, name)
        ]

    @property
    def any_start_is_missing(self) -> bool:
        return bool(self._waits)

    @property
    def began_in_flight(self) -> bool:
        return any(wait < MIN_TIME_BEFORE_START for wait in self._waits)

    def rates(self, stretch: Stretch, agent: str, missed_time: float = 0.0) -> Floats:
        """(steps, 4): how fast the agent was told to move and turn, or NaN where that is unknown.

        Where the start is missing, the first command is taken to have begun `missed_time` earlier.
        """
        table, edges = (
            stretch.commands[agent],
            step_times(-1, stretch.poses.position.shape[1]),
        )
        recorded, values = table[:, 0], table[:, 1:]
        missing = self.start_is_missing(stretch, agent)
        times = np.append(recorded[0] - missed_time if missing else recorded[0], recorded[1:])
        if self.are_setpoints:
            before = values[0]
            if missing:
                then, now = position_at(stretch, agent, np.array([times[0], recorded[0]]))
                before = before - np.append(self._gaps(stretch, agent)[0] + now - then, 0.0)
            ends = np.append(times[1:], max(times[-1], edges[-1]))
            mean = _mean_over_steps(times, ends, values - before, edges)
            return np.diff(mean, axis=0, prepend=mean[:1]) / STEP
        patience = max(HELD_PERIODS * self.period, MIN_HELD_TIME)
        ends = np.minimum(np.append(recorded[1:], math.inf), recorded + patience)
        mean = _mean_over_steps(times, ends, values, edges)
        last = recorded.searchsorted(edges[1:], "right") - 1
        silence = edges[1:] - recorded[last]
        mean[(last >= 0) & (patience < silence) & (silence < patience + STOP_TIME)] = np.nan
        return mean

    def advice(self) -> str:
        """What to do in the next recording, of the things that this one shows were not done."""
        sentences = []
        if self.began_in_flight:
            sentences.append("Start recording before the controller.")
        if self.any_start_is_missing:
            rest = "each robot's own position" if self.are_setpoints else "zero commands"
            sentences.append(f"Have the controller send {rest} for its first second.")
        if max(map(_largest_move, self.stretches), default=0.0) < MIN_START_OFFSET:
            sentences.append("Start with the robots half a metre or more from their slots.")
        return " ".join(sentences)


def position_at(stretch: Stretch, agent: str, times: Floats) -> Floats:
    """The agent's positions. Where they are unknown, the nearest known ones stand in."""
    path = stretch.poses.position[stretch.agents.index(agent)]
    known = np.flatnonzero(~np.isnan(path).any(axis=1))
    if not len(known):
        return np.zeros((len(times), 3))
    return np.column_stack([np.interp(times, STEP * known, axis) for axis in path[known].T])


def paths(stretch: Stretch) -> Floats:
    """(agents, steps, 3): every position, with the unknown ones filled in."""
    times = step_times(0, stretch.poses.position.shape[1])
    return np.array([position_at(stretch, name, times) for name in stretch.agents])


def _largest_move(stretch: Stretch) -> float:
    """How far any robot moves within the formation, in m."""
    places = paths(stretch)
    return float(length(np.ptp(places - places.mean(axis=0), axis=1)).max())


def _mean_over_steps(starts: Floats, ends: Floats, values: Floats, edges: Floats) -> Floats:
    """Between each two edges, the mean of a signal that is 0 but for these pulses."""
    total = np.cumsum(values * (ends - starts)[:, None], axis=0)
    knots = np.column_stack([starts, ends]).ravel()
    sums = np.stack([np.vstack([np.zeros(4), total[:-1]]), total], axis=1).reshape(-1, 4)
    return np.diff([np.interp(edges, knots, column) for column in sums.T]).T / STEP
