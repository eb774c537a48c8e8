"""Numbers that a check keeps from one report to the next, for streams or poses that come and go."""

from collections.abc import Hashable, Sequence

import numpy as np

from ...algebra import Floats

SPARE = 2000  # rows that are kept for keys that have gone, since they may come back


class Memory:
    def __init__(self, blank: Sequence[float]) -> None:
        """`blank` is the row of a new key."""
        self._blank = np.array([blank], dtype=float)
        self._keys: Sequence[Hashable] = ()
        self._rows: dict[Hashable, int] = {}
        self.values = self._blank[:0]
        """A row for each key, the present ones first."""

    def of(self, keys: Sequence[Hashable]) -> Floats:
        """The rows of these keys, as a view to write to."""
        if keys is not self._keys:
            order = list(dict.fromkeys([*keys, *self._rows]))[: len(keys) + SPARE]
            self.values = np.vstack([self.values, self._blank])[
                [self._rows.get(key, -1) for key in order]
            ]
            self._keys, self._rows = keys, {key: row for row, key in enumerate(order)}
        return self.values[: len(keys)]
