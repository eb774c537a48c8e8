"""The recorded commands in windows of a few seconds, each beside the poses that they answer.

A mission turns the formation and changes its shape, so the wanted offsets are taken to be constant
only within one window.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...algebra import Floats, length
from ...formation import Settings
from ...formation.graph import Flags, Ints
from ...formation.settings import link_ends
from .recording import CONTEXT, STEP, Stretch
from .told import Told, paths

WINDOW_TIME = 4.0  # s: long enough for a fleet to settle, and short against a mission's legs
PAST_STEPS = 150  # of poses before a window's first command, in which a filter forgets its start
# In steps: how old the poses may be that a command answers. They seem to come from the future if
# the recorder gets them later than the controller does, or if a simulator's clock is coarse.
AGES = np.arange(-10, 31)
SATURATED_SHARE = 0.98  # of a robot's largest command
MIN_AXIS_LIMIT = 0.3  # of that command. An axis that never reaches this has no limit of its own.
MIN_SATURATED_TIME = 0.7  # s. A first command lasts up to this long anyway, until the fleet moves.
MAX_COMMANDS = 600  # in one window, or MAX_COMMANDS_EACH for each agent if that is more
MAX_COMMANDS_EACH = 40


class Window(NamedTuple):
    """Times are in s from its first step. The arrays of commands have a row for each."""

    stretch: Stretch
    first_step: int
    """In the stretch."""
    position: Floats
    """(agents, steps, 3), with none unknown."""
    controller_start: float
    agent: Ints
    time: Floats
    command: Floats
    moment: Ints
    """The same for the commands of one control period."""

    def take(self, rows: Flags) -> "Window":
        moment = np.unique(self.moment[rows], return_inverse=True)[1]
        return Window(*self[:4], self.agent[rows], self.time[rows], self.command[rows], moment)

    @property
    def step(self) -> Ints:
        """The last one before each command."""
        return (self.time / STEP).astype(np.intp)

    @property
    def rotation(self) -> Floats:
        """Of the robot, at each command."""
        return self.stretch.poses.rotation[self.agent, self.first_step + self.step]

    @property
    def settled(self) -> Floats:
        """(agents, 3): the mean positions over the last second."""
        return self.position[:, -round(1 / STEP) :].mean(axis=1)


def less_means(values: Floats, groups: Ints) -> Floats:
    """Each row less the mean of its group."""
    sums = np.column_stack([np.bincount(groups, column) for column in values.T])
    return values - sums[groups] / np.bincount(groups)[groups, None]


def link_weights(stretch: Stretch, settings: Settings, agent: int, distance: Floats) -> Floats:
    """With what weight an agent listens to each, if they are at these distances (agents, steps)."""
    listed = stretch.measured[agent].copy()
    if not settings.directed:
        listed = np.maximum(listed, stretch.measured[:, agent])
    for ends in map(link_ends, settings.links) if stretch.anchored else ():
        for own, other in [ends] if settings.directed else [ends, ends[::-1]]:
            if own == stretch.agents[agent] and other in stretch.agents:
                listed[stretch.agents.index(other)] = max(listed[stretch.agents.index(other)], 1)
    weight = np.repeat(listed[:, None], distance.shape[1], axis=1)
    if stretch.anchored and settings.sensing_radius:
        weight = np.maximum(weight, distance <= settings.sensing_radius)
    if settings.weight_sigma:
        weight *= np.exp(-0.5 * (distance / settings.weight_sigma) ** 2)
    weight[agent] = 0
    return weight


def windows(told: Told, settings: Settings) -> Iterator[Window]:
    for stretch in told.stretches:
        start, agent, time, command = _answers(told, stretch, settings)
        if not len(time):
            continue
        position, span = paths(stretch), np.ptp(time) + STEP
        count = max(round(span / WINDOW_TIME), 1)
        number = ((time - time.min()) * count / span).astype(np.intp)
        for rows in (number == each for each in np.unique(number)):
            first = max(int(time[rows].min() / STEP) - PAST_STEPS, 0)
            last = int(time[rows].max() / STEP) - AGES[0] + 3
            # The edges of the moments lie halfway between the usual times of the commands.
            moment = np.round((time[rows] - time[rows].min()) / told.period).astype(np.intp)
            window = Window(
                stretch,
                first,
                position[:, first:last],
                start - STEP * first,
                agent[rows],
                time[rows] - STEP * first,
                command[rows],
                moment,
            )
            most = max(MAX_COMMANDS, MAX_COMMANDS_EACH * len(stretch.agents))
            yield window.take(moment % math.ceil(len(moment) / most) == 0)


def _answers(
    told: Told, stretch: Stretch, settings: Settings
) -> tuple[float, Ints, Floats, Floats]:
    """When the controller starts; and the agents, times and values of its unsaturated commands."""
    efforts = {name: told.effort(stretch, name) for name in stretch.commands}
    starts = [
        stretch.commands[name][effort > told.resting_effort, 0].min(initial=math.inf)
        for name, effort in efforts.items()
    ]
    start = min(starts, default=math.inf)
    unknown = np.isnan(stretch.poses.position[..., 0])
    # An agent that is never placed cannot be linked either.
    blind = maximum_filter1d(unknown[~unknown.all(axis=1)].any(axis=0), 2 * AGES[-1] + 3)
    blind[: CONTEXT - 1] = blind[AGES[0] - 3 :] = True
    tables = [np.zeros((0, 5))]
    limits = np.max([_sizes(table).max(axis=0) for table in stretch.commands.values()], axis=0)
    for name in sorted(set(stretch.commands) - set(settings.leaders)):
        table = stretch.commands[name][:, :4]
        # A command that is sent again answers the same old poses.
        kept = np.append(True, np.diff(table[:, 1:], axis=0).any(axis=1))
        kept &= table[:, 0] > start + told.period / 2  # In the first, a derivative has no past.
        kept &= ~blind[(table[:, 0] / STEP).astype(np.intp).clip(0, len(blind) - 1)]
        if not told.are_setpoints:
            kept &= _is_within_limits(table, limits)
        tables.append(np.insert(table[kept], 0, stretch.agents.index(name), axis=1))
    table = np.vstack(tables)
    return start, table[:, 0].astype(np.intp), table[:, 1], table[:, 2:]


def _sizes(table: Floats) -> Floats:
    """What a limit may act on: each command's speed, and its size along each axis."""
    return np.column_stack([length(table[:, 1:4]), np.abs(table[:, 1:4])])


def _is_within_limits(table: Floats, fleet_limits: Floats) -> Flags:
    """For each of a robot's commands, whether it is neither a stop nor saturated.

    The robot's largest command is a limit if no other robot exceeds it, or if it lasts.
    """
    sizes = _sizes(table)
    limits = sizes.max(axis=0)
    at_limit = (sizes >= SATURATED_SHARE * limits) & (limits > MIN_AXIS_LIMIT * limits[0])
    lasts = np.diff(table[:, 0], append=table[-1, 0]) @ at_limit > MIN_SATURATED_TIME
    is_limit = lasts | (limits >= SATURATED_SHARE * fleet_limits)
    return ~(at_limit & is_limit).any(axis=1) & (sizes[:, 0] > 0)
