"""The frame tree: one parent for each frame, as in tf, and no loops."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...formation.measurement import BadInput
from ..messages.stream import Stream
from ..messages.topics import TF
from .agents import Directory
from .names import leaf, prefix

MAX_DEPTH = 100


class Edge(NamedTuple):
    """A stream, with its frames as the tree names them."""

    parent: str
    child: str
    stream: Stream


class FrameTree:
    def __init__(self, edges: Iterable[Edge], directory: Directory, start: float) -> None:
        """What arrived by `start` has expired. It stays in the tree unless a rival is fresh."""
        self._directory, self._start = directory, start
        self.edges: dict[str, Edge] = {}
        """By child."""
        self.displaced: list[tuple[Edge, Edge]] = []
        """Those that lost their child to another, each with the winner."""
        self.looping: list[Edge] = []
        claims: dict[str, list[Edge]] = defaultdict(list)
        for edge in edges:
            claims[edge.child].append(edge)
        winners = [self._settle(rivals) for rivals in claims.values()]
        self._join(sorted(winners, key=lambda edge: not edge.stream.fresh(start)))

        self.frames = {frame for edge in self.edges.values() for frame in edge[:2]}
        self._copies: dict[str, set[str]] = defaultdict(set)
        for edge in self.edges.values():
            for frame, as_sent in zip(edge, (edge.stream.parent, edge.stream.child), strict=False):
                if frame != as_sent:
                    self._copies[as_sent].add(str(frame))

    def above(self, frame: str) -> Iterator[Edge]:
        """The edges from a frame up to its root."""
        for _ in range(MAX_DEPTH):
            if frame not in self.edges:
                return
            yield self.edges[frame]
            frame = self.edges[frame].parent
        raise BadInput(f"a frame lies more than {MAX_DEPTH} deep in the tree", "capacity")

    def copies(self, frame: str) -> list[str]:
        """What the tree calls a bare frame, in each namespace that has one of that name."""
        return sorted(self._copies.get(frame, ()))

    def as_sent(self, frame: str) -> str:
        return (
            leaf(frame) if prefix(frame) and frame in self._copies.get(leaf(frame), ()) else frame
        )

    def _settle(self, rivals: list[Edge]) -> Edge:
        if len(rivals) == 1:
            return rivals[0]
        moving = {edge.parent for edge in rivals if not edge.stream.route.static}

        def strength(edge: Edge) -> tuple[int, ...]:
            route, from_fixed = edge.stream.route, self._directory.is_fixed(edge.parent)
            # A mount outranks all that moves. A starting place, or a mount that moves, does not.
            kind = (not from_fixed and edge.parent not in moving) - 0.5 if route.static else 0
            fresh, tracked = edge.stream.fresh(self._start), route.setting != TF
            return (
                int(2 * kind),
                fresh,
                from_fixed and not route.static,
                tracked,
                edge.stream.message,
            )

        winner = max(reversed(rivals), key=strength)
        self.displaced += [(edge, winner) for edge in rivals if edge is not winner]
        return winner

    def _join(self, edges: list[Edge]) -> None:
        shortcut: dict[str, str] = {}  # towards the root, so that long chains cost no more
        for edge in edges:
            root, passed = edge.parent, []
            while root in shortcut:
                passed.append(root)
                root = shortcut[root]
            shortcut.update(dict.fromkeys(passed, root))
            if root == edge.child:
                self.looping.append(edge)
            else:
                self.edges[edge.child], shortcut[edge.child] = edge, root
