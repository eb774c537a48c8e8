"""The walk through a file of records and chunks of records, which MCAP and ROS 1 bags both are.

It needs no index. One that is there serves to skip unwanted chunks, to get past damage, and as a
second copy of the topics and times, which seldom have a checksum. Neither copy overrules the other.
Damage shows as an error of struct, of a decompressor or of a look-up, so any error is taken for it.
"""

import bisect
import os
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import BinaryIO, NamedTuple

from .copies import Copy, disagreement, most_plausible
from .doubts import Doubted, Item, settle
from .storage import GARBLED, MAX_UNPACKED, Channel, Damage, Lost, Message, Wanted

Span = tuple[int, int]
"""The earliest and the latest time of some messages, in ns."""
ANY_TIME = (0, 2**64)
Stored = tuple[int, int, int, int, int]
"""A message in a chunk: its channel, its time, its record's offset, and its data's bounds."""

OUT_OF_BOUNDS = "a message's time is outside the range that the file gives for it"
UNDESCRIBED = Lost("a topic's description is lost")
UNREADABLE = Lost("a topic's description is garbled", hole=False)
_MISINDEXED = "a chunk differs from its index"


class Indexed(NamedTuple):
    """What the index at the file's end says of one chunk."""

    span: Span
    channels: list[int]


class Listing(NamedTuple):
    """A record after a chunk, which lists the messages that one channel has in it."""

    channel: int
    times: Sequence[int]
    offsets: Sequence[int]


class Frame(NamedTuple):
    """A record's head."""

    kind: int
    body: int
    end: int
    """Positions in the file."""
    header: bytes = b""


