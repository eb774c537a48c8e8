"""What a run says of how far the gain can go, in sentences."""

import math
from collections.abc import Iterator, Sequence

from ...formation import Report, Settings, Status
from ...formation.control.spare_delay import spare_delay
from ...formation.settings import UNKNOWN, declares_controller
from ..init.limit import rounded_down
from .record import RunRecord

MEASURE_IT = "dq-eigen init measures the gain and the delay from a recording with commands."


def gain_lines(record: RunRecord, of_init: Sequence[str]) -> Iterator[str]:
    """The first is the answer, and the others say what it rests on.

    `of_init` is what `init` has said. Its limit allows for the doubts of its fit, and so counts.
    """
    settings = record.settings
    if of_init:
        yield from of_init
        if record.tightest and settings.control_law != UNKNOWN:
            yield _assumed(record.tightest[1], settings)
        return
    if settings.control_law == UNKNOWN:
        yield "No gain limit is known, since control_law is unknown."
        yield MEASURE_IT
        return
    if record.tightest is None:
        yield "No gain limit is known, since no report had a link."
        return
    time, report = record.tightest
    if _oscillated_by_surprise(record, report):
        yield "Lower the gain. The fleet oscillated, though the declared controller would not."
        yield f"So the real gain or delay is higher than declared. {MEASURE_IT}"
        if math.isfinite(report.gain_margin):
            yield f"Do not rely on the lowest declared gain margin, of {report.gain_margin:.3g}."
    elif math.isinf(report.gain_margin):
        yield "No gain limit is known, since no delay or period is declared."
        if math.isfinite(report.delay_margin):
            limit = f"{report.delay_margin:.3g} s"
            yield f"At gain {settings.gain:g}, the loop becomes unstable at a delay of {limit}."
        yield MEASURE_IT
    else:
        yield _limit(report, settings)
        yield f"The lowest gain margin was {report.gain_margin:.3g}, at {time:.2f} s."
        yield spare_delay_sentence(spare_delay(report, settings))
    yield _assumed(report, settings)


def _oscillated_by_surprise(record: RunRecord, tightest: Report) -> bool:
    if "oscillation" in record.settings.ignore or not tightest.gain_margin > 1:
        return False
    swings = record.episodes.by_code.get("oscillation", ())
    return any(each.peak.status < Status.STABLE for each in swings)


def _limit(report: Report, settings: Settings) -> str:
    if not report.gain_margin:
        return "The loop is unstable, and no lower gain mends that."
    limit = f"Keep the gain under {rounded_down(settings.gain * report.gain_margin):g}"
    scaled = [
        n for n in ("velocity_gain", "integral_gain", "rotation_gain") if getattr(settings, n)
    ]
    return f"{limit}, with {' and '.join(scaled)} scaled alike." if scaled else f"{limit}."


def spare_delay_sentence(spare: float) -> str:
    if spare == -math.inf:
        return "At this gain and period, the loop is unstable even with no delay."
    if spare < -1e-9:
        return f"No delay can be added: at this gain it is already {-spare:.3g} s too long."
    if math.isinf(spare):
        return "At this gain, no delay is too long."
    return f"At this gain, {max(spare, 0):.3g} s of delay can still be added."


def _assumed(report: Report, settings: Settings) -> str:
    period = (
        f"a period of {settings.control_period:g} s" if settings.control_period else "no period"
    )
    delay = f"a delay of {settings.control_delay:g} s" if settings.control_delay else "no delay"
    whose = "" if declares_controller(settings) else " No controller is declared."
    return f"Assumed: {report.model} at gain {settings.gain:g}, with {delay} and {period}.{whose}"
