"""Short labels for agents' names, which differ wherever the names do."""

import zlib
from collections.abc import Sequence

from .markup import clipped

MAX_NAME = 32  # characters of a name that is shown whole
HEAD, BEFORE, AFTER, TAIL = (
    8,
    4,
    8,
    8,
)  # characters: of a long name's ends, and around its difference
MAX_REMEMBERED = 5000  # long names. Later ones are told apart by a checksum.


class Labels:
    def __init__(self) -> None:
        self._of_name: dict[str, str] = {}
        self._taken: set[str] = set()

    def of(self, names: Sequence[str]) -> list[str]:
        """A name keeps the label that it got first, which shows how it differs from these."""
        return [
            clipped(name)
            if len(name) <= MAX_NAME
            else self._of_name.get(name) or self._new(name, names)
            for name in names
        ]

    def _new(self, name: str, others: Sequence[str]) -> str:
        alike = [_alike_for(name, other) for other in others if other != name]
        start = max(alike, default=0) - BEFORE
        is_in_the_middle = HEAD - BEFORE <= start < len(name) - TAIL - BEFORE
        middle = f"{name[start : start + BEFORE + AFTER]}…" if is_in_the_middle else ""
        label = clipped(f"{name[:HEAD]}…{middle}{name[-TAIL:]}" if middle else name, MAX_NAME)
        has_room = len(self._of_name) < MAX_REMEMBERED
        if label in self._taken or not has_room:
            label += f" #{zlib.crc32(name.encode(errors='replace')):08x}"
        if has_room:
            self._of_name[name] = label
            self._taken.add(label)
        return label


def _alike_for(first: str, second: str) -> int:
    """How many characters they begin with alike."""
    differing = (k for k, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differing, min(len(first), len(second)))
