"""How slow the controller may be, and how fast the fleet settles under it.

Each figure starts from continuous control with no delay, whatever delay and period are declared.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...algebra import Complexes, Floats
from ...deferred import scipy
from .loop import Loop, characteristic
from .polynomials import is_hurwitz, roots

# A root whose imaginary part is under this share of its size is a real frequency but for rounding.
MAX_IMAGINARY_SHARE = 1e-6
# A hold is about half a period of delay, so the longest period is near to twice the delay margin.
# The search covers an eighth of the delay margin to 64 times it.
FIRST_OCTAVE, OCTAVES, PERIODS_PER_OCTAVE = -3, 9, 3
SERIES_TERMS = 12  # Between two of those periods, this many give the polynomials to ten digits.


class Timing(NamedTuple):
    convergence_rate: float
    """The slowest decay, in 1/s; 0 if a mode does not decay."""
    delay_margin: float
    """The longest stable delay, in s."""
    max_control_period: float
    """The longest stable period with no delay, in s."""


def timing(loop: Loop, modes: Complexes) -> Timing:
    """The complex modes come in conjugate pairs. A mode of 0 is a motion that no link restores."""
    loop, acting = loop._replace(delay=0.0, period=0.0), modes[(modes != 0) & (modes.imag >= 0)]
    if not acting.imag.any():
        acting = acting.real
    found = _timing(loop, acting) if len(acting) else Timing(0.0, math.inf, math.inf)
    if loop.slot_gain:
        _, delay, period = _timing_of_slots(loop)
        found = Timing(
            found.convergence_rate if delay else 0.0,
            min(found.delay_margin, delay),
            min(found.max_control_period, period),
        )
    return found if modes.all() else found._replace(convergence_rate=0.0)


@lru_cache(maxsize=16)
def _timing_of_slots(loop: Loop) -> Timing:
    return _timing(loop.slot_alone(), np.ones(1))


def _timing(loop: Loop, modes: np.ndarray) -> Timing:
    robot, slot, coupling = characteristic(loop)
    if len(robot) == 2 and not (robot[1] or slot.any() or coupling[0]):
        return _timing_of_integrator(coupling[1] * modes)
    polynomials = characteristic(loop).without_delay(modes)
    if not is_hurwitz(polynomials).all():
        return Timing(0.0, 0.0, 0.0)
    rate, delay = max(-float(roots(polynomials).real.max()), 0.0), _delay_margin(loop, modes)
    if delay < math.inf:
        return Timing(rate, delay, _max_period(loop, modes, delay) if delay else 0.0)
    return Timing(rate, delay, _max_period(loop, modes, 1 / max(rate, 1e-9), math.inf))


def _timing_of_integrator(rates: np.ndarray) -> Timing:
    """The closed forms for `x' = -rate x`. That is the default loop, so it has to be quick."""
    if rates.real.min() <= 0:
        return Timing(0.0, 0.0, 0.0)
    delay = (math.pi / 2 - np.abs(np.angle(rates))) / np.abs(rates)
    return Timing(float(rates.real.min()), float(delay.min()), float((2 / rates).real.min()))


def _delay_margin(loop: Loop, modes: np.ndarray) -> float:
    """The least delay that turns the open loop to -1 at any of its crossovers."""
    robot, slot, coupling = characteristic(loop)
    feedback = slot + modes[:, None] * coupling
    if (np.abs(feedback[:, 0]) >= abs(robot[0])).any():
        return 0.0  # The gain stays over 1 at high frequencies, so any delay is too much.
    # The crossovers are the real roots of |robot|^2 - |feedback|^2, a polynomial in the frequency.
    powers = np.arange(len(robot))[::-1]
    robot_in_w, feedback_in_w = robot * 1j**powers, feedback * 1j**powers
    excess = np.tile(np.convolve(robot_in_w, robot_in_w.conj()).real, (len(modes), 1))
    for k in range(len(robot)):
        excess[:, k : k + len(robot)] -= (feedback_in_w[:, k, None] * feedback_in_w.conj()).real
    # For a real mode there are only even powers, and half the degree is quicker and more accurate.
    found = roots(excess) if np.iscomplexobj(modes) else np.sqrt(roots(excess[:, ::2]))
    rows, columns = np.nonzero(np.abs(found.imag) < MAX_IMAGINARY_SHARE * np.abs(found))
    frequency = found.real[rows, columns]
    monomials = frequency[:, None] ** powers
    ratio = -(feedback_in_w[rows] * monomials).sum(axis=1) / (monomials @ robot_in_w)
    phase_margin = (np.angle(ratio) * np.sign(frequency)) % (2 * math.pi)
    return float((phase_margin / np.abs(frequency)).min(initial=math.inf))


@lru_cache(maxsize=16)
def _scanned_periods(loop: Loop, first: int) -> tuple[Floats, Floats, Floats]:
    """The periods from the `first` step on, and for each the loop's two polynomials.

    They are those without the mode and with it, in Tustin's variable, in which a stable pole has a
    negative real part.
    """
    periods = 2.0 ** ((first + np.arange(OCTAVES * PERIODS_PER_OCTAVE + 1)) / PERIODS_PER_OCTAVE)
    polynomials = []
    for period in periods.tolist():
        robot, slot, coupling = characteristic(loop._replace(period=period))
        # The delta operator is w / (1 - w period / 2).
        substitution, power = np.zeros((len(robot), len(robot))), np.ones(1)
        for k in range(len(robot)):
            substitution[k, : k + 1] = power
            power = np.convolve(power, [-period / 2, 1.0])
        polynomials.append(np.array([robot + slot, coupling]) @ substitution)
    fixed, coupled = np.swapaxes(polynomials, 0, 1)
    return periods, fixed[:, None], coupled[:, None]


def _max_period(loop: Loop, modes: np.ndarray, around: float, beyond: float | None = None) -> float:
    """The first unstable period near the time `around`. If there is none, `beyond` or the last."""
    first_step = math.floor((math.log2(around) + FIRST_OCTAVE) * PERIODS_PER_OCTAVE)
    periods, fixed, coupled = _scanned_periods(loop, first_step)
    unstable = ~is_hurwitz(fixed + modes[:, None] * coupled)
    if not unstable.any():
        return beyond or float(periods[-1])
    first = int(unstable.any(axis=1).argmax())
    if not first:  # The loop is on the very edge of stability.
        return 0.0
    low, high = periods[first - 1 : first + 1].tolist()
    fixed, coupled = _between_periods(loop, low, high)
    series = fixed[:, None] + modes[unstable[first], None] * coupled[:, None]
    orders = np.arange(len(series))

    def growth(place: float) -> float:
        """Positive where a pole `1 + period root` is outside the unit circle."""
        found = roots(np.einsum("k,kmc->mc", np.cos(orders * math.acos(place)), series))
        return float((2 * found.real + _period_at(place, low, high) * np.abs(found) ** 2).max())

    try:
        return _period_at(scipy.optimize.brentq(growth, -1, 1, xtol=1e-10), low, high)
    except ValueError:  # The limit is at one of the two ends, but for rounding.
        return low if growth(-1) >= 0 else high


def _period_at(place: float, low: float, high: float) -> float:
    """The period at a place from -1 to 1."""
    return low + (place + 1) / 2 * (high - low)


@lru_cache(maxsize=16)
def _between_periods(loop: Loop, low: float, high: float) -> Floats:
    """The polynomials without the mode and with it, each as a Chebyshev series in the period.

    Sampling the robot anew for every trial period of every report would take milliseconds.
    """
    places = chebyshev.chebpts1(SERIES_TERMS)
    sampled = [characteristic(loop._replace(period=_period_at(x, low, high))) for x in places]
    values = np.array([[robot + slot, coupling] for robot, slot, coupling in sampled])
    series = chebyshev.chebfit(places, values.reshape(SERIES_TERMS, -1), SERIES_TERMS - 1)
    return series.reshape(values.shape).swapaxes(0, 1)
