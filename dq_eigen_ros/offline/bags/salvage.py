"""Messages out of a bag file whose end or index is missing, which rosbags refuses to open.

Each reader walks the file from its start and stops, without complaint, where the data does.
"""

import bz2
import contextlib
import mmap
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_UNPACKED = 1 << 30  # bytes of one chunk or message

Bytes = Any  # bytes or a memory map


class Record(NamedTuple):
    topic: str
    type_name: str
    time: int
    """When it was recorded, in ns."""
    data: bytes


def unpack(compression: str, data: bytes) -> bytes:
    """As much as can be decompressed of a stream that may be cut short."""
    if compression in ("", "none"):
        return data
    decompressors: dict[str, Any] = {
        "zstd": zstd.ZstdDecompressor,
        "lz4": lz4.frame.LZ4FrameDecompressor,
        "bz2": bz2.BZ2Decompressor,
    }
    limit = min(MAX_UNPACKED, 1000 * len(data) + 1_000_000)  # lz4 allocates its whole limit
    return decompressors[compression]().decompress(data, max_length=limit)


def unpack_file(source: Path, target: Path) -> bool:
    """Decompress a `.zstd` storage file, and tell whether it was whole."""
    with zstd.open(source) as packed, target.open("wb") as plain:
        try:
            while block := packed.read1(1 << 16):
                plain.write(block)
        except (EOFError, zstd.ZstdError):
            return False
    return True


def salvage(path: Path, kind: str) -> Iterator[Record]:
    """`kind` is `mcap`, `ros1` or `sqlite3`."""
    with (
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        # Damage shows as an error of struct, of a decompressor or of a look-up, and ends the walk.
        contextlib.suppress(Exception),
    ):
        if kind == "mcap":
            yield from _mcap(data, 8, {}, {})
        elif kind == "ros1":
            yield from _ros1(data, len(b"#ROSBAG V2.0\n"), {})
        else:
            yield from _Sqlite(data).records()


def _sized(data: Bytes, at: int) -> tuple[bytes, int]:
    """The bytes after a 32-bit length, and where they should end."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end], end


def _mcap(
    data: Bytes, at: int, schemas: dict[int, str], channels: dict[int, tuple[str, str]]
) -> Iterator[Record]:
    while at + 9 <= len(data):
        opcode, size = struct.unpack_from("<BQ", data, at)
        body, at = data[at + 9 : min(at + 9 + size, at + MAX_UNPACKED)], at + 9 + size
        if opcode == 0x06:  # a chunk of further records
            compression, start = _sized(body, 28)
            yield from _mcap(unpack(compression.decode(), body[start + 8 :]), 0, schemas, channels)
        elif len(body) < size or opcode in (0x00, 0x0F):  # cut short, never written, or data end
            return
        elif opcode == 0x03:
            schemas[struct.unpack_from("<H", body)[0]] = _sized(body, 2)[0].decode()
        elif opcode == 0x04:
            channel, schema = struct.unpack_from("<HH", body)
            channels[channel] = (_sized(body, 4)[0].decode(), schemas.get(schema, "unknown"))
        elif opcode == 0x05:
            channel, _, time = struct.unpack_from("<HIQ", body)
            yield Record(*channels[channel], time, body[22:])


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(header):
        field, at = _sized(header, at)
        name, _, fields[name] = field.partition(b"=")
    return fields


def _ros1(data: Bytes, at: int, connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    while at < len(data):
        header, at = _sized(data, at)
        body, at = _sized(data, at)
        fields = _fields(header)
        if fields[b"op"] == b"\x05":  # a chunk of further records
            yield from _ros1(unpack(fields[b"compression"].decode(), body), 0, connections)
        elif at > len(data):
            return
        elif fields[b"op"] == b"\x07":
            type_name = _fields(body)[b"type"].decode().replace("/", "/msg/")
            connections[fields[b"conn"]] = (fields[b"topic"].decode(), type_name)
        elif fields[b"op"] == b"\x02":
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            yield Record(*connections[fields[b"conn"]], seconds * 10**9 + nanoseconds, body)


def _varint(data: Bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9


class _Sqlite:
    """Rows straight from the leaf pages, since the tree above them may lie in the lost part."""

    def __init__(self, data: Bytes) -> None:
        self._data = data
        size = struct.unpack_from(">H", data, 16)[0]
        self._page_size = 65536 if size == 1 else size
        self._usable = self._page_size - data[20]

    def records(self) -> Iterator[Record]:
        topics, leaves = {}, []
        for page in range(self._page_size, len(self._data) - self._page_size + 1, self._page_size):
            for number, row in self._rows(page):
                if self._is_message(row):
                    leaves.append((number, page))
                    break
                if row[3:4] == ["cdr"]:
                    topics[number] = (str(row[1]), str(row[2]))
        for _, page in sorted(leaves):
            for _, row in self._rows(page):
                if self._is_message(row) and row[1] in topics:
                    yield Record(*topics[row[1]], row[2], row[3])

    @staticmethod
    def _is_message(row: list[Any]) -> bool:
        return [type(value) for value in row[1:]] == [int, int, bytes]

    def _rows(self, page: int) -> Iterator[tuple[int, list[Any]]]:
        if self._data[page] != 0x0D:  # not a table's leaf
            return
        with contextlib.suppress(IndexError, struct.error):
            count = struct.unpack_from(">H", self._data, page + 3)[0]
            for offset in struct.unpack_from(f">{count}H", self._data, page + 8):
                size, at = _varint(self._data, page + offset)
                number, at = _varint(self._data, at)
                yield number, self._columns(self._payload(at, size))

    def _payload(self, at: int, size: int) -> bytes:
        data, usable, local = self._data, self._usable, size
        if size > len(data):
            raise IndexError("a row longer than its file")
        if size > usable - 35:  # the rest is in a chain of overflow pages
            least = (usable - 12) * 32 // 255 - 23
            local = least + (size - least) % (usable - 4)
            local = local if local <= usable - 35 else least
        payload, link = bytearray(data[at : at + local]), at + local
        while len(payload) < size:
            link = (struct.unpack_from(">I", data, link)[0] - 1) * self._page_size
            if not 0 < link <= len(data) - self._page_size:
                raise IndexError("an overflow page is lost")
            payload += data[link + 4 : link + usable]
        return bytes(payload[:size])

    @staticmethod
    def _columns(payload: bytes) -> list[Any]:
        columns: list[Any] = []
        start, at = _varint(payload, 0)
        header_end = start
        while at < header_end:
            kind, at = _varint(payload, at)
            size = (kind - 12) // 2 if kind >= 12 else (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)[kind]
            value, start = payload[start : start + size], start + size
            if kind >= 12:
                columns.append(value.decode(errors="replace") if kind % 2 else value)
            else:
                columns.append(1 if kind == 9 else int.from_bytes(value, "big", signed=True))
        return columns