class ChunkedFile(ABC):
    FIRST: int
    """The position of the first record."""
    CHUNK: int
    """The kind of record that holds others."""
    LISTING: int
    """The kind of record that is a `Listing`."""

    def __init__(self, file: BinaryIO, wanted: Wanted) -> None:
        self._file, self._wanted = file, wanted
        self._size = os.fstat(file.fileno()).st_size
        self._channels: dict[int, tuple[Channel, bool]] = {}  # in use, and whether each is wanted
        self._copies: dict[int, list[Copy]] = defaultdict(list)  # of each channel's description
        self._chunks: dict[int, Indexed] = {}  # by position
        self._skipped: list[Frame] = []  # chunks, which may yet hold a description
        self._flaws: set[Lost] = set()  # that leave the rest of their chunk sound
        self._data_end: int | None = None  # unknown in a file that was not closed

    @abstractmethod
    def _read_index(self) -> None:
        """Set `_data_end`. Fill in `_chunks`, and declare the index's channels."""

    @abstractmethod
    def _frame(self, at: int) -> Frame: ...

    @abstractmethod
    def _listing(self, frame: Frame) -> Listing: ...

    @abstractmethod
    def _span(self, frame: Frame, listings: list[Listing]) -> Span | None:
        """A chunk's times, by what is stored with it."""

    @abstractmethod
    def _unpack(self, frame: Frame, whole: bool) -> tuple[bytes, bool]:
        """A chunk's records, and whether a checksum vouches for them."""

    @abstractmethod
    def _unchunk(self, data: bytes, vouched: bool) -> Iterator[Stored]:
        """The messages among those records. Declares the channels."""

    @abstractmethod
    def _record(self, frame: Frame) -> Item | None:
        """Take in a record outside the chunks."""

    def _totals(self) -> Iterator[Lost]:
        """After the walk: where the index counts other messages than it met."""
        return iter(())

    def __iter__(self) -> Iterator[Message | Lost]:
        return settle(self._walk())

    def _walk(self) -> Iterator[Item]:
        fault = None
        try:
            self._read_index()
        except Exception as error:
            self._chunks.clear()
            self._copies.clear()
            fault = Lost.to(error, "its index is garbled")._replace(hole=not self._data_end)
        end = self._data_end or self._size
        stops, at = [*sorted(start for start in self._chunks if start < end), end], self.FIRST
        while at < end:
            stop = stops[bisect.bisect_right(stops, at)]
            after = stop
            try:
                frame = self._frame(at)
                whole = frame.end <= stop
                if (self._data_end and not whole) or (
                    at in self._chunks and frame.kind != self.CHUNK
                ):
                    raise Damage(GARBLED)
                after = frame.end
                if frame.kind == self.CHUNK:
                    listings, after = self._listings(frame.end, stop)
                    yield from self._chunk(frame, whole, self._chunks.get(at), listings)
                elif frame.kind == self.LISTING:  # with no chunk before it
                    raise Damage(GARBLED)
                elif whole and (item := self._record(frame)):
                    yield item
            except Exception as error:
                if self._data_end or after < end:
                    yield Lost.to(error, GARBLED)
            at = after
        yield from self._flaws
        yield from self._disagreements()
        yield from self._totals()
        if fault:
            yield fault

    def _listings(self, at: int, stop: int) -> tuple[list[Listing], int]:
        """Those from `at` on, and where they end. The walk reports one that cannot be read."""
        listings = []
        with suppress(Exception):
            while at < stop and (frame := self._frame(at)).kind == self.LISTING:
                if frame.end > stop:
                    break
                listings.append(self._listing(frame))
                at = frame.end
        return listings, at

    def _chunk(
        self, frame: Frame, whole: bool, indexed: Indexed | None, listings: list[Listing]
    ) -> Iterator[Item]:
        span = self._span(frame, listings)
        if indexed and indexed.channels:
            if listings and {listing.channel for listing in listings} != set(indexed.channels):
                yield Lost(_MISINDEXED, hole=False)
                listings = []
            elif span and span != indexed.span:
                yield Lost("a chunk's times differ from its index", hole=False)
            elif indexed.span[0] and (unwanted := self._skip(frame, indexed.channels)):
                yield from ((channel, time, None) for time in indexed.span for channel in unwanted)
                return
        # If the two spans differ, one is right, and that one holds all the messages.
        spans = [each for each in (span, indexed and indexed.span) if each] or [ANY_TIME]
        span = min(start for start, _ in spans), max(end for _, end in spans)
        data, vouched = self._unpack(frame, whole)
        stored = self._unchunk(data, vouched)
        if vouched:
            span, listings = ANY_TIME, []
        # Nothing of a bad chunk is trusted, unless it is only cut short.
        yield from self._checked(list(stored) if whole else stored, data, span, listings)

    def _skip(self, frame: Frame, numbers: list[int]) -> list[Channel]:
        """A chunk's channels if none of them is wanted, so that it need not be read."""
        if any(self._channels[number][1] for number in numbers if number in self._channels):
            return []
        self._skipped.append(frame)
        known = [self._channels.get(number) or self._adopt(number) for number in numbers]
        unwanted = [each[0] for each in known if each and not each[1]]
        return unwanted if len(unwanted) == len(numbers) else []

    def _checked(
        self, stored: Iterable[Stored], data: bytes, span: Span, listings: list[Listing]
    ) -> Iterator[Item]:
        """A chunk's messages, held against its span and its listings.

        The time 0 passes any span, since early MCAP writers took it for "not yet set".
        """
        earliest, latest = span
        numbers: dict[int, int] = {}  # both by offset
        times: dict[int, int] = {}
        for listing in listings:
            numbers.update(dict.fromkeys(listing.offsets, listing.channel))
            times.update(zip(listing.offsets, listing.times, strict=True))
        for number, time, offset, start, end in stored:
            known = self._channels.get(number) or self._adopt(number)
            if numbers.pop(offset, number) != number:
                yield Lost("a message's topic differs from its index")
            elif not known:
                yield UNDESCRIBED
            else:
                message = known[0], time, data[start:end] if known[1] else None
                if time and not earliest <= time <= latest:
                    yield Doubted(message, OUT_OF_BOUNDS)
                elif times.get(offset, time) != time:
                    yield Doubted(message, "a message's time differs from its index")
                else:
                    yield message
        if numbers:
            yield Lost(_MISINDEXED, hole=False)

    def _declare(self, number: int, copy: Copy) -> None:
        if copy not in self._copies[number]:
            self._copies[number].append(copy)

    def _adopt(self, number: int) -> tuple[Channel, bool] | None:
        """Decide what a channel is, when it is first needed.

        Its description precedes its first message, but maybe in a chunk that was skipped.
        """
        while self._skipped and all(copy.indexed for copy in self._copies[number]):
            with suppress(Exception):
                deque(self._unchunk(*self._unpack(self._skipped.pop(), whole=False)), maxlen=0)
        if not self._copies[number]:
            return None
        rest = (copies for other, copies in self._copies.items() if other != number)
        others = (copy.channel.topic for copies in rest for copy in copies)
        channel = most_plausible(self._copies[number], self._wanted, others)
        self._channels[number] = channel, self._wanted(channel)
        return self._channels[number]

    def _disagreements(self) -> Iterator[Lost]:
        places = {copy.indexed for copies in self._copies.values() for copy in copies}
        for number, copies in self._copies.items():
            used = self._channels[number][0] if number in self._channels else None
            if lost := disagreement(copies, used):
                yield lost
            elif used and {copy.indexed for copy in copies} != places:
                yield Lost(f"one description of {used.topic!r:.200} is lost", hole=False)

    def _read(self, start: int, end: int) -> bytes:
        self._file.seek(start)
        return self._file.read(max(min(end, self._size, start + MAX_UNPACKED) - start, 0))
