"""When a run is reported on.

There is a report every 1 / `rate` s from the first measurement to the end of the bag. A stretch
with nothing fresh gets a single one. After a reset, the reported time goes on counting.
"""

import math
from collections.abc import Callable, Iterator

from ...formation import Report, Settings, Status
from ...formation.conclusion import Conclusion
from .runs import Run


class Schedule:
    """Yields ticks of 1 / `rate` s with their reports. Times are in s from `zero`, which is in ns.

    Reports begin after the first measurement. A gap in which nothing is fresh gets only one, and
    a hole in the file gets none. After a hole or a reset, the fleet has `timeout` to be heard.
    """

    def __init__(
        self,
        assess: Callable[[float], tuple[Conclusion, bool]],
        settings: Settings,
        run: Run,
        zero: int,
        reset: bool,
    ) -> None:
        """`assess` gives the report at a time, and whether nothing was fresh then."""
        self._assess, self._rate, self._timeout = assess, settings.rate, settings.timeout
        self._origin = (run.origin - zero) / 1e9
        self._end = max((run.end - zero) / 1e9, self._origin)
        self._holes = sorted(
            (((a - zero) / 1e9, (b - zero) / 1e9) for a, b in run.holes), reverse=True
        )
        self._reset, self._measured = reset, False
        self._tick: int | None = None
        # When the wait after a reset, and the last hole, end.
        self._gathered = self._mended = -math.inf

    def measured(self, now: float) -> None:
        self._measured = True
        if self._tick is None and now >= self._origin:
            self._tick = math.floor(now * self._rate) + 1
            self._gathered = now + self._timeout if self._reset else -math.inf

    def until(self, now: float) -> Iterator[tuple[int, Conclusion]]:
        """The reports that are due before `now`."""
        while self._tick is not None and (time := self._tick / self._rate) < now:
            tick = self._tick
            self._tick += 1
            if (resume := self._hole_end(time)) > time:
                self._tick = max(self._tick, math.ceil(min(resume, now) * self._rate))
                continue
            conclusion, empty = self._assess(time)
            if not self._excused(time, conclusion.brief):
                yield tick, conclusion
                if empty:
                    self._tick = max(self._tick, math.floor(now * self._rate) + 1)

    def finish(self) -> Iterator[tuple[int, Conclusion]]:
        """The last messages get their report even if the run ends before the next tick."""
        if self._measured:
            self.measured(self._origin)
        if self._tick is None:
            return
        if self._tick / self._rate < self._end:
            yield from self.until(self._end)
        elif self._hole_end(self._end) <= self._end:
            conclusion, _ = self._assess(self._end)
            if not self._excused(self._end, conclusion.brief):
                yield self._tick, conclusion

    def _hole_end(self, time: float) -> float:
        """The latest end of the holes that open before `time`."""
        while self._holes and self._holes[-1][0] < time:
            self._mended = max(self._mended, self._holes.pop()[1])
        return self._mended

    def _excused(self, time: float, report: Report) -> bool:
        if time < self._mended + self._timeout:
            return report.status != Status.STABLE
        return time < self._gathered and report.status <= Status.DISCONNECTED
