"""Curves of any length in bounded memory, with their peaks intact."""

import math

import numpy as np

from ..algebra import Floats

MAX_TIMES = 8000


def thinned(times: Floats, values: Floats, limit: int) -> tuple[Floats, Floats]:
    """At most `limit` rows of `values` (times, columns), in which NaN stands for no value.

    Each stretch of time becomes three rows: its least values, its greatest, and its last, which
    keep a gap open. Stretches lie on a grid of 2^k s, so that a peak stays in its own stretch
    however often the result is thinned again.
    """
    if len(times) <= limit:
        return times, values
    width = 2.0 ** math.ceil(math.log2(max(times[-1] - times[0], 1e-6) / (limit // 3 - 1)))
    starts = np.flatnonzero(np.diff(times // width, prepend=-np.inf))
    lasts = np.append(starts[1:], len(times)) - 1
    rows = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts), values[lasts]]
    return (
        times[np.column_stack([starts, starts, lasts]).ravel()],
        np.stack(rows, axis=1).reshape(-1, values.shape[1]),
    )


class Envelope:
    """A table with a row per time and a column per curve, which is thinned whenever it is full."""

    def __init__(self, columns: int) -> None:
        self._times, self._values = np.empty(MAX_TIMES), np.empty((MAX_TIMES, columns))
        self._count = 0

    @property
    def times(self) -> Floats:
        return self._times[: self._count]

    @property
    def values(self) -> Floats:
        return self._values[: self._count]

    def add(self, times: Floats, rows: Floats) -> None:
        """Up to a quarter of `MAX_TIMES` rows. A time that goes back counts as the last one."""
        if self._count + len(rows) > MAX_TIMES:
            kept = thinned(self.times, self.values, MAX_TIMES * 3 // 4)
            self._count = 0
            self.add(*kept)
        if self._count:
            times = np.maximum(times, self._times[self._count - 1])
        span = slice(self._count, self._count + len(rows))
        self._times[span], self._values[span], self._count = times, rows, span.stop
