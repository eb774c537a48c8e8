"""What the page keeps of a run. Neither it nor its memory grows with the run's length."""

from collections import defaultdict
from functools import partial

from ...display.curves import Curves
from ...display.lengths import LinkLengths
from ...display.places import Locator, Places
from ...display.series import Row
from ...display.timeline import Spans, Timeline
from ...formation import Finding, Report, Settings, Status
from ...formation.conclusion import Assessment
from ..thinning import Thinned
from .moments import Moments, describe

MAX_LINKS = 435  # those of 30 robots that are all linked
MAX_PLACES = 100_000  # of all agents' paths together
MAX_EXAMPLES, MAX_ASSUMPTIONS = 4, 20


class FindingHistory:
    """When the findings of one code held, and the first few that concerned different agents."""

    def __init__(self) -> None:
        self.spans = Spans()
        self.status = Status.STABLE
        """The worst that any of them had."""
        self.examples: list[tuple[float, Finding]] = []
        self.more = False
        """Whether it also concerned other agents than those of the examples."""

    def note(self, time: float, finding: Finding) -> bool:
        """Whether it becomes an example. One with a worse status than all before always does."""
        worse, self.status = finding.status < self.status, min(self.status, finding.status)
        if not worse and any(finding.agents == each.agents for _, each in self.examples):
            return False
        if not worse and len(self.examples) >= MAX_EXAMPLES:
            self.more = True
            return False
        self.examples.append((time, finding))
        return True


class RunRecord:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.timeline, self.curves = Timeline(settings.rate), Curves(settings)
        self.lengths, self.moments = LinkLengths(MAX_LINKS), Moments()
        self.locator, self.places = Locator(), Thinned[tuple[float, Places]]()
        self.findings: dict[str, FindingHistory] = defaultdict(FindingHistory)
        """By code."""
        self.assumptions: dict[str, None] = {}
        """Those of the STABLE reports, in the order in which they came."""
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

        examples = [self.findings[each.code].note(time, each) for each in report.findings]
        for code in {each.code for each in report.findings}:
            self.findings[code].spans.add(time, self.timeline.end)
        if report.status == Status.STABLE and len(self.assumptions) < MAX_ASSUMPTIONS:
            self.assumptions.update(dict.fromkeys(report.assumptions))
        moment = partial(describe, time, assessment, self.locator, self.settings)
        self.moments.add(report, moment, pin=any(examples) or self._last is None)
        self._last = report

    def _bridge(self, time: float) -> None:
        """Up to this time there were no reports: the bag has a hole, or the fleet was silent."""
        self.curves.interrupt(self.timeline.end)
        self.lengths.interrupt(self.timeline.end)
        if self._last and self._last.status == Status.NO_DATA:
            for each in self._last.findings:
                self.findings[each.code].spans.prolong(time)
