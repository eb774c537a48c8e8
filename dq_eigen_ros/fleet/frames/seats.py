"""Where each frame sits: on which agent, or on none."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from ...formation.measurement import BadInput
from ...formation.wording import listing
from ..messages.stream import Stream
from ..messages.topics import Route
from .agents import Directory
from .names import BASE_FRAMES, is_base, is_part, is_sensor, prefix
from .tree import FrameTree


class Seat(NamedTuple):
    agent: str | None
    """None for a fixed frame or a landmark."""
    frame: str
    """The agent's base frame, or that fixed frame or landmark."""
    mount: tuple[Stream, ...] = ()
    """The transforms from the frame up to `frame`."""

    @property
    def unmounted_sensor(self) -> bool:
        return self.agent is not None and is_sensor(self.frame) and not is_base(self.frame)


class Seats:
    def __init__(self, tree: FrameTree, directory: Directory) -> None:
        self._tree, self._directory = tree, directory
        self._seats: dict[str, tuple[bool, str, tuple[Stream, ...]]] = {}
        self.bases = sorted(frame for frame in tree.frames if is_base(frame))
        self.above_a_base: set[str] = set()
        for frame in self.bases:
            with suppress(BadInput):
                self.above_a_base.update(edge.parent for edge in tree.above(frame))

    def of(self, frame: str) -> Seat:
        """The seat of a frame as the tree names it."""
        if frame not in self._seats:
            self._seats[frame] = self._climb(frame)
        fixed, top, mount = self._seats[frame]
        return Seat(None, frame) if fixed else Seat(self._directory.owner(top), top, mount)

    def observer(self, route: Route, frame: str) -> Seat:
        directory = self._directory
        home, sources = directory.home(route), directory.sources(frame)
        on_a_robot = home is not None and directory.is_known(home)
        seat = self.of(self.find(route, frame, anywhere=not on_a_robot and len(sources) < 2))
        if seat.agent is None or home is None or seat.agent == home:
            return seat
        stray = is_part(seat.frame) and not directory.is_known(seat.agent)
        stray = stray and (not prefix(seat.frame) or is_part(seat.agent))
        if (
            (route.sender and not route.tree)
            or seat.agent in BASE_FRAMES
            or directory.is_copied(frame)
            or (stray and not is_base(seat.frame) and (on_a_robot or len(sources) > 1))
        ):
            return seat._replace(agent=home)
        return seat

    def target(self, route: Route, frame: str) -> Seat:
        if frame in BASE_FRAMES:  # every robot has one, so it can only be the sender's own
            return self.observer(route, frame)
        copies = [] if frame in self._tree.frames else self._tree.copies(frame)
        seats = [self.of(copy) for copy in copies]
        agents = sorted({seat.agent for seat in seats if seat.agent})
        if len(agents) > 1:
            raise BadInput(f"{listing(agents)} each have a frame {frame}", "ambiguous")
        return max(seats, key=lambda seat: bool(seat.agent)) if seats else self.of(frame)

    def find(self, route: Route, frame: str, anywhere: bool = False) -> str:
        """The frame of the tree that a topic means. With `anywhere`, also another namespace's."""
        own = self._directory.in_tree(route, frame)
        found = self._first([own] * route.tree + [f"{scope}/{frame}" for scope in route.scopes])
        if found or frame in self._tree.frames:
            return found or frame
        copies = self._tree.copies(frame)
        return copies[0] if anywhere and len(copies) == 1 else own

    def _first(self, frames: Iterable[str]) -> str | None:
        return next((frame for frame in frames if frame in self._tree.frames), None)

    def _climb(self, frame: str) -> tuple[bool, str, tuple[Stream, ...]]:
        """Whether the frame is fixed; else the frame that it is mounted on, and how."""
        directory = self._directory
        if directory.is_fixed(frame):
            return True, frame, ()
        edges = list(self._tree.above(frame))
        mount: list[Stream] = []
        top = frame
        for edge in edges:
            same_robot = directory.owner(edge.parent) == directory.owner(top)
            if directory.is_base(top):
                if not (same_robot and directory.is_base(edge.parent)):
                    break
            elif top in directory.named and not (same_robot and is_base(edge.parent)):
                break
            elif directory.is_fixed(edge.parent) or self.of(edge.parent).agent is None:
                root = edges[-1].parent
                # Among base frames, one that is only ever repeated is a dock or a goal.
                still = (
                    not edge.stream.moved and edge.stream.route.tree and root in self.above_a_base
                )
                fastened = edge.stream.route.static or (still and top not in self.above_a_base)
                if fastened and not is_base(top):
                    return True, frame, ()
                break
            mount.append(edge.stream)
            top = edge.parent
        return False, top, tuple(mount)
