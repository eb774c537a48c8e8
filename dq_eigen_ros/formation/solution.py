"""The eigenvalues of an examined graph, and the margins of the declared controller on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..algebra import Floats
from ..lazy import once
from .control.model import Control, control
from .faults.examination import Examination
from .settings import DISTANCE_LAWS, Settings
from .spectrum.eigenvalues import Spectrum, merge, weakest_cut


class Solution(NamedTuple):
    spectra: list[Spectrum]
    """One for each component, the largest first."""
    eigenvalues: Callable[[], Floats]
    """Gives those of `Report`. They are empty if only the ends of the spectrum were solved."""
    algebraic_connectivity: float
    spectral_radius: float
    frustration: float
    weakest_cut: tuple[str, ...]
    control: Control
    unsure: bool
    """Whether a lowest mode is given that the sparse solver could not certify."""
    graph: object
    """The settings, the agents and their weighted links: all that counts besides the poses."""
    depends_on_poses: bool


def solve(
    examination: Examination, settings: Settings, dense: int, earlier: Solution | None = None
) -> Solution:
    """With more than `dense` connected agents, only the ends of the spectrum are solved.

    Links that are made from poses give the same matrix until one of them comes or goes. So the
    figures of an `earlier` solution often still hold, and are then used again. Its weakest cut
    holds for measured links too.
    """
    components = examination.graph.components
    spectra = [
        Spectrum(component, aligned, examination.poses[component.members], settings, dense)
        for component, aligned in zip(components, examination.aligned, strict=True)
    ]
    graph = _graph_of(examination, settings)
    is_measured = any(aligned is not None for aligned in examination.aligned)
    depends_on_poses = is_measured or settings.control_law in DISTANCE_LAWS
    if earlier and graph == earlier.graph:
        if not (depends_on_poses or earlier.depends_on_poses):
            return earlier._replace(spectra=spectra)
        cut = earlier.weakest_cut
    else:
        cut = tuple(examination.agents[k] for k in weakest_cut(spectra))
    return Solution(
        spectra,
        once(lambda: np.zeros((0, 2)) if spectra[0].sparse else merge(spectra)),
        max(float(spectra[0].standard[1]), 0.0) if len(spectra) == 1 else 0.0,
        max(float(each.standard[-1]) for each in spectra),
        max(0.0, *(float(each.standard[0]) for each in spectra)),
        cut,
        control(examination, spectra, settings),
        any(each.unsure for each in spectra),
        graph,
        depends_on_poses,
    )


def _graph_of(examination: Examination, settings: Settings) -> object:
    columns = [
        column.tobytes()
        for component in examination.graph.components
        for edges in [component.edges]
        for column in (component.members, *edges[:2], edges.weight, edges.forward, edges.mutual)
    ]
    return settings, examination.agents, columns
