"""Passing over the markers of a mocap4r2 rigid body, without decoding them.

The Vicon driver gives each body its own markers and those of all bodies before it, so 100 bodies
have about 20,000. A regular expression steps over them far quicker than Python does.
"""

import re
from functools import cache

from .cursor import StrictCursor

LONGEST_NAME = 76  # bytes; markers around a longer one are decoded
UNROLLED = 16  # markers that a pattern spells out, since a repeat costs more than a marker


@cache
def _pattern(count: int, order: str) -> re.Pattern[bytes]:
    """Matches a power of two of markers, from a multiple of 8 on.

    Each has 8 bytes of `id_type` and `marker_index`, the size of its name in 4, the name padded to
    the next multiple of 8, and three doubles.
    """

    def from_the_size(tail: int) -> str:
        choices = []
        for room in range(4, LONGEST_NAME + 1, 8):
            low_byte = rf"[\x{max(room - 7, 1):02x}-\x{room:02x}]"
            size = rf"{low_byte}\x00\x00\x00" if order == "<" else rf"\x00\x00\x00{low_byte}"
            choices.append(f"{size}.{{{room + tail}}}")
        return f"(?:{'|'.join(choices)})"

    written = min(count, UNROLLED)
    block = ".{8}" + from_the_size(24 + 8) * (written - 1) + from_the_size(24)
    return re.compile(f"(?:{block}){{{count // written}}}".encode(), re.DOTALL)


def _decode(cursor: StrictCursor) -> None:
    cursor.numbers("b"), cursor.numbers("i"), cursor.string(), cursor.doubles(3)


def skip_markers(cursor: StrictCursor) -> None:
    """Move the cursor past a `Marker[]`."""
    left = cursor.count()
    if left:
        _decode(cursor)  # which checks the layout, and leaves the cursor at a multiple of 8
        left -= 1
    while left:
        count = 1 << left.bit_length() - 1  # powers of two, so that few patterns are compiled
        if not cursor.skip(_pattern(count, cursor.order)):
            for _ in range(count):
                _decode(cursor)
        left -= count
