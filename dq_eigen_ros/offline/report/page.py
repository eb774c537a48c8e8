"""Fills in page.html, with the style sheet, the scripts and the data inlined."""

import base64
import hashlib
from importlib.resources import files
from pathlib import Path
from string import Template

from plotly.offline import get_plotlyjs

from ...formation.wording import counted
from . import overview, tables
from .charts import charts
from .markup import escaped, script_json
from .outcome import Outcome
from .record import RunRecord


def write_page(path: Path, record: RunRecord, outcome: Outcome) -> None:
    """The record must hold a report."""
    timeline, plotly, script = record.timeline, get_plotlyjs(), _asset("page.js")
    reports = sum(spans.reports for _, spans in timeline.layers())
    agents = len(outcome.reading.agents)
    page = Template(_asset("page.html")).substitute(
        name=escaped(outcome.name),
        status=outcome.verdict.name,
        extent=f"{counted(agents, 'agent')} · {counted(reports, 'report')}",
        reports=reports,
        verdict=overview.verdict(record, outcome),
        strip=overview.status_strip(timeline, outcome.resets),
        axis=overview.time_axis(timeline),
        findings=overview.findings(record, outcome),
        view=record.locator.view,
        agents=tables.agents(outcome.reading),
        notes=overview.notes(outcome),
        settings=tables.changed_settings(record.settings),
        charts=script_json(charts(record, outcome.resets)),
        moments=record.moments.json(),
        style=_asset("page.css"),
        plotly=plotly,
        script=script,
        allowed_scripts=f"{_digest(plotly)} {_digest(script)}",
    )
    path.write_bytes(page.encode())


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(script: str) -> str:
    """How a Content-Security-Policy names an inline script. The browser then runs no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
