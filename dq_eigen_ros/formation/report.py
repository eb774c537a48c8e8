"""What `analyze` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..algebra import Complexes, Floats
from .measurement import Pose


class Status(IntEnum):
    """The verdict: the first of these that applies. The values are those of Stability.msg."""

    NO_DATA = 0
    DISCONNECTED = 1
    UNSTABLE = 2
    DEGRADED = 3
    STABLE = 4


@dataclass(frozen=True)
class Finding:
    """One thing that speaks against STABLE, or the likely cause of one."""

    code: str
    """A word that stays the same from release to release, such as `suspect_link`."""
    status: Status
    """The best status that it allows."""
    agents: tuple[str, ...]
    """Whom it concerns, sorted. Empty if that is the whole fleet, or is not known."""
    text: str
    """For people. Its wording may change."""


@dataclass(frozen=True)
class Link:
    """A measured pair. Its errors say how far it is from what the other measurements imply."""

    agents: tuple[str, str]
    translation_error: float
    """In m."""
    rotation_error: float
    """In rad."""
    verifiable: bool
    """False if nothing checks it: it lies on no loop, or is made from two poses. Its errors are
    then unknown, and given as 0."""
    suspect: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """The state of a formation under its declared controller. Without data its figures are 0."""

    status: Status
    reasons: tuple[str, ...]
    """The texts of the findings that are not ignored. Empty if the status is STABLE."""
    agents: tuple[str, ...] = ()
    """Sorted."""
    eigenvalues: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """(n, 2): standard and dual parts, ascending."""
    components: tuple[tuple[str, ...], ...] = ()
    """Largest first."""
    algebraic_connectivity: float = 0.0
    spectral_radius: float = 0.0
    frustration: float = 0.0
    convergence_rate: float = 0.0
    """In 1/s."""
    delay_margin: float = 0.0
    """In s."""
    max_control_period: float = 0.0
    """In s."""
    gain_margin: float = 0.0
    """Like the three figures above, it is the lower of the position loop's and the attitude
    loop's. With `control_law` unknown all four are NaN."""
    links: tuple[Link, ...] = ()
    critical_agents: tuple[str, ...] = ()
    critical_links: tuple[tuple[str, str], ...] = ()
    weakest_cut: tuple[str, ...] = ()
    shape_errors: Mapping[str, float] = field(default_factory=dict)
    """In m, by agent."""
    model: str = ""
    """The controller that was judged, in words."""
    modes: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    """That controller's, ascending by real part, without those of moving as a whole."""
    connectivity_rate: float = 0.0
    """dl2/dt, in 1/s; NaN while a stream's history is too short."""
    fiedler_vector: Floats = field(default_factory=lambda: np.zeros(0))
    """A value per agent."""
    multiplicity: int = 0
    """How many eigenvalues equal the algebraic connectivity, within the noise."""
    connectivity_gradient: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    """(n, 3): the derivative of l2 by each agent's position, in its own frame, in 1/m. NaN
    where the links do not show that direction."""
    time_to_disconnect: float = math.inf
    """In s; infinite if never or unknown."""
    breaking_links: tuple[tuple[str, str], ...] = ()
    """The links that break last, at that time."""
    cut_off_agents: tuple[str, ...] = ()
    """The agents that are then cut off from the largest group."""
    left_out: tuple[str, ...] = ()
    """What a very large formation's report does not hold, in sentences."""
    findings: tuple[Finding, ...] = ()
    """Worst first. The status is that of the first that the setting `ignore` does not name."""
    assumptions: tuple[str, ...] = ()
    """What the status rests on and nothing has checked, in sentences. Empty with NO_DATA."""
    oscillation_amplitude: float = 0.0
    """Half the swing of the strongest oscillation, in m. With none, all four are 0 or empty."""
    oscillation_period: float = 0.0
    """In s."""
    oscillation_growth: float = 0.0
    """In 1/s; negative while it dies down."""
    oscillating_agents: tuple[str, ...] = ()
    """The two that swing against each other."""
    separation: float = math.inf
    """The least distance between two agents since the last report, in m; infinite if unknown."""
    closest_pair: tuple[str, ...] = ()
    time_to_min_separation: float = math.inf
    """In s, at the present velocities; infinite if never or unknown."""
    poses: Mapping[str, Pose] = field(default_factory=dict)
    """By agent, `(translation, rotation_xyzw)` in the frame of its component's first agent, from
    the fit without suspect links. Empty with NO_DATA. An agent that positions and ranges do not
    place is left out, and a rotation that they do not determine is NaN."""
    attitude_errors: Mapping[str, float] = field(default_factory=dict)
    """By agent, the angle from its wanted attitude, in rad."""
    heading_oscillation_amplitude: float = 0.0
    """Half the strongest swing in heading, in rad. With none, all four are 0 or empty."""
    heading_oscillation_period: float = 0.0
    """In s."""
    heading_oscillation_growth: float = 0.0
    """In 1/s; negative while it dies down."""
    heading_oscillating_agents: tuple[str, ...] = ()
    """The two that turn to and fro against each other."""
