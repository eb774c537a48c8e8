"""All the checks of the inputs, with what they remember from one report to the next."""

from collections.abc import Iterator, Mapping, Sequence

from ...formation.findings import finding
from ...formation.report import Finding
from ..messages.topics import Route
from ..timing.instant import Instant
from .guesses import Guesses
from .losses import Losses
from .origins import OriginWatch
from .poses import in_two_places
from .samples import BacklogWatch, FreezeWatch, at_zero, hopping
from .streams import check_streams


class Inspection:
    def __init__(self) -> None:
        self._origins, self._freezes, self._backlogs = OriginWatch(), FreezeWatch(), BacklogWatch()

    def rewind(self) -> None:
        """The clock has jumped back."""
        self._origins.rewind()

    def findings(
        self,
        instant: Instant,
        losses: Losses,
        guesses: Guesses,
        unreadable: Mapping[Route, str],
        idle: Sequence[str],
    ) -> Iterator[Finding]:
        """`unreadable` says why topics cannot be read. `idle` is advice, if nothing is fresh."""
        table, settings, buffer = instant.table, instant.settings, instant.streams.aligned.buffer
        now = instant.now
        numbers, riding = set(instant.measured.ends.ravel().tolist()), set[str]()
        for agents, _, _, linking, _ in instant.located.values():
            numbers.update(agents[linking].tolist())
            riding.update(table.agents[number] for number in agents[~linking].tolist())
        heard = {table.agents[number] for number in numbers}

        yield from losses.findings(table.roles, heard, unreadable, settings)
        yield from guesses.findings(instant, now - settings.timeout)
        yield from check_streams(table.roles, heard, riding, now, settings)
        if not (heard or riding):
            yield from (finding("topic_advice", text) for text in idle)
        if table.row:
            yield from in_two_places(instant)
            yield from self._origins.update(instant)
            yield from self._freezes.update(table, buffer, now, settings.timeout)
            yield from self._backlogs.update(table, buffer, now, settings.timeout)
            yield from hopping(table, buffer)
            yield from at_zero(table, buffer)
