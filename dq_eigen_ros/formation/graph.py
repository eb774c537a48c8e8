"""The formation graph: measurements as arrays, and what holds the graph together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import algebra
from ..algebra import Floats
from ..lazy import lazy
from .measurement import Detail
from .memo import remembered

Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


class Edges(NamedTuple):
    """Measurements between numbered agents, one row each."""

    first: Ints
    second: Ints
    pose: Floats
    """(m, 8): `first_from_second`."""
    weight: Floats
    measured: Flags
    """False for one that is worked out from two poses. Those agree whatever the poses are."""
    checked: Flags
    """False for one that is not known at the instant, and so can neither check nor be checked."""
    forward: Flags
    """Whether `first` is the observer."""
    mutual: Flags
    """Whether each end observes the other."""
    number: Ints
    """Its row before `build_graph` sorted it."""
    detail: Ints
    """As in `Detail`. What it leaves out of `pose` means nothing."""

    @staticmethod
    def new(
        ends: Ints,
        pose: Floats,
        weight: Floats,
        measured: bool = True,
        checked: Flags | None = None,
        detail: Ints | int = Detail.POSE.value,
    ) -> "Edges":
        """`ends` is (2, m): the observers and the targets."""
        every = np.ones(len(pose), dtype=bool)
        flags = every & measured, every if checked is None else checked, every, ~every
        details = np.full(len(pose), detail, np.intp)
        return Edges(ends[0], ends[1], pose, weight, *flags, np.arange(len(pose)), details)

    @staticmethod
    def of(rows: Sequence[Sequence[float]]) -> "Edges":
        """From rows of `first, second, *translation, *rotation_xyzw, weight, detail`."""
        table = np.array(rows, dtype=np.float64).reshape(-1, 11)
        pose = algebra.join(table[:, 2:5], table[:, [8, 5, 6, 7]])
        ends, detail = table[:, :2].T.astype(np.intp), table[:, 10].astype(np.intp)
        return Edges.new(ends, pose, table[:, 9], detail=detail)

    @staticmethod
    def joined(parts: Sequence["Edges"]) -> "Edges":
        edges = Edges._make(map(np.concatenate, zip(*parts, strict=True)))
        return edges._replace(number=np.arange(len(edges.first)))

    @property
    def lengths(self) -> Floats:
        return 2 * algebra.length(self.pose[:, 4:])

    @property
    def are_poses(self) -> bool:
        """Whether none is only a position or a range."""
        return not len(self.detail) or int(self.detail.min()) == Detail.POSE

    def weighted(self, sigma: float) -> "Edges":
        """With weights that fall with distance. None reaches 0, since the link still exists."""
        if not sigma:
            return self
        decay = np.exp(-np.minimum(0.5 * (self.lengths / sigma) ** 2, 200))
        return self._replace(weight=self.weight * decay)

    def take(self, rows: Ints) -> "Edges":
        return Edges._make([column.take(rows, axis=0) for column in self])

    def ordered(self) -> "Edges":
        """Each pointing from the lower number to the higher, and sorted by pair."""
        if not (sorting := _sorting(self.first, self.second)):
            return self
        low, high, kept, order = sorting
        pose = np.where(kept[:, None], self.pose, algebra.conjugate(self.pose))
        turned = self._replace(first=low, second=high, pose=pose, forward=self.forward == kept)
        return turned.take(order)


@remembered
def _sorting(first: Ints, second: Ints) -> tuple[Ints, Ints, Flags, Ints] | None:
    """Each edge's lower and higher end, whether the lower is its first, and the order by pair.

    None if the edges are ordered already, as links from poses mostly are.
    """
    low, high = np.minimum(first, second), np.maximum(first, second)
    kept, order = first == low, np.lexsort((high, low))
    return None if kept.all() and (order[:-1] < order[1:]).all() else (low, high, kept, order)


def _pair_starts(first: Ints, second: Ints) -> Ints:
    """The first row of each pair of ordered edges."""
    new = np.ones(len(first), dtype=bool)
    new[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    return np.flatnonzero(new)


def spanning_forest(size: int, first: Ints, second: Ints) -> tuple[list[int], Ints]:
    """The rows that join two groups when taken in order (Kruskal), and each agent's last group."""
    above, rows = list(range(size)), []
    for row, (a, b) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        while above[a] != a:
            above[a] = a = above[above[a]]
        while above[b] != b:
            above[b] = b = above[above[b]]
        if a != b:
            above[a] = b
            rows.append(row)
            if len(rows) == size - 1:
                return rows, np.zeros(size, dtype=np.intp)
    group = np.array(above, dtype=np.intp)
    while not np.array_equal(group, higher := group[group]):
        group = higher
    return rows, group


