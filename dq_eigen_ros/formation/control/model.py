"""The declared controller on the present graph: its modes, and the limits of its loop."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import Complexes
from ..faults.examination import Examination
from ..settings import (
    CONSENSUS,
    DISTANCE,
    DISTANCE_LAWS,
    SQUARED_DISTANCE,
    UNKNOWN,
    Settings,
    active_leaders,
    has_response,
)
from ..spectrum.eigenvalues import Spectrum
from .boundary import Intervals, gain_margin, slots_are_stable, stable_factors
from .consensus import consensus_modes
from .law import Modes, Subsystem
from .loop import attitude_loops, declared_loops
from .rigidity import distance_modes, squared_distance_modes
from .timing import Timing, timing

LAWS: dict[str, Callable[[Subsystem], Modes]] = {
    CONSENSUS: consensus_modes,
    DISTANCE: distance_modes,
    SQUARED_DISTANCE: squared_distance_modes,
    UNKNOWN: consensus_modes,  # Who listens to whom is judged all the same.
}


class Control(NamedTuple):
    groups: list[Modes]
    """One for each component that has followers."""
    modes: Complexes
    """Those of the position loop, ascending by real part."""
    stable: Intervals
    """The intervals of the factors on its gains with which that loop is stable."""
    position_margin: float
    """Its gain margin. It is NaN, like the figures of `timing`, if the law is unknown."""
    timing: Timing
    """The lower figures of the two loops."""
    slots_are_stable: bool = True
    attitude_margin: float = math.inf

    @property
    def gain_margin(self) -> float:
        """The lower of the two loops'. An unknown one leaves it unknown."""
        return float(np.minimum(self.position_margin, self.attitude_margin))


def control(examination: Examination, spectra: Sequence[Spectrum], settings: Settings) -> Control:
    """Judge the declared controller. `spectra` has one for each component."""
    agents, components = examination.agents, examination.graph.components
    leaders = np.fromiter(map(set(settings.leaders).__contains__, agents), bool)
    systems = []
    for component, spectrum in zip(components, spectra, strict=True):
        members = component.members
        if component.size > 1 and not leaders[members].all():
            names, poses = [agents[k] for k in members.tolist()], examination.poses[members]
            has_shape = len(examination.placed(component)) == component.size
            known = leaders[members], poses, spectrum, settings, has_shape
            systems.append(Subsystem(component, names, *known))
    groups = list(map(LAWS[settings.control_law], systems))
    found = _position_loop(groups, _all_modes(groups, len(components)), settings)
    if not (loops := attitude_loops(settings)):
        return found
    # Near the wanted poses, an error in position does not act on the attitudes. So the attitude
    # loop is stable or not by itself, and its modes are those of consensus under any position law.
    modes = found.modes
    if settings.control_law in DISTANCE_LAWS:
        modes = _all_modes(list(map(consensus_modes, systems)), len(components))
    return found._replace(
        attitude_margin=gain_margin(stable_factors(loops, modes[modes != 0])),
        timing=Timing._make(np.minimum(found.timing, timing(loops[0], modes)).tolist()),
    )


def _all_modes(groups: Sequence[Modes], components: int) -> Complexes:
    # Nothing holds one component to another.
    modes = np.concatenate([np.zeros(components - 1, complex), *(g.values for g in groups)])
    noise = 1e-12 * np.abs(modes).max(initial=0.0)
    modes.imag[np.abs(modes.imag) < noise] = 0.0
    modes[modes.real < 0] = 0.0
    modes.sort()
    return modes


def _position_loop(groups: list[Modes], modes: Complexes, settings: Settings) -> Control:
    if settings.control_law == UNKNOWN:
        return Control(groups, modes, [], math.nan, Timing(math.nan, math.nan, math.nan))
    loops = declared_loops(settings)
    stable = stable_factors(loops, modes[modes != 0])
    slots = all(map(slots_are_stable, loops))
    return Control(groups, modes, stable, gain_margin(stable), timing(loops[0], modes), slots)


def model_name(settings: Settings) -> str:
    """Such as `second-order directed consensus with leaders`."""
    if settings.control_law == UNKNOWN:
        return "unknown control law"
    words = []
    if not has_response(settings):
        words.append("second-order" if settings.control_order == 2 else "first-order")
    if settings.normalize:
        words.append("normalised")
    if settings.control_law == CONSENSUS:
        words += ["directed" if settings.directed else "undirected", "consensus"]
    else:
        if settings.planar:
            words.append("planar")
        words += [settings.control_law.replace("_", "-"), "control"]
    extras = {
        "leaders": active_leaders(settings),
        "lag": settings.response_time,
        "damping": settings.damping,
        "a declared response": has_response(settings),
        "integral action": settings.integral_gain,
        "derivative action": settings.velocity_gain and settings.control_order == 1,
        "a slot term": settings.slot_gain,
        "attitude consensus": settings.rotation_gain,
    }
    given = " and ".join(name for name, value in extras.items() if value)
    return " ".join([*words, "with", given] if given else words)
