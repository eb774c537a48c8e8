"""MCAP files, as specified at https://mcap.dev/spec.

The `mcap` library is not used, since it stops at the first hole in a damaged file.
"""

import re
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product
from typing import BinaryIO, NamedTuple

from .chunked import (
    ANY_TIME,
    OUT_OF_BOUNDS,
    UNDESCRIBED,
    UNREADABLE,
    ChunkedFile,
    Frame,
    Indexed,
    Listing,
    Span,
    Stored,
)
from .copies import Copy
from .doubts import Doubted, Item
from .storage import GARBLED, Channel, Damage, Lost, Wanted, sized, unpack

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK_INDEX, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x08, 0x0F
_STATISTICS, _METADATA_INDEX = 0x0B, 0x0D
_PRIVATE = 0x80  # and above
_MAX_METADATA = 1 << 24  # bytes
_HEAD = struct.Struct("<BQ")  # kind, size
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, time of recording
_TAIL = struct.Struct("<B8xQ8xI8s")  # the footer's kind, the summary's position and CRC, magic


def _records(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The kind of each, and where its body starts and ends."""
    end, length, head, read_head = 0, len(data), _HEAD.size, _HEAD.unpack_from
    while end < length:
        kind, size = read_head(data, end)
        start = end + head
        end = start + size
        if end > length or not kind:
            raise Damage(GARBLED)
        yield kind, start, end


def _text(data: bytes, at: int) -> tuple[str, int]:
    text, end = sized(data, at)
    return text.decode(errors="replace"), end


def _pairs(data: bytes) -> list[tuple[bytes, bytes]]:
    """A map of strings, sorted: a writer need not keep to one order."""
    pairs, at = [], 0
    while at < len(data):
        key, at = sized(data, at)
        value, at = sized(data, at)
        pairs.append((key, value))
    return sorted(pairs)


class _Schema(NamedTuple):
    name: str
    encoding: str
    text: str
    vouched: bool

    @property
    def definition(self) -> str:
        return self.text if self.encoding in ("ros1msg", "ros2msg", "ros2idl") else ""


_NO_SCHEMA = _Schema("unknown", "", "", vouched=True)


class _Channel(NamedTuple):
    number: int
    topic: str
    encoding: str
    metadata: list[tuple[bytes, bytes]]
    vouched: bool


class Mcap(ChunkedFile):
    FIRST, CHUNK, LISTING = len(MAGIC), 0x06, 0x07

    def __init__(self, file: BinaryIO, wanted: Wanted) -> None:
        super().__init__(file, wanted)
        # The records of both kinds, by whether they are of the summary and by the schema's number.
        self._schemas: dict[tuple[bool, int], list[_Schema]] = {}
        self._users: dict[tuple[bool, int], list[_Channel]] = {}
        self._named: set[str] = set()  # the topics in the copy of metadata.yaml that rosbag2 adds
        self._summary = self._size  # its position
        # What the statistics promise of the messages outside the chunks, and what is there.
        self._bounds: Span = ANY_TIME
        self._promised: Counter[int] = Counter()
        self._found: dict[int, int] = defaultdict(int)

    def _read_index(self) -> None:
        footer = self._size - _TAIL.size
        tail = self._read(max(footer, 0), self._size).rjust(_TAIL.size)
        kind, start, checksum, magic = _TAIL.unpack(tail)
        if (kind, magic) != (_FOOTER, MAGIC):
            raise Damage("its end is missing")
        self._data_end = footer
        if not start:
            return
        summary = self._read(min(start, footer), footer)
        if checksum not in (0, zlib.crc32(tail[:-12], zlib.crc32(summary))):
            raise Damage("its summary fails its checksum")
        # By kind, so that the metadata comes before the channels.
        for kind, first, last in sorted(_records(summary), key=lambda record: -record[0]):
            body = summary[first:last]
            if kind == _CHUNK_INDEX:
                begin, end, position = struct.unpack_from("<QQQ", body)
                channels = [c for (c,) in struct.iter_unpack("<H8x", sized(body, 32)[0])]
                self._chunks[position] = Indexed((begin, end), channels)
            elif kind == _METADATA_INDEX and _text(body, 16)[0] == "rosbag2":
                position, size = struct.unpack_from("<QQ", body)
                text = self._read(position, position + min(size, _MAX_METADATA))
                self._named.update(re.findall(r"name: (/\S+)", text.decode(errors="replace")))
            elif kind == _STATISTICS:
                chunks, begin, end = struct.unpack_from("<IQQ", body, 22)
                self._bounds = (begin, end) if end else ANY_TIME
                if not chunks:
                    self._promised.update(dict(struct.iter_unpack("<HQ", sized(body, 42)[0])))
            else:
                self._describe(kind, body, indexed=True, vouched=bool(checksum))
        self._summary = start

    def _frame(self, at: int) -> Frame:
        kind, size = _HEAD.unpack(self._read(at, at + _HEAD.size))
        if not kind or _DATA_END < kind < _PRIVATE:
            raise Damage(GARBLED)
        return Frame(kind, at + _HEAD.size, at + _HEAD.size + size)

    def _record(self, frame: Frame) -> Item | None:
        if frame.kind == _MESSAGE:
            start = frame.body + _MESSAGE_HEAD.size
            number, time = _MESSAGE_HEAD.unpack(self._read(frame.body, min(start, frame.end)))
            if not (known := self._channels.get(number) or self._adopt(number)):
                return UNDESCRIBED
            self._found[number] += 1
            message = known[0], time, self._read(start, frame.end) if known[1] else None
            if time and not self._bounds[0] <= time <= self._bounds[1]:
                return Doubted(message, OUT_OF_BOUNDS)
            return message
        if frame.kind in (_SCHEMA, _CHANNEL) and frame.body < self._summary:
            self._describe(frame.kind, self._read(frame.body, frame.end), False, False)
        return None

    def _totals(self) -> Iterator[Lost]:
        if self._found and self._promised - Counter(self._found):
            yield Lost("a topic has fewer messages than its statistics say", hole=False)

    def _listing(self, frame: Frame) -> Listing:
        body = self._read(frame.body, frame.end)
        entries = sized(body, 2)[0]
        values = struct.unpack(f"<{len(entries) // 16 * 2}Q", entries)
        return Listing(struct.unpack_from("<H", body)[0], values[::2], values[1::2])

    def _span(self, frame: Frame, listings: list[Listing]) -> Span | None:
        start, end = struct.unpack("<QQ", self._read(frame.body, frame.body + 16))
        return (start, end) if end else None

    def _unpack(self, frame: Frame, whole: bool) -> tuple[bytes, bool]:
        head = self._read(frame.body, min(frame.body + 256, frame.end))
        size, checksum = struct.unpack_from("<QI", head, 16)
        compression, at = _text(head, 28)
        start = frame.body + at + 8
        end = min(start + struct.unpack_from("<Q", head, at)[0], frame.end)
        data = unpack(compression, self._read(start, end), size)
        vouched = bool(checksum) and checksum == zlib.crc32(data)
        if whole and checksum and not vouched:
            raise Damage("a chunk fails its checksum")
        if whole and len(data) != size:
            raise Damage("a chunk has the wrong size")
        return data, vouched

    def _unchunk(self, data: bytes, vouched: bool) -> Iterator[Stored]:
        head, message_head, read_head = _HEAD.size, _MESSAGE_HEAD.size, _MESSAGE_HEAD.unpack_from
        for kind, start, end in _records(data):
            if kind == _MESSAGE:
                number, time = read_head(data, start)
                yield number, time, start - head, start + message_head, end
            elif kind in (_SCHEMA, _CHANNEL):
                try:
                    self._describe(kind, data[start:end], False, vouched)
                except (Damage, struct.error):
                    self._flaws.add(UNREADABLE)

    def _describe(self, kind: int, body: bytes, indexed: bool, vouched: bool) -> None:
        """Take in a schema or a channel. They are paired in whichever order they come."""
        if kind == _SCHEMA:
            name, at = _text(body, 2)
            encoding, at = _text(body, at)
            key = indexed, struct.unpack_from("<H", body)[0]
            schema = _Schema(name, encoding, _text(body, at)[0], vouched)
            if schema not in self._schemas.setdefault(key, []):
                self._schemas[key].append(schema)
                self._pair(self._users.get(key, []), [schema], indexed)
        elif kind == _CHANNEL:
            number, schema_number = struct.unpack_from("<HH", body)
            topic, at = _text(body, 4)
            encoding, at = _text(body, at)
            key = indexed, schema_number
            channel = _Channel(number, topic, encoding, _pairs(sized(body, at)[0]), vouched)
            if channel not in self._users.setdefault(key, []):
                self._users[key].append(channel)
                schemas = self._schemas.get(key, []) if schema_number else [_NO_SCHEMA]
                self._pair([channel], schemas, indexed)

    def _pair(self, channels: list[_Channel], schemas: list[_Schema], indexed: bool) -> None:
        for (number, topic, encoding, metadata, vouched), schema in product(channels, schemas):
            channel = Channel.of(topic, schema.name, schema.definition, encoding == "ros1")
            details = encoding, metadata, schema.encoding, schema.text
            witnesses = (vouched and schema.vouched) + (topic in self._named)
            self._declare(number, Copy(channel, details, indexed, witnesses))
