"""The target formation: the shape in which a fitted consensus law would tell no robot to move."""

import numpy as np
from scipy import sparse

from ...algebra import Floats, length
from ...formation import Settings
from ...formation.measurement import Pose
from ...formation.settings import CONSENSUS
from .estimate import CannotTell
from .law import Law
from .law_fit import Fit
from .recording import STEP
from .regression import GAIN, INTEGRAL, SLOT, Projection, Regression, for_each_axis, link_sums
from .windows import Window, link_weights

# In m. If a slot differs by more than this between two windows, the wanted offsets have changed.
MAX_SLOT_CHANGE = 0.05
MAX_WINDOWS = 12  # that are compared, spread over the recording
# In m. Setpoints may have other origins than the poses, so their slots count only if the robots
# got this close to them.
MAX_SETPOINT_MISS = 0.1


def target_formation(law: Law, settings: Settings, are_setpoints: bool) -> dict[str, Pose]:
    """Each agent's slot, with the rotation that it had last. Raises CannotTell."""
    if law.fit.setting.law != CONSENSUS:
        raise CannotTell("Your law wants distances, and no offsets.")
    changed = CannotTell("The offsets that your law wants changed during the recording.")
    last = law.windows[-1]
    if any(w.stretch.agents != last.stretch.agents for w in law.windows):
        raise changed
    picked = np.unique(np.linspace(0, len(law.windows) - 1, MAX_WINDOWS).round().astype(int))
    shapes = np.array([_slots(law.windows[k], law.fit, settings, are_setpoints) for k in picked])
    shapes -= shapes.mean(axis=1, keepdims=True)
    shape = np.median(shapes, axis=0)
    if not length(shapes - shape).max() <= MAX_SLOT_CHANGE:
        raise changed
    shape += last.settled.mean(axis=0)
    if are_setpoints and length(shape - last.settled).max() > MAX_SETPOINT_MISS:
        raise CannotTell("The robots did not reach the slots that their setpoints suggest.")
    rotations = last.stretch.poses.rotation[:, last.first_step + last.step.max()]
    rotations = np.roll(rotations, -1, axis=1)  # from w first to w last
    slots = zip(last.stretch.agents, shape.tolist(), rotations.tolist(), strict=True)
    return {name: (tuple(place), tuple(rotation)) for name, place, rotation in slots}


def _slots(window: Window, fit: Fit, settings: Settings, are_setpoints: bool) -> Floats:
    """(agents, 3). Along an axis that the law does not steer, the robots stay where they are."""
    setting = fit.setting._replace(moving_reference=False, ramps=False)
    sums = link_sums(window, settings, CONSENSUS, setting.normalize)
    regression, age = Regression(window, setting, sums), np.array([round(fit.age / STEP)])
    axes, count = regression.axes, regression.axes.shape[1]
    misfit = regression.command - sum(
        gain * regression.columns(term, fit.filter_time, age)[:, 0]
        for term, gain in fit.gains.items()
        if gain
    )
    # The sums take the settled shape for the wanted one. What is left comes from the difference.
    own = np.eye(len(window.position))[window.agent]
    laplacian = _laplacian_rows(window, settings, setting.normalize)
    pull = fit.gains[SLOT] + are_setpoints
    misfit -= pull * (window.settled[window.agent] @ axes).ravel()
    if fit.gains[INTEGRAL]:  # The integral's own start is unknown, so only its slope tells.
        design = np.hstack([fit.gains[INTEGRAL] * window.time[:, None] * laplacian, own])
    else:
        design = fit.gains[GAIN] * laplacian + pull * own
    unknowns = sparse.kron(sparse.csr_matrix(design), sparse.eye(count), "csr")
    moves = Projection(unknowns, for_each_axis(window.moment, count)).solve(misfit[:, None])
    return window.settled + moves.reshape(-1, count)[: len(window.position)] @ axes.T


def _laplacian_rows(window: Window, settings: Settings, normalize: bool) -> Floats:
    """For each command, its robot's row of the Laplacian at that time."""
    rows = np.zeros((len(window.time), len(window.position)))
    for agent in np.unique(window.agent).tolist():
        own = window.agent == agent
        places = window.position[:, window.step[own]]
        weight = link_weights(window.stretch, settings, agent, length(places - places[agent])).T
        if normalize:
            weight /= np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        rows[own] = -weight
        rows[own, agent] = weight.sum(axis=1)
    return rows
