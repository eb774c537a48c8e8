"""Which standard parts count as equal. Plain Python that the kernels also compile.

Differences that the computation cannot resolve always do: (n + 32) rounding errors or, with a loose
`tol`, sqrt(2) times the off-diagonal norm that it leaves.
"""

import numpy as np
from numpy.typing import NDArray

from ..algebra import Floats

EPS = 2.0**-52


def cluster_span(n: int, radius: float, cluster_tol: float) -> float:
    """How far apart the members of a cluster may be, among n values of this spectral radius."""
    return max(cluster_tol, (n + 32) * EPS) * radius


def cluster_bounds(values: Floats, cluster_tol: float, uncertainty: float) -> NDArray[np.int64]:
    """Cut ascending `values` so that cluster k is `values[bounds[k]:bounds[k + 1]]`.

    A cluster spans at most `cluster_tol` of the spectral radius, or the rounding error or the
    absolute `uncertainty` of the values where those are larger. A longer chain of close values is
    cut at its widest gaps, so merging never moves a value by more than that span.
    """
    n = len(values)
    span = max(cluster_span(n, max(-values[0], values[n - 1]), cluster_tol), uncertainty)
    bounds = np.empty(n + 1, np.int64)
    bounds[0] = count = start = 0
    while start < n:
        stop = start + 1
        while stop < n and values[stop] - values[stop - 1] <= span:
            stop += 1
        while values[stop - 1] - values[start] > span:
            cut = start + 1
            for k in range(start + 2, stop):
                if values[k] - values[k - 1] > values[cut] - values[cut - 1]:
                    cut = k
            stop = cut
        count += 1
        bounds[count] = start = stop
    return bounds[: count + 1]


def merge(values: Floats, bounds: NDArray[np.int64]) -> None:
    """Give the members of each cluster their mean, in place."""
    for cluster in range(len(bounds) - 1):
        start, stop = bounds[cluster], bounds[cluster + 1]
        if stop - start > 1:
            excess = 0.0
            for k in range(start, stop):
                excess += values[k] - values[start]
            mean = values[start] + excess / (stop - start)
            for k in range(start, stop):
                values[k] = mean
