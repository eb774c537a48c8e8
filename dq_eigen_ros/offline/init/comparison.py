"""The fitted response beside the recording, so that a user can see whether to believe it."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...algebra import Floats
from .motion_rows import TURN_LEVER, Channel, channels
from .recording import STEP
from .response import EARLIEST, LATEST
from .response_fit import ResponseFit
from .told import TURNS, Told

MAX_SHOWN = 3  # robots
SHOWN_STEPS, STRIDE = 800, 2  # of the recording: 8 s, at 50 Hz
LEAD_STEPS = 100  # that are shown before the largest change of command
SMOOTHING_STEPS = 15  # against the noise that differences of poses have. Both curves get it.


class Comparison(NamedTuple):
    """One robot along one axis, or one link's length. NaN is unknown."""

    agents: tuple[str, ...]
    quantity: str
    """With its unit."""
    times: Floats
    """Of the bag, in s."""
    commanded: Floats
    recorded: Floats
    fitted: Floats
    """What the response makes of the commands."""


def comparisons(told: Told, fit: ResponseFit) -> list[Comparison]:
    """For the robots whose commands change most, wherever they fit well or not."""
    every = [
        each
        for each in channels(told, fit.frame, fit.missed_time)
        if (each.axis < 2) == fit.is_level and set(fit.left_out).isdisjoint(each.agents)
    ]
    liveliest: dict[tuple[str, ...], Channel] = {}
    for each in sorted(every, key=lambda each: -_changes(each).sum()):
        liveliest.setdefault(each.agents, each)
    return [_compared(each, fit, told) for each in [*liveliest.values()][:MAX_SHOWN]]


def _changes(channel: Channel) -> Floats:
    """The squared changes of its command, where the robot's pose is known."""
    return np.nan_to_num(np.diff(channel.rates, prepend=np.nan) ** 2 + 0 * channel.moves)


def _compared(channel: Channel, fit: ResponseFit, told: Told) -> Comparison:
    steps, known = np.arange(len(channel.rates)), np.flatnonzero(~np.isnan(channel.rates))
    rates = np.interp(steps, known, channel.rates[known]) if known.size else channel.rates
    padded = np.pad(rates, (LATEST, -EARLIEST), mode="edge")
    curves = np.array(
        [rates, channel.moves / STEP, np.convolve(padded, fit.response.taps(), "valid")]
    )
    first = max(int(_changes(channel).argmax()) - LEAD_STEPS, 0)
    shown = slice(first, first + SHOWN_STEPS)
    curves, is_unknown = np.nan_to_num(curves[:, shown]), np.isnan(curves[:, shown])
    axis = "xyz"[channel.axis]
    if told.are_setpoints:  # whose rates are spikes
        curves, quantity = STEP * curves.cumsum(axis=1), f"distance gone along {axis} (m)"
    else:
        curves[1:] = uniform_filter1d(curves[1:], SMOOTHING_STEPS, mode="nearest")
        quantity = f"velocity along {axis} (m/s)"
        if len(channel.agents) > 1:
            quantity = "rate of their distance (m/s)"
        elif fit.frame == TURNS:
            curves, quantity = curves / TURN_LEVER, "rate of turn (rad/s)"
    curves[is_unknown] = np.nan
    times = STEP * (channel.stretch.first_step + steps[shown]).astype(np.float64)
    return Comparison(channel.agents, quantity, times[::STRIDE], *curves[:, ::STRIDE])
