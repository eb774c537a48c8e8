"""Examine the links, assemble the Laplacian, solve it, judge.

q and -q are one pose, but give different Laplacians. Six robots on a circle, every edge sent with w
>= 0, would give 0.268, 0.268, 2, 2, 3.73, 3.73 in place of 0, 1, 1, 3, 3, 4. So each measurement
gets the sign that agrees with the fitted poses, from the fit that leaves out suspect links.
Consistent data then has dual parts of 0.

The report does not depend on signs, names, edge directions, order or the world's origin. Names
break only exact ties: between two mirror-image halves for `weakest_cut`, between groups of equal
size, and between the two ways round of an error of exactly half a turn.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..algebra import Floats
from ..solver.limits import MAX_SIZE
from .control.model import control, model_name
from .faults.examination import Examination, at_origin, examine
from .findings import finding, with_findings
from .graph import Edges
from .measurement import Measurement, Pose
from .motion import Lengths, Motion, judge_motion, with_motion
from .poses import fitted_poses
from .report import Finding, Report, Status
from .separation import separation
from .settings import Settings
from .shape import shape_errors
from .spectrum.connectivity import outlook, split_outlook
from .spectrum.eigenvalues import Spectrum, merge, weakest_cut
from .spectrum.forecast import NEVER, Kinematics, forecast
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
    """A report, and what else it takes to draw it."""

    report: Report
    poses: Floats
    """(n, 8), in the order of `report.agents`. Each component has its own arbitrary frame."""
    spectra: Sequence[Spectrum] = ()
    """One for each component. Eigenvalues that the report left out can be had from them."""
    lengths: Lengths | None = None
    anchors: Mapping[str, Pose] = MappingProxyType({})
    """By agent, its pose in the fixed frame that most agents use."""


def analyze(measurements: Iterable[Measurement], settings: Settings | None = None) -> Report:
    """The stability report of the formation that the measurements describe."""
    return assess(measurements, settings or Settings()).report


def expected_agents(settings: Settings) -> set[str]:
    return {*settings.agents, *settings.leaders, *(settings.target_formation or ())}


def laplacian(
    measurements: Iterable[Measurement], settings: Settings | None = None
) -> tuple[tuple[str, ...], Floats]:
    """The sorted agents, and the (n, n, 8) Laplacian whose eigenvalues `analyze` reports.

    The measurements may have either sign. All count with their weights, suspect ones too.
    """
    measurements, settings = list(measurements), settings or Settings()
    agents = _agents(measurements, settings)
    if len(agents) > MAX_SIZE:
        raise ValueError(f"{len(agents)} agents are over a dense matrix's limit of {MAX_SIZE}")
    matrix = np.zeros((len(agents), len(agents), 8))
    if measurements:
        found = examine(agents, _edges(measurements, agents), settings)
        for component, aligned in zip(found.graph.components, found.aligned, strict=True):
            if component.size > 1 and aligned is not None:
                matrix[np.ix_(component.members, component.members)] = component.laplacian(aligned)
    return tuple(agents), matrix


def _agents(measurements: Sequence[Measurement], settings: Settings) -> list[str]:
    return sorted(expected_agents(settings).union(*((m.observer, m.target) for m in measurements)))


def _edges(measurements: Sequence[Measurement], agents: Sequence[str]) -> Edges:
    index = {name: number for number, name in enumerate(agents)}
    return Edges.of(
        [
            (index[m.observer], index[m.target], *m.translation, *m.rotation_xyzw, m.weight)
            for m in measurements
        ]
    )


def assess(measurements: Iterable[Measurement], settings: Settings) -> Assessment:
    measurements = list(measurements)
    agents = _agents(measurements, settings)
    if not measurements:
        return no_data(agents, finding("no_measurements", "There are no measurements."))
    examination = examine(agents, _edges(measurements, agents), settings)
    rates = np.array([m.range_rate for m in measurements])
    return conclude(examination, Kinematics(rates, 0 * rates, 0 * rates), settings, MAX_SIZE)


def no_data(agents: Sequence[str], *findings: Finding, ignore: Sequence[str] = ()) -> Assessment:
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
    return Assessment(with_findings(report, findings, ignore), at_origin(len(agents)))


def conclude(
    examination: Examination,
    kinematics: Kinematics,
    settings: Settings,
    dense: int,
    of_inputs: Sequence[Finding] = (),
    motion: Motion | None = None,
) -> Assessment:
    """Solve and judge an examined graph. `of_inputs` are findings that were made before.

    With more than `dense` connected agents, the report has only the ends of the spectrum.
    """
    agents, graph, poses = examination.agents, examination.graph, examination.poses
    largest = graph.components[0]
    groups = [tuple(agents[k] for k in c.members.tolist()) for c in graph.components]
    spectra = [
        Spectrum(component, aligned, poses[component.members], settings, dense)
        for component, aligned in zip(graph.components, examination.aligned, strict=True)
    ]
    sparse = spectra[0].sparse
    connectivity = max(float(spectra[0].standard[1]), 0.0) if len(groups) == 1 else 0.0
    if len(groups) == 1:
        trend = outlook(spectra[0], kinematics.range_rate[largest.edges.number], settings)
        split = (
            forecast(largest, kinematics, settings.sensing_radius)
            if settings.sensing_radius
            else NEVER
        )
    else:
        trend = split_outlook(len(agents), graph.components)
        split = NEVER._replace(time=0.0) if settings.sensing_radius else NEVER
    controller = control(examination, spectra, settings)
    report = Report(
        status=Status.STABLE,
        reasons=(),
        agents=tuple(agents),
        eigenvalues=np.zeros((0, 2)) if sparse else merge(spectra),
        left_out=(LEFT_OUT.format(dense),) * sparse,
        components=tuple(groups),
        algebraic_connectivity=connectivity,
        spectral_radius=max(float(each.standard[-1]) for each in spectra),
        frustration=max(0.0, *(float(each.standard[0]) for each in spectra)),
        convergence_rate=controller.timing.convergence_rate,
        delay_margin=controller.timing.delay_margin,
        max_control_period=controller.timing.max_control_period,
        gain_margin=controller.gain_margin,
        model=model_name(settings),
        modes=controller.modes,
        connectivity_rate=trend.rate,
        fiedler_vector=trend.fiedler_vector,
        multiplicity=trend.multiplicity,
        connectivity_gradient=trend.gradient,
        time_to_disconnect=split.time,
        breaking_links=tuple((agents[a], agents[b]) for a, b in split.links),
        cut_off_agents=tuple(agents[k] for k in split.cut_off),
        links=tuple(examination.links),
        critical_agents=tuple(agents[k] for k in graph.critical_agents),
        critical_links=tuple((agents[a], agents[b]) for a, b in graph.critical_links),
        weakest_cut=tuple(agents[k] for k in weakest_cut(graph.components, trend.simple_vector)),
        shape_errors=shape_errors(
            groups[0], poses[largest.members], settings.target_formation or {}
        ),
        poses=fitted_poses(examination),
    )
    limit = settings.min_separation
    report = with_motion(
        report, separation(examination, kinematics, limit), motion, limit, kinematics.age
    )
    findings = [
        *judge_motion(report, motion, settings),
        *judge(report, settings, examination, controller),
        *of_inputs,
    ]
    if any(each.unsure for each in spectra):
        findings.append(finding("unsure_spectrum", UNSURE))
    report = with_findings(report, findings, settings.ignore)
    report = replace(
        report, assumptions=tuple(assumptions(report, settings, controller, motion is not None))
    )
    return Assessment(report, poses, spectra, motion.lengths if motion else None)
