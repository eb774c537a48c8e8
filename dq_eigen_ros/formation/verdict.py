"""From a report's figures to findings that say what to look at."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from ..algebra import conjugate
from .control import findings as controller
from .control.model import Control
from .faults import calibration
from .faults.examination import Examination
from .findings import finding
from .measurement import Detail
from .motion import Motion
from .partial.search import partial_misfits
from .report import Finding, Link, Report
from .settings import UNKNOWN, Settings, declares_controller
from .wording import MAX_LISTED, counted, link_name, listing

A_LITTLE = 3.0  # times its limit
MENDED = 0.3  # of the worst error. If positions alone leave less, the rotations were to blame.
# Agents up to which a faulty fleet is fitted again without its rotations. That takes about 20 ms a
# report at this size and up to 0.4 s at 100, and an alarm must not wait for a hint.
MAX_REFITTED = 30
# Guesses of the shape from which that fit starts. No fit explains a real fault, so it would try all
# of them in every report. On 400 random fleets of 3 to 20, the first alone gave the same hints.
REFIT_GUESSES = 1


def cautions(settings: Settings) -> Iterator[str]:
    """Warnings about limits that can never be reached."""
    if settings.min_time_to_disconnect and not settings.sensing_radius:
        yield "min_time_to_disconnect is set, but no split is forecast without sensing_radius."
    if settings.max_attitude_error and not (settings.target_formation or settings.target_topics):
        yield "max_attitude_error is set, but neither target_formation nor target_topics is."


def severity(link: Link, settings: Settings) -> float:
    """The larger of a link's two errors, as a multiple of its limit."""
    return max(
        link.translation_error / settings.max_translation_error,
        link.rotation_error / settings.max_rotation_error,
    )


def judge(
    report: Report, settings: Settings, examination: Examination, control: Control
) -> Iterator[Finding]:
    """Everything that a report's figures hold against it."""
    yield from _splits(report)
    yield from controller.splits(report, control, settings)
    yield from controller.instability(control, settings)
    yield from _coming_split(report, settings)
    yield from controller.weaknesses(report, control, settings)
    yield from _unfilled_orientations(examination, settings)
    yield from _noise(examination, settings)
    yield from _suspects(examination, settings)
    yield from _weakness(report, settings)


def assumptions(
    examination: Examination,
    settings: Settings,
    control: Control,
    motion: Motion | None,
    has_targets: bool,
) -> Iterator[str]:
    """What a status takes for granted. They hold no figures, so that a log can say each once."""
    if not declares_controller(settings):
        yield "No controller is declared, so consensus with gain 1 is assumed."
    if settings.control_law == UNKNOWN:
        yield "The control law is unknown, so no margin is judged."
    elif not (settings.control_delay or settings.control_period):
        yield "No delay or period is declared."
    if not motion:
        yield "One snapshot shows no motion."
    if motion and not motion.watches_every_link:
        yield "There are too many links to watch the motion of each, but every agent is watched."
    if motion and motion.is_hidden_by_noise:
        yield "Some links are too noisy to show a swing that is only just over max_oscillation."
    if any(group.slow for group in control.groups):
        yield "The shape is only just rigid, and so settles slowly."
    if examination.unplaced:
        yield "The links do not determine the whole shape, so some agents have no pose."
    if examination.unoriented:
        yield "The links do not determine every attitude, so some are not judged."
    # Nothing can check a link that is made from two poses, and nothing needs to.
    is_measured = any(each.edges.measured.any() for each in examination.graph.components)
    if is_measured and not all(link.verifiable for link in examination.links):
        some = any(link.verifiable for link in examination.links)
        yield f"{'Not every' if some else 'No'} link is checked against others."
    if not (settings.agents or settings.links or settings.target_formation):
        yield "No agents are listed, so only those that were heard count."
    if not has_targets:
        yield "There is no target, so any shape and any attitude count as intended."
    if settings.inactive_agents:
        yield f"Left out as inactive_agents: {listing(sorted(settings.inactive_agents))}."


def _splits(report: Report) -> Iterator[Finding]:
    main, *others = report.components
    if others and len(main) == 1:
        text = f"No agent is linked to another: {listing(report.agents)}."
        yield finding("split", text, report.agents)
    elif others:
        cut_off = [name for component in others for name in component]
        text = (
            f"The formation is split into {len(report.components)} groups. "
            f"Cut off from the largest: {listing(cut_off)}."
        )
        yield finding("split", text, cut_off)


def _coming_split(report: Report, settings: Settings) -> Iterator[Finding]:
    if report.breaking_links and report.time_to_disconnect < settings.min_time_to_disconnect:
        text = (
            f"At these velocities the fleet splits in {report.time_to_disconnect:.1f} s, and "
            f"loses {listing(report.cut_off_agents)}. Last to break: "
            f"{listing([link_name(pair) for pair in report.breaking_links])}."
        )
        yield finding("coming_split", text, report.cut_off_agents)


