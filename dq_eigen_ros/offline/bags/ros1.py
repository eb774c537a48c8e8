"""ROS 1 bags, as specified at https://wiki.ros.org/Bags/Format/2.0."""

import struct
from collections.abc import Iterator

from .chunked import ChunkedFile, Frame, Indexed
from .storage import Channel, Lost, Message, sized, unpack

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK_INFO, _CONNECTION = 0x02, 0x06, 0x07
_MAX_HEADER = 1 << 20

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


def _records(data: bytes) -> Iterator[tuple[Fields, int, int]]:
    """The header of each, and where its body starts and ends."""
    end = 0
    while end < len(data):
        header, at = sized(data, end)
        end = at + 4 + _number(data[at : at + 4])
        if end > len(data):
            raise ValueError("a record is garbled")
        yield _fields(header), at + 4, end


class Ros1(ChunkedFile):
    FIRST, CHUNK = len(MAGIC), 0x05

    def _read_index(self) -> None:
        header = _fields(self._frame(self.FIRST).header)
        start = _number(header[b"index_pos"])
        if not self.FIRST < start <= self._size:
            raise ValueError("its end is missing")
        self._data_end = start
        index = self._read(start, self._size)
        for fields, first, last in _records(index):
            if fields[b"op"][0] == _CHUNK_INFO:
                channels = [c for (c,) in struct.iter_unpack("<I4x", index[first:last])]
                times = _time(fields[b"start_time"]), _time(fields[b"end_time"])
                self._chunks[_number(fields[b"chunk_pos"])] = Indexed(*times, channels)
            else:
                self._take(fields, index, first, last)
        if len(self._chunks) != _number(header[b"chunk_count"]):
            raise ValueError("its index is incomplete")

    def _frame(self, at: int) -> Frame:
        size = _number(self._read(at, at + 4))
        head = self._read(at + 4, at + 8 + min(size, _MAX_HEADER))
        if len(head) != size + 4 or not (kind := _fields(head[:size]).get(b"op")):
            raise ValueError("a record is garbled")
        body = at + 8 + size
        return Frame(kind[0], body, body + _number(head[size:]), head[:size])

    def _record(self, frame: Frame) -> Message | Lost | None:
        """The chunk that a recorder did not finish has the length 0, and its records follow it."""
        if frame.kind not in (_MESSAGE, _CONNECTION):
            return None
        body = self._read(frame.body, frame.end)
        return self._take(_fields(frame.header), body, 0, len(body))

    def _unchunk(self, frame: Frame, whole: bool) -> Iterator[Message | Lost]:
        header = _fields(frame.header)
        size, compression = _number(header[b"size"]), header[b"compression"].decode()
        data = unpack(compression, self._read(frame.body, frame.end), size)
        if whole and len(data) != size:
            raise ValueError("a chunk has the wrong size")
        for fields, start, end in _records(data):
            if item := self._take(fields, data, start, end):
                yield item

    def _take(self, fields: Fields, data: bytes, start: int, end: int) -> Message | Lost | None:
        kind = fields.get(b"op", b"\0")[0]
        if kind == _MESSAGE:
            return self._message(_number(fields[b"conn"]), _time(fields[b"time"]), data, start, end)
        if kind != _CONNECTION:
            raise ValueError("a record is garbled")
        about = _fields(data[start:end])
        texts = fields[b"topic"], about[b"type"], about.get(b"message_definition", b"")
        topic, type_name, definition = (text.decode(errors="replace") for text in texts)
        self._declare(_number(fields[b"conn"]), Channel.of(topic, type_name, definition, ros1=True))
        return None
