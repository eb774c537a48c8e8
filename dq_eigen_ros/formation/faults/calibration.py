"""The noise model that best explains how far healthy loops are from closing.

Variance components by restricted maximum likelihood (Patterson and Thompson, 1971), with the
multiplicative update: each variance is scaled by the misfit that it has over what it predicts.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ..graph import Component, build_graph
from ..measurement import Detail
from ..partial.search import squared_misfit
from ..settings import Settings
from .fit import PoseFit
from .noise import Linearised, TimingNoise, WeightedFit, range_factor, times

MAX_AGENTS = 30  # of one component: more would cost time, and tell little more
CLOCK_SPAN = 3.0  # standard deviations of a robot's clock in `clock_tolerance`
# The first rounds only find the variances' sizes, for which about so many instants do. The last
# rounds take all.
ROUGH_INSTANTS, FINE_ROUNDS = 6, 2
FAULTY_INSTANT = 4  # times the median misfit
# Roll and pitch, yaw, x and y, z. Apart, since ground robots may have no noise out of their plane.
_AXES = np.repeat(np.eye(4), [2, 1, 2, 1], axis=1)
_START = np.array([0.01, 0.01, 0.05, 0.05, 0.01]) ** 2  # and the clock
_LEAST = np.array([1e-5, 1e-5, 1e-4, 1e-4, 1e-4]) ** 2


class NoiseModel(NamedTuple):
    """The fields are settings."""

    translation_noise: float
    rotation_noise: float
    noise_range: float
    clock_tolerance: float


def rounded(value: float) -> str:
    """To two digits, and written so that a parameter file reads it as a number."""
    return np.format_float_positional(value, 2, fractional=False, trim="0")


def linearise(component: Component, timing: TimingNoise | None) -> Linearised | None:
    """What `estimate` needs of one component. None if its full poses make no loop."""
    edges = component.edges
    component = component.only(edges.checked & edges.measured & (edges.detail == Detail.POSE))
    if component.size > MAX_AGENTS:
        component = _neighbourhood(component)
    if len(component.edges.first) < component.size:
        return None
    return Linearised(PoseFit(component), timing)


def _neighbourhood(component: Component) -> Component:
    """MAX_AGENTS of its agents that are closely linked."""
    first, second = component.edges[:2]
    inside = np.arange(component.size) == 0
    for _ in range(MAX_AGENTS - 1):  # add the agent with the most links to those inside
        ties = np.bincount(first, inside[second], len(inside))
        ties += np.bincount(second, inside[first], len(inside))
        inside[np.argmax(ties * ~inside)] = True
    edges = component.edges.take(np.flatnonzero(inside[first] & inside[second]))
    return build_graph(component.size, edges).components[0]


def estimate(instants: Sequence[Linearised], rounds: int) -> NoiseModel:
    """The likelier of two models: noise that is the same at any range, or that grows with it."""
    typical = float(f"{np.median(np.concatenate([s.range for s in instants])):.2g}")
    fits = [_components(instants, noise_range, rounds) for noise_range in {0.0, typical}]
    variances, noise_range, _ = max(fits, key=lambda fit: fit[2] - 2 * bool(fit[1]))
    rotation, translation = np.sqrt(variances[:4].reshape(2, 2).max(axis=1)).tolist()
    return NoiseModel(translation, rotation, noise_range, CLOCK_SPAN * float(np.sqrt(variances[4])))


def estimate_translation_noise(components: Sequence[Component], settings: Settings) -> float:
    """For positions and ranges, in m. It is 0 if no link is checked by others."""
    # An even weight on all links leaves the estimate free of the noise that is declared so far.
    even = replace(settings, translation_noise=0.0, noise_range=0.0)
    squares, counts = np.reshape([squared_misfit(each, even) for each in components], (-1, 2)).T
    if not (is_checked := counts > 0.5).any():
        return 0.0
    squares, counts = squares[is_checked], counts[is_checked]
    # An instant that is far worse than the others holds a fault.
    healthy = squares / counts <= FAULTY_INSTANT * np.median(squares / counts)
    return max(float(np.sqrt(squares[healthy].sum() / counts[healthy].sum())), 1e-4)


def _components(
    instants: Sequence[Linearised], noise_range: float, rounds: int
) -> tuple[Floats, float, float]:
    """The five variances, `noise_range`, and the logarithm of their likelihood."""
    shapes = []
    for s in instants:
        growth = np.maximum(range_factor(s.range, noise_range), 0.01) ** 2
        sensors = [s.covariance(np.outer(growth * s.kept, axes)) for axes in _AXES]
        shapes.append(np.stack([*sensors, s.rate[..., None] * s.rate[:, None]]))
    variances, likelihood = _START, 0.0
    pairs = list(zip(instants, shapes, strict=True))
    few = pairs[:: max(len(pairs) // ROUGH_INSTANTS, 1)]
    for used in [few] * (rounds - FINE_ROUNDS) + [pairs] * FINE_ROUNDS:
        terms = np.array([_terms(*pair, variances) for pair in used])
        found, expected, logarithm = terms[:, :5], terms[:, 5:10], terms[:, 10]
        # An instant that is far worse than the others holds a fault.
        misfit = (found @ variances) / (expected @ variances)
        healthy = misfit <= FAULTY_INSTANT * np.median(misfit)
        likelihood = float(np.median(logarithm) * len(instants))
        ratio = found[healthy].sum(axis=0) / np.maximum(expected[healthy].sum(axis=0), 1e-300)
        variances = np.maximum(variances * ratio, _LEAST)
    return variances, noise_range, likelihood


def _terms(model: Linearised, shapes: Floats, variances: Floats) -> list[float]:
    covariance = np.tensordot(variances, shapes, 1)
    fit = WeightedFit(model, covariance)
    pull = times(fit.weight, fit.residual)
    kept = fit.weight - fit.weight @ fit.fitted_covariance(np.arange(len(pull))) @ fit.weight
    cost = np.linalg.slogdet(covariance)[1].sum() + np.linalg.slogdet(fit.normal)[1]
    cost += np.vdot(pull, fit.residual)
    found = np.einsum("kmij,mij->k", shapes, pull[..., None] * pull[:, None])
    return [*found, *np.einsum("kmij,mij->k", shapes, kept), -cost / 2]
