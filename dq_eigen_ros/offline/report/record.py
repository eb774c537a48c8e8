"""What the page keeps of a run. Neither it nor its memory grows with the run's length."""

from collections import defaultdict
from functools import cache

from ...display.curves import Curves
from ...display.episodes import Episodes
from ...display.lengths import LinkLengths
from ...display.places import Locator, Places
from ...display.series import Row
from ...display.timeline import Spans, Timeline
from ...formation import Report, Settings, Status
from ...formation.conclusion import Assessment
from ..thinning import Thinned
from .drawing import Drawing
from .moments import Moments

MAX_LINKS = 435  # those of 30 robots that are all linked
MAX_PLACES = 100_000  # of all agents' paths together
MAX_ASSUMPTIONS = 20


class RunRecord:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.timeline, self.curves = Timeline(settings.rate), Curves(settings)
        self.lengths, self.moments = LinkLengths(MAX_LINKS), Moments()
        self.locator, self.places = Locator(), Thinned[tuple[float, Places]]()
        self.drawing, self.episodes = Drawing(settings, self.locator), Episodes(settings)
        self.spans: dict[str, Spans] = defaultdict(Spans)
        """By code, when its findings held."""
        self.assumptions: dict[str, None] = {}
        """Those of the STABLE reports, in the order in which they came."""
        self.tightest: tuple[float, Report] | None = None
        """The first report with the lowest margins, and its time."""
        self._last: Report | None = None

    def add(self, row: Row, assessment: Assessment) -> None:
        time, report = row.time, assessment.report
        if self.timeline.skips(time):
            self._bridge(time)
        self.timeline.add(time, report.status)
        self.curves.add(row)
        self.lengths.add(time, assessment)
        limit = MAX_PLACES // max(len(report.agents), 30)
        self.places.add((time, self.locator.locate(assessment)), limit)

        moment = cache(lambda: self.drawing.moment(time, assessment))
        self.episodes.add(time, self.timeline.end, report, moment)
        for code in {each.code for each in report.findings}:
            self.spans[code].add(time, self.timeline.end)
        if report.status == Status.STABLE and len(self.assumptions) < MAX_ASSUMPTIONS:
            self.assumptions.update(dict.fromkeys(report.assumptions))
        if report.links and (not self.tightest or _margins(report) < _margins(self.tightest[1])):
            self.tightest = time, report
        has_changed = self._last is None or self._last.status != report.status
        self.moments.add(time, report, moment, pin=has_changed)
        self._last = report

    def _bridge(self, time: float) -> None:
        """Up to this time there were no reports: the bag has a hole, or the fleet was silent."""
        self.curves.interrupt(self.timeline.end)
        self.lengths.interrupt(self.timeline.end)
        if self._last and self._last.status == Status.NO_DATA:
            self.episodes.prolong(self._last, time)
            for each in self._last.findings:
                self.spans[each.code].prolong(time)


def _margins(report: Report) -> tuple[float, float]:
    return round(report.gain_margin, 9), round(report.delay_margin, 9)
