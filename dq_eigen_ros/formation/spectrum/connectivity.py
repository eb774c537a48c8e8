"""Where the algebraic connectivity is heading, and which way each agent should move to raise it.

The dual parts of `L + eps dL/dt` are the eigenvalues' forward time derivatives. That holds at a
repeated eigenvalue too, where the usual formula, from one eigenvector, does not. L is the plain
Laplacian, so that noise in rotations and faults move nothing here.

At a repeated l2, the gradient is that of the cluster's mean. Eigenvalues count as equal if
LEAST_NOISE, or `translation_noise`, could have parted them. The report's `eigenvalues` keep their
own dual parts, which have nothing to do with time.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats
from ...solver import eigh
from ...solver.standby import method_at_hand
from ..faults.examination import Examination
from ..faults.noise import range_factor
from ..graph import Component, Edges
from ..measurement import Detail
from ..settings import Settings
from .eigenvalues import Spectrum

LEAST_NOISE = 0.002  # m on each position, whatever is declared
SEPARATE = 3.5  # times the gap that noise opens, root mean square
MOSTLY = 0.8  # of l2's dependence on the links' lengths: what must rest on known rates


class Outlook(NamedTuple):
    rate: float
    fiedler_vector: Floats
    multiplicity: int
    gradient: Floats


def split_outlook(size: int, components: Sequence[Component]) -> Outlook:
    """The outlook of a split graph: l2 stays 0, and its vector sets the largest part apart."""
    vector = np.ones(size)
    vector[components[0].members] = 0
    vector -= vector.mean()
    return Outlook(0.0, vector / np.linalg.norm(vector), len(components), np.zeros((size, 3)))


def outlook(
    spectrum: Spectrum, range_rate: Floats, settings: Settings, examination: Examination
) -> Outlook:
    """The outlook of a connected graph. `range_rate` has one per edge, NaN if it is unknown."""
    component = spectrum.component
    edges, n, sigma = component.edges, component.size, settings.weight_sigma
    stiffness = component.term_weight / sigma**2 if sigma else 0 * component.term_weight
    distance = edges.lengths
    slope = -stiffness * distance  # of each weight, by its link's length
    growth = range_factor(distance, settings.noise_range)
    noise = np.sqrt(2) * np.maximum(settings.translation_noise * growth, LEAST_NOISE)
    values, vectors = _cluster(spectrum, slope * noise)
    k, across = len(values), vectors[edges.first] - vectors[edges.second]
    strain = (across**2).mean(axis=1)

    rate, mix = 0.0, np.zeros(k)
    known = ~np.isnan(range_rate)
    if (change := slope * np.where(known, range_rate, 0)).any():
        # On the cluster's own basis, where step 3 of the solver splits it.
        matrix = np.zeros((k, k, 8))
        matrix[..., 0], matrix[..., 4] = np.diag(values), (across.T * change) @ across
        matrix[..., 4] = (matrix[..., 4] + matrix[..., 4].T) / 2
        width = min(2 * np.ptp(values) / max(values[-1], 1e-300), 0.99)
        result = eigh(matrix, method=method_at_hand(k), cluster_tol=width)
        rate, first = float(result.eigenvalues[0, 1]), result.eigenvectors[:, 0, :4]
        mix = first @ first[algebra.length(first).argmax()]
    elif k > 1:  # any of the cluster will do: the one that moves one agent most
        mix = vectors[algebra.length(vectors).round(9).argmax()]
    if (slope * strain) @ known > MOSTLY * (slope @ strain):  # both are negative
        rate = np.nan

    vector = vectors @ mix if mix.any() else vectors[:, 0]
    vector = vector - vector.mean()
    vector /= np.linalg.norm(vector)
    # The side that swings further is positive; in a symmetric graph, the one named first.
    lean = round(float((vector**3).sum()), 9) or vector[np.abs(vector) > 1e-9][0]
    gradient = np.zeros((n, 3))
    if sigma:
        pull = (stiffness * strain)[:, None]
        for agents, offset in zip(edges[:2], _sightings(edges, examination), strict=True):
            np.add.at(gradient, agents, pull * offset)
    return Outlook(rate, vector * np.sign(lean), k, gradient)


def _sightings(edges: Edges, examination: Examination) -> Iterator[Floats]:
    """Where each edge's first agent sees the second, and then the reverse. NaN if unknown."""
    unoriented, unplaced = [*examination.unoriented], [*examination.unplaced]
    for own, other, pose, observes in [
        (edges.first, edges.second, edges.pose, edges.forward),
        (edges.second, edges.first, algebra.conjugate(edges.pose), ~edges.forward),
    ]:
        offset = algebra.translation_of(pose)
        if not edges.are_poses:
            poses = examination.poses
            fitted = algebra.translation_of(
                algebra.product(algebra.conjugate(poses[own]), poses[other])
            )
            fitted[np.isin(own, unoriented) | np.isin(other, unplaced)] = np.nan
            is_measured = edges.detail >= np.where(observes, Detail.POSITION, Detail.POSE)
            offset = np.where(is_measured[:, None], offset, fitted)
        yield offset


def _cluster(spectrum: Spectrum, jitter: Floats) -> tuple[Floats, Floats]:
    """l2 and the eigenvalues that cannot be told from it, and their vectors.

    `jitter` is the standard deviation of each edge's weight.
    """
    component, n = spectrum.component, spectrum.component.size
    for count in (min(3, n - 1), min(7, n - 1), n - 1):
        values, vectors = spectrum.plain(count)
        strain = (vectors[component.edges.first] - vectors[component.edges.second]) ** 2
        gaps, rounding = values - values[0], spectrum.rounding(values[0])
        spread = np.sqrt(jitter**2 @ (strain + strain[:, :1]) ** 2)
        size = int(np.append(gaps > rounding + SEPARATE * spread, True).argmax())
        if size < count or count == n - 1:
            break
    return np.maximum(values[:size], 0), vectors[:, :size]
