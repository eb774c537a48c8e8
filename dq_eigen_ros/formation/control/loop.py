"""The control loop of one mode m, as the polynomials of its characteristic equation.

The controller is `m (gain + integral_gain / s + velocity_gain s) + slot_gain`. Its command is
delayed and held, and the robot's response turns it into a velocity. The loop's poles then solve

    robot + (slot + m coupling) exp(-s delay) = 0.

Under continuous control these are polynomials in s. With a period h they are polynomials in
`(exp(s h) - 1) / h`, which tends to s, so that a short period costs no accuracy (Middleton and
Goodwin's delta operator).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...algebra import Complexes, Floats
from ...deferred import scipy
from ..settings import Settings
from .polynomials import stacked

# In s. A delay, period or lag this short counts as none, which keeps every power of s finite.
NEGLIGIBLE_TIME = 1e-12
NEGLIGIBLE_GAIN = 1e-18  # For the same reason. It is a billionth of the least `gain`.
# A share. Position setpoints that start from the robot's own position have a slot_gain of -1, and
# leave the fleet free to move as a whole. That pole at 0 is no instability, so the slot term is
# judged this much weaker where it acts alone.
SLOT_RELIEF = 1e-9


class Characteristic(NamedTuple):
    """The terms of a characteristic equation. The three polynomials have the same length."""

    robot: Floats
    slot: Floats
    coupling: Floats

    def without_delay(self, modes: Complexes) -> Complexes:
        """One polynomial for each mode."""
        return self.robot + self.slot + modes[:, None] * self.coupling


class Loop(NamedTuple):
    """The response is from a command to the velocity. Times are in s."""

    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)
    gain: float = 1.0
    integral_gain: float = 0.0
    velocity_gain: float = 0.0
    slot_gain: float = 0.0
    delay: float = 0.0
    period: float = 0.0

    def slot_alone(self) -> "Loop":
        """The loop whose mode 1 is the fleet's motion as a whole, on which only the slots act."""
        gain = self.slot_gain * (1 - SLOT_RELIEF)
        return self._replace(gain=gain, integral_gain=0.0, velocity_gain=0.0, slot_gain=0.0)

    def to_position(self) -> tuple[Floats, Floats]:
        """The numerator and the monic denominator from a command to the position."""
        above, below = list(self.numerator), [*self.denominator, 0.0]
        while not (above[-1] or below[-1]):
            above, below = above[:-1], below[:-1]
        return np.array(above) / below[0], np.array(below) / below[0]


def declared_loops(settings: Settings) -> list[Loop]:
    """The loops on the positions, which all have to be stable."""
    numerator, denominator = settings.response_numerator, settings.response_denominator
    if settings.control_order == 2:
        denominator = (1.0, settings.damping if settings.damping > NEGLIGIBLE_GAIN else 0.0)
    elif settings.response_time > NEGLIGIBLE_TIME:
        denominator = (settings.response_time, 1.0)
    declared = settings.gain, settings.integral_gain, settings.velocity_gain, settings.slot_gain
    gains = [gain if abs(gain) > NEGLIGIBLE_GAIN else 0.0 for gain in declared]
    loop = Loop._make([tuple(numerator), tuple(denominator), *gains, 0.0, 0.0])
    return _timed(loop, settings, settings.fractional_delay and settings.control_order == 1)


def attitude_loops(settings: Settings) -> list[Loop]:
    """Those on the attitudes, whose command is an angular velocity with the same timing.

    A declared lag may or may not hold for turning too, so the loop has to be stable either way.
    """
    if settings.rotation_gain <= NEGLIGIBLE_GAIN:
        return []
    loops = [Loop(gain=settings.rotation_gain)]
    if settings.response_time > NEGLIGIBLE_TIME:
        loops.insert(0, loops[0]._replace(denominator=(settings.response_time, 1.0)))
    return [each for loop in loops for each in _timed(loop, settings, settings.fractional_delay)]


