"""What is known of a bag only when it has been read to its end."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...fleet.checks.unmatched import Unmatched
from ...fleet.reading import Reading
from ...formation import Status
from ..bags.folder import METADATA
from ..bags.reader import Bag
from ..bags.replay import Replay
from ..init.comparison import Comparison
from ..text import StatusLog


class Outcome(NamedTuple):
    name: str
    verdict: Status
    exit_code: int | None
    """None if the command's exit code says nothing of the verdict."""
    seconds: Mapping[Status, float]
    reading: Reading
    start: float = 0.0
    """When the recording begins, in s since 1970."""
    judged_from: float = 0.0
    """The time of the first report that counts towards the verdict."""
    extremes: Sequence[str] = ()
    """Sentences on the lowest connectivity, the strongest oscillation and the least separation."""
    closest: str = ""
    """The last of those."""
    damage: Sequence[str] = ()
    notes: Sequence[str] = ()
    resets: Sequence[float] = ()
    """The times after which the recorded clock goes back, in s."""
    unmatched: Unmatched = Unmatched()
    gain: Sequence[str] = ()
    """What `init` says of the gain. Without that, the reports' own margins speak."""
    comparisons: Sequence[Comparison] = ()
    """Of `init`'s fitted response with the recording."""

    @staticmethod
    def of(bag: Bag, replay: Replay, log: StatusLog, exit_code: int | None) -> "Outcome":
        assert log.worst is not None
        return Outcome(
            name_of(bag),
            log.worst,
            exit_code,
            log.seconds,
            replay.reading(),
            bag.start / 1e9,
            log.judged_from,
            list(log.extremes()),
            log.closest,
            bag.damage,
            [*bag.notes, *replay.notes()],
            replay.resets,
            replay.unmatched(),
        )


def name_of(bag: Bag) -> str:
    """Without its folders."""
    return (bag.path.parent if bag.path.name == METADATA else bag.path).resolve().name
