"""Fills in the templates, with the style sheet, the scripts and the data inlined."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import datetime, timezone
from importlib.resources import files
from pathlib import Path
from string import Template

from plotly.offline import get_plotlyjs

from ...formation.wording import counted
from ..bags.reader import Bag
from . import overview, strips, tables
from .charts import charts
from .findings import counts, findings, worst_first
from .markup import escaped, script_json
from .outcome import Outcome, name_of
from .record import RunRecord

SCRIPTS = ("common.js", "charts.js", "formation.js", "page.js")  # Each uses those before it.
# In s since 1970. A clock that shows less is a simulator's, or has never been set.
FIRST_REAL_DATE = 946_684_800


def write_page(path: Path, record: RunRecord, outcome: Outcome) -> None:
    """The record must hold a report."""
    timeline, plotly, script = record.timeline, get_plotlyjs(), "".join(map(_asset, SCRIPTS))
    reports = sum(spans.reports for _, spans in timeline.layers())
    agents, episodes = len(outcome.reading.agents), worst_first(record, outcome)
    worst = next((each for each in episodes if counts(each, record, outcome)), None)
    opening = worst.peak.time if worst else max(outcome.judged_from, timeline.start)
    page = Template(_asset("page.html")).substitute(
        name=escaped(outcome.name),
        status=outcome.verdict.name,
        extent=" · ".join(
            [_date(outcome.start), counted(agents, "agent"), counted(reports, "report")]
        ),
        reports=reports,
        opening=f"{opening:.3f}",
        verdict=overview.verdict(record, outcome),
        strip=strips.status_strip(timeline, outcome.resets),
        axis=strips.time_axis(timeline),
        findings=findings(record, outcome),
        view=record.locator.view,
        extremes=overview.remark("extremes", "Extremes", outcome.extremes),
        agents=tables.agents(outcome.reading),
        notes=overview.notes(outcome),
        settings=tables.changed_settings(record.settings),
        charts=script_json(charts(record, outcome)),
        moments=record.moments.json((each.peak.time, each.peak.moment) for each in episodes),
        style=_asset("page.css"),
        plotly=plotly,
        script=script,
        allowed_scripts=f"{_digest(plotly)} {_digest(script)}",
    )
    path.write_bytes(page.encode())


def write_page_without_verdict(path: Path, bag: Bag, advice: Sequence[str]) -> None:
    """For a bag in which no pattern has matched anything. It takes the place of an older page."""
    page = Template(_asset("no_verdict.html")).substitute(
        name=escaped(name_of(bag)),
        extent=_date(bag.start / 1e9),
        advice="".join(f"<p>{escaped(line)}</p>" for line in advice if not line.startswith(" ")),
        topics=tables.topics(bag.topics),
        style=_asset("page.css"),
    )
    path.write_bytes(page.encode())


def _date(seconds: float) -> str:
    if not FIRST_REAL_DATE < seconds < 5 * FIRST_REAL_DATE:
        return "recorded on a clock that has no date"
    return f"recorded {datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d %H:%M:%S} UTC"


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(script: str) -> str:
    """How a Content-Security-Policy names an inline script. The browser then runs no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
