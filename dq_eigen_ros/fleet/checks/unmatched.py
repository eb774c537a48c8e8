"""Topics that have poses and match no pattern. One of them may be a robot that is left out."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ...formation.wording import listing
from ..messages.cdr import FRAME_TYPES
from ..messages.topics import POSES, RELATIVE, TYPES, Router
from .advice import NOT_A_ROBOT

_TYPES = {*TYPES[POSES], *TYPES[RELATIVE]}


class Unmatched(NamedTuple):
    of_others: tuple[str, ...] = ()
    """Those whose names have no agent in them that was placed."""
    of_the_placed: tuple[str, ...] = ()
    """The rest, such as the odometry of a robot whose pose is read from another topic."""

    def warning(self) -> list[str]:
        if not self.of_others:
            return []
        return [
            f"No pattern matches the poses on {listing(self.of_others)}. If a robot of the "
            "formation is among them, it is left out: add a pattern for it."
        ]

    def note(self) -> list[str]:
        topics = listing(self.of_the_placed)
        return (
            [f"Not read, since their robots are placed by other topics: {topics}."]
            if topics
            else []
        )

    def of_agents(self, agents: Collection[str]) -> list[str]:
        return [topic for topic in self.of_others if _names_one_of(topic, agents)]


def unmatched_poses(
    topics: Iterable[tuple[str, str]], router: Router, placed: Collection[str]
) -> Unmatched:
    """`topics` are names with their types. A frame tree is left out, since every bag has one."""
    found = sorted(
        {
            topic
            for topic, type_name in topics
            if type_name in _TYPES and not NOT_A_ROBOT.search(topic)
            if not (type_name in FRAME_TYPES and re.search(r"/tf(_static)?$", topic))
            if not ((route := router.route(topic, type_name)) and route.is_read)
        }
    )
    known = [topic for topic in found if _names_one_of(topic, placed)]
    return Unmatched(tuple(topic for topic in found if topic not in known), tuple(known))


def _names_one_of(topic: str, agents: Collection[str]) -> bool:
    words = f"/{topic}/".replace("_", "/")
    return any(f"/{name.replace('_', '/')}/" in words for name in agents)
