"""ROS 1 bags, as specified at https://wiki.ros.org/Bags/Format/2.0."""

import struct
from collections.abc import Iterator

import numpy as np

from .chunked import UNDESCRIBED, UNREADABLE, ChunkedFile, Frame, Indexed, Listing, Span, Stored
from .copies import Copy
from .doubts import Item
from .storage import GARBLED, Channel, Damage, sized, unpack

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK_INFO, _CONNECTION = 0x02, 0x06, 0x07
_MAX_HEADER = 1 << 20
_NANOSECONDS = np.array([10**9, 1], np.int64)  # in the two parts of a time

Fields = dict[bytes, bytes]


def _fields(header: bytes) -> Fields:
    fields, at = {}, 0
    while at < len(header):
        field, at = sized(header, at)
        name, _, fields[name] = field.partition(b"=")
    return fields


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    return _number(data[:4]) * 10**9 + _number(data[4:])


def _records(data: bytes) -> Iterator[tuple[Fields, int, int, int]]:
    """The header of each, its offset, and where its body starts and ends."""
    end = 0
    while (offset := end) < len(data):
        header, at = sized(data, offset)
        end = at + 4 + _number(data[at : at + 4])
        if end > len(data):
            raise Damage(GARBLED)
        yield _fields(header), offset, at + 4, end


class Ros1(ChunkedFile):
    FIRST, CHUNK, LISTING = len(MAGIC), 0x05, 0x04

    def _read_index(self) -> None:
        header = _fields(self._frame(self.FIRST).header)
        start = _number(header[b"index_pos"])
        if not self.FIRST < start <= self._size:
            raise Damage("its end is missing")
        index = self._read(start, self._size)
        for fields, _, first, last in _records(index):
            if fields[b"op"][0] == _CHUNK_INFO:
                channels = [c for (c,) in struct.iter_unpack("<I4x", index[first:last])]
                span = _time(fields[b"start_time"]), _time(fields[b"end_time"])
                self._chunks[_number(fields[b"chunk_pos"])] = Indexed(span, channels)
            else:
                self._describe(fields, index[first:last], indexed=True)
        if len(self._chunks) != _number(header[b"chunk_count"]):
            raise Damage("its index is incomplete")
        self._data_end = start  # only now, since a garbled position would cut the messages short

    def _frame(self, at: int) -> Frame:
        size = _number(self._read(at, at + 4))
        head = self._read(at + 4, at + 8 + min(size, _MAX_HEADER))
        if len(head) != size + 4 or not (kind := _fields(head[:size]).get(b"op")):
            raise Damage(GARBLED)
        body = at + 8 + size
        return Frame(kind[0], body, body + _number(head[size:]), head[:size])

    def _record(self, frame: Frame) -> Item | None:
        """The chunk that a recorder did not finish has the length 0, and its records follow it."""
        if frame.kind not in (_MESSAGE, _CONNECTION):
            return None
        fields, body = _fields(frame.header), self._read(frame.body, frame.end)
        if frame.kind == _CONNECTION:
            self._describe(fields, body, indexed=False)
            return None
        number = _number(fields[b"conn"])
        if not (known := self._channels.get(number) or self._adopt(number)):
            return UNDESCRIBED
        return known[0], _time(fields[b"time"]), body if known[1] else None

    def _listing(self, frame: Frame) -> Listing:
        entries = np.frombuffer(self._read(frame.body, frame.end), "<u4").reshape(-1, 3)
        times = (entries[:, :2] @ _NANOSECONDS).tolist()
        return Listing(_number(_fields(frame.header)[b"conn"]), times, entries[:, 2].tolist())

    def _span(self, frame: Frame, listings: list[Listing]) -> Span | None:
        """A chunk does not give its own. Its listings do, but not all may be there."""
        times = [listing.times for listing in listings if listing.times]
        return (min(map(min, times)), max(map(max, times))) if times and self._chunks else None

    def _unpack(self, frame: Frame, whole: bool) -> tuple[bytes, bool]:
        header = _fields(frame.header)
        size, compression = _number(header[b"size"]), header[b"compression"].decode()
        data = unpack(compression, self._read(frame.body, frame.end), size)
        if whole and len(data) != size:
            raise Damage("a chunk has the wrong size")
        return data, False

    def _unchunk(self, data: bytes, vouched: bool) -> Iterator[Stored]:
        for fields, offset, start, end in _records(data):
            kind = fields[b"op"][0]
            if kind == _MESSAGE:
                yield _number(fields[b"conn"]), _time(fields[b"time"]), offset, start, end
            elif kind != _CONNECTION:
                raise Damage(GARBLED)
            else:
                try:
                    self._describe(fields, data[start:end], indexed=False)
                except (Damage, KeyError, struct.error):
                    self._flaws.add(UNREADABLE)

    def _describe(self, fields: Fields, body: bytes, indexed: bool) -> None:
        """Take in a connection. Its body mostly repeats the topic, unless that was remapped."""
        about = _fields(body)
        texts = fields[b"topic"], about[b"type"], about.get(b"message_definition", b"")
        topic, type_name, definition = (text.decode(errors="replace") for text in texts)
        channel = Channel.of(topic, type_name, definition, ros1=True)
        repeated = about.get(b"topic") == fields[b"topic"]
        self._declare(_number(fields[b"conn"]), Copy(channel, about, indexed, repeated))
