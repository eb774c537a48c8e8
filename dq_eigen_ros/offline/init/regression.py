"""The least squares of one window's commands on the terms of a control law.

A command is `gain S + velocity_gain S' + integral_gain (integral of S) - slot_gain p`, where S is
the law's sum over the robot's links and p its position. All of it may be filtered, and may use old
poses. What the user wants is unknown: the offsets or distances, the slots, and the path of a moving
reference. Those enter linearly, so they are projected out, and only the gains remain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.signal import lfilter

from ... import algebra
from ...algebra import Floats, length
from ...formation import Settings
from ...formation.graph import Ints
from ...formation.settings import CONSENSUS, DISTANCE
from .recording import STEP
from .told import BODY, WORLD
from .windows import Window, less_means, link_weights

GAIN, SLOT, DERIVATIVE, INTEGRAL = "gain", "slot_gain", "velocity_gain", "integral_gain"
FILTER_START = "what a filter that started from 0 still lacks"
MIN_DRIVEN_SHARE = 0.01  # of the commands along their main axis, for another axis to be driven
MIN_STAGGER = 0.002  # s. Commands that are closer together than this were computed at once.
REFERENCE_SPEED_TIME = 0.5  # s, over which a reference's speed counts as constant
RIDGE = 1e-9  # Some of the unknowns repeat each other, and this picks one solution.


class Setting(NamedTuple):
    """How a controller is set up, apart from its gains and its timing."""

    law: str = CONSENSUS
    frame: str = WORLD
    normalize: bool = False
    level: bool = False
    """Whether the law steers only x and y, and something else holds the height."""
    from_own_position: bool = False
    """Whether the command is a setpoint that starts from where the robot is."""
    moving_reference: bool = True
    ramps: bool = False
    """Whether each robot's command may also drift steadily, as under integral action."""


def commands_in_world(window: Window, frame: str) -> Floats:
    return algebra.rotate(window.rotation, window.command) if frame == BODY else window.command


class LinkSums(NamedTuple):
    """A law's sum over each robot's links, if the shape at the window's end were the wanted one."""

    sums: Floats
    """(agents, steps, 3)."""
    by_link: sparse.csr_matrix
    """A row for each command and axis: how its sum changes with each wanted offset or distance."""


def link_sums(window: Window, settings: Settings, law: str, normalize: bool) -> LinkSums:
    position, settled, count = window.position, window.settled, len(window.position)
    sums, entries = np.zeros_like(position), [np.zeros((3, 0))]
    for agent in np.unique(window.agent).tolist():
        offset = position - position[agent]
        distance = np.maximum(length(offset), 1e-9)
        weight = link_weights(window.stretch, settings, agent, distance)
        others = np.flatnonzero(weight.any(axis=1))
        weight, offset, distance = weight[others], offset[others], distance[others]
        if normalize:
            weight /= np.maximum(weight.sum(axis=0), 1e-300)
        wanted = (settled[others] - settled[agent])[:, None]
        rows = np.flatnonzero(window.agent == agent)
        steps = window.step[rows]
        link = (np.minimum(agent, others) * count + np.maximum(agent, others))[:, None, None]
        if law == CONSENSUS:
            sums[agent] = np.einsum("ls,lsa->sa", weight, offset - wanted)
            # The offset of a link that never changes is one with the robot's own constant.
            changing = np.sign(others - agent) * (np.ptp(weight[:, steps], axis=1) > 0)
            slopes = (changing[:, None] * weight[:, steps])[..., None] * np.ones(3)
            columns = 3 * link + np.arange(3)
        else:
            power = 1 if law == DISTANCE else 2
            direction = offset * (weight * distance ** (power - 2.0))[..., None]
            sums[agent] = np.einsum(
                "ls,lsa->sa", distance**power - length(wanted) ** power, direction
            )
            slopes, columns = direction[:, steps], link
        places = np.broadcast_arrays(slopes, 3 * rows[:, None] + np.arange(3), columns)
        entries.append(np.array([each[slopes != 0] for each in places]))
    slopes, rows, columns = np.hstack(entries)
    links, columns = np.unique(columns, return_inverse=True)
    shape = 3 * len(window.time), len(links)
    return LinkSums(sums, sparse.csr_matrix((slopes, (rows.astype(np.intp), columns)), shape))


