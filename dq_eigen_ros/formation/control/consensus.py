"""The modes of consensus: the eigenvalues of the Laplacian of who listens to whom.

The leaders' rows and columns are deleted, and a normalised law scales it by `D^-1/2`. Directed
links give the real directed Laplacian, which is solved one strongly connected group at a time, and
whose modes may be complex.
"""

import numpy as np

from ...algebra import Floats
from ...deferred import scipy
from ..graph import Flags
from .law import Modes, Subsystem


def consensus_modes(system: Subsystem) -> Modes:
    component, settings, followers = system.component, system.settings, ~system.leaders
    if settings.directed and not component.edges.mutual.all():
        system.check_size(1)
        listening = component.listening()
        if not np.array_equal(listening, listening.T):
            return _directed(listening * followers[:, None], system)
    # Without a leader, the lowest eigenvalue is that of moving together, which nothing opposes.
    free = int(followers.all())
    if free and not settings.normalize:
        return Modes(system.spectrum.standard[1:])
    return Modes(system.spectrum.among(followers, settings.normalize)[free:])


def _directed(listening: Floats, system: Subsystem) -> Modes:
    """For consistent data the modes are those of the real Laplacian (arXiv:2401.05132).

    Each strongly connected part is solved by itself. A chain is one Jordan block, and a general
    eigensolver would miss its eigenvalue by far.
    """
    total = listening.sum(axis=1)
    laplacian = np.diag(total) - listening
    if system.settings.normalize:
        laplacian /= np.where(total, total, 1)[:, None]
    count, part = scipy.sparse.csgraph.connected_components(
        scipy.sparse.csr_matrix(listening), connection="strong"
    )
    outward = ((listening > 0) & (part[:, None] != part)).any(axis=1)
    closed = np.bincount(part, outward, count) == 0  # listens to nobody outside itself
    sizes = np.bincount(part)

    alone = (sizes == 1)[part]
    values = [laplacian.diagonal()[alone & outward]]
    for k in np.flatnonzero(sizes > 1):
        members = part == k
        found = _eigenvalues(laplacian[members][:, members])
        values.append(np.delete(found, np.abs(found).argmin()) if closed[k] else found)

    roots = [
        system.named(part == k)
        for k in np.flatnonzero(closed)
        if not system.leaders[part == k].any()
    ]
    if system.leaders.any():
        lost = system.named(~_reaching(listening > 0, system.leaders)) if roots else ()
        return Modes(np.concatenate([*values, np.zeros(len(roots))]), lost=lost, roots=tuple(roots))
    return Modes(np.concatenate([*values, np.zeros(len(roots) - 1)]), roots=tuple(roots))


def _reaching(listens: Flags, goals: Flags) -> Flags:
    """The agents with a path to one of the goals."""
    while not np.array_equal(goals, wider := goals | listens[:, goals].any(axis=1)):
        goals = wider
    return goals


def _eigenvalues(block: Floats) -> np.ndarray:
    """The modes of a strongly connected block. If a scaling makes it symmetric, that is solved.

    A platoon that heeds the robot ahead more than the one behind is of that kind. Its modes are
    real, and so ill-conditioned as it stands that they would come out complex.
    """
    if np.array_equal(block != 0, block.T != 0):
        order, above = scipy.sparse.csgraph.breadth_first_order(scipy.sparse.csr_matrix(block), 0)
        below, level = order[1:], np.zeros(len(block))
        steps = np.log(block[above[below], below] / block[below, above[below]])
        for agent, step in zip(below.tolist(), steps.tolist(), strict=True):
            level[agent] = level[above[agent]] + step
        i, j = np.nonzero(block)
        if np.abs(np.log(block[i, j] / block[j, i]) + level[i] - level[j]).max() < 1e-10:
            return np.linalg.eigvalsh(np.sign(block) * np.sqrt(block * block.T))
    return scipy.linalg.eigvals(block, check_finite=False)
