"""Rows straight from the leaf pages of an SQLite file, since the tree above them may be lost."""

import contextlib
import struct
from collections.abc import Iterator
from typing import Any

Bytes = Any  # bytes or a memory map


def _varint(data: Bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9


class Pages:
    def __init__(self, data: Bytes) -> None:
        self._data = data
        size = int.from_bytes(data[16:18], "big")
        self._page_size = 65536 if size == 1 else max(size, 512)
        self._usable = self._page_size - int.from_bytes(data[20:21], "big")

    def __iter__(self) -> Iterator[int]:
        """The position of each whole page but the first, which holds only the schema."""
        return iter(range(self._page_size, len(self._data) - self._page_size + 1, self._page_size))

    def rows(self, page: int) -> Iterator[tuple[int, list[Any]]]:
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
