"""Runs: the stretches of a recording between resets of its clock.

Files need not be written in the order of time: some hold one topic after the other. So a step back
is a reset only if a topic goes over its own past again, and the clock then stays back.

Messages at time 0, with the next ones over 1 s later, came before the clock. Their agents and
static transforms count, and their poses are stale.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .spool import Spool
from .storage import Lost, Message

SLACK = 10**9  # ns by which times may be out of order
NEVER = 2**63 - 1


@dataclass(eq=False)
class Run:
    """Times are in ns. The time 0 counts for none of them: it may mean that there was no clock."""

    start: int = NEVER
    end: int = -NEVER
    has_zero: bool = False
    topics: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The first and last time of each wanted topic that is not latched."""
    holes: list[tuple[int, int]] = field(default_factory=list)
    """The times between which messages were lost."""
    rows: list[range] = field(default_factory=list)
    """In the spool."""

    @property
    def origin(self) -> int:
        """When the run begins: at 0 only if its clock went on from there."""
        return (
            0 if self.start == NEVER or (self.has_zero and 0 < self.start <= SLACK) else self.start
        )

    def repeats(self, earlier: "Run") -> bool:
        return any(
            topic in earlier.topics and first < earlier.topics[topic][1] - SLACK
            for topic, (first, _) in self.topics.items()
        )

    def overlaps(self, other: "Run") -> bool:
        return max(self.start, other.start) < min(self.end, other.end) - SLACK

    def merge(self, other: "Run") -> None:
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.has_zero |= other.has_zero
        for topic, (first, last) in other.topics.items():
            known = self.topics.get(topic, (first, last))
            self.topics[topic] = min(known[0], first), max(known[1], last)
        self.holes += other.holes
        for rows in other.rows:
            joins = self.rows and self.rows[-1].stop == rows.start
            self.rows.append(range(self.rows.pop().start, rows.stop) if joins else rows)


def append(runs: list[Run], piece: Run) -> None:
    """Add what one recorder wrote next: to the last run, or as a new one."""
    if not runs or piece.repeats(runs[-1]):
        runs.append(piece)
        return
    last = runs[-1]
    if piece.start >= last.end - SLACK:  # each closes the other's open hole
        last.holes = [(a, piece.start if b == NEVER else b) for a, b in last.holes]
        piece.holes = [(last.end if a == -NEVER else a, b) for a, b in piece.holes]
    last.merge(piece)


def split(items: Iterable[Message | Lost], spool: Spool) -> list[Run]:
    """Spool one file's wanted messages. Each step back of the clock starts a piece."""
    runs: list[Run] = []
    piece, first_row, lost, strays = Run(), spool.count, False, False

    def finish() -> None:
        nonlocal piece, first_row
        piece.rows = [range(first_row, spool.count)]
        append(runs, piece)
        piece, first_row = Run(), spool.count

    for item in items:
        if isinstance(item, Lost):
            if not lost:
                piece.holes.append((piece.end, NEVER))
            lost = True
            continue
        channel, time, data = item
        if time >= NEVER:
            time = NEVER - 1
        if time < piece.end - SLACK:
            finish()
            if lost:
                piece.holes.append((-NEVER, NEVER))
        elif time > piece.end + SLACK // 2 and runs and _strayed(piece, runs[-1], time):
            spool.postpone(first_row, runs[-1].end)
            piece, strays = Run(holes=piece.holes), True
        if data is not None:
            spool.add(channel, time, data)
        if not time:
            piece.has_zero = True
            continue
        if lost:
            piece.holes[-1], lost = (piece.holes[-1][0], time), False
        if time > piece.end:
            piece.end = time
        if time < piece.start:
            piece.start = time
        if data is not None and not channel.topic.endswith("/tf_static"):
            first, last = piece.topics.get(channel.topic, (time, time))
            piece.topics[channel.topic] = (
                (first, time) if time >= last else (min(first, time), last)
            )
    if strays and _strayed(piece, runs[-1], NEVER):  # a publisher that lags had the last word
        spool.postpone(first_row, runs[-1].end)
        piece = Run(holes=piece.holes)
    finish()
    return runs


def _strayed(piece: Run, run: Run, time: int) -> bool:
    """Whether the piece was only a few late messages, after which the run goes on at `time`."""
    return (
        time >= run.end - SLACK // 2 and piece.end - piece.start < SLACK // 2 and piece.repeats(run)
    )
