"""What a fleet was seen to do, and the findings that follow. `fleet.motion` does the watching.

In a first-order loop, a swing with the pole `s = growth + i w` has the delay
`T = (pi - arg s) / w`, which is a quarter of the period in a limit cycle. The gain must then stay
under `pi / (2 T m)`, where m is the top mode. The finding gives both, but only for a declared
loop of that kind with real modes.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..algebra import Floats
from .findings import finding
from .graph import Ints
from .report import Finding, Report, Status
from .separation import Separation
from .settings import UNKNOWN, Settings, has_response
from .wording import metres


class Oscillation(NamedTuple):
    status: Status
    """STABLE if it is no alarm."""
    amplitude: float
    period: float
    growth: float
    agents: tuple[str, str]
    way: str
    """In words, unless it is their distance that swings."""
    is_sinusoid: bool = False


class Drift(NamedTuple):
    """The mean length of the links has grown from `start` to `length`, in m."""

    status: Status
    start: float
    length: float
    seconds: float


class Lengths(NamedTuple):
    """The links' lengths over a stretch of time, for drawing."""

    agents: Sequence[str]
    pairs: Ints
    """(2, k): places in `agents`."""
    ages: Floats
    """In s before the report's instant."""
    values: Floats
    """(k, ages), NaN where unknown."""


class Motion(NamedTuple):
    separation: Separation
    """The closest approach that has been found since the last report."""
    search_separation: Callable[[], Separation] | None
    """Without `min_separation`, that may be half a second behind. This then gives the exact one."""
    oscillation: Oscillation | None
    drift: Drift | None
    lengths: Sequence[Lengths]
    """Since the last report, oldest first."""
    watches_every_link: bool
    is_hidden_by_noise: bool
    """Whether some link is too noisy to show every swing that is over `max_oscillation`."""


def judge_motion(report: Report, motion: Motion | None, settings: Settings) -> Iterator[Finding]:
    if motion and (swing := motion.oscillation) and swing.status < Status.STABLE:
        change = swing.growth * swing.period
        trend = ", and growing" if change > 0.1 else ", and dying down" if change < -0.1 else ""
        text = (
            f"{_opening(report, 'oscillates')}: {swing.agents[0]} swings against "
            f"{' '.join([swing.agents[1], swing.way]).strip()} with an amplitude of "
            f"{metres(swing.amplitude)}, every {swing.period:.2f} s{trend}."
        )
        yield finding(
            "oscillation", text + _estimate(swing, report, settings), swing.agents, swing.status
        )
    if motion and (drift := motion.drift):
        text = (
            f"{_opening(report, 'flies apart')}: its links have grown from {drift.start:.3g} m to "
            f"{drift.length:.3g} m on average, in {drift.seconds:.3g} s or more. Check the signs "
            "and the frames of the commands."
        )
        yield finding("drifting_apart", text, report.agents, drift.status)
    if report.separation < settings.min_separation:
        text = (
            f"Too close together: {' and '.join(report.closest_pair)} came within "
            f"{metres(report.separation)}, and min_separation is {settings.min_separation:g} m."
        )
        yield finding("too_close", text, report.closest_pair)


def _opening(report: Report, verb: str) -> str:
    if 1 < report.gain_margin < math.inf:
        return f"The fleet has a declared margin {report.gain_margin:.3g}, yet it {verb}"
    return f"The fleet {verb}"


def _estimate(swing: Oscillation, report: Report, settings: Settings) -> str:
    """The delay and the highest safe gain of a first-order loop that would swing like this.

    Its pole s obeys `s = -gain mode exp(-s delay)`, whose angle gives the delay.
    """
    modes: Sequence[complex] = report.modes.tolist()
    other_terms = settings.velocity_gain or settings.integral_gain or settings.slot_gain
    other_robot = settings.control_order == 2 or has_response(settings)
    if other_terms or other_robot or settings.control_law == UNKNOWN:
        return ""
    if not swing.is_sinusoid or any(mode.imag for mode in modes):
        return ""
    pole, top = complex(swing.growth, 2 * math.pi / swing.period), max(map(abs, modes), default=0)
    if not top:
        return ""
    delay = (math.pi - cmath.phase(pole)) / pole.imag
    return (
        f" If the commands are velocities, their delay is about {delay:.2g} s, and the gain must "
        f"stay under about {math.pi / (2 * delay * top):.2g}."
    )
