"""What is known of a bag only when it has been read to its end."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...fleet.reading import Reading
from ...formation import Status
from ..bags.folder import METADATA
from ..bags.reader import Bag
from ..bags.replay import Replay
from ..text import StatusLog


class Outcome(NamedTuple):
    name: str
    """The bag's, without its folders."""
    verdict: Status
    exit_code: int
    seconds: Mapping[Status, float]
    reading: Reading
    extremes: Sequence[str] = ()
    """Sentences on the lowest connectivity, the strongest oscillation and the least separation."""
    damage: Sequence[str] = ()
    notes: Sequence[str] = ()
    resets: Sequence[float] = ()
    """The times after which the recorded clock goes back, in s."""

    @staticmethod
    def of(path: Path, bag: Bag, replay: Replay, log: StatusLog, exit_code: int) -> "Outcome":
        assert log.worst is not None
        return Outcome(
            (path.parent if path.name == METADATA else path).resolve().name,
            log.worst,
            exit_code,
            log.seconds,
            replay.reading(),
            list(log.extremes()),
            bag.damage,
            [*bag.notes, *replay.notes()],
            replay.resets,
        )
