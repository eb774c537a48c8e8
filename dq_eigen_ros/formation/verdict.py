"""From figures to a status, with reasons that say what to look at."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

from .control import reasons as controller
from .control.model import Control
from .faults import calibration
from .faults.examination import Examination
from .faults.search import MAX_ROUNDS
from .report import Link, Report, Status
from .settings import Settings
from .wording import MAX_LISTED, link_name, listing

A_LITTLE = 3.0  # times its limit


def cautions(settings: Settings) -> Iterator[str]:
    """Warnings about limits that can never be reached."""
    if settings.min_time_to_disconnect and not settings.sensing_radius:
        yield "min_time_to_disconnect is set, but no split is forecast without sensing_radius."


def severity(link: Link, settings: Settings) -> float:
    """The larger of a link's two errors, as a multiple of its limit."""
    return max(
        link.translation_error / settings.max_translation_error,
        link.rotation_error / settings.max_rotation_error,
    )


def demote(report: Report, status: Status, *reasons: str) -> Report:
    """The report with further reasons and, if there are any, a status no better than `status`."""
    if not reasons:
        return report
    return replace(report, status=min(report.status, status), reasons=report.reasons + reasons)


def judge(report: Report, settings: Settings, examination: Examination, control: Control) -> Report:
    """Demote a report for everything that its figures hold against it."""
    splits = *_splits(report), *controller.splits(report, control, settings)
    report = demote(report, Status.DISCONNECTED, *splits)
    report = demote(report, Status.UNSTABLE, *controller.instability(report, control, settings))
    return demote(
        report,
        Status.DEGRADED,
        *_coming_split(report, settings),
        *controller.weaknesses(report, control, settings),
        *_noise(examination, settings),
        *_suspects(examination, settings),
        *_weakness(report, settings),
        *_misshape(report, settings),
    )


def _splits(report: Report) -> Iterator[str]:
    main, *others = report.components
    if others and len(main) == 1:
        yield f"No agent is linked to another: {listing(report.agents)}."
    elif others:
        cut_off = [name for component in others for name in component]
        yield (
            f"The formation is split into {len(report.components)} groups. "
            f"Cut off from the largest: {listing(cut_off)}."
        )


def _coming_split(report: Report, settings: Settings) -> Iterator[str]:
    if report.breaking_links and report.time_to_disconnect < settings.min_time_to_disconnect:
        yield (
            f"At these velocities the fleet splits in {report.time_to_disconnect:.1f} s, and "
            f"loses {listing(report.cut_off_agents)}. Last to break: "
            f"{listing([link_name(pair) for pair in report.breaking_links])}."
        )


def _weakness(report: Report, settings: Settings) -> Iterator[str]:
    if len(report.components) == 1 and report.algebraic_connectivity < settings.min_connectivity:
        where = f" Weakly attached: {listing(report.weakest_cut)}." if report.weakest_cut else ""
        yield (
            f"Algebraic connectivity {report.algebraic_connectivity:.3g} is under "
            f"min_connectivity {settings.min_connectivity:g}.{where}"
        )


def _noise(examination: Examination, settings: Settings) -> Iterator[str]:
    """Where many links are a little off, and no one agent is to blame."""
    faults = [fault.links[0] for fault in examination.faults]
    checked = sum(link.verifiable for link in examination.links) if faults else 0
    if len(faults) < max(3, checked / 20) or set.intersection(*(set(k.agents) for k in faults)):
        return
    if median(severity(link, settings) for link in faults) > A_LITTLE:
        return
    if loops := calibration.linearise(examination.graph.components[0], None):
        model = calibration.estimate([loops], rounds=5)._asdict()
        del model["clock_tolerance"]
        values = ", ".join(f"{name} {calibration.rounded(value)}" for name, value in model.items())
        yield (
            f"So many links are a little off that it looks like noise. If it is, set {values}; or "
            "clock_tolerance, if it comes only with motion. dq-eigen bag estimates them better."
        )


def _suspects(examination: Examination, settings: Settings) -> Iterator[str]:
    suspects = {link.agents for fault in examination.faults for link in fault.links}
    faults = sorted(
        examination.faults,
        key=lambda fault: (-round(severity(fault.links[0], settings), 6), fault.links[0].agents),
    )
    for links, age in faults[:MAX_LISTED]:
        names = listing([link_name(link.agents) for link in links])
        error = (
            f"{'was' if age else 'is'} off by {links[0].translation_error:.3f} m and "
            f"{links[0].rotation_error:.3f} rad{f', {age:.1f} s ago' * bool(age)} "
            f"(limits {settings.max_translation_error:g} m, {settings.max_rotation_error:g} rad)."
        )
        if len(links) == 1:
            yield f"Link {names} {error}"
        else:
            yield f"One of the links {names} {error} On the same loops, they cannot be told apart."
    if len(faults) > MAX_LISTED:
        yield f"{len(faults) - MAX_LISTED} smaller faults are marked in the list of links."
    if len(faults) > 1:
        touched = Counter(name for pair in sorted(suspects) for name in pair)
        name, count = touched.most_common(1)[0]
        if count == len(suspects):
            yield f"All {count} suspect links touch {name}: check its sensor and its mounts."
    if examination.exhausted:
        yield f"The fault search stopped after {MAX_ROUNDS} rounds; more links may be wrong."


def _misshape(report: Report, settings: Settings) -> Iterator[str]:
    errors = report.shape_errors
    off = [name for name, error in errors.items() if not error <= settings.max_shape_error]
    off.sort(key=lambda name: -round(errors[name], 6))
    if off:
        distances = listing([f"{name} by {errors[name]:.2f} m" for name in off])
        yield f"Out of position (limit {settings.max_shape_error:g} m): {distances}."
