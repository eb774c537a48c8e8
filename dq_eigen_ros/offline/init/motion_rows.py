"""The robots' displacements beside the commands that preceded them, as rows of least squares.

Wind makes the robots move and the commands answer, which would pass for a long delay. So a share of
each displacement is taken off the next, which leaves little of a steady wind, and the rows that
follow large changes of command count most. The frequencies that remain are those at which a
formation begins to swing.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from ... import algebra
from ...algebra import Floats
from ...formation.graph import Ints
from .recording import CONTEXT, STEP, Stretch
from .response import EARLIEST, LATEST
from .told import BODY, TURNS, Told

DISPLACEMENT_STEPS = 20
LASTING_WIND = 0.7  # the share of a displacement by wind that comes again in the next
SMOOTHING_STEPS = 15  # against the poses' own noise
TURN_LEVER = 0.3  # m that a turn of one radian counts for
ANSWER_STEPS = 100  # after a change of command, in which the rows count
FULL_WEIGHT_SHARE = 0.25  # of a typical robot's largest squared change of command
MIN_WEIGHT = 0.01
MIN_STRIDE = 4  # steps between two rows; the smoothing makes closer ones alike
MAX_ROWS = 8000  # More would cost time, and add nothing that the models can use.

_KERNEL = np.convolve(
    np.repeat([1, -LASTING_WIND], DISPLACEMENT_STEPS), np.full(SMOOTHING_STEPS, 1 / SMOOTHING_STEPS)
)


class Channel(NamedTuple):
    """One quantity that should follow the commands: a robot along an axis, or a link's length."""

    stretch: Stretch
    agents: tuple[str, ...]
    axis: int
    moves: Floats
    """In each step, in m. Here and below, NaN is unknown."""
    rates: Floats
    """As commanded, in m/s."""


def channels(told: Told, frame: str, missed_time: float = 0.0) -> Iterator[Channel]:
    for stretch in told.stretches:
        position, rotation = stretch.poses
        rates = {
            row: told.rates(stretch, name, missed_time)
            for row, name in enumerate(stretch.agents)
            if name in stretch.commands
        }
        if not stretch.anchored:
            yield from _link_lengths(stretch, rates, frame)
            continue
        for row, rate in rates.items():
            name, back = stretch.agents[row], algebra.conjugate(rotation[row])
            moves = np.diff(position[row], axis=0, prepend=np.nan)
            if frame == TURNS:
                turns = algebra.quaternion_product(np.roll(back, 1, axis=0), rotation[row])
                turned = algebra.rotation_vector(turns)[:, 2] + 0 * moves[:, 0]
                yield Channel(stretch, (name,), 0, TURN_LEVER * turned, TURN_LEVER * rate[:, 3])
                continue
            moves = algebra.rotate(back, moves) if frame == BODY else moves
            for axis in range(3):
                yield Channel(stretch, (name,), axis, moves[:, axis], rate[:, axis])


def _link_lengths(stretch: Stretch, rates: dict[int, Floats], frame: str) -> Iterator[Channel]:
    """With no fixed frame, the links' lengths are all that is known to move."""
    if frame == TURNS:
        return
    position, rotation = stretch.poses
    turned = {
        row: algebra.rotate(rotation[row], rate[:, :3]) if frame == BODY else rate[:, :3]
        for row, rate in rates.items()
    }
    for a, b in np.argwhere(np.triu(stretch.measured + stretch.measured.T)).tolist():
        if a in rates and b in rates:
            offset = position[b] - position[a]
            distance = algebra.length(offset)
            rate = (offset * (turned[b] - turned[a])).sum(axis=1) / np.maximum(distance, 1e-9)
            pair = stretch.agents[a], stretch.agents[b]
            yield Channel(stretch, pair, 0, np.diff(distance, prepend=np.nan), rate)


