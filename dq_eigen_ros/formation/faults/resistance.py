"""The inverse of a graph's Laplacian, as far as a least-squares fit needs it.

Agents are ordered in layers, so that links join only neighbouring layers and the Laplacian is
block tridiagonal. Its inverse is then known on every link from one pass down and one pass up
(Takahashi, Fagan and Chen, 1973). A small graph is a single layer.
"""

from itertools import pairwise

import numpy as np

from ...algebra import Floats
from ...deferred import NUMPY_SIZE, scipy
from ...solver.limits import MAX_SIZE
from ..graph import Ints
from ..memo import remembered

ONE_LAYER = 200  # agents
MAX_CHANGES = 32  # pairs, after which a network is worked out in full again
THINNEST = 32  # agents in a layer, below which Python's overhead is all that changes


def _inverted(block: Floats) -> Floats:
    """The inverse of a positive definite matrix."""
    if len(block) <= NUMPY_SIZE:
        return np.linalg.inv(block).astype(np.float64, copy=False)
    half = scipy.linalg.lapack.dpotri(
        scipy.linalg.lapack.dpotrf(block, lower=True, clean=True)[0], lower=True
    )[0]
    return half + np.tril(half, -1).T


def _layers(n: int, first: Ints, second: Ints) -> tuple[Ints, list[int]]:
    """Each agent's place in the order, and where the layers begin and end."""
    if n <= ONE_LAYER:
        return np.arange(n), [0, n]
    ends = np.append(first, second), np.append(second, first)
    graph = scipy.sparse.csr_matrix((np.ones(len(ends[0])), ends), (n, n))
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    reach = np.maximum.reduceat(place[graph.indices], graph.indptr[:-1])
    reach = np.maximum.accumulate(reach[np.argsort(place)])
    cuts = [0, THINNEST]
    while cuts[-1] < n:
        cuts.append(min(max(int(reach[cuts[-1] - 1]) + 1, cuts[-1] + THINNEST), n))
    if (widest := int(np.diff(cuts).max())) > MAX_SIZE:
        raise ValueError(
            f"too interwoven: {widest} agents are equally far from one, and the limit is {MAX_SIZE}"
        )
    return place, cuts


class Network:
    """A connected graph of unit resistors."""

    def __init__(self, n: int, first: Ints, second: Ints) -> None:
        self.size, self.pairs = n, _codes(n, first, second)
        self._place, cuts = _layers(n, first, second)
        self._layers = [slice(*ends) for ends in pairwise(cuts)]
        low, high = np.sort([self._place[first], self._place[second]], axis=0)
        degree = np.bincount(np.append(low, high), minlength=n).astype(np.float64)
        degree[-1] += 1  # grounded, which makes it invertible
        order = np.argsort(low, kind="stable")
        links = [order[a:b] for a, b in pairwise(low[order].searchsorted(cuts))]

        # Down: the inverse of each layer's Schur complement, and how it passes on to the next.
        self._inverses: list[Floats] = []
        self._passes: list[Floats] = []
        carried: Floats | float = 0.0
        for layer, rows, end in zip(self._layers, links, [*cuts[2:], n], strict=True):
            size, width = layer.stop - layer.start, end - layer.start
            slots = (low[rows] - layer.start) * width + high[rows] - layer.start
            counts = np.bincount(slots, minlength=size * width).reshape(size, width)
            own, onward = counts[:, :size], counts[:, size:].astype(np.float64)
            self._inverses.append(_inverted(np.diag(degree[layer]) - own - own.T - carried))
            self._passes.append(self._inverses[-1] @ onward)
            carried = onward.T @ self._passes[-1]

        # Up: the true inverse, within each layer and to the next.
        diagonal, between, above = np.empty(n), np.empty(len(low)), np.empty((0, 0))
        for k in reversed(range(len(links))):
            layer, rows, across = self._layers[k], links[k], self._passes[k] @ above
            above = self._inverses[k] + across @ self._passes[k].T
            diagonal[layer] = above.diagonal()
            between[rows] = np.hstack([above, across])[
                low[rows] - layer.start, high[rows] - layer.start
            ]
        self.resistance = diagonal[low] + diagonal[high] - 2 * between
        """The effective resistance across each link."""

    def potentials(self, currents: Floats) -> Floats:
        """Solve `L x = currents` for (n, ...) currents that sum to zero. x sums to zero too."""
        if len(self._layers) == 1:
            values = self._inverses[0] @ currents
            return values - values.sum(axis=0) / len(values)
        values = np.empty_like(currents)
        values[self._place] = currents
        for (layer, following), passes in zip(pairwise(self._layers), self._passes, strict=False):
            values[following] += passes.T @ values[layer]
        later = values[:0]
        for k in reversed(range(len(self._layers))):
            layer = self._layers[k]
            values[layer] = later = self._inverses[k] @ values[layer] + self._passes[k] @ later
        return values[self._place] - values.sum(axis=0) / len(values)


class ChangedNetwork:
    """As `Network`, from that of a graph with a few links more or fewer (Woodbury's identity)."""

    def __init__(self, base: Network, first: Ints, second: Ints, changed: Ints, by: Floats) -> None:
        """`changed` are (2, k) pairs, which have gained `by` links each."""
        self._base, columns = base, np.arange(len(by))
        currents = np.zeros((base.size, len(by)))
        currents[changed[0], columns], currents[changed[1], columns] = 1, -1
        self._spread = spread = base.potentials(currents)
        own = spread[changed[0]] - spread[changed[1]]
        self._core = np.linalg.inv(np.diag(1 / by) + own)

        pairs = np.append(base.pairs, changed[0] * base.size + changed[1])
        order = np.argsort(pairs)
        rows = order[pairs.searchsorted(_codes(base.size, first, second), sorter=order)]
        across = spread[first] - spread[second]
        before = np.append(base.resistance, own.diagonal())[rows]
        self.resistance = before - ((across @ self._core) * across).sum(axis=1)

    def potentials(self, currents: Floats) -> Floats:
        change = self._spread @ (self._core @ (self._spread.T @ currents))
        return self._base.potentials(currents) - change


def _codes(n: int, first: Ints, second: Ints) -> Ints:
    return np.minimum(first, second) * n + np.maximum(first, second)


_base: Network | None = None  # the last large one that was worked out in full


@remembered
def network_of(n: int, first: Ints, second: Ints) -> Network | ChangedNetwork:
    """That of a connected graph. A large fleet's links change little between two reports."""
    global _base
    if n <= ONE_LAYER:
        return Network(n, first, second)
    if (base := _base) and base.size == n:
        pairs, rows = np.unique(
            np.append(_codes(n, first, second), base.pairs), return_inverse=True
        )
        by = np.bincount(rows, np.repeat([1.0, -1.0], [len(first), len(base.pairs)]))
        if np.count_nonzero(by) <= MAX_CHANGES:
            changed = np.array(np.divmod(pairs[by != 0], n))
            return ChangedNetwork(base, first, second, changed, by[by != 0])
    _base = base = Network(n, first, second)
    return base
