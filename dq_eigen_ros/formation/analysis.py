"""Examine the links, assemble the Laplacian, solve it, judge.

q and -q are one pose, but give different Laplacians. Six robots on a circle, every edge sent with w
>= 0, would give 0.268, 0.268, 2, 2, 3.73, 3.73 in place of 0, 1, 1, 3, 3, 4. So each measurement
gets the sign that agrees with the fitted poses, from the fit that leaves out suspect links.
Consistent data then has dual parts of 0.

The report does not depend on signs, names, edge directions, order or the world's origin. Names
break only exact ties: between two mirror-image halves for `weakest_cut`, between groups of equal
size, and between the two ways round of an error of exactly half a turn.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..algebra import Floats
from ..solver.limits import MAX_SIZE
from .conclusion import Assessment, conclude, no_data
from .faults.examination import examine
from .findings import finding
from .graph import Edges
from .intent import Intent, slots
from .measurement import Detail, Measurement, Range, as_pose
from .report import Report
from .settings import Settings
from .solution import solve
from .spectrum.forecast import Kinematics


def analyze(
    measurements: Iterable[Measurement | Range], settings: Settings | None = None
) -> Report:
    """The stability report of the formation that the measurements describe."""
    return assess(measurements, settings or Settings()).report


def expected_agents(settings: Settings) -> set[str]:
    named = {*settings.agents, *settings.leaders, *(settings.target_formation or ())}
    return named.difference(settings.inactive_agents)


def laplacian(
    measurements: Iterable[Measurement | Range], settings: Settings | None = None
) -> tuple[tuple[str, ...], Floats]:
    """The sorted agents, and the (n, n, 8) Laplacian whose eigenvalues `analyze` reports.

    The measurements may have either sign. All count with their weights, suspect ones too.
    """
    settings = settings or Settings()
    measurements = _among_the_active(measurements, settings)
    agents = _agents(measurements, settings)
    if len(agents) > MAX_SIZE:
        raise ValueError(f"{len(agents)} agents are over a dense matrix's limit of {MAX_SIZE}")
    matrix = np.zeros((len(agents), len(agents), 8))
    if measurements:
        found = examine(agents, _edges(measurements, agents, settings), settings)
        for component, aligned in zip(found.graph.components, found.aligned, strict=True):
            if component.size > 1 and aligned is not None:
                matrix[np.ix_(component.members, component.members)] = component.laplacian(aligned)
    return tuple(agents), matrix


def _among_the_active(
    measurements: Iterable[Measurement | Range], settings: Settings
) -> list[Measurement | Range]:
    inactive = set(settings.inactive_agents)
    return [m for m in measurements if m.observer not in inactive and m.target not in inactive]


def _agents(measurements: Sequence[Measurement | Range], settings: Settings) -> list[str]:
    return sorted(expected_agents(settings).union(*((m.observer, m.target) for m in measurements)))


def _edges(
    measurements: Sequence[Measurement | Range], agents: Sequence[str], settings: Settings
) -> Edges:
    index, rows = {name: number for number, name in enumerate(agents)}, []
    most = Detail.POSITION if settings.positions_only else Detail.POSE
    for each in measurements:
        (translation, rotation), detail = as_pose(each)
        ends = index[each.observer], index[each.target]
        rows.append((*ends, *translation, *rotation, each.weight, min(detail, most)))
    return Edges.of(rows)


def assess(measurements: Iterable[Measurement | Range], settings: Settings) -> Assessment:
    measurements = _among_the_active(measurements, settings)
    agents = _agents(measurements, settings)
    if not measurements:
        return no_data(agents, finding("no_measurements", "There are no measurements.")).assessment
    examination = examine(agents, _edges(measurements, agents, settings), settings)
    solution = solve(examination, settings, MAX_SIZE)
    rates = np.array([m.range_rate for m in measurements])
    kinematics = Kinematics(rates, 0 * rates, 0 * rates)
    intent = Intent(slots(settings.target_formation))
    return conclude(examination, solution, settings, lambda: kinematics, intent).assessment
