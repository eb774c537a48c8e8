"""All the checks of the inputs, with what they remember from one report to the next."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...formation.findings import finding
from ...formation.report import Finding
from ..frames.chains import RivalPoses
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
        self.losses = Losses()
        self._origins, self._freezes, self._backlogs = OriginWatch(), FreezeWatch(), BacklogWatch()

    def rewind(self, now: float) -> None:
        """The clock has jumped back to `now`."""
        self.losses.rewind(now)
        self._origins.rewind()

    def findings(
        self,
        instant: Instant,
        rivals: Iterable[RivalPoses],
        guesses: Guesses,
        now: float,
        unreadable: Mapping[Route, str],
        idle: Sequence[str],
    ) -> Iterator[Finding]:
        """`unreadable` says why topics cannot be read. `idle` is advice, if nothing is fresh."""
        table, settings, buffer = instant.table, instant.settings, instant.streams.aligned.buffer
        numbers, riding = set(instant.measured.ends.ravel().tolist()), set[str]()
        for agents, _, _, linking, _ in instant.located.values():
            numbers.update(agents[linking].tolist())
            riding.update(table.agents[number] for number in agents[~linking].tolist())
        heard = {table.agents[number] for number in numbers}

        yield from self.losses.findings(table.roles, heard, unreadable, settings)
        yield from guesses.findings(instant, now - settings.timeout)
        yield from check_streams(table.roles, heard, riding, now, settings)
        if not (heard or riding):
            yield from (finding("topic_advice", text) for text in idle)
        if table.row:
            yield from in_two_places(instant, rivals)
            yield from self._origins.update(instant)
            yield from self._freezes.update(table, buffer, now, settings.timeout)
            yield from self._backlogs.update(table, buffer, now, settings.timeout)
            yield from hopping(table, buffer)
            yield from at_zero(table, buffer)
