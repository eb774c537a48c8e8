"""Walking through plain CDR, the bytes that ROS 2 sends and records."""

import re
import struct
from functools import lru_cache

from ...formation.measurement import BadInput, Pose

_SIZES = {code: struct.calcsize(f"<{code}") for code in "?bBhHiIqQfd"}


@lru_cache(maxsize=1024)
def _aligned(order: str, codes: str, start: int) -> struct.Struct:
    """The numbers with the padding that they have from this offset on."""
    text = order
    for code in codes:
        padding = -start % _SIZES[code]
        text, start = f"{text}{padding}x{code}", start + padding + _SIZES[code]
    return struct.Struct(text)


class Cursor:
    """Each number is aligned to its own size, counted from the end of the 4-byte preamble.

    Reading past the end is a struct.error.
    """

    def __init__(self, data: bytes, order: str) -> None:
        self._data, self.order, self._at = data[4:], order, 0
        self._unsigned = f"{order}I"

    def count(self) -> int:
        self._at = (self._at + 3 & ~3) + 4
        (count,) = struct.unpack_from(self._unsigned, self._data, self._at - 4)
        if count > len(self._data) - self._at:
            raise struct.error
        return count

    def string(self) -> str:
        size = self.count()  # with the closing NUL
        self._at += size
        return self._data[self._at - size : self._at - 1].decode(errors="replace")

    def doubles(self, count: int) -> tuple[float, ...]:
        if not count:
            return ()
        start = self._at + 7 & ~7
        self._at = start + 8 * count
        return struct.unpack_from(f"{self.order}{count}d", self._data, start)

    def numbers(self, code: str, count: int = 1) -> tuple[float, ...]:
        """Of any type, by its code in `struct`."""
        size = _SIZES[code]
        start = self._at + size - 1 & -size
        self._at = start + size * count
        return struct.unpack_from(f"{self.order}{count}{code}", self._data, start)

    def mixed(self, codes: str) -> tuple[float, ...]:
        """One number for each code, which is quicker than one by one."""
        layout = _aligned(self.order, codes, self._at & 7)
        self._at += layout.size
        return layout.unpack_from(self._data, self._at - layout.size)

    def header(self) -> tuple[float, str]:
        """The stamp and the frame."""
        self._at = (self._at + 3 & ~3) + 8
        seconds, nanoseconds = struct.unpack_from(f"{self.order}iI", self._data, self._at - 8)
        return seconds + 1e-9 * nanoseconds, self.string()

    def pose(self, unused: int = 0) -> Pose:
        """A Pose or a Transform, and `unused` more numbers after it."""
        values = self.doubles(7 + unused)
        return values[:3], values[3:7]


class StrictCursor(Cursor):
    """For a type whose layout may have changed: it also checks all that the bytes can show."""

    def string(self) -> str:
        text = super().string()
        if self._data[self._at - 1] or "\0" in text:
            raise BadInput("its layout is not the known one: a string is not where it should be")
        return text

    def skip(self, pattern: re.Pattern[bytes]) -> bool:
        """Move past what the pattern matches here. False if it does not match."""
        if match := pattern.match(self._data, self._at):
            self._at = match.end()
        return bool(match)

    def finish(self) -> None:
        left = len(self._data) - self._at
        if left > 3:  # DDS pads a message to a multiple of 4
            raise BadInput(f"its layout is not the known one: {left} bytes are left over")


class TracingCursor(Cursor):
    """Gives each stamp and double its own offset for a value, and notes where the names lie."""

    def __init__(self, data: bytes, order: str) -> None:
        super().__init__(data, order)
        self.fixed = [0, 1]
        """The offsets, with the preamble, of the bytes that make the layout and the names."""

    def count(self) -> int:
        count = super().count()
        self.fixed += range(self._at, self._at + 4)
        return count

    def string(self) -> str:
        text = super().string()
        self.fixed += range(self.fixed[-1] + 1, self._at + 4)
        return text

    def doubles(self, count: int) -> tuple[float, ...]:
        super().doubles(count)
        return tuple(range(self._at - 8 * count, self._at, 8))

    def header(self) -> tuple[float, str]:
        return self._at + 3 & ~3, super().header()[1]
