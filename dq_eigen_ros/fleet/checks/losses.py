"""Input that arrived and could not be used, so that the picture of the fleet is incomplete.

A refused name counts until `~/reset` or `forget_after`. Messages that went unread or filled
their queue count for `timeout`, as does a topic that could not be subscribed to. A robot that sends
only unusable data is named if nothing else measures it. If neither the message nor the topic names
the robot, the drop is only counted.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from ...formation.findings import finding
from ...formation.report import Finding
from ...formation.settings import Settings
from ...formation.wording import MAX_LISTED, listing
from ..frames.roles import Roles
from ..messages.topics import TF, Route
from .guesses import near_misses


class Losses:
    def __init__(self) -> None:
        self.unusable: dict[tuple[Route, str, str], tuple[float, str]] = {}
        """By route, parent and child frame: when a bad transform last came, and its fault."""
        self.unread: dict[str, float] = {}
        """By topic, when some of its messages last went unread."""
        self.held_up: dict[str, float] = {}
        """By topic, when its messages last came at once, after a stall of the monitor."""
        self.untimed: dict[str, float] = {}
        """By topic, when that last left the times of its messages unknown, and it mattered."""
        self.near_misses: dict[tuple[Route, str, str], float] = {}
        """By route, parent and child frame: when a transform last came with no namespace."""
        self.refusal: tuple[float, str] | None = None
        """When a name or a stream was last refused for want of room, and the cause."""
        self.reported = -math.inf
        """When the last report was made."""

    def __bool__(self) -> bool:
        return any((self.unusable, self.unread, self.untimed, self.near_misses, self.refusal))

    def expire(self, now: float, settings: Settings) -> None:
        """A refusal lasts as long as a silent agent does, and the rest for `timeout`.

        Lost messages may hide a near miss, so they also last until a report has told of them.
        """
        start = now - settings.timeout
        told = min(start, self.reported)
        self.unusable = {key: entry for key, entry in self.unusable.items() if entry[0] > start}
        self.unread = {topic: time for topic, time in self.unread.items() if time > told}
        self.untimed = {topic: time for topic, time in self.untimed.items() if time > told}
        self.held_up = {topic: time for topic, time in self.held_up.items() if time > told}
        self.near_misses = {key: time for key, time in self.near_misses.items() if time > start}
        forgotten = min(start, now - settings.forget_after)
        if settings.forget_after and self.refusal and self.refusal[0] <= forgotten:
            self.refusal = None

    def rewind(self, now: float) -> None:
        """The clock has jumped back to `now`."""
        self.unusable, self.unread, self.untimed, self.held_up = {}, {}, {}, {}
        self.near_misses = dict.fromkeys(self.near_misses, now)
        self.refusal = self.refusal and (now, self.refusal[1])

    def findings(
        self, roles: Roles, heard: set[str], unreadable: Mapping[Route, str], settings: Settings
    ) -> Iterator[Finding]:
        """`heard` are the agents that a fresh measurement or pose places."""

        def is_wanted(agent: str | None) -> bool:
            is_welcome = not settings.only_agents and agent not in roles.inactive
            return agent is not None and (agent in roles.agents or is_welcome)

        yield from near_misses(self.near_misses, roles)
        if self.refusal:
            yield finding("over_capacity", f"The picture is incomplete: {self.refusal[1]}.")
        if self.unread:
            text = f"messages on {listing(sorted(self.unread))} go unread"
            yield finding("lost_messages", f"The picture is incomplete: {text}.")
        if self.untimed:
            yield finding(
                "lost_messages",
                "A near miss may have gone unseen: the monitor was stalled, and the messages on "
                f"{listing(sorted(self.untimed))} have no stamps to tell their times by.",
            )
        faults = {
            roles.sender(*key): fault
            for key, (_, fault) in self.unusable.items()
            if key[0].setting != TF
        }
        if missed := sorted(
            name for name in faults if name and name not in heard and is_wanted(name)
        ):
            text = f"Only unusable data comes from {listing(missed)} ({faults[missed[0]]})."
            yield finding("unusable_data", text, missed)

        # A topic that cannot be read matters if it is an agent's, and no other makes up for it.
        routes = {s.route for name in heard for s in roles.agents[name]} if unreadable else ()
        covered = {(route.setting, roles.names.of_topic(route)) for route in routes}
        counts: Counter[str] = Counter()
        for route, text in unreadable.items():
            agent = None if route.setting == TF else roles.agent_of_topic(route)
            lacking = is_wanted(agent) and (route.setting, agent) not in covered
            code = "unreadable_topic" if lacking or route.topic in self.unread else "unused_topic"
            counts[code] += 1
            if counts[code] <= MAX_LISTED:
                yield finding(code, text, [agent] if agent else ())
