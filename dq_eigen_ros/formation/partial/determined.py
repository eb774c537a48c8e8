"""Which agents the links place, and which they orient. The rest could as well be elsewhere.

Being rigid is not enough: in a plane, a robot with two ranges fits on either side of its two
neighbours. The test is that of global rigidity (Gortler, Healy and Thurston, 2010). Take the graph
in a random shape, and a random stress on it. Every shape with the same lengths then lies in the
kernel of the stress matrix, so the agents that this kernel ties to one simplex are placed.
"""

from functools import lru_cache

import numpy as np

from ...algebra import Floats, length
from ..graph import Flags
from .bodies import Bodies
from .fit import Model

ROUNDING = 1e-7  # relative, in the ranks of matrices that are made from random numbers
LEAST_WIDTH = 0.02  # of its length. A thinner body is a line, and is free to spin about it.


def determined(model: Model, bodies: Bodies, pairs: Flags) -> tuple[Flags, Flags]:
    """The agents that these pairs place, and those that they orient too.

    Where the mirror image would fit as well, agents are placed up to that, and none is oriented.
    """
    n, dimensions = model.component.size, model.dimensions
    linked, rows = np.eye(n, dtype=bool), pairs[model.pair]
    linked[model.observer[rows], model.target[rows]] = True
    rigid = _merged(bodies.has, dimensions)
    linked |= linked.T | (rigid.T @ rigid)
    placed = _placed(linked.tobytes(), n, dimensions)

    has, count = bodies.has & placed, int(placed.sum())
    if (rigid & placed).sum(axis=1).max(initial=0) < min(dimensions + 1, count):
        return placed, np.zeros(n, dtype=bool)
    centre = (bodies.points * has[..., None]).sum(axis=1) / np.maximum(has.sum(axis=1), 1)[:, None]
    extents = np.linalg.svd((bodies.points - centre[:, None]) * has[..., None], compute_uv=False)
    is_held = extents[:, dimensions - 2] > LEAST_WIDTH * extents[:, 0]
    is_held |= (bodies.owns >= placed).all(axis=1)
    return placed, bodies.owns[is_held].any(axis=0) & placed


def _merged(bodies: Flags, dimensions: int) -> Flags:
    """Bodies with that many points in common are one, since neither can be mirrored."""
    bodies, row = bodies.copy(), 0
    while row < len(bodies):
        joined = (bodies & bodies[row]).sum(axis=1) >= dimensions
        joined[row] = False
        if joined.any():
            bodies[row] |= bodies[joined].any(axis=0)
            bodies, row = bodies[~joined], row - int(joined[:row].sum())
        else:
            row += 1
    return bodies


@lru_cache(maxsize=32)
def _placed(graph: bytes, n: int, dimensions: int) -> Flags:
    """The largest set of agents whose shape the known distances settle. It must not be changed."""
    linked = np.frombuffer(graph, dtype=bool).reshape(n, n)
    best = np.full(n, linked.all())
    if best.all() or linked.sum() == n:  # Every pair is linked, or none is.
        return best
    kernel = _stress_kernel(linked, dimensions)
    for first, second in np.argwhere(np.triu(linked, 1)).tolist():
        if best[first] and best[second]:
            continue
        simplex, common = [first, second], linked[first] & linked[second]
        common[simplex] = False
        while common.any() and len(simplex) <= dimensions:
            simplex.append(int(common.argmax()))
            common &= linked[simplex[-1]]
            common[simplex] = False
        found = np.isin(np.arange(n), simplex)
        if len(simplex) > dimensions:
            basis = np.linalg.qr(kernel[simplex].T)[0]
            found = length(kernel - kernel @ basis @ basis.T) < np.sqrt(ROUNDING)
        best = found if found.sum() > best.sum() else best
    return best | (kernel.shape[1] <= dimensions + 1 < n)


def _stress_kernel(linked: Flags, dimensions: int) -> Floats:
    """(n, k), with orthonormal columns. k is `dimensions + 1` if the whole graph is settled."""
    rng, n = np.random.default_rng(0), len(linked)
    points, (first, second) = rng.normal(size=(n, dimensions)), np.nonzero(np.triu(linked, 1))
    incidence = np.eye(n)[second] - np.eye(n)[first]
    rigidity = (incidence[..., None] * (incidence @ points)[:, None]).reshape(len(first), -1)
    stress = rng.normal(size=len(first))
    stress -= rigidity @ np.linalg.lstsq(rigidity, stress, rcond=ROUNDING)[0]
    values, vectors = np.linalg.eigh(incidence.T * stress @ incidence)
    return vectors[:, np.abs(values) < ROUNDING]
