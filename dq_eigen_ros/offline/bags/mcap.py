"""MCAP files, as specified at https://mcap.dev/spec."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from .chunked import ChunkedFile, Frame, Indexed
from .storage import Channel, Lost, Message, Wanted, sized, unpack

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK_INDEX, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x08, 0x0F
_PRIVATE = 0x80  # and above
_HEAD = struct.Struct("<BQ")  # kind, size
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, time of recording
_TAIL = struct.Struct("<B8xQ8xI8s")  # the footer's kind, the summary's position and CRC, magic


def _records(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The kind of each, and where its body starts and ends."""
    end = 0
    while end < len(data):
        kind, size = _HEAD.unpack_from(data, end)
        start, end = end + _HEAD.size, end + _HEAD.size + size
        if end > len(data) or not kind:
            raise ValueError("a record is garbled")
        yield kind, start, end


def _text(data: bytes, at: int) -> tuple[str, int]:
    text, end = sized(data, at)
    return text.decode(errors="replace"), end


class Mcap(ChunkedFile):
    FIRST, CHUNK = len(MAGIC), 0x06

    def __init__(self, file: BinaryIO, wanted: Wanted) -> None:
        super().__init__(file, wanted)
        self._schemas: dict[int, tuple[str, str]] = {0: ("unknown", "")}  # name and definition

    def _read_index(self) -> None:
        footer = self._size - _TAIL.size
        tail = self._read(max(footer, 0), self._size).rjust(_TAIL.size)
        kind, start, checksum, magic = _TAIL.unpack(tail)
        if (kind, magic) != (_FOOTER, MAGIC):
            raise ValueError("its end is missing")
        self._data_end = footer
        if not start:
            return
        summary = self._read(min(start, footer), footer)
        if checksum not in (0, zlib.crc32(tail[:-12], zlib.crc32(summary))):
            raise ValueError("its summary fails its checksum")
        # By kind, so that schemas come before their channels.
        for kind, first, last in sorted(_records(summary)):
            body = summary[first:last]
            if kind == _CHUNK_INDEX:
                begin, end, position = struct.unpack_from("<QQQ", body)
                channels = [c for (c,) in struct.iter_unpack("<H8x", sized(body, 32)[0])]
                self._chunks[position] = Indexed(begin, end, channels)
            else:
                self._describe(kind, body)

    def _frame(self, at: int) -> Frame:
        kind, size = _HEAD.unpack(self._read(at, at + _HEAD.size))
        if not kind or _DATA_END < kind < _PRIVATE:
            raise ValueError("a record is garbled")
        return Frame(kind, at + _HEAD.size, at + _HEAD.size + size)

    def _record(self, frame: Frame) -> Message | Lost | None:
        if frame.kind == _MESSAGE:
            start = frame.body + _MESSAGE_HEAD.size
            number, time = _MESSAGE_HEAD.unpack(self._read(frame.body, min(start, frame.end)))
            wanted = number in self._channels and self._channels[number][1]
            data = self._read(start, frame.end) if wanted else b""
            return self._message(number, time, data, 0, len(data))
        if frame.kind in (_SCHEMA, _CHANNEL):
            self._describe(frame.kind, self._read(frame.body, frame.end))
        return None

    def _unchunk(self, frame: Frame, whole: bool) -> Iterator[Message | Lost]:
        head = self._read(frame.body, min(frame.body + 256, frame.end))
        size, checksum = struct.unpack_from("<QI", head, 16)
        compression, at = _text(head, 28)
        start = frame.body + at + 8
        end = min(start + struct.unpack_from("<Q", head, at)[0], frame.end)
        data = unpack(compression, self._read(start, end), size)
        if whole and (len(data) != size or (checksum and checksum != zlib.crc32(data))):
            raise ValueError("a chunk fails its checksum")
        for kind, start, end in _records(data):
            if kind == _MESSAGE:
                number, time = _MESSAGE_HEAD.unpack_from(data, start)
                yield self._message(number, time, data, start + _MESSAGE_HEAD.size, end)
            else:
                self._describe(kind, data[start:end])

    def _describe(self, kind: int, body: bytes) -> None:
        if kind == _SCHEMA:
            name, at = _text(body, 2)
            encoding, at = _text(body, at)
            text = _text(body, at)[0] if encoding in ("ros1msg", "ros2msg", "ros2idl") else ""
            self._schemas.setdefault(struct.unpack_from("<H", body)[0], (name, text))
        elif kind == _CHANNEL:
            number, schema = struct.unpack_from("<HH", body)
            topic, at = _text(body, 4)
            if schema in self._schemas:
                ros1 = _text(body, at)[0] == "ros1"
                self._declare(number, Channel.of(topic, *self._schemas[schema], ros1))
