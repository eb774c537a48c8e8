"""From frame names to agents: naming rules and sensor mounts."""

from functools import lru_cache
from typing import NamedTuple

from .. import algebra
from ..formation.measurement import BadInput, Pose, checked_name

MAX_NAME_LENGTH = 256
BASE_FRAMES = ("base_link", "base_footprint")
# Fixed frames belong to no robot (REP 105, and the customary `world`).
FIXED_FRAMES = ("earth", "map", "odom", "world")


@lru_cache(maxsize=8192)
def clean_frame(frame: str, role: str) -> str:
    """The frame's name without the slashes that ROS 1 habits put around it."""
    if len(frame) > MAX_NAME_LENGTH:
        raise BadInput(f"{role} is over {MAX_NAME_LENGTH} characters: {frame!r:.80}", "name")
    return checked_name(frame.strip().strip("/"), role)


def agent_of(frame: str) -> str:
    """`robot1/base_link` and `robot1` are both agent `robot1`."""
    return frame.rpartition("/")[0] or frame


def _leaf(frame: str) -> str:
    return frame.rpartition("/")[2]


class Mount(NamedTuple):
    """Where a frame sits: its agent, and `base_from_frame` (8 numbers) unless it is the base."""

    agent: str
    pose: tuple[float, ...] | None


@lru_cache(maxsize=8192)
def _unmounted(frame: str) -> Mount:
    return Mount(agent_of(frame), None)


class Mounts:
    """The static transforms, as a forest whose roots are base frames."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Pose]] = {}
        self._resolved: dict[str, Mount] = {}

    def add(self, parent: str, child: str, pose: Pose, capacity: int) -> bool:
        """Record `parent_from_child`, and tell whether that changed anything."""
        if self._parents.get(child) == (parent, pose):
            return False
        if child not in self._parents and len(self._parents) >= capacity:
            raise BadInput(f"more than {capacity} static frames", "capacity")
        above = parent
        while above != child and above in self._parents:
            above = self._parents[above][0]
        if above == child:
            raise BadInput(f"{parent} -> {child} closes a loop of static frames", "self_link")
        self._parents[child] = (parent, pose)
        self._resolved.clear()
        return True

    def resolve(self, frame: str) -> Mount:
        if frame not in self._parents:
            return _unmounted(frame)
        if frame not in self._resolved:
            base, pose = frame, None
            while self._is_mounted(base):
                base, step = self._parents[base]
                up = algebra.from_pose(*step)
                pose = up if pose is None else algebra.product(up, pose)
            self._resolved[frame] = Mount(agent_of(base), None if pose is None else tuple(pose))
        return self._resolved[frame]

    def _is_mounted(self, frame: str) -> bool:
        """Whether the frame has a parent on the same robot."""
        if frame not in self._parents:
            return False
        parent = self._parents[frame][0]
        if _leaf(frame) in BASE_FRAMES:
            same_prefix = parent.rpartition("/")[0] == frame.rpartition("/")[0]
            return same_prefix and _leaf(parent) in BASE_FRAMES
        return _leaf(parent) not in FIXED_FRAMES
