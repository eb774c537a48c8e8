"""The gain limit that is printed: the lowest of all the loops that the recording allows."""

import math
from collections.abc import Iterator, Sequence

from ...algebra import Complexes
from ...formation.control.boundary import gain_margin, stable_factors
from ...formation.control.loop import Loop
from .law_fit import Fit
from .regression import DERIVATIVE, GAIN, INTEGRAL, SLOT
from .response import MIN_TIME_CONSTANT, Response
from .told import Told

# No robot is exactly a delay and a transfer function of low order. On drones in physics simulators,
# the lowest allowed limit was still up to 6% too high, and this leaves room for twice that.
TRUSTED_SHARE = 0.87
# A derivative term moves the swing to high frequencies, which a recording hardly excites, and its
# gain is read too low from noisy poses. There the limit was up to 16% too high.
TRUSTED_SHARE_WITH_DERIVATIVE = 0.88


def loop_of(response: Response, law: Fit | None, told: Told) -> Loop:
    """The law's filter becomes part of the response, and the age of its poses part of the delay."""
    filter_time, age = (law.filter_time, law.age) if law else (0.0, 0.0)
    gains = (
        [law.gains[name] for name in (GAIN, INTEGRAL, DERIVATIVE, SLOT)] if law else [1, 0, 0, 0]
    )
    _, numerator, denominator = response.filtered(filter_time)
    if told.are_setpoints:  # The velocity is s times the position, and has to stay finite.
        numerator = (*numerator, 0.0)
        denominator = denominator if len(denominator) > 1 else (MIN_TIME_CONSTANT, 1.0)
    return Loop._make([numerator, denominator, *gains, max(response.delay + age, 0.0), told.period])


def allowed_loops(responses: Sequence[Response], laws: Sequence[Fit], told: Told) -> Iterator[Loop]:
    """Each response under the first law, and each other law on the first response."""
    yield from (loop_of(response, laws[0], told) for response in responses)
    yield from (loop_of(responses[0], law, told) for law in laws[1:])


def highest_gain(loop: Loop, modes: Complexes) -> float:
    """The gain at which the loop becomes unstable on a graph with these modes."""
    return loop.gain * gain_margin(stable_factors([loop], modes[modes != 0]))


def safe_gain(loops: Sequence[Loop], modes: Complexes) -> float:
    """The loops' lowest limit, less what a model cannot see, and rounded down to three digits."""
    limit = min(highest_gain(loop, modes) for loop in loops)
    limit *= TRUSTED_SHARE
    if loops[0].velocity_gain:
        limit *= TRUSTED_SHARE_WITH_DERIVATIVE
    if not 0 < limit < math.inf:
        return limit
    digits = 2 - math.floor(math.log10(limit))
    return round(math.floor(limit * 10**digits) / 10**digits, digits)