@dataclass(frozen=True)
class Component:
    """A connected group, its agents numbered from 0."""

    members: Ints
    """The agents' numbers in the whole formation, ascending."""
    edges: Edges
    """As from `Edges.ordered`."""
    tree: Ints
    """For each agent but 0, the edge that leads towards agent 0."""

    @property
    def size(self) -> int:
        return len(self.members)

    @lazy
    def starts(self) -> Ints:
        """The first edge of each pair."""
        return _pair_starts(self.edges.first, self.edges.second)

    @lazy
    def counts(self) -> Ints:
        """How often each pair is measured."""
        return np.concatenate([self.starts[1:], [len(self.edges.first)]]) - self.starts

    @lazy
    def term_weight(self) -> Floats:
        """A pair that is measured m times enters the Laplacian as m terms of weight w / m."""
        return self.edges.weight / self.counts.repeat(self.counts)

    @lazy
    def degree(self) -> Floats:
        """Each agent's total weight."""
        first, second = (np.bincount(ends, self.term_weight, self.size) for ends in self.edges[:2])
        return np.add(first, second, dtype=np.float64)

    def only(self, kept: Flags) -> "Component":
        """The largest component that is left with only the edges that are `kept`."""
        if kept.all():
            return self
        return build_graph(self.size, self.edges.take(np.flatnonzero(kept))).components[0]

    def spanning(self, kept: Flags) -> Flags:
        """The edges that are `kept`, and as few others as it takes to connect all the agents."""
        order, kept = np.argsort(~kept, kind="stable"), kept.copy()
        rows, _ = spanning_forest(self.size, self.edges.first[order], self.edges.second[order])
        kept[order[rows]] = True
        return kept

    def listening(self) -> Floats:
        """(n, n): the mean weight with which each agent observes each other."""
        n, edges = self.size, self.edges
        forth, back = edges.forward | edges.mutual, ~edges.forward | edges.mutual
        slots = np.append(
            (edges.first * n + edges.second)[forth], (edges.second * n + edges.first)[back]
        )
        total = np.bincount(slots, np.append(edges.weight[forth], edges.weight[back]), n * n)
        return (total / np.maximum(np.bincount(slots, minlength=n * n), 1)).reshape(n, n)

    def plain_laplacian(self, weight: Floats) -> Floats:
        """The real graph Laplacian, (n, n), for one weight per edge."""
        n = self.size
        upper = np.bincount(self.edges.first * n + self.edges.second, weight, n * n).reshape(n, n)
        laplacian = -(upper + upper.T).astype(np.float64, copy=False)
        np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
        return laplacian

    def laplacian(self, pose: Floats) -> Floats:
        """The dual quaternion Laplacian `D - A`, (n, n, 8), for one pose per edge."""
        n, first, second = self.size, self.edges.first[self.starts], self.edges.second[self.starts]
        entries = np.add.reduceat(pose * -self.term_weight[:, None], self.starts)
        laplacian = np.zeros((n * n, 8))
        laplacian[first * n + second] = entries
        laplacian[second * n + first] = algebra.conjugate(entries)
        laplacian[:: n + 1, 0] = self.degree
        return laplacian.reshape(n, n, 8)


class Graph(NamedTuple):
    components: list[Component]
    """Largest first."""
    critical_agents: list[int]
    critical_links: list[tuple[int, int]]


def build_graph(n: int, edges: Edges) -> Graph:
    edges = edges.ordered()
    roots, tree, critical_agents, bridges = _search(n, edges.first, edges.second)
    return Graph(_split(edges, roots, tree), critical_agents, bridges)


@remembered
def _search(
    n: int, first: Ints, second: Ints
) -> tuple[Ints, Ints, list[int], list[tuple[int, int]]]:
    """Each agent's root and edge towards it; cut vertices and bridges (Hopcroft and Tarjan)."""
    starts = _pair_starts(first, second)
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(n)]
    pairs = zip(first[starts].tolist(), second[starts].tolist(), strict=True)
    for edge, (a, b) in zip(starts.tolist(), pairs, strict=True):
        neighbours[a].append((b, edge))
        neighbours[b].append((a, edge))

    depth, reach, tree, roots = [-1] * n, [0] * n, [-1] * n, list(range(n))
    pieces_below = [0] * n  # subtrees that an agent's loss would cut off
    bridges = []
    for root in range(n):
        if depth[root] >= 0:
            continue
        depth[root], pieces_below[root] = 0, -1  # a root's first subtree is all that remains
        stack = [(root, iter(neighbours[root]))]
        while stack:
            agent, unvisited = stack[-1]
            for other, edge in unvisited:
                if depth[other] < 0:
                    depth[other] = reach[other] = len(stack)
                    tree[other], roots[other] = edge, root
                    stack.append((other, iter(neighbours[other])))
                    break
                if depth[other] < reach[agent] and edge != tree[agent]:
                    reach[agent] = depth[other]
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    reach[parent] = min(reach[parent], reach[agent])
                    pieces_below[parent] += reach[agent] >= depth[parent]
                    if reach[agent] > depth[parent]:
                        bridges.append((min(parent, agent), max(parent, agent)))

    critical = [agent for agent in range(n) if pieces_below[agent] > 0]
    return np.array(roots, dtype=np.intp), np.array(tree, dtype=np.intp), critical, sorted(bridges)


def _split(edges: Edges, roots: Ints, tree: Ints) -> list[Component]:
    components, heads = [], np.flatnonzero(tree < 0)

    def by_root(labels: Ints) -> list[Ints]:
        order = np.argsort(labels, kind="stable")
        return np.split(order, labels[order].searchsorted(heads[1:]))

    if len(heads) == 1:
        return [Component(np.arange(len(roots)), edges, tree[1:])]
    no_edges = edges.take(tree[:0])
    for members, rows in zip(by_root(roots), by_root(roots[edges.first]), strict=True):
        if len(members) == 1:  # as every silent agent is
            components.append(Component(members, no_edges, rows))
            continue
        own = edges.take(rows)
        first, second = members.searchsorted(own.first), members.searchsorted(own.second)
        local = own._replace(first=first, second=second)
        components.append(Component(members, local, rows.searchsorted(tree[members[1:]])))
    return sorted(components, key=lambda component: -component.size)