def _timed(loop: Loop, settings: Settings, is_exact: bool) -> list[Loop]:
    """The loop with its delay rounded up, and with the exact delay.

    Unless the delay is declared exact, it also counts as the next whole period. That is nearly
    always the more cautious of the two, but more delay can also calm a resonance.
    """
    delay, period = settings.control_delay, settings.control_period
    if period <= NEGLIGIBLE_TIME * max(delay, 1.0):
        delay, period = delay if delay > NEGLIGIBLE_TIME else 0.0, 0.0
    exact = loop._replace(delay=delay, period=period)
    if not period or is_exact:
        return [exact]
    # Without the allowance for rounding, 0.07 / 0.01 would be over 7.
    rounded_up = exact._replace(delay=period * math.ceil(delay / period * (1 - 1e-12)))
    return [rounded_up] if math.isclose(rounded_up.delay, delay) else [rounded_up, exact]


def split_delay(loop: Loop) -> tuple[float, float]:
    """The delay that `characteristic` leaves out, and the part of a period that it includes."""
    if not loop.period:
        return loop.delay, 0.0
    whole = loop.period * math.floor(loop.delay / loop.period * (1 + 1e-12))
    return whole, max(loop.delay - whole, 0.0)


@lru_cache(maxsize=64)
def characteristic(loop: Loop) -> Characteristic:
    """The polynomials of the loop, for the delay `split_delay(loop)[0]`.

    A sampled controller reads the velocity as it is just before its new command can act, and
    integrates by the trapezoidal rule.
    """
    if loop.period:
        robot, position, velocity = _sampled(loop)
    else:
        position, robot = loop.to_position()
        robot, position, velocity = stacked(robot, position, np.append(position, 0.0))
    slot, coupling = loop.slot_gain * position, loop.gain * position + loop.velocity_gain * velocity
    if not loop.integral_gain:
        return Characteristic(robot, slot, coupling)
    integral = loop.integral_gain * np.convolve(position, [loop.period / 2, 1.0])
    robot, slot, coupling = (np.append(each, 0.0) for each in (robot, slot, coupling))
    return Characteristic(robot, slot, coupling + integral)


@lru_cache(maxsize=16)
def _state_space(
    numerator: tuple[float, ...], denominator: tuple[float, ...]
) -> tuple[Floats, Floats, Complexes]:
    """The robot with its held command as a last state: the dynamics, two outputs and the poles.

    The outputs are the position and the velocity.
    """
    above, below = Loop(numerator, denominator).to_position()
    order = len(below) - 1
    dynamics = np.eye(order + 1, k=1)
    dynamics[order - 1, :order] = -below[:0:-1]
    position = np.zeros(order + 1)
    position[: len(above)] = above[::-1]
    return dynamics, np.array([position, position @ dynamics]), np.roots(below).astype(complex)


def _mean_transition(dynamics: Floats, time: float) -> Floats:
    """The mean of `exp(dynamics t)` from 0 to `time`."""
    size = len(dynamics)
    if not (dynamics @ dynamics).any():  # The series ends, and SciPy need not be imported.
        return np.eye(size) + dynamics * time / 2
    block = np.eye(2 * size, k=size)
    block[:size, :size] = dynamics * time
    return scipy.linalg.expm(block)[:size, size:]


def _sampled(loop: Loop) -> Floats:
    """The denominator, and the numerators of the sampled position and velocity.

    The samples are read `period - fraction` after the last command began to act. That is the
    modified z-transform, which makes a delay of part of a period exact.
    """
    dynamics, outputs, poles = _state_space(loop.numerator, loop.denominator)
    period, fraction = loop.period, split_delay(loop)[1]
    rate = _mean_transition(dynamics, period) @ dynamics
    until_read = period - fraction
    if fraction:
        outputs = outputs + until_read * outputs @ _mean_transition(dynamics, until_read) @ dynamics
    else:
        outputs = outputs + period * outputs @ rate
    denominator = np.ones(1)
    for pole in np.expm1(poles * period) / period:
        denominator = np.convolve(denominator, [1.0, -pole])
    denominator = denominator.real
    # Faddeev's recursion gives each coefficient of the numerators from the one before.
    command = state = np.eye(len(dynamics))[-1]
    numerators = [outputs @ state]
    for coefficient in denominator[1:]:
        state = rate @ state + coefficient * command
        numerators.append(outputs @ state)
    return stacked(np.convolve(denominator, [period, 1.0]), *np.transpose(numerators))
