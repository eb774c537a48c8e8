"""Align signs, assemble the Laplacian, solve it, judge."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import Floats
from ..solver import eigvalsh
from ..solver.limits import MAX_SIZE
from . import margins, spectrum
from .faults import Diagnosis, diagnose
from .graph import Component, Edges, build_graph
from .measurement import Measurement
from .report import Link, Report, Status
from .settings import Settings
from .shape import shape_errors
from .verdict import Pair, judge


class Assessment(NamedTuple):
    """A report, and the estimated poses for drawing it."""

    report: Report
    poses: Floats
    """(n, 8), in the order of `report.agents`. Each component has its own arbitrary frame."""


def analyze(measurements: Iterable[Measurement], settings: Settings | None = None) -> Report:
    """The stability report of the formation that the measurements describe."""
    return assess(measurements, settings or Settings()).report


def expected_agents(settings: Settings) -> set[str]:
    return {*settings.agents, *(settings.target_formation or ())}


def assess(measurements: Iterable[Measurement], settings: Settings) -> Assessment:
    measurements = list(measurements)
    names = expected_agents(settings)
    agents = sorted(names.union(*((m.observer, m.target) for m in measurements)))
    if not measurements:
        return no_data(agents, "There are no measurements.")
    index = {name: number for number, name in enumerate(agents)}
    rows = [
        (index[m.observer], index[m.target], *m.translation, *m.rotation_xyzw, m.weight)
        for m in measurements
    ]
    return assess_edges(agents, Edges.of(rows), settings)


def no_data(agents: Sequence[str], *reasons: str) -> Assessment:
    report = Report(
        status=Status.NO_DATA,
        reasons=reasons,
        agents=tuple(agents),
        eigenvalues=np.zeros((len(agents), 2)),
        components=tuple((name,) for name in agents),
    )
    return Assessment(report, _at_origin(len(agents)))


def assess_edges(agents: Sequence[str], edges: Edges, settings: Settings) -> Assessment:
    """Assess two or more sorted agents, which the edges refer to by position."""
    graph = build_graph(len(agents), edges)
    largest = graph.components[0]
    if largest.size > MAX_SIZE:
        raise ValueError(f"{largest.size} connected agents are over the limit of {MAX_SIZE}")
    groups = [tuple(agents[k] for k in c.members.tolist()) for c in graph.components]

    poses = _at_origin(len(agents))
    spectra: list[Floats] = []
    links: list[Link] = []
    ties: list[list[Pair]] = []
    exhausted = False
    for component, names in zip(graph.components, groups, strict=True):
        if component.size == 1:
            spectra.append(np.zeros((1, 2)))
            continue
        diagnosis = diagnose(component, settings)
        spectra.append(eigvalsh(component.laplacian(diagnosis.signs)))
        found = _links(component, names, diagnosis)
        links += found
        ties += [[found[pair].agents for pair in tie] for tie in diagnosis.ties]
        exhausted |= diagnosis.exhausted
        poses[component.members] = diagnosis.poses

    eigenvalues = spectrum.merge(spectra)
    connectivity = max(float(eigenvalues[1, 0]), 0.0) if len(groups) == 1 else 0.0
    radius = float(eigenvalues[-1, 0])
    fastest = settings.gain * radius
    report = Report(
        status=Status.STABLE,
        reasons=(),
        agents=tuple(agents),
        eigenvalues=eigenvalues,
        components=tuple(groups),
        algebraic_connectivity=connectivity,
        spectral_radius=radius,
        frustration=max(0.0, *(float(values[0, 0]) for values in spectra)),
        convergence_rate=settings.gain * connectivity,
        delay_margin=margins.delay_margin(fastest),
        max_control_period=margins.max_control_period(fastest),
        gain_margin=margins.gain_margin(fastest, settings.control_delay, settings.control_period),
        links=tuple(sorted(links, key=lambda link: link.agents)),
        critical_agents=tuple(agents[k] for k in graph.critical_agents),
        critical_links=tuple((agents[a], agents[b]) for a, b in graph.critical_links),
        weakest_cut=tuple(agents[k] for k in spectrum.weakest_cut(graph.components)),
        shape_errors=shape_errors(
            groups[0], poses[largest.members], settings.target_formation or {}
        ),
    )
    return Assessment(judge(report, settings, ties, exhausted), poses)


def _at_origin(count: int) -> Floats:
    return np.tile(np.eye(8)[0], (count, 1))


def _links(component: Component, names: Sequence[str], diagnosis: Diagnosis) -> list[Link]:
    first, second = (ends[component.starts].tolist() for ends in component.edges[:2])
    pairs = [(names[a], names[b]) for a, b in zip(first, second, strict=True)]
    rotation, translation = diagnosis.errors.T.tolist()
    flags = diagnosis.verifiable.tolist(), diagnosis.suspect.tolist()
    return list(map(Link, pairs, translation, rotation, *flags))
