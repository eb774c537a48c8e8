"""When each status held during a run, in bounded memory."""

from collections import defaultdict

from ..formation import Status

MAX_SPANS = 400  # of one status or finding
SAME_TIME = 1e-6  # s


class Spans:
    """The stretches of time in which something held.

    When there are too many, the shortest gaps between them are closed. No stretch is ever dropped.
    """

    def __init__(self) -> None:
        self.kept: list[list[float]] = []
        """The start and the end of each, in s."""
        self.reports = 0
        """How many reports they stand for."""
        self._gap = SAME_TIME

    def add(self, start: float, end: float) -> None:
        self.reports += 1
        self._join(start, end)
        while len(self.kept) > MAX_SPANS:
            spans, self.kept, self._gap = self.kept, [], 2 * self._gap
            for span in spans:
                self._join(*span)

    def prolong(self, end: float) -> None:
        self.kept[-1][1] = end

    def _join(self, start: float, end: float) -> None:
        if self.kept and start - self.kept[-1][1] <= self._gap:
            self.prolong(end)
        else:
            self.kept.append([start, end])


class Timeline:
    """A report holds for one period, so a hole in the bag has no status.

    NO_DATA holds until the next report, since a silence is reported only once.
    """

    def __init__(self, rate: float) -> None:
        self.start = self.end = 0.0
        """The time of the first report, and the end of the last, in s."""
        self._period = 1 / rate
        self._spans: dict[Status, Spans] = defaultdict(Spans)
        self._status: Status | None = None

    def skips(self, time: float) -> bool:
        """Whether reports are missing between the last one and one at this time."""
        return self._status is not None and time > self.end + self._period / 2

    def add(self, time: float, status: Status) -> None:
        if self._status is None:
            self.start = time
        elif self._status == Status.NO_DATA:
            self._spans[self._status].prolong(time)
        self._status, self.end = status, time + self._period
        self._spans[status].add(time, self.end)

    def layers(self) -> list[tuple[Status, Spans]]:
        """In the order to paint them: STABLE, and then the rarer on top of the more common."""
        return sorted(
            self._spans.items(),
            key=lambda item: (item[0] != Status.STABLE, sum(a - b for a, b in item[1].kept)),
        )