class Rows:
    """Each row is a displacement, and the commands from LATEST to EARLIEST steps before it."""

    def __init__(self, told: Told, frame: str) -> None:
        self._told, self.frame = told, frame
        every = list(channels(told, frame))
        # A recording that begins in flight shows no answer to its first command.
        seen = list(channels(told, frame, STEP * LATEST)) if told.began_in_flight else every
        weights = _weights(seen)
        counted = sum(np.count_nonzero(each) for each in weights)
        stride = max(MIN_STRIDE, math.ceil(counted / MAX_ROWS))
        steps = [np.flatnonzero(each)[::stride] for each in weights]
        self._steps = {number: each for number, each in enumerate(steps) if len(each)}
        self._scales = {number: np.sqrt(weights[number][steps[number]]) for number in self._steps}
        self.channels = [every[number] for number in self._steps]
        sizes = [len(each) for each in self._steps.values()]
        self.channel: Ints = np.repeat(np.arange(len(sizes)), sizes)
        """For each row, its place in `channels`."""
        parts = [
            _whitened(np.nan_to_num(every[number].moves))[rows] * self._scales[number]
            for number, rows in self._steps.items()
        ]
        self.moves = np.concatenate([np.zeros(0), *parts])

    def commands(self, missed_time: float = 0.0) -> Floats:
        """(rows, TAPS): times a response's taps, this gives what `moves` should be."""
        every = self.channels
        if missed_time:
            shifted = list(channels(self._told, self.frame, missed_time))
            every = [shifted[number] for number in self._steps]
        parts = []
        for channel, (number, rows) in zip(every, self._steps.items(), strict=True):
            known = np.flatnonzero(~np.isnan(channel.rates))
            rates = np.interp(np.arange(len(channel.rates)), known, channel.rates[known])
            # Poses are interpolated between their samples, so the command is smoothed as much.
            reach = min(channel.stretch.pose_period / STEP, -EARLIEST * 2)
            tent = 1 - np.abs(np.arange(-int(reach), int(reach) + 1)) / max(reach, 1.0)
            padded = np.pad(rates, (LATEST, -EARLIEST + int(reach)), mode="edge")
            commanded = _whitened(STEP * np.convolve(padded, tent / tent.sum(), "same"))
            history = sliding_window_view(commanded, LATEST - EARLIEST + 1)[rows, ::-1]
            parts.append(history * self._scales[number][:, None])
        return np.concatenate(parts)


def _whitened(moves: Floats) -> Floats:
    return np.convolve(moves, _KERNEL)[: len(moves)]


def _looking_back(values: Any, count: int) -> Any:
    """The largest of each value and those `count` before it."""
    return maximum_filter1d(values, count + 1, mode="nearest", origin=count // 2)


def _weights(every: list[Channel]) -> list[Floats]:
    """For each channel and step, how much its row counts, from 0 to 1."""
    activities, peaks = [], dict[tuple[str, ...], float]()
    box = np.full(DISPLACEMENT_STEPS, 1 / DISPLACEMENT_STEPS)
    for stretch, agents, _, moves, rates in every:
        usable = ~_looking_back(np.isnan(moves), len(_KERNEL))
        usable &= ~_looking_back(np.isnan(rates), len(_KERNEL) + ANSWER_STEPS // 2)
        first_command = max(stretch.commands[name][0, 0] for name in agents)
        usable[: max(CONTEXT, math.ceil(first_command / STEP))] = usable[EARLIEST:] = False
        filled = np.pad(np.nan_to_num(rates), (2 * DISPLACEMENT_STEPS - 1, 0), mode="edge")
        change = np.convolve(filled, np.concatenate([box, -box]), "valid")
        activities.append(_looking_back(np.square(change), ANSWER_STEPS) * usable)
        peaks[agents] = max(peaks.get(agents, 0.0), activities[-1].max())
    typical = float(np.median([peak for peak in peaks.values() if peak > 1e-12] or math.inf))
    weights = [np.minimum(each / (FULL_WEIGHT_SHARE * typical), 1.0) for each in activities]
    return [np.where(each < MIN_WEIGHT, 0.0, each) for each in weights]
