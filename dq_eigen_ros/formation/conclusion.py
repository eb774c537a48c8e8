"""From a solved graph to its report: the verdict at once, and the rest when something reads it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..algebra import Floats
from ..lazy import lazy, once
from ..solver.limits import MAX_SIZE
from .attitude import attitude_errors
from .control.model import model_name
from .faults.examination import Examination, at_origin
from .findings import finding, with_findings
from .intent import Comparison, Intent, compare
from .measurement import Pose
from .motion import Lengths, Motion, judge_motion
from .poses import fitted_poses
from .report import Finding, Report, Status
from .separation import separation, time_to_meet
from .settings import Settings
from .shape import shape_errors
from .solution import Solution
from .spectrum.connectivity import outlook, split_outlook
from .spectrum.eigenvalues import Spectrum
from .spectrum.forecast import NEVER, Kinematics, forecast
from .tracking import judge_tracking
from .verdict import assumptions, judge

LEFT_OUT = (
    "With over {} connected agents, eigenvalues is empty, and the modes of undirected consensus "
    "are only the lowest and the highest."
)

UNSURE = (
    "The lowest mode may be lower than reported. The sparse solver cannot certify it, as happens "
    f"with very unequal weights, and over {MAX_SIZE} agents are too many for the dense one."
)


class Assessment(NamedTuple):
    """A whole report, and what else it takes to draw it."""

    report: Report
    poses: Floats
    """(n, 8), in the order of `report.agents`. Each component has its own arbitrary frame."""
    spectra: Sequence[Spectrum] = ()
    """One for each component. Eigenvalues that the report left out can be had from them."""
    lengths: Sequence[Lengths] | None = None
    anchors: Mapping[str, Pose] = MappingProxyType({})
    """By agent, its pose in the fixed frame that most agents use."""
    comparison: Comparison | None = None
    """The agents that have targets, with those."""
    unoriented: Collection[str] = ()
    """The agents whose attitudes in `poses` and `anchors` mean nothing."""


@dataclass(frozen=True)
class Conclusion:
    """A verdict, and the means to work out the figures that no verdict depends on.

    It holds on to the samples behind it. To keep one for long, keep its `assessment`.
    """

    brief: Report
    """The report without the eigenvalues, the outlook, the forecasts and the poses."""
    eigenvalues: Callable[[], Floats]
    spectra: Sequence[Spectrum]
    complete: Callable[[Report], Assessment]

    @lazy
    def assessment(self) -> Assessment:
        return self.complete(self.brief)

    @property
    def report(self) -> Report:
        return self.assessment.report

    def with_findings(self, findings: Sequence[Finding], ignore: Sequence[str]) -> "Conclusion":
        if not findings:
            return self
        return replace(self, brief=with_findings(self.brief, findings, ignore))


def no_data(agents: Sequence[str], *findings: Finding, ignore: Sequence[str] = ()) -> Conclusion:
    """A report with no figures. The first finding says why."""
    report = Report(
        status=Status.NO_DATA,
        reasons=(),
        agents=tuple(agents),
        eigenvalues=np.zeros((len(agents), 2)),
        components=tuple((name,) for name in agents),
        fiedler_vector=np.zeros(len(agents)),
        connectivity_gradient=np.zeros((len(agents), 3)),
    )
    brief = with_findings(report, findings, ignore)
    return Conclusion(
        brief,
        lambda: brief.eigenvalues,
        (),
        lambda whole: Assessment(whole, at_origin(len(agents))),
    )


def conclude(
    examination: Examination,
    solution: Solution,
    settings: Settings,
    kinematics: Callable[[], Kinematics],
    intent: Intent,
    motion: Motion | None = None,
    anchors: Callable[[], Mapping[str, Pose]] = dict,
) -> Conclusion:
    """Judge a solved graph. `kinematics` and `anchors` are called only if they are needed."""
    kinematics, spectra = once(kinematics), solution.spectra
    comparison = compare(examination, intent.targets, intent.unoriented)
    attitudes = once(lambda: attitude_errors(comparison))
    report = _figures(examination, solution, settings, motion, intent, comparison)
    if settings.max_attitude_error:
        report = replace(report, attitude_errors=attitudes())
    if settings.min_time_to_disconnect:
        report = _with_forecast(report, examination, kinematics(), settings)
    findings = [
        *judge_motion(report, motion, settings, solution.control, comparison),
        *judge(report, settings, examination, solution.control),
        *judge_tracking(report, settings, examination, intent),
    ]
    if solution.unsure:
        findings.append(finding("unsure_spectrum", UNSURE))

    def complete(report: Report) -> Assessment:
        if not settings.min_time_to_disconnect:
            report = _with_forecast(report, examination, kinematics(), settings)
        report = _with_outlook(report, examination, spectra, kinematics(), settings)
        if motion and motion.search_separation:
            closest = motion.search_separation().merged(separation(examination))
            report = replace(report, separation=closest.distance, closest_pair=closest.pair)
        meeting = 0.0
        if report.separation >= settings.min_separation:
            meeting = time_to_meet(examination, kinematics(), settings.min_separation)
        report = replace(
            report,
            # These two may be shared with the next report, and a user may write to them.
            eigenvalues=solution.eigenvalues().copy(),
            modes=report.modes.copy(),
            time_to_min_separation=meeting,
            poses=fitted_poses(examination),
            attitude_errors=attitudes(),
        )
        lengths = motion.lengths if motion else None
        unoriented = {*intent.unoriented, *(examination.agents[k] for k in examination.unoriented)}
        drawn = examination.poses, spectra, lengths, anchors(), comparison, unoriented
        return Assessment(report, *drawn)

    conclusion = Conclusion(report, solution.eigenvalues, spectra, complete)
    return conclusion.with_findings(findings, settings.ignore)


def _figures(
    examination: Examination,
    solution: Solution,
    settings: Settings,
    motion: Motion | None,
    intent: Intent,
    comparison: Comparison | None,
) -> Report:
    """A report with no findings yet, and with the figures that every verdict needs."""
    agents, graph, control = examination.agents, examination.graph, solution.control
    groups = [tuple(agents[k] for k in c.members.tolist()) for c in graph.components]
    has_targets = bool(comparison or (examination.unplaced and intent.targets.agents))
    closest, spectrum = separation(examination), solution.spectra[0]
    swing = turning = None
    if motion:
        closest = motion.separation.merged(closest)
        swing, turning = motion.oscillation, motion.heading_oscillation
    return Report(
        status=Status.STABLE,
        reasons=(),
        agents=tuple(agents),
        eigenvalues=np.zeros((0, 2)),
        left_out=(LEFT_OUT.format(spectrum.dense),) if spectrum.sparse else (),
        components=tuple(groups),
        algebraic_connectivity=solution.algebraic_connectivity,
        spectral_radius=solution.spectral_radius,
        frustration=solution.frustration,
        convergence_rate=control.timing.convergence_rate,
        delay_margin=control.timing.delay_margin,
        max_control_period=control.timing.max_control_period,
        gain_margin=control.gain_margin,
        model=model_name(settings),
        modes=control.modes,
        links=tuple(examination.links),
        critical_agents=tuple(agents[k] for k in graph.critical_agents),
        critical_links=tuple((agents[a], agents[b]) for a, b in graph.critical_links),
        weakest_cut=solution.weakest_cut,
        shape_errors=shape_errors(comparison),
        assumptions=tuple(assumptions(examination, settings, control, motion, has_targets)),
        oscillation_amplitude=swing.amplitude if swing else 0.0,
        oscillation_period=swing.period if swing else 0.0,
        oscillation_growth=swing.growth if swing else 0.0,
        oscillating_agents=swing.agents if swing else (),
        separation=closest.distance,
        closest_pair=closest.pair,
        heading_oscillation_amplitude=turning.amplitude if turning else 0.0,
        heading_oscillation_period=turning.period if turning else 0.0,
        heading_oscillation_growth=turning.growth if turning else 0.0,
        heading_oscillating_agents=turning.agents if turning else (),
    )


def _with_forecast(
    report: Report, examination: Examination, kinematics: Kinematics, settings: Settings
) -> Report:
    if not settings.sensing_radius:
        return report
    (largest, *others), agents = examination.graph.components, examination.agents
    if others:
        split = NEVER._replace(time=0.0)
    else:
        split = forecast(largest, kinematics, settings.sensing_radius)
    return replace(
        report,
        time_to_disconnect=split.time,
        breaking_links=tuple((agents[a], agents[b]) for a, b in split.links),
        cut_off_agents=tuple(agents[k] for k in split.cut_off),
    )


def _with_outlook(
    report: Report,
    examination: Examination,
    spectra: Sequence[Spectrum],
    kinematics: Kinematics,
    settings: Settings,
) -> Report:
    components = examination.graph.components
    if len(components) == 1:
        rates = kinematics.range_rate[components[0].edges.number]
        trend = outlook(spectra[0], rates, settings, examination)
    else:
        trend = split_outlook(len(report.agents), components)
    return replace(
        report,
        connectivity_rate=trend.rate,
        fiedler_vector=trend.fiedler_vector,
        multiplicity=trend.multiplicity,
        connectivity_gradient=trend.gradient,
    )