def _weakness(report: Report, settings: Settings) -> Iterator[Finding]:
    if len(report.components) == 1 and report.algebraic_connectivity < settings.min_connectivity:
        where = f" Weakly attached: {listing(report.weakest_cut)}." if report.weakest_cut else ""
        text = (
            f"Algebraic connectivity {report.algebraic_connectivity:.3g} is under "
            f"min_connectivity {settings.min_connectivity:g}.{where}"
        )
        yield finding("weak_connectivity", text, report.weakest_cut)


def _unfilled_orientations(examination: Examination, settings: Settings) -> Iterator[Finding]:
    """A sensor's rotation is never exactly the identity. A mount turns all of its own alike.

    A simulated fleet may really face one way, so the fault must also vanish without the rotations.
    """
    edges = (component := examination.graph.components[0]).edges
    if component.size > MAX_REFITTED:
        return
    wrong = [link for fault in examination.faults if not fault.age for link in fault.links]
    if not (len(wrong) > 1 and (rows := edges.measured & (edges.detail == Detail.POSE)).any()):
        return
    turns = np.where(edges.forward[:, None], edges.pose, conjugate(edges.pose))[rows, :4]
    observers = np.where(edges.forward, edges.first, edges.second)[rows]
    _, first, group = np.unique(observers, return_index=True, return_inverse=True)
    is_alike = len(first) < len(turns) and not (turns - turns[first][group]).any()
    if not is_alike and turns[:, 1:].any():
        return
    as_positions = edges._replace(detail=edges.detail.clip(0, Detail.POSITION))
    misfits = partial_misfits(replace(component, edges=as_positions), settings, REFIT_GUESSES)
    worst = max(severity(link, settings) for link in wrong)
    if misfits.size and misfits.max() < MENDED * worst:
        yield finding(
            "unfilled_orientation",
            "The measured orientations are all the same, as if the senders never filled them in. "
            "If they measure only positions, set positions_only.",
        )


def _noise(examination: Examination, settings: Settings) -> Iterator[Finding]:
    """A noise model to try, where many links are a little off and no one agent is to blame."""
    faults = [fault.links[0] for fault in examination.faults]
    checked = sum(link.verifiable for link in examination.links) if faults else 0
    if len(faults) < max(3, checked / 20) or set.intersection(*(set(k.agents) for k in faults)):
        return
    if median(severity(link, settings) for link in faults) > A_LITTLE:
        return
    if not (component := examination.graph.components[0]).edges.are_poses:
        if noise := calibration.estimate_translation_noise([component], settings):
            yield finding(
                "looks_like_noise",
                "So many links are a little off that it looks like noise. If it is, set "
                f"translation_noise {calibration.rounded(noise)}. dq-eigen bag estimates it "
                "better.",
            )
    elif loops := calibration.linearise(component, None):
        model = calibration.estimate([loops], rounds=5)._asdict()
        del model["clock_tolerance"]
        values = ", ".join(f"{name} {calibration.rounded(value)}" for name, value in model.items())
        yield finding(
            "looks_like_noise",
            f"So many links are a little off that it looks like noise. If it is, set {values}; or "
            "clock_tolerance, if it comes only with motion. dq-eigen bag estimates them better.",
        )


def _suspects(examination: Examination, settings: Settings) -> Iterator[Finding]:
    faults = sorted(
        examination.faults,
        key=lambda fault: (-round(severity(fault.links[0], settings), 6), fault.links[0].agents),
    )
    details = (each.edges.detail for each in examination.graph.components)
    has_rotations = bool(faults) and any((each == Detail.POSE).any() for each in details)
    for links, age in faults[:MAX_LISTED]:
        names = listing([link_name(link.agents) for link in links])
        size = f"{links[0].translation_error:.3f} m"
        limits = f"limit {settings.max_translation_error:g} m"
        if has_rotations:
            size += f" and {links[0].rotation_error:.3f} rad"
            limits = (
                f"limits {settings.max_translation_error:g} m, {settings.max_rotation_error:g} rad"
            )
        when = f"was off by {size}, {age:.1f} s ago" if age else f"is off by {size}"
        error = f"{when} ({limits})."
        tie = f"One of the links {names} {error} On the same loops, they cannot be told apart."
        agents = (name for link in links for name in link.agents)
        yield finding("suspect_link", tie if links[1:] else f"Link {names} {error}", agents)
    if rest := faults[MAX_LISTED:]:
        text = f"The list of links marks {counted(len(rest), 'smaller fault')} too."
        yield finding("suspect_link", text, (n for f in rest for k in f.links for n in k.agents))
    if len(faults) > 1:
        suspects = {link.agents for fault in faults for link in fault.links}
        name, count = Counter(name for pair in sorted(suspects) for name in pair).most_common(1)[0]
        if count == len(suspects):
            text = f"All {count} suspect links touch {name}: check its sensor and its mounts."
            yield finding("suspect_agent", text, [name])
    if examination.exhausted:
        rounds = examination.exhausted
        text = f"The fault search stopped after {rounds} rounds; more links may be wrong."
        yield finding("suspect_link", text)
