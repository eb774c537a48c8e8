"""The HTML of the page's last part: how each agent was read, and the settings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from ...fleet.reading import AgentReading, Reading
from ...formation import Settings
from ...formation.wording import listing
from .markup import bullets, escaped

MAX_BYTES = 400_000  # of one table
AGENT_COLUMNS = ("Agent", "Topics", "Base frame", "Reference frame", "Rate", "Age", "Guessed")


def agents(reading: Reading) -> str:
    table = _table(AGENT_COLUMNS, [_agent(each) for each in reading.agents])
    unused = [f"Since {cause}: {listing(streams)}." for cause, streams in reading.unused.items()]
    return table + (
        f'<div id="unused"><h3>Unused streams</h3>{bullets(unused)}</div>' if unused else ""
    )


def _agent(reading: AgentReading) -> tuple[str, ...]:
    frames = [frame or "unnamed" for frame in reading.reference_frames]
    if reading.measured:
        frames.append("measured relative to others")
    return (
        reading.agent,
        listing(reading.topics),
        reading.base_frame,
        listing(frames) or "not placed",
        f"{reading.rate:.3g} Hz" if reading.rate > 0 else "",
        f"{reading.age:.2f} s" if math.isfinite(reading.age) else "never heard",
        ", ".join(reading.guessed),
    )


def topics(named: Iterable[tuple[str, str]]) -> str:
    return _table(("Topic", "Type"), sorted(named))


def changed_settings(settings: Settings) -> str:
    rows = [
        (each.name, _shown(value), _shown(each.default), each.metadata["doc"])
        for each in fields(Settings)
        if (value := getattr(settings, each.name)) != each.default
    ]
    if not rows:
        return '<p class="none">Every setting has its default.</p>'
    return _table(("Setting", "Value", "Default", "Meaning"), rows)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"slots for {listing(list(value), 30)}"
    if isinstance(value, tuple | None):
        return listing([_shown(each) for each in value or ()], 30) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Each cell names its column, for a screen that is too narrow for the heading."""
    lines, size = [], 0
    for count, row in enumerate(rows):
        if size > MAX_BYTES:
            lines.append(
                f'<tr><td colspan="{len(columns)}">And {len(rows) - count} more.</td></tr>'
            )
            break
        cells = zip(columns, row, strict=True)
        line = "".join(f'<td data-column="{name}">{escaped(text)}</td>' for name, text in cells)
        lines.append(f"<tr>{line}</tr>")
        size += len(line.encode())
    head = "".join(f"<th>{name}</th>" for name in columns)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(lines)}</tbody></table>"