class Projection:
    """Takes out of some columns all that the unknowns, and a mean for each group, could explain."""

    def __init__(self, unknowns: sparse.csr_matrix, groups: Ints) -> None:
        self._unknowns, self._members = unknowns, _indicator(groups)
        self._means = self._members.T.multiply(1 / np.bincount(groups)[:, None]).tocsr()
        normal = (unknowns.T @ unknowns).toarray()
        normal[np.diag_indices_from(normal)] += RIDGE * normal.diagonal() + 1e-100
        normal -= (self._members.T @ unknowns).toarray().T @ (self._means @ unknowns).toarray()
        self._factor = cho_factor(normal, check_finite=False)

    def _less_means(self, columns: Floats) -> Floats:
        return columns - self._members @ (self._means @ columns)

    def solve(self, columns: Floats) -> Floats:
        """The unknowns that explain the columns best."""
        sums = self._unknowns.T @ self._less_means(columns)
        return cho_solve(self._factor, sums, check_finite=False)

    def __call__(self, columns: Floats) -> Floats:
        return self._less_means(columns - self._unknowns @ self.solve(columns))


def _indicator(groups: Ints) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(groups)), (np.arange(len(groups)), groups)))


def for_each_axis(numbers: Ints, axes: int) -> Ints:
    """Numbers for rows that come axis by axis within each command."""
    return (axes * numbers[:, None] + np.arange(axes)).ravel()


def low_passed(signal: Floats, time_constant: float) -> Floats:
    """Along the last axis but one, as if the signal had always had its first value."""
    if not time_constant:
        return signal
    kept, first = math.exp(-STEP / time_constant), signal[..., :1, :]
    late = time_constant / STEP * (1 - kept)  # This is exact for straight lines between the steps.
    return first + lfilter([1 - late, late - kept], [1, -kept], signal - first, axis=-2)


class Regression:
    """One window under one setting. Its rows are each command along each driven axis."""

    def __init__(self, window: Window, setting: Setting, sums: LinkSums) -> None:
        self.window = window
        command = commands_in_world(window, setting.frame) * [1, 1, not setting.level]
        sizes, axes = np.linalg.svd(less_means(command, window.agent), full_matrices=False)[1:]
        self.axes = axes[sizes >= MIN_DRIVEN_SHARE * sizes[0]].T
        """(3, driven axes). A planar controller may not know the heights."""
        count, self.extents = self.axes.shape[1], sizes
        self._sums, self._own = sums.sums @ self.axes, window.position @ self.axes
        self.command = (command @ self.axes).ravel()
        self.agent = np.repeat(window.agent, count)

        constants = _indicator(for_each_axis(window.agent, count))
        moments = for_each_axis(window.moment * setting.moving_reference, count)
        # Under a distance law, the links' unknowns beside these constants could imitate any law.
        unknowns = [constants] if setting.law == CONSENSUS else []
        if sums.by_link.shape[1] or not unknowns:
            unknowns.append(sparse.kron(sparse.eye(len(command)), self.axes.T) @ sums.by_link)
        if setting.ramps:
            unknowns.append(constants.multiply(np.repeat(window.time, count)[:, None]))
        stagger = less_means(window.time[:, None], window.moment)
        if setting.moving_reference and np.ptp(stagger) > MIN_STAGGER:
            # The reference moves on between the commands of one moment, at a speed of its own.
            spans = np.unique(window.time // REFERENCE_SPEED_TIME, return_inverse=True)[1]
            speeds = _indicator(for_each_axis(spans, count))
            unknowns.append(speeds.multiply(np.repeat(stagger, count, axis=0)))
        self.project = Projection(sparse.hstack(unknowns, "csr"), moments)
        self._from_own_position, steering = setting.from_own_position, self.command[:, None]
        if setting.from_own_position:
            steering = steering + self.columns(SLOT, 0.0, np.zeros(1, np.intp))
        self.variation = Projection(constants, moments)(steering)[:, 0]
        """What there is to explain: the commands less each robot's mean and the reference."""

    def _signal(self, term: str) -> Floats:
        if term == SLOT:
            return -self._own
        if term == DERIVATIVE:
            return np.gradient(self._sums, STEP, axis=1)
        if term == INTEGRAL:
            return STEP * (self._sums.cumsum(axis=1) - self._sums / 2)
        if term == FILTER_START:
            times = STEP * np.arange(self._sums.shape[1])
            return self._sums * (times < self.window.controller_start)[:, None]
        return self._sums

    def columns(self, term: str, filter_time: float, ages: Ints) -> Floats:
        """(rows, ages): the term with a gain of 1, for poses that are so many steps old."""
        signal, window = self._signal(term), self.window
        if not (term == SLOT and self._from_own_position):
            signal = low_passed(signal, filter_time)
        steps = window.step[:, None] - ages
        before, after = (signal[window.agent[:, None], steps + each] for each in (0, 1))
        share = (window.time / STEP - window.step)[:, None, None]
        return (before + share * (after - before)).transpose(0, 2, 1).reshape(-1, len(ages))
