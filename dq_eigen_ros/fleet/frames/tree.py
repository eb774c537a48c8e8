"""The frame tree: one parent for each frame, as in tf, and no loops.

A transform that would close a loop is dropped and counted, as is one that has lost its child to
another parent. A static mount outranks a moving one; otherwise the newest parent wins. A legged
robot's `body` -> `odom` is read the other way round. Any topic of robot1 that names a bare frame,
such as `camera_init`, means robot1's own if the tree has one. A relative pose topic feeds the tree
if it is named `tf`, or is also in `tf_topics`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ...formation.measurement import BadInput
from ..messages.stream import Stream
from ..messages.topics import TF, leaf, prefix

MAX_DEPTH = 100


class TreeEdge(NamedTuple):
    """A stream, with its frames as the tree names them."""

    parent: str
    child: str
    stream: Stream
    inverted: bool = False
    """Whether it is sent the other way round, as a legged robot's `body` -> `odom` is."""


class FrameTree:
    def __init__(
        self, edges: Iterable[TreeEdge], is_fixed: Callable[[str], bool], start: float
    ) -> None:
        """An edge that last arrived by `start` has expired, and yields to a fresh rival."""
        self._is_fixed, self._start = is_fixed, start
        self.edges: dict[str, TreeEdge] = {}
        """By child."""
        self.displaced: list[tuple[TreeEdge, TreeEdge]] = []
        """The edges that lost their child to another parent, each with the winner."""
        self.looping: list[TreeEdge] = []
        claims: dict[str, list[TreeEdge]] = defaultdict(list)
        for edge in edges:
            claims[edge.child].append(edge)
        winners = [self._choose_parent(rivals) for rivals in claims.values()]
        self._join(sorted(winners, key=lambda edge: not edge.stream.fresh(start)))

        self.frames = {frame for edge in self.edges.values() for frame in edge[:2]}
        self._copies: dict[str, set[str]] = defaultdict(set)
        for edge in self.edges.values():
            sent = (edge.stream.parent, edge.stream.child)[:: -1 if edge.inverted else 1]
            for frame, as_sent in zip(edge[:2], sent, strict=True):
                if frame != as_sent:
                    self._copies[as_sent].add(frame)

    def is_contested(self, start: float) -> bool:
        """Whether an edge that was left out is still being sent, and so might win by now."""
        losers = self.looping + [
            edge
            for edge, winner in self.displaced
            if edge.parent != winner.parent or not winner.stream.fresh(start)
        ]
        return any(e.stream.arrival > start and not e.stream.route.static for e in losers)

    def above(self, frame: str) -> Iterator[TreeEdge]:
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
        """A frame's name without the namespace that the tree has put before it."""
        return (
            leaf(frame) if prefix(frame) and frame in self._copies.get(leaf(frame), ()) else frame
        )

    def _choose_parent(self, rivals: list[TreeEdge]) -> TreeEdge:
        if len(rivals) == 1:
            return rivals[0]
        moving = {edge.parent for edge in rivals if not edge.stream.route.static}

        def strength(edge: TreeEdge) -> tuple[int, ...]:
            route, from_fixed = edge.stream.route, self._is_fixed(edge.parent)
            # A mount outranks all that moves. A starting place, or a mount that moves, does not.
            kind = (not from_fixed and edge.parent not in moving) - 0.5 if route.static else 0
            fresh, tracked = edge.stream.fresh(self._start), route.setting != TF
            is_pose = from_fixed and not route.static
            return int(2 * kind), fresh, is_pose, tracked

        # Of copies that several topics carry, the choice must not depend on which came last.
        best = max(reversed(rivals), key=lambda edge: (strength(edge), edge.stream.message))
        copies = [e for e in rivals if e.parent == best.parent and strength(e) == strength(best)]
        winner = min(copies, key=lambda e: (not e.stream.route.namespace, e.stream.route.topic))
        self.displaced += [(edge, winner) for edge in rivals if edge is not winner]
        return winner

    def _join(self, edges: list[TreeEdge]) -> None:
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
