"""Which measurement is wrong: mark the worst, leave it out, fit again."""

from typing import NamedTuple

import numpy as np

from ..algebra import Floats, length
from .fit import PoseFit
from .graph import Component, Flags, Ints
from .settings import Settings

MAX_ROUNDS = 50


class Diagnosis(NamedTuple):
    """One component's findings. `errors` to `suspect` have a row per pair."""

    errors: Floats
    """(pairs, 2): rotation in rad, translation in m."""
    verifiable: Flags
    suspect: Flags
    ties: list[Ints]
    """Groups of pairs that hold a fault and cannot be told apart."""
    exhausted: bool
    """Whether errors were still over their limits after the last round."""
    signs: Floats
    """Per measurement, aligned with the fit that the faults are left out of."""
    poses: Floats
    """(n, 8), in an arbitrary frame."""


def diagnose(component: Component, settings: Settings) -> Diagnosis:
    limits = np.array([settings.max_rotation_error, settings.max_translation_error])
    fit = PoseFit(component)
    verifiable = fit.on_loop
    groups, exhausted = _leave_out_faults(fit, limits)
    errors, signs = _errors(fit), fit.signs()
    disagreement = _disagreement(fit, component)

    # Nothing says which member of a tie is wrong, so the poses share its error out among them.
    ties = [group for group in groups if len(group) > 1]
    if ties:
        for group in ties:
            fit.toggle(group[~fit.used[group]][0])
        fit.refit()
        marked = np.concatenate(groups)
        errors[marked] = _errors(fit)[marked]

    # Between two faults, a sound measurement can look worst until both are out.
    guilty = [group for group in groups if len(group) > 1 or (errors[group] > limits).any()]
    suspect = (disagreement / limits).max(axis=1) > 1
    for group in guilty or groups:
        suspect[group] = True

    starts = component.starts
    pair_ties = [np.unique(starts.searchsorted(group, "right") - 1) for group in ties]
    verifiable = np.logical_or.reduceat(verifiable & (component.edges.measured | suspect), starts)
    return Diagnosis(
        errors=np.maximum.reduceat(np.maximum(errors, disagreement), starts) * verifiable[:, None],
        verifiable=verifiable,
        suspect=np.logical_or.reduceat(suspect, starts),
        ties=[pairs for pairs in pair_ties if len(pairs) > 1],
        exhausted=exhausted,
        signs=signs,
        poses=fit.poses(),
    )


def _leave_out_faults(fit: PoseFit, limits: Floats) -> tuple[list[Ints], bool]:
    """Groups of measurements that hold one fault each, and whether the rounds ran out."""
    groups: list[Ints] = []
    for _ in range(MAX_ROUNDS):
        worst = _worst(fit, limits)
        if not worst:
            return groups, False
        for edge in worst:
            before = fit.on_loop
            if before[edge]:
                # Those whose last loop goes with it lie on exactly the same loops: they tie.
                fit.toggle(edge)
                groups.append(np.flatnonzero(before & ~fit.on_loop))
        fit.refit()
    return groups, bool(_worst(fit, limits))


def _worst(fit: PoseFit, limits: Floats) -> list[int]:
    """The measurements that best explain the misfit, longest first, so that names play no part."""
    errors = _errors(fit) * fit.on_loop[:, None]
    for kind, limit in enumerate(limits):  # rotations first: they move translations too
        over = np.flatnonzero(errors[:, kind] > limit)
        if over.size:
            score = errors[over, kind] * np.sqrt(fit.share[over])
            worst = over[score >= score.max() * (1 - 1e-6)]
            return list(worst[np.argsort(-fit.distance[worst], kind="stable")])
    return []


def _residuals(fit: PoseFit) -> Floats:
    return np.stack([fit.rotation_residual, fit.translation_residual], axis=1)


def _errors(fit: PoseFit) -> Floats:
    """(m, 2): each measurement's distance from what the others in use imply; 0 on no loop."""
    share = np.where(fit.on_loop, fit.share, np.where(fit.used, np.inf, 1.0))
    return length(_residuals(fit)) / share[:, None]


def _disagreement(fit: PoseFit, component: Component) -> Floats:
    """(m, 2): each measurement's distance from the mean of its pair's others in use.

    Two directions that err in opposite ways can each be within the limits of the rest of the graph
    and still be beyond them from one another.
    """
    starts, repeats = component.starts, component.repeats
    if len(starts) == len(fit.used):
        return np.zeros((len(starts), 2))
    residuals = _residuals(fit) * fit.used[:, None, None]
    count = np.repeat(np.add.reduceat(1.0 * fit.used, starts), repeats)
    total = np.repeat(np.add.reduceat(residuals, starts), repeats, axis=0)
    spread = length(residuals * count[:, None, None] - total) * fit.used[:, None]
    return np.minimum(spread / np.maximum(count - 1, 1)[:, None], [np.pi, np.inf])
