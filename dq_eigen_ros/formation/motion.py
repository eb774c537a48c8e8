"""What a fleet was seen to do, and the findings that follow. `fleet.motion` does the watching.

In a first-order loop, a swing with the pole `s = growth + i w` has the delay
`T = (pi - arg s) / w`, which is a quarter of the period in a limit cycle. The gain must then stay
under `pi / (2 T m)`, where m is the top mode. The finding gives both, but only for a declared
loop of that kind with real modes. If that limit is over the declared gain, the loop is not the
declared one, and the limit is not given.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..algebra import Floats, length, translation_of
from .control.model import Control
from .findings import finding
from .graph import Ints
from .intent import Comparison
from .report import Finding, Report, Status
from .separation import Separation
from .settings import DISTANCE_LAWS, UNKNOWN, Settings, declares_controller, has_response
from .wording import metres

IN_HEADING = "in heading"
TREND = 0.1  # e-folds in a period, past which a swing is growing or dying down
UNASKED_SHARE = 0.5  # of a drift, by which the links are longer than their targets make them
MAY_BE_MEANT = " If that is meant, say where each robot should be on target_topics."


class Oscillation(NamedTuple):
    status: Status
    """STABLE if it is no alarm."""
    amplitude: float
    """In m, or in rad for a heading."""
    period: float
    growth: float
    agents: tuple[str, str]
    way: str
    """In words, unless it is their distance that swings."""
    is_sinusoid: bool = False
    moves_targets: bool = False
    """Whether their live targets swing along with them."""

    @property
    def is_dying_down(self) -> bool:
        return self.growth * self.period < -TREND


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
    heading_oscillation: Oscillation | None
    drift: Drift | None
    lengths: Sequence[Lengths]
    """Since the last report, oldest first."""
    watches_every_link: bool
    is_hidden_by_noise: bool
    """Whether some link is too noisy to show every swing that is over its limit."""
    has_live_targets: bool


def judge_motion(
    report: Report,
    motion: Motion | None,
    settings: Settings,
    control: Control,
    comparison: Comparison | None,
) -> Iterator[Finding]:
    if motion:
        yield from _swings(report, motion, settings, control)
    if motion and (drift := motion.drift) and not _is_asked_for(drift, motion, report, comparison):
        text = (
            f"{_opening(control.position_margin, 'flies apart')}: its links have grown from "
            f"{drift.start:.3g} m to {drift.length:.3g} m on average, in {drift.seconds:.3g} s or "
            "more. Check the signs and the frames of the commands."
        )
        if drift.status == Status.DEGRADED and not motion.has_live_targets:
            text += MAY_BE_MEANT
        yield finding("drifting_apart", text, report.agents, drift.status)
    if report.separation < settings.min_separation:
        text = (
            f"Too close together: {' and '.join(report.closest_pair)} came within "
            f"{metres(report.separation)}, and min_separation is {settings.min_separation:g} m."
        )
        yield finding("too_close", text, report.closest_pair)


def _swings(
    report: Report, motion: Motion, settings: Settings, control: Control
) -> Iterator[Finding]:
    for swing in (motion.oscillation, motion.heading_oscillation):
        if not swing or swing.status == Status.STABLE:
            continue
        size, margin = metres(swing.amplitude), control.position_margin
        if swing.way == IN_HEADING:
            size, margin = f"{swing.amplitude:.2f} rad", control.attitude_margin
        is_growing = swing.growth * swing.period > TREND
        is_calming = swing.is_dying_down and swing.status == Status.DEGRADED
        trend = ", and growing" if is_growing else ", and dying down" if is_calming else ""
        text = (
            f"{_opening(margin, 'oscillates')}: {swing.agents[0]} swings against "
            f"{' '.join([swing.agents[1], swing.way]).strip()} with an amplitude of {size}, "
            f"every {swing.period:.2f} s{trend}."
        )
        if swing.moves_targets:
            text += " Their targets swing with them, as setpoints do that the law itself computes."
        text += _estimate(swing, report, settings)
        if swing.status == Status.DEGRADED and not (trend or motion.has_live_targets):
            text += MAY_BE_MEANT
        yield finding("oscillation", text, swing.agents, swing.status)


def _is_asked_for(
    drift: Drift, motion: Motion, report: Report, comparison: Comparison | None
) -> bool:
    """Whether the targets account for it. Live ones excuse no runaway: they may be setpoints."""
    if not comparison or (motion.has_live_targets and drift.status == Status.UNSTABLE):
        return False
    row = {name: number for number, name in enumerate(comparison.agents)}
    if not all(name in row for link in report.links for name in link.agents):
        return False
    first, second = ([row[link.agents[end]] for link in report.links] for end in (0, 1))
    actual, wanted = (
        length(position[first] - position[second]).mean()
        for position in map(translation_of, (comparison.actual, comparison.wanted))
    )
    return bool(actual - wanted < UNASKED_SHARE * (drift.length - drift.start))


def _opening(margin: float, verb: str) -> str:
    if 1 < margin < math.inf:
        return f"The fleet has a declared margin {margin:.3g}, yet it {verb}"
    return f"The fleet {verb}"


def _estimate(swing: Oscillation, report: Report, settings: Settings) -> str:
    """The delay and the highest safe gain of a first-order loop that would swing like this.

    Its pole s obeys `s = -gain mode exp(-s delay)`, whose angle gives the delay.
    """
    modes: Sequence[complex] = report.modes.tolist()
    if swing.way == IN_HEADING:
        commands, name, declared = "angular velocities", "rotation_gain", settings.rotation_gain
        # A heading may swing for many causes. And a distance law's modes are not the attitudes'.
        is_plain = bool(declared) and settings.control_law not in DISTANCE_LAWS
    else:
        commands, name = "velocities", "the gain"
        declared = settings.gain if declares_controller(settings) else 0.0
        other_terms = settings.velocity_gain or settings.integral_gain or settings.slot_gain
        other_robot = settings.control_order == 2 or has_response(settings)
        is_plain = not (other_terms or other_robot or settings.control_law == UNKNOWN)
    pole, top = complex(swing.growth, 2 * math.pi / swing.period), max(map(abs, modes), default=0)
    if not (is_plain and swing.is_sinusoid and top) or any(mode.imag for mode in modes):
        return ""
    if swing.is_dying_down:  # The loop is stable, so this limit would lie over its gain.
        return ""
    delay = (math.pi - cmath.phase(pole)) / pole.imag
    limit = float(f"{math.pi / (2 * delay * top):.2g}")
    text = f" If the commands are {commands}, their delay is about {delay:.2g} s"
    if 0 < declared <= limit:
        return f"{text}. Lower {name}, which is declared as {declared:g}."
    text += f", and {name} must stay under about {limit:g}"
    return f"{text}." if declared else f"{text}, and under its present value."
