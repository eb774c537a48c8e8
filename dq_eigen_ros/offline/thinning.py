"""A bounded, evenly spread choice from a series whose length is not known beforehand."""

from typing import Generic, TypeVar

Item = TypeVar("Item")


class Thinned(Generic[Item]):
    def __init__(self) -> None:
        self.kept: list[Item] = []
        self._seen, self._stride = 0, 1

    def add(self, item: Item, limit: int) -> None:
        """Whenever more than `limit` are kept, every second one goes."""
        self._seen += 1
        if self._seen % self._stride == 0:
            self.kept.append(item)
        if len(self.kept) > limit:
            self.kept, self._stride = self.kept[1::2], 2 * self._stride
