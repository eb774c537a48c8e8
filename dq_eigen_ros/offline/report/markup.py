"""Names and numbers from a bag, made safe and short enough for the page."""

import html
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..text import printable

MAX_TEXT = 1000  # characters
MAX_LINES = 30


def clipped(text: str, limit: int = MAX_TEXT) -> str:
    """Printable, and with its middle cut out if long: names tend to differ at their ends."""
    text = text if text.isprintable() else printable(text)
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"


def escaped(text: str) -> str:
    """For an element's content or a quoted attribute."""
    return html.escape(clipped(text))


def script_json(content: Any) -> str:
    """Strict JSON with no `<`, so that nothing in it can end or comment out its `<script>`."""
    text = json.dumps(content, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def thousandths(values: Any) -> list[float | None]:
    """Times in s or distances in m, as JSON can hold them: None unless finite."""
    values = np.round(np.asarray(values, float), 3)
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def significant(values: Any) -> list[float | None]:
    """Figures of any size to four digits, as JSON can hold them: None unless finite."""
    values = np.round(np.asarray(values, float), 12)
    return [float(f"{v:.4g}") if math.isfinite(v) else None for v in values.tolist()]


def bullets(lines: Sequence[str]) -> str:
    """A list of sentences, cut short if long."""
    more = [f"And {len(lines) - MAX_LINES} more."] if len(lines) > MAX_LINES else []
    items = "".join(f"<li>{escaped(line)}</li>" for line in (*lines[:MAX_LINES], *more))
    return f"<ul>{items}</ul>" if items else ""
