"""How a robot answers its command: a delay and a transfer function, in one of a few forms."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from .recording import STEP, step_times

# In steps: the delays that a response may span. A command may be recorded after its effect.
EARLIEST, LATEST = -10, 200
TAPS = LATEST - EARLIEST + 1
MIN_TIME_CONSTANT = 1e-3  # s. It keeps the poles finite, and is far under what poses can show.


class Response(NamedTuple):
    """From a velocity to the velocity, or from a setpoint to the position. Times are in s."""

    delay: float
    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)
    """Highest power of s first. The last coefficient is 1."""

    @property
    def static_gain(self) -> float:
        return self.numerator[-1]

    @property
    def half_time(self) -> float:
        """When the robot has followed a step of its command half of the way."""
        reached = np.maximum.accumulate(self.taps().cumsum() / self.static_gain)
        return float(np.interp(0.5, reached, STEP * (np.arange(EARLIEST, LATEST + 1) + 0.5)))

    def filtered(self, time_constant: float) -> "Response":
        """The same behind a low-pass filter."""
        if not time_constant:
            return self
        denominator = np.convolve(self.denominator, [time_constant, 1.0])
        return self._replace(denominator=tuple(denominator.tolist()))

    def travel(self, times: Floats) -> Floats:
        """How far the robot has gone at these times, if it is told a velocity of 1 from time 0."""
        since = np.maximum(times - self.delay, 0.0)
        poles = _poles(self.denominator)
        # The residues of `response / s^2`. A tiny shift keeps equal poles apart.
        poles = poles * (1 + 1e-6 * np.arange(len(poles)))
        apart = poles[:, None] - poles + np.eye(len(poles))
        above = sum(c * poles**k for k, c in enumerate(reversed(self.numerator)))
        residues = above * (-poles).prod() / (poles**2 * apart.prod(axis=1))
        return self.static_gain * since + (residues @ (np.exp(poles[:, None] * since) - 1)).real

    def taps(self) -> Floats:
        """For each delay from EARLIEST to LATEST, the share of a step's command that acts then."""
        speed = np.diff(self.travel(step_times(EARLIEST, LATEST + 1))) / STEP
        return np.diff(np.concatenate([[0.0], speed, [self.static_gain]]))


def _poles(denominator: Sequence[float]) -> np.ndarray:
    if len(denominator) == 1:
        return np.zeros(0, dtype=complex)
    companion = np.eye(len(denominator) - 1, k=-1)
    companion[0] = np.divide(denominator[1:], -denominator[0])
    return np.linalg.eigvals(companion).astype(complex)


def _time(parameter: float) -> float:
    return abs(parameter) + MIN_TIME_CONSTANT


def _lag(delay: float, lag: float, static_gain: float = 1.0) -> Response:
    return Response(delay, (static_gain,), (_time(lag), 1.0))


def _overshoot(delay: float, lag: float, swing_time: float, lead: float) -> Response:
    """`(1 + lead s) / (1 + lag s + (swing_time s)^2)`."""
    return Response(delay, (lead, 1.0), (_time(swing_time) ** 2, _time(lag), 1.0))


def _two_loops(
    delay: float,
    lag: float,
    swing_time: float,
    lead: float,
    inner_lag: float,
    static_gain: float = 1.0,
) -> Response:
    """An overshoot around an inner loop with its own lag, as a drone's attitude loop is."""
    outer = _overshoot(delay, lag, swing_time, lead)
    return outer._replace(numerator=(static_gain * lead, static_gain)).filtered(_time(inner_lag))


class Form(NamedTuple):
    """A family of responses."""

    build: Callable[..., Response]
    guesses: Callable[[float], list[tuple[float, ...]]]
    """The parameters to start from, given the time in which the robot reaches half its speed."""


def _overshoot_guesses(time: float) -> list[tuple[float, ...]]:
    """A robot that is well damped, one that rings, and one that is driven hard and rings."""
    return [
        (time / 3, 2 * time / 3, time / 3, 0.0),
        (time / 2, time / 2, time, time / 2),
        (time / 2, 0.5, 0.4, 0.5),
    ]


def forms(reaches_command: bool) -> list[Form]:
    """The simplest first. Unless the robot `reaches_command`, its static gain is fitted."""
    free = () if reaches_command else (1.0,)
    found = [Form(Response, lambda t: [(t,)]), Form(_lag, lambda t: [(t / 2, t / 2)])]
    if free:
        found.append(Form(_lag, lambda t: [(t / 2, t / 2, *free)]))
    return [
        *found,
        Form(_overshoot, _overshoot_guesses),
        Form(
            _two_loops, lambda t: [(*each, t / 4, *free) for each in _overshoot_guesses(0.75 * t)]
        ),
    ]
