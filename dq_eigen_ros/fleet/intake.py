"""From topics and messages to the fleet. The node and the bag reader both feed this."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import itemgetter

from ..formation.analysis import Assessment
from ..formation.measurement import BadInput
from ..formation.settings import Settings
from .bulk import Batch, BulkReader, Example
from .messages.cdr import Transform, observer_frame, read
from .messages.fitted import without_fitted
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
        self.fleet.drop_tf_unless(self.still_reads)

    def still_reads(self, route: Route) -> bool:
        """Whether the present patterns read a topic as this route does."""
        return self.route(route.topic, route.type_name) == route

    def receive(self, batches: Sequence[Batch]) -> None:
        """Take CDR messages, a batch for each topic. A bad transform is dropped by itself.

        Call `fleet.advance` with the clock's time first.
        """
        left = self._bulk.take(batches, self.received + 1)
        self.received += sum(len(b.messages) for b in batches) - sum(len(b.messages) for b in left)
        messages = [
            (arrival, route, data)
            for route, datas, arrivals in left
            for data, arrival in zip(datas, arrivals, strict=True)
        ]
        last = {}
        for arrival, route, data in sorted(messages, key=itemgetter(0)):
            try:
                transforms = read(route.type_name, data)
                observer = "" if transforms else observer_frame(route.type_name, data)
                streams = self.take(route, transforms, arrival, observer)
            except BadInput as error:
                streams, self.received = [], self.received + 1
                self.reject(route, error, arrival)
            last[route.topic] = Example(route, data, streams)
        self._bulk.learn(batches, last.values())

    def take(
        self, route: Route, transforms: Sequence[Transform], arrival: float, observer: str = ""
    ) -> list[Stream]:
        """Take one decoded message. Returns the streams that its sound transforms went into.

        `observer` is the frame of a message that has no transforms.
        """
        self.received += 1
        if transforms and not (transforms := without_fitted(transforms)):
            return []
        if route.near_miss:
            self.fleet.note_near_miss(route, transforms, arrival)
        if not route.is_read:
            return []
        if not transforms and route.setting == RELATIVE and (route.namespace or observer):
            transforms = [NOBODY._replace(parent=observer)]
        elif not transforms and route.sender:
            self.fleet.note_mute(route, arrival)
        streams = []
        for transform in transforms:
            try:
                streams.append(self.fleet.add(route, transform, arrival, self.received))
            except BadInput as error:
                self.drop(route.topic, error)
        return streams

    def reject(self, route: Route, error: BadInput, arrival: float) -> None:
        """Drop a whole message, and hold it against the agent that the topic names."""
        if route.is_read:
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
        """Assess a snapshot in this thread, and remember what it showed for the next."""
        assessment, trackers = snapshot.assess()
        self.fleet.remember(snapshot, trackers)
        return assessment
