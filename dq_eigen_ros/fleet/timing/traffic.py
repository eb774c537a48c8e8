"""Which streams are still being sent, how often, and which loops they form.

That is not the same as being fresh. Under a long `timeout` a link that has left the view is fresh
for a while, and one that is slower than `timeout` expires between its messages.
"""

from dataclasses import replace

import numpy as np

from ...algebra import Floats
from ...formation.graph import Flags, Ints
from ...lazy import lazy
from .buffer import PATIENCE, Interpolation
from .instant import Instant
from .loops import NO_LOOP, loops_of

MAX_PERIOD = 3.0  # timeouts. Messages that are further apart are taken for separate sightings
ONCE = 1.2  # s for which a stream's second message is waited for
LATE = 1.5  # periods, and PATIENCE more, after which a fresh stream is taken to have stopped


class Traffic:
    """The streams at one report. Each figure is worked out only if it is asked for."""

    def __init__(self, instant: Instant, now: float, searched: Flags) -> None:
        """`searched` are the streams that have had a search since they last became fresh."""
        self.instant, self._now, self._searched = instant, now, searched
        self._buffer = instant.streams.aligned.buffer
        self.complete = bool((self._buffer.fresh & instant.streams.known).all())
        """Whether the instant has every stream, as is usual."""

    @lazy
    def periods(self) -> Floats:
        """For each stream, the longest recent time between two arrivals. 0 if it is not known."""
        buffer = self._buffer
        gaps = np.diff(buffer.rows[:, 0], prepend=0.0)
        gaps[buffer.starts] = buffer.interval
        periods = np.maximum.reduceat(gaps, buffer.starts)
        return periods * (periods <= MAX_PERIOD * self.instant.settings.timeout)

    @lazy
    def sending(self) -> Flags:
        """The streams whose next message is not late yet, and those that need none.

        One that has sent only once counts until it has been searched.
        """
        buffer = self._buffer
        if self.complete:
            return buffer.fresh
        silence, static = self._now - buffer.arrival, buffer.fresh & ~buffer.dynamic
        on_time = silence <= np.where(buffer.fresh, LATE, 1) * self.periods + PATIENCE
        awaited = buffer.fresh & ((silence <= ONCE) | ~self._searched)
        return static | np.where(self.periods > 0, on_time, awaited)

    @lazy
    def loops(self) -> Ints:
        """The best kind of loop that each measurement forms with the streams that are `sending`."""
        return loops_of(self.instant if self.complete else self.all_at(self.instant.streams))

    @lazy
    def slowest(self) -> float:
        """The longest period of the streams that are sending, if any form a loop."""
        steps = self.instant.table.measured(self.sending)
        used = np.abs(steps.chains.steps[self.loops[steps.streams] > NO_LOOP]).ravel()
        rows = [used[used > 0] - 1, *(each.streams for each in self.instant.located.values())]
        return float((self.periods * self.sending)[np.concatenate(rows)].max(initial=0.0))

    def all_at(self, streams: Interpolation) -> Instant:
        """The instant with every stream that is sending, however far off its samples are."""
        measured = self.instant.table.measured(self.sending)
        return replace(
            self.instant, measured=measured, streams=streams._replace(known=self.sending)
        )
