"""Decoding the messages that have arrived, and putting their transforms into the store."""

from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter
from types import MappingProxyType
from typing import NamedTuple

from ..formation.measurement import BadInput
from .bulk import Batch, BulkReader, Example
from .drops import Drops
from .messages.cdr import Transform, observer_frame, read
from .messages.fitted import without_fitted
from .messages.layout import Layout
from .messages.stream import Stream
from .messages.topics import RELATIVE, Route
from .store import NOBODY, StreamStore


class Delivery(NamedTuple):
    """What has arrived since the last delivery, and what should have arrived and has not.

    It is plain data, so one thread can gather it for another.
    """

    now: float
    """On the monitor's clock. No message has arrived later."""
    batches: Sequence[Batch] = ()
    undecodable: Sequence[tuple[Route, BadInput]] = ()
    """Messages that could not be had as CDR, each with the cause."""
    overflow: Mapping[str, int] = MappingProxyType({})
    """By topic, how many messages there was no room or no time for."""
    unread: Collection[str] = ()
    """The topics of which messages went unread that the verdict may depend on."""
    unreadable: Mapping[str, str] = MappingProxyType({})
    """All topics that match a pattern and cannot be read at present, each with the reason."""
    mute: Collection[Route] = ()
    """Topics that name an agent and have a publisher, and have never brought a message."""
    held_up: Collection[str] = ()
    """The topics that could not be received for a while, so that their messages come at once."""


def _contents(route: Route, data: bytes, layout: Layout | None) -> tuple[Sequence[Transform], str]:
    """A message's transforms and, if it has none, its observer's frame."""
    if layout:
        transforms: Sequence[Transform] = layout.transforms(data)
        return transforms, "" if transforms else layout.sender(data)
    transforms = read(route.type_name, data)
    return transforms, "" if transforms else observer_frame(route.type_name, data)


class Intake:
    def __init__(self, store: StreamStore, drops: Drops) -> None:
        self._store, self._drops, self._bulk = store, drops, BulkReader(store)
        self.received = 0
        """How many messages have arrived. A message's number is this count, once it has."""
        self.unreadable: Mapping[str, str] = {}
        """As in the last delivery."""

    def receive(self, delivery: Delivery) -> None:
        now, self.unreadable = delivery.now, delivery.unreadable
        self._store.losses.unread.update(dict.fromkeys(delivery.unread, now))
        self._store.losses.held_up.update(dict.fromkeys(delivery.held_up, now))
        for route in delivery.mute:
            self._store.note_mute(route, now)
        for topic, count in delivery.overflow.items():
            error = BadInput("more messages arrive than can be read", "overload")
            self._drops.add(topic, error, count)
        self._decode(delivery.batches)
        for route, error in delivery.undecodable:
            self._reject(route, error, now)

    def take(
        self, route: Route, transforms: Sequence[Transform], arrival: float, observer: str = ""
    ) -> list[Stream]:
        """Store one decoded message. A bad transform is dropped, and the others are kept.

        `observer` is the frame of a message that has no transforms. Returns the streams that the
        transforms went into.
        """
        self.received += 1
        if transforms and not (transforms := without_fitted(transforms)):
            return []
        if route.near_miss:
            self._store.note_near_miss(route, transforms, arrival)
        if not route.is_read:
            return []
        if route.is_gps:
            transforms = self._store.from_one_receiver(route, transforms, arrival)
        elif not transforms and route.setting == RELATIVE and (route.namespace or observer):
            transforms = [NOBODY._replace(parent=observer)]
        elif not transforms and route.sender:
            self._store.note_mute(route, arrival)
        streams = []
        for transform in transforms:
            try:
                streams.append(self._store.add(route, transform, arrival, self.received))
            except BadInput as error:
                self._drops.add(route.topic, error)
        return streams

    def _decode(self, batches: Sequence[Batch]) -> None:
        """Read in bulk what allows that, and the rest one by one, in the order of arrival."""
        left = self._bulk.take(batches, self.received + 1)
        self.received += sum(len(b.messages) for b in batches) - sum(len(b.messages) for b in left)
        messages = [
            (arrival, route, data, layout)
            for route, datas, arrivals, layout in left
            for data, arrival in zip(datas, arrivals, strict=True)
        ]
        last = {}
        for arrival, route, data, layout in sorted(messages, key=itemgetter(0)):
            try:
                transforms, observer = _contents(route, data, layout)
                streams = self.take(route, transforms, arrival, observer)
            except BadInput as error:
                streams, self.received = [], self.received + 1
                self._reject(route, error, arrival)
            last[route.topic] = Example(route, data, streams)
        self._bulk.learn(batches, last.values())

    def _reject(self, route: Route, error: BadInput, arrival: float) -> None:
        """Drop a whole message, and hold it against the agent that the topic names."""
        if route.is_read:
            self._store.note_unusable(arrival, route, error)
            self._drops.add(route.topic, error)
