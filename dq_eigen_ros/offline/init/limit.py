"""The gain limit that is printed: the lowest of all the loops that the recording allows."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra import Complexes
from ...formation.control.boundary import gain_margin, stable_factors
from ...formation.control.loop import Loop
from .law_fit import Fit
from .regression import DERIVATIVE, GAIN, INTEGRAL, SLOT
from .response import MIN_TIME_CONSTANT, Response
from .told import Told

# No robot is exactly a delay and a transfer function of low order. On drones in physics simulators,
# the lowest allowed limit was still up to 7% too high, and this leaves room for twice that.
TRUSTED_SHARE = 0.87
# Times the recorded gain. A fleet that is far from its limit hardly moves at the frequency at which
# it would swing, so small terms and lags that set the limit leave no trace.
MAX_EXTRAPOLATION = 5.0


def loop_of(response: Response, law: Fit | None, told: Told, period: float | None = None) -> Loop:
    """The law's filter becomes part of the response, and the age of its poses part of the delay."""
    period = told.period if period is None else period
    filter_time, age = (law.filter_time, law.age) if law else (0.0, 0.0)
    found = law.gains if law else {GAIN: 1.0}
    gains = [found.get(name, 0.0) for name in (GAIN, INTEGRAL, DERIVATIVE, SLOT)]
    delay, is_position = max(response.delay + age, 0.0), told.are_setpoints
    if law and law.setting.from_own_position and filter_time:
        # The monitor's loop would filter the robot's own position too, so that goes inside.
        response = _led_along(response, delay + period / 2)
        gains[-1], is_position = 0.0, False
    _, numerator, denominator = response.filtered(filter_time)
    if is_position:  # The velocity is s times the position, and has to stay finite.
        numerator = (*numerator, 0.0)
        denominator = denominator if len(denominator) > 1 else (MIN_TIME_CONSTANT, 1.0)
    return Loop._make([numerator, denominator, *gains, delay, period])


def _led_along(response: Response, delay: float) -> Response:
    """From an offset to the velocity, if the setpoint is that offset plus the delayed position.

    The delay is taken as its Pade approximation of order 2.
    """
    behind, ahead = ([delay**2 / 12, sign * delay / 2, 1.0] for sign in (-1, 1))
    numerator, denominator = (np.polymul(each, ahead) for each in response[1:])
    # The robot reaches its setpoint, so the last coefficient is 0 and s cancels.
    denominator = np.polysub(denominator, np.polymul(response.numerator, behind))[:-1]
    return Response(
        response.delay, *(tuple(each / denominator[-1]) for each in (numerator, denominator))
    )


def allowed_loops(responses: Sequence[Response], laws: Sequence[Fit], told: Told) -> Iterator[Loop]:
    """Each response under the first law, and each other law on the first response."""
    yield from (loop_of(response, laws[0], told) for response in responses)
    yield from (loop_of(responses[0], law, told) for law in laws[1:])


def is_stable_alone(loop: Loop) -> bool:
    """Whether the loop's robot comes to rest when it is told to."""
    return bool((np.roots(loop.denominator).real < 0).all())


def highest_gain(loop: Loop, modes: Complexes) -> float:
    """The gain at which the loop becomes unstable on a graph with these modes."""
    return loop.gain * gain_margin(stable_factors([loop], modes[modes != 0]))


def safe_gain(loops: Sequence[Loop], modes: Complexes, explained: float = 1.0) -> float:
    """The loops' lowest limit, less what a model cannot see.

    `explained` is the share of the robots' motion, by its square, that the response explains.
    """
    limit = min(highest_gain(loop, modes) for loop in loops)
    limit *= TRUSTED_SHARE
    limit *= math.sqrt(explained)
    return limit


def rounded_down(limit: float) -> float:
    """To three digits."""
    digits = 2 - math.floor(math.log10(limit))
    return round(math.floor(limit * 10**digits) / 10**digits, digits)
