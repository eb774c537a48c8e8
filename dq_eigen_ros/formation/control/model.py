"""The declared controller on the present graph: its modes, and the limits of its loop."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import Complexes
from ..faults.examination import Examination
from ..settings import CONSENSUS, DISTANCE, SQUARED_DISTANCE, Settings
from ..spectrum.eigenvalues import Spectrum
from . import loop
from .consensus import consensus_modes
from .law import Modes, Subsystem
from .loop import Loop
from .rigidity import distance_modes, squared_distance_modes

LAWS: dict[str, Callable[[Subsystem], Modes]] = {
    CONSENSUS: consensus_modes,
    DISTANCE: distance_modes,
    SQUARED_DISTANCE: squared_distance_modes,
}


class Control(NamedTuple):
    groups: list[Modes]
    """One for each component that has followers."""
    modes: Complexes
    """Ascending by real part."""
    stable: list[tuple[float, float]]
    """The intervals of the factors on the gains with which the loop is stable."""
    convergence_rate: float
    delay_margin: float
    max_control_period: float


def control(examination: Examination, spectra: Sequence[Spectrum], settings: Settings) -> Control:
    """Judge the declared controller. `spectra` has one for each component."""
    agents, components = examination.agents, examination.graph.components
    leaders = np.fromiter(map(set(settings.leaders).__contains__, agents), bool)
    groups = []
    for component, spectrum in zip(components, spectra, strict=True):
        members = component.members
        if component.size > 1 and not leaders[members].all():
            names, poses = [agents[k] for k in members.tolist()], examination.poses[members]
            system = Subsystem(component, names, leaders[members], poses, spectrum, settings)
            groups.append(LAWS[settings.control_law](system))
    # Nothing holds one component to another.
    modes = np.concatenate([np.zeros(len(components) - 1, complex), *(g.values for g in groups)])
    noise = 1e-12 * np.abs(modes).max(initial=0.0)
    modes.imag[np.abs(modes.imag) < noise] = 0.0
    modes[modes.real < 0] = 0.0
    modes.sort()

    the_loop, acting = Loop.of(settings), modes[modes != 0]
    delay = loop.delay_margin(the_loop, acting)
    return Control(
        groups,
        modes,
        loop.stable_factors(the_loop, acting),
        loop.convergence_rate(the_loop, modes),
        delay,
        loop.max_control_period(the_loop, acting, delay),
    )


def model_name(settings: Settings) -> str:
    """Such as `second-order directed consensus with leaders`."""
    words = ["second-order" if settings.control_order == 2 else "first-order"]
    words += ["normalised"] * settings.normalize
    if settings.control_law == CONSENSUS:
        words += ["directed" if settings.directed else "undirected", "consensus"]
    else:
        words += ["planar"] * settings.planar + [settings.control_law.replace("_", "-"), "control"]
    extras = {
        "leaders": settings.leaders,
        "lag": settings.response_time,
        "damping": settings.damping,
    }
    given = " and ".join(name for name, value in extras.items() if value)
    return " ".join(words + ["with", given] * bool(given))
