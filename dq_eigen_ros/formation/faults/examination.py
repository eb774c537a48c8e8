"""From measurements to the graph, the agents' poses, and the links with their errors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ..graph import Component, Edges, Graph, Ints, build_graph
from ..memo import remembered
from ..partial.search import diagnose_partial
from ..report import Link
from ..settings import Settings
from .search import Diagnosis, LazyTiming, diagnose_poses


class Fault(NamedTuple):
    links: tuple[Link, ...]
    """One, or several that cannot be told apart."""
    age: float = 0.0
    """How long ago it was seen, in s."""


class Examination(NamedTuple):
    agents: Sequence[str]
    graph: Graph
    aligned: Sequence[Floats | None]
    """By component, its edges' poses with the signs that agree with the fit. None if they were
    made from `poses`."""
    poses: Floats
    """(n, 8). Each component has its own arbitrary frame."""
    links: list[Link]
    faults: list[Fault]
    exhausted: int
    """The number of its rounds if a search ran out of them, and else 0."""
    fits_suspects: bool
    """Whether `poses` also fits some suspect links: tied ones, or those of earlier faults."""
    unplaced: frozenset[int] = frozenset()
    """The agents whose positions in `poses` the links do not determine, so that they only serve a
    drawing. That takes links with no rotation."""
    unoriented: frozenset[int] = frozenset()
    """The same for the attitudes. If that is all of a component, its mirror image fits as well."""

    def placed(self, component: Component) -> Ints:
        """The numbers of its agents that are not `unplaced`."""
        members = component.members
        return members[~np.isin(members, [*self.unplaced])] if self.unplaced else members

    def with_faults(self, earlier: Sequence[Fault]) -> "Examination":
        """Add faults that were found at other times, where their links exist and are unmarked.

        A tie is settled by any of its links that is known to be wrong, now or from earlier.
        """
        if not earlier:
            return self
        links = {link.agents: link for link in self.links}
        faults, marked = [], set[tuple[str, str]]()
        alone = {fault.links[0].agents for fault in earlier if len(fault.links) == 1}
        for fault in self.faults:
            pairs = {link.agents for link in fault.links}
            if len(pairs) > 1 and pairs & alone:
                links.update((pair, replace(links[pair], suspect=False)) for pair in pairs)
            else:
                faults.append(fault)
                marked |= pairs
        links.update((link.agents, link) for fault in faults for link in fault.links)
        found_now = len(faults)
        for fault in sorted(earlier, key=lambda fault: len(fault.links)):
            present = tuple(link for link in fault.links if link.agents in links)
            if present and marked.isdisjoint(link.agents for link in present):
                links.update((link.agents, link) for link in present)
                marked.update(link.agents for link in present)
                faults.append(fault._replace(links=present))
        fits_suspects = self.fits_suspects or len(faults) > found_now
        return self._replace(links=list(links.values()), faults=faults, fits_suspects=fits_suspects)


def at_origin(count: int) -> Floats:
    poses = np.zeros((count, 8))
    poses[:, 0] = 1.0
    return poses


def examine(
    agents: Sequence[str], edges: Edges, settings: Settings, timing: LazyTiming = None
) -> Examination:
    """Fit the poses and search for faults. `agents` are two or more sorted names."""
    graph = build_graph(len(agents), edges.weighted(settings.weight_sigma))
    poses, aligned, exhausted = at_origin(len(agents)), [], 0
    links: list[Link] = []
    faults: list[Fault] = []
    unplaced, unoriented = set[int](), set[int]()
    for component in graph.components:
        if component.size == 1:
            aligned.append(component.edges.pose)
            continue
        diagnose = diagnose_poses if component.edges.are_poses else diagnose_partial
        diagnosis, pose = diagnose(component, settings, timing)
        if diagnosis.placed is not None and diagnosis.oriented is not None:
            unplaced.update(component.members[~diagnosis.placed].tolist())
            unoriented.update(component.members[~diagnosis.oriented].tolist())
        found = _links(component, [agents[k] for k in component.members.tolist()], diagnosis)
        tied = {pair for tie in diagnosis.ties for pair in tie.tolist()}
        faults += [Fault(tuple(found[pair] for pair in tie)) for tie in diagnosis.ties]
        faults += [Fault((found[k],)) for k in np.flatnonzero(diagnosis.suspect) if k not in tied]
        links += found
        aligned.append(pose)
        exhausted = max(exhausted, diagnosis.exhausted)
        poses[component.members] = diagnosis.poses
    if len(graph.components) > 1:
        links.sort(key=lambda link: link.agents)
    has_ties = any(len(fault.links) > 1 for fault in faults)
    unknown = frozenset(unplaced), frozenset(unoriented)
    return Examination(agents, graph, aligned, poses, links, faults, exhausted, has_ties, *unknown)


def without_search(
    agents: Sequence[str], edges: Edges, settings: Settings, poses: Floats
) -> Examination:
    """As `examine`, for edges that were worked out from these poses, and so agree with them."""
    graph = build_graph(len(agents), edges.weighted(settings.weight_sigma))
    links = [_unverifiable(agents[a], agents[b]) for a, b in _pairs(edges.first, edges.second)]
    aligned = [None] * len(graph.components)
    return Examination(agents, graph, aligned, poses, links, [], 0, False)


@remembered
def _pairs(first: Ints, second: Ints) -> list[tuple[int, int]]:
    """Each linked pair once, sorted, with the lower number first."""
    return sorted({(min(pair), max(pair)) for pair in np.transpose([first, second]).tolist()})


@lru_cache(maxsize=4096)
def _unverifiable(first: str, second: str) -> Link:
    return Link((first, second), 0.0, 0.0, verifiable=False, suspect=False)


def _links(component: Component, names: Sequence[str], diagnosis: Diagnosis) -> list[Link]:
    first, second = (ends[component.starts].tolist() for ends in component.edges[:2])
    pairs = [(names[a], names[b]) for a, b in zip(first, second, strict=True)]
    rotation, translation = diagnosis.errors.T.tolist()
    flags = diagnosis.verifiable.tolist(), diagnosis.suspect.tolist()
    return list(map(Link, pairs, translation, rotation, *flags))
