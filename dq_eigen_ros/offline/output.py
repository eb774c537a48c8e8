"""Output for programs: JSON and CSV cells."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ..formation import Report

FORMAT_VERSION = 1


def report_json(report: Report) -> str:
    """Strict JSON, in which a margin or time is null if it is infinite or not judged."""
    content = {"format_version": FORMAT_VERSION, **asdict(report)}
    modes = np.column_stack([report.modes.real, report.modes.imag])
    content.update(status=report.status.name, modes=modes)
    for each in content["findings"]:
        each["status"] = each["status"].name
    finite = {key: _plain(value) for key, value in content.items()}
    return json.dumps(finite, indent=1, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
