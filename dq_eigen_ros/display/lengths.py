"""The links' lengths over a run, in bounded memory."""

import numpy as np

from ..algebra import Floats
from ..formation.conclusion import Assessment
from ..formation.motion import Lengths
from .envelope import Envelope

SPARE = 20  # columns that are held back for links that oscillate
MAX_SWINGING, MAX_BROKEN = 2, 3  # links that go first, of the six or so that can be told apart


class LinkLengths:
    """Follows the first `limit` links that appear, and a few more if they oscillate."""

    def __init__(self, limit: int) -> None:
        self.complete = True
        """False once a link has found no room."""
        self._limit = limit
        self._columns: dict[tuple[str, str], int] = {}
        self._table = Envelope(limit + SPARE)
        self._swinging: set[tuple[str, ...]] = set()  # that an alarm has named

    def __bool__(self) -> bool:
        return bool(self._columns)

    @property
    def times(self) -> Floats:
        return self._table.times

    def add(self, time: float, assessment: Assessment) -> None:
        if assessment.lengths is None:
            self.interrupt(time)
        for lengths in assessment.lengths or ():
            self._add(time, lengths, assessment.report.oscillating_agents)
        alarms = (each.agents for each in assessment.report.findings if each.code == "oscillation")
        self._swinging.update(pair for pair in alarms if pair in self._columns)

    def _add(self, time: float, lengths: Lengths, swinging: tuple[str, ...]) -> None:
        rows = np.full((len(lengths.ages), self._limit + SPARE), np.nan)
        for k, (first, second) in enumerate(np.sort(lengths.pairs.T).tolist()):
            pair = lengths.agents[first], lengths.agents[second]
            room = self._limit + SPARE * (pair == swinging)
            if pair in self._columns or len(self._columns) < room:
                column = rows[:, self._columns.setdefault(pair, len(self._columns))]
                np.fmin(column, lengths.values[k], out=column)
            else:
                self.complete = False
        self._table.add(time - lengths.ages, rows)

    def interrupt(self, time: float) -> None:
        """No length is known from this time until the next report."""
        self._table.add(np.array([time]), np.full((1, self._limit + SPARE), np.nan))

    def ranked(self) -> list[tuple[tuple[str, str], Floats]]:
        """Each link with its length in m at `times`, the most telling first.

        Those are a few that oscillated, a few that broke, and then those that have moved most.
        """
        table = self._table.values[:, : len(self._columns)]
        moved = np.fmax.reduce(table, initial=0) - np.fmin.reduce(table, initial=np.inf)
        is_known = ~np.isnan(table)
        ends = is_known[:-1] & ~is_known[1:] & is_known[1:].any(axis=1, keepdims=True)
        pairs = sorted(self._columns, key=lambda pair: -moved[self._columns[pair]].round(6))
        swinging = [pair for pair in pairs if pair in self._swinging][:MAX_SWINGING]
        broken = [pair for pair in pairs if ends[:, self._columns[pair]].any()][:MAX_BROKEN]
        return [
            (p, table[:, self._columns[p]]) for p in dict.fromkeys([*swinging, *broken, *pairs])
        ]
