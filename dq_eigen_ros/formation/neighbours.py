"""Which positions are near each other: by trying all pairs of a few, and by a k-d tree for more."""

from functools import cache

import numpy as np

from ..algebra import Floats, length
from ..deferred import NUMPY_SIZE, scipy
from .graph import Ints

NEIGHBOURS = 8


@cache
def _all_pairs(count: int) -> Ints:
    return np.array(np.triu_indices(count, 1))


def distances(position: Floats, pairs: Ints) -> Floats:
    """How far apart each of (2, k) pairs of rows is."""
    ends = position.take(pairs, axis=0)
    return length(ends[1] - ends[0])


def near_pairs(position: Floats, neighbours: int = NEIGHBOURS) -> Ints:
    """(2, k): the rows of the pairs that may be, or soon become, the closest.

    In a large fleet, each agent is paired with so many `neighbours`.
    """
    if len(position) <= NUMPY_SIZE:
        return _all_pairs(len(position))
    nearest = scipy.spatial.cKDTree(position).query(position, neighbours + 1)[1]
    pairs = np.stack([np.repeat(np.arange(len(position)), neighbours + 1), nearest.ravel()])
    return pairs[:, pairs[0] != pairs[1]]


def pairs_within(position: Floats, radius: float) -> Ints:
    """(2, k): the rows of the pairs that are at most `radius` apart, the lower row first."""
    if len(position) <= NUMPY_SIZE:
        pairs = _all_pairs(len(position))
        return pairs.compress(distances(position, pairs) <= radius, axis=1)
    return scipy.spatial.cKDTree(position).query_pairs(radius, output_type="ndarray").T
