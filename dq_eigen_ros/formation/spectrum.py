"""The formation's eigenvalues, and the split that its slowest mode suggests."""

from collections.abc import Sequence

import numpy as np

from ..algebra import Floats
from .graph import Component, Ints


def merge(spectra: Sequence[Floats]) -> Floats:
    """The components' (k, 2) spectra as one: ascending, and by dual part among equals."""
    values = np.concatenate(spectra)
    if len(spectra) > 1:
        values = values[np.argsort(values[:, 0])]
        cluster = np.cumsum(np.diff(values[:, 0], prepend=0.0) > 1e-12 * values[-1, 0])
        values[:, 1] = values[np.lexsort((values[:, 1], cluster)), 1]
    return values


def weakest_cut(components: Sequence[Component], mode: Floats | None) -> Ints:
    """The smaller side of the second eigenvector's split; none if that vector is not unique.

    It is taken from the plain graph Laplacian. For consistent data the dual quaternion eigenvector
    is the same one times each agent's pose, and this way noise and faults do not move the cut.
    """
    if len(components) > 1:
        return components[-1].members
    if mode is None:
        return components[0].members[:0]
    mode = mode - mode.mean()
    sides = [np.flatnonzero(sign * mode > 1e-9) for sign in (1, -1)]
    # Of equal sides, the one that swings further; in a symmetric graph, the one named first.
    return min(sides, key=lambda s: (len(s), -round(np.sum(mode[s] ** 2), 9), s.tolist()))
