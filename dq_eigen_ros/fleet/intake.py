"""From topics and messages to the fleet. The node and the bag reader both feed this."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache

from ..formation.analysis import Assessment
from ..formation.measurement import BadInput
from ..formation.settings import Settings
from .bulk import WORTH_IT, Batch, BulkReader
from .messages.cdr import Transform, read
from .messages.stream import Stream
from .messages.topics import RELATIVE, Route, Router, TopicPattern
from .snapshot import Snapshot
from .state import NOBODY, Fleet

MAX_COUNTED_TOPICS = 1000


class Intake:
    def __init__(
        self,
        settings: Settings,
        on_drop: Callable[[str, BadInput], None] = lambda topic, error: None,
        resolve: Callable[[str], TopicPattern] = TopicPattern,
    ) -> None:
        """`on_drop` gets the topic and the cause. `resolve` puts a pattern in its namespace."""
        self.fleet = Fleet(settings, self.drop)
        self._bulk = BulkReader(self.fleet)
        self.received = 0
        self.drops_by_topic: Counter[str] = Counter()
        self.drops_by_kind: Counter[str] = Counter()
        self.unreadable: dict[str, str] = {}
        """By topic, why one that matches a pattern cannot be read. The caller keeps it up."""
        self._on_drop, self._resolve = on_drop, resolve
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._router = router = Router(settings, self._resolve)
        self.route = lru_cache(maxsize=8192)(router.route)
        self.watches, self.complaint = lru_cache(maxsize=8192)(router.watches), router.complaint
        self.fleet.configure(settings)

    def receive(self, route: Route, data: bytes, now: float, age: float = 0.0) -> list[Stream]:
        """Take a CDR message that arrived `age` before `now`. Bad parts are dropped one by one."""
        try:
            transforms = read(route.type_name, data)
        except BadInput as error:
            self.received += 1
            self.fleet.advance(now)
            self.reject(route, error, now - age)
            return []
        return self.take(route, transforms, now, age)

    def receive_all(self, batches: Sequence[Batch], now: float) -> None:
        """As `receive`, for all that a poll has found. A caller uses one of the two throughout."""
        self.fleet.advance(now)
        total = sum(len(batch.messages) for batch in batches)
        left = self._bulk.take(batches, self.received + 1)
        self.received += total - sum(len(batch.messages) for batch in left)
        for route, messages, arrivals in left:
            for data, arrival in zip(messages, arrivals, strict=True):
                streams = self.receive(route, data, now, now - arrival)
            if total >= WORTH_IT and messages:
                self._bulk.learn(route, data, streams)

    def take(
        self, route: Route, transforms: Sequence[Transform], now: float, age: float = 0.0
    ) -> list[Stream]:
        """As `receive`, for a message that has been decoded."""
        self.received += 1
        self.fleet.advance(now)
        if not transforms and route.setting == RELATIVE and route.namespace:
            transforms = [NOBODY]
        streams = []
        for transform in transforms:
            try:
                streams.append(self.fleet.add(route, transform, now - age, self.received))
            except BadInput as error:
                self.drop(route.topic, error)
        return streams

    def reject(self, route: Route, error: BadInput, arrival: float) -> None:
        """Drop a whole message, and hold it against the agent that the topic names."""
        self.fleet.note_unusable(arrival, route, error)
        self.drop(route.topic, error)

    def drop(self, topic: str, error: BadInput, count: int = 1) -> None:
        if topic not in self.drops_by_topic and len(self.drops_by_topic) >= MAX_COUNTED_TOPICS:
            topic = "other topics"
        self.drops_by_topic[topic] += count
        self.drops_by_kind[error.kind] += count
        self._on_drop(topic, error)

    def snapshot(self, now: float, advice: Sequence[str] = ()) -> Snapshot:
        """The fleet at `now`. `advice` is given if nothing at all is fresh."""
        owners = {topic: self._router.owner(topic) for topic in self.unreadable}
        unreadable = {route: self.unreadable[topic] for topic, route in owners.items() if route}
        return self.fleet.snapshot(now, unreadable, [*advice, self._router.describe()])

    def assess(self, snapshot: Snapshot) -> Assessment:
        """Assess a snapshot in this thread, and remember its faults for the next."""
        assessment, tracker = snapshot.assess()
        self.fleet.remember(snapshot, tracker)
        return assessment
