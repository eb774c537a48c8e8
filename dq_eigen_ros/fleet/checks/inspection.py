"""All the checks of the inputs, with what they remember from one report to the next.

Each check looks at all samples since it last ran. So a healthy fleet needs them only about twice a
second, and whenever a quick look at its streams shows a change.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...algebra import length
from ...formation.findings import finding, is_hint
from ...formation.report import Finding
from ..frames.chains import ChainTable
from ..messages.topics import Route
from ..timing.instant import Instant
from .guesses import Guesses
from .losses import Losses
from .origins import LEAP, OriginWatch
from .poses import in_two_places
from .samples import BacklogWatch, FreezeWatch, at_zero, hopping
from .streams import check_streams


class Inspection:
    def __init__(self) -> None:
        self._origins, self._freezes, self._backlogs = OriginWatch(), FreezeWatch(), BacklogWatch()
        # If the last checks found nothing: their table, and which of its streams were fresh.
        self._passed: tuple[ChainTable, bytes] | None = None
        self._positions = np.zeros((0, 3))  # of each stream's newest sample, at the last report

    def rewind(self) -> None:
        """The clock has jumped back."""
        self._origins.rewind()

    def is_routine(self, instant: Instant) -> bool:
        """A quick look, for every report, at whether the checks can wait.

        They can if they last found nothing, and no stream has come, gone, leapt or stopped moving.
        """
        table, buffer = instant.table, instant.streams.aligned.buffer
        before, self._positions = self._positions, buffer.newest_rows[:, 2:5]
        if self._passed != (table, buffer.fresh.tobytes()) or before.shape != self._positions.shape:
            return False
        has_leapt = (length(self._positions - before) > LEAP).any()
        return not (has_leapt or self._freezes.is_suspicious(table, buffer))

    def findings(
        self,
        instant: Instant,
        losses: Losses,
        guesses: Guesses,
        unreadable: Mapping[Route, str],
        idle: Sequence[str],
    ) -> list[Finding]:
        """`unreadable` says why topics cannot be read. `idle` is advice, if nothing is fresh."""
        table, settings, now = instant.table, instant.settings, instant.now
        linked, unlinked = _placed_agents(instant)
        found = [
            *losses.findings(table.roles, linked, unreadable, settings),
            *guesses.findings(instant, now - settings.timeout),
            *check_streams(table.roles, linked, unlinked, now, settings),
        ]
        if not (linked or unlinked):
            found += [finding("topic_advice", text) for text in idle]
        if table.row:
            found += self._check_samples(instant)
        if inactive := set(settings.inactive_agents):
            found = [
                each for each in found if not (each.agents and inactive.issuperset(each.agents))
            ]
        has_passed = all(map(is_hint, found))
        self._passed = (
            (table, instant.streams.aligned.buffer.fresh.tobytes()) if has_passed else None
        )
        return found

    def _check_samples(self, instant: Instant) -> Iterator[Finding]:
        table, timeout = instant.table, instant.settings.timeout
        buffer = instant.streams.aligned.buffer
        yield from in_two_places(instant)
        yield from self._origins.update(instant)
        yield from self._freezes.update(table, buffer, instant.now, timeout)
        yield from self._backlogs.update(table, buffer, timeout)
        yield from hopping(table, buffer)
        yield from at_zero(table, buffer)


def _placed_agents(instant: Instant) -> tuple[set[str], set[str]]:
    """The agents with fresh data that can make a link, and those with a pose that makes none."""
    numbers, unlinked = set(instant.measured.ends.ravel().tolist()), set[str]()
    for agents, _, _, linking, _ in instant.located.values():
        numbers.update(agents[linking].tolist())
        unlinked.update(instant.agents[number] for number in agents[~linking].tolist())
    return {instant.agents[number] for number in numbers}, unlinked
