"""The monitor's entries on /diagnostics."""

from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ..display.series import Row
from ..fleet.pipeline import Pipeline
from ..formation import Report, Status

MAX_TOPICS_SHOWN = 20
_LEVELS = {Status.STABLE: DiagnosticStatus.OK, Status.DEGRADED: DiagnosticStatus.WARN}


def _status(
    node_name: str, part: str, level: bytes, message: str, values: Mapping[str, object]
) -> DiagnosticStatus:
    return DiagnosticStatus(
        name=f"{node_name.lstrip('/')}: {part}",
        hardware_id=node_name,
        level=level,
        message=message,
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )


def formation_status(
    node_name: str, report: Report, age: float, solve_time: float, method: str, time_base: str
) -> DiagnosticStatus:
    row = Row.of(0.0, report)
    values = {
        "status": report.status.name,
        "findings": row.findings,
        "report_age_s": f"{age:.2f}",
        "agents": row.agents,
        "links": row.links,
        "checked_links": row.checked_links,
        "time_base": time_base,
        "algebraic_connectivity": f"{report.algebraic_connectivity:.6g}",
        "connectivity_rate": f"{report.connectivity_rate:.6g}",
        "multiplicity": report.multiplicity,
        "time_to_disconnect": f"{report.time_to_disconnect:.6g}",
        "oscillation_amplitude": f"{report.oscillation_amplitude:.6g}",
        "oscillation_period": f"{report.oscillation_period:.6g}",
        "heading_oscillation_amplitude": f"{report.heading_oscillation_amplitude:.6g}",
        "separation": f"{report.separation:.6g}",
        "model": report.model,
        "gain_margin": f"{report.gain_margin:.6g}",
        "solve_time_ms": f"{1e3 * solve_time:.3f}",
        "method": method,
    }
    message = ": ".join([report.status.name, *report.reasons[:1]])
    level = _LEVELS.get(report.status, DiagnosticStatus.ERROR)
    return _status(node_name, "formation", level, message, values)


def input_status(
    node_name: str, pipeline: Pipeline, topics: int, new_drops: int
) -> DiagnosticStatus:
    drops = pipeline.drops
    values = {
        "topics": topics,
        "received": pipeline.received,
        "dropped": drops.by_kind.total(),
        **{f"dropped_{kind}": count for kind, count in sorted(drops.by_kind.items())},
        **{f"dropped on {t}": n for t, n in drops.by_topic.most_common(MAX_TOPICS_SHOWN)},
        **{f"unread {t}": why for t, why in list(pipeline.unreadable.items())[:MAX_TOPICS_SHOWN]},
    }
    troubles = [f"{new_drops} dropped in the last second."] if new_drops else []
    troubles += list(pipeline.unreadable.values())[:1]
    level = DiagnosticStatus.WARN if troubles else DiagnosticStatus.OK
    return _status(node_name, "input", level, " ".join(troubles) or "OK", values)
