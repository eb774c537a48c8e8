"""The walk through a file of records and chunks of records, which MCAP and ROS 1 bags both are.

It needs no index. One that is there serves to skip unwanted chunks, and to get past damage.
Damage shows as an error of struct, of a decompressor or of a look-up, so any error is taken for it.
"""

import bisect
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from .storage import MAX_UNPACKED, Channel, Lost, Message, Wanted


class Indexed(NamedTuple):
    """What the index says of one chunk."""

    start: int
    end: int
    channels: list[int]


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

    def __init__(self, file: BinaryIO, wanted: Wanted) -> None:
        self._file, self._wanted = file, wanted
        self._size = os.fstat(file.fileno()).st_size
        self._channels: dict[int, tuple[Channel, bool]] = {}  # and whether each is wanted
        self._chunks: dict[int, Indexed] = {}  # by position
        self._data_end: int | None = None  # unknown in a file that was not closed

    @abstractmethod
    def _read_index(self) -> None:
        """Set `_data_end`, then fill in `_channels` and `_chunks`."""

    @abstractmethod
    def _frame(self, at: int) -> Frame: ...

    @abstractmethod
    def _unchunk(self, frame: Frame, whole: bool) -> Iterator[Message | Lost]: ...

    @abstractmethod
    def _record(self, frame: Frame) -> Message | Lost | None:
        """Take in a record outside the chunks."""

    def __iter__(self) -> Iterator[Message | Lost]:
        fault = None
        try:
            self._read_index()
        except Exception as error:
            self._channels, self._chunks, fault = {}, {}, Lost.to(error)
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
                    raise ValueError("a record is garbled")
                after = frame.end
                if frame.kind == self.CHUNK:
                    yield from self._chunk(at, frame, whole)
                elif whole and (item := self._record(frame)):
                    yield item
            except Exception as error:
                if self._data_end or after < end:
                    yield Lost.to(error)
            at = after
        if fault:
            yield fault

    def _chunk(self, at: int, frame: Frame, whole: bool) -> Iterator[Message | Lost]:
        start, end, numbers = self._chunks.get(at, Indexed(0, 0, []))
        known = [self._channels[number] for number in numbers if number in self._channels]
        if start and numbers and len(known) == len(numbers) and not any(w for _, w in known):
            yield from ((channel, time, None) for time in (start, end) for channel, _ in known)
            return
        items = self._unchunk(frame, whole)
        yield from list(items) if whole else items  # nothing of a bad chunk is trusted

    def _read(self, start: int, end: int) -> bytes:
        self._file.seek(start)
        return self._file.read(max(min(end, self._size, start + MAX_UNPACKED) - start, 0))

    def _declare(self, number: int, channel: Channel) -> None:
        self._channels.setdefault(number, (channel, self._wanted(channel)))

    def _message(self, number: int, time: int, data: bytes, start: int, end: int) -> Message | Lost:
        if number not in self._channels:
            return Lost("a topic's description is lost")
        channel, wanted = self._channels[number]
        return channel, time, data[start:end] if wanted else None
