"""Counting the input that could not be used."""

from collections import Counter
from collections.abc import Callable

from ..formation.measurement import BadInput

MAX_COUNTED_TOPICS = 1000  # Further topics share one count, so that the memory stays bounded.

OnDrop = Callable[[str, BadInput], None]
"""Is told the topic and the cause of each drop."""


class Drops:
    def __init__(self, on_drop: OnDrop | None) -> None:
        self.by_topic: Counter[str] = Counter()
        self.by_kind: Counter[str] = Counter()
        self._on_drop = on_drop

    def add(self, topic: str, error: BadInput, count: int = 1) -> None:
        """Count messages or transforms that went unused for one cause."""
        if topic not in self.by_topic and len(self.by_topic) >= MAX_COUNTED_TOPICS:
            topic = "other topics"
        self.by_topic[topic] += count
        self.by_kind[error.kind] += count
        if self._on_drop:
            self._on_drop(topic, error)
