"""Input that arrived and could not be used, so that the picture of the fleet is incomplete."""

from collections.abc import Collection, Iterator

from ...formation.settings import Settings
from ...formation.wording import listing
from ..frames.roles import Roles
from ..messages.topics import Route


class Losses:
    def __init__(self) -> None:
        self.unusable: dict[tuple[Route, str, str], tuple[float, str]] = {}
        """By route, parent and child frame: when a bad transform last came, and its fault."""
        self.unread: dict[str, float] = {}
        """By topic, when some of its messages last went unread."""
        self.refusal: tuple[float, str] | None = None
        """When a name or a stream was last refused for want of room, and the cause."""

    def expire(self, now: float, settings: Settings) -> None:
        """A refusal lasts as long as a silent agent does, and the rest for `timeout`."""
        start = now - settings.timeout
        self.unusable = {key: entry for key, entry in self.unusable.items() if entry[0] > start}
        self.unread = {topic: time for topic, time in self.unread.items() if time > start}
        forgotten = min(start, now - settings.forget_after)
        if settings.forget_after and self.refusal and self.refusal[0] <= forgotten:
            self.refusal = None

    def rewind(self, now: float) -> None:
        """The clock has jumped back to `now`."""
        self.unusable, self.unread = {}, {}
        self.refusal = self.refusal and (now, self.refusal[1])

    def findings(self, roles: Roles, heard: Collection[str], settings: Settings) -> Iterator[str]:
        """`heard` are the agents that a fresh measurement or pose places."""
        if self.refusal:
            yield f"The picture is incomplete: {self.refusal[1]}."
        if self.unread:
            topics = listing(sorted(self.unread))
            yield f"The picture is incomplete: messages on {topics} go unread."
        faults = {roles.sender(*key): fault for key, (_, fault) in self.unusable.items()}
        missed = sorted(name for name in faults if name and name not in heard)
        missed = [name for name in missed if name in roles.agents or not settings.only_agents]
        if missed:
            yield f"Only unusable data comes from {listing(missed)} ({faults[missed[0]]})."
