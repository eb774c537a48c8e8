"""Output for programs: JSON, CSV cells, and files that a failure cannot damage."""

import contextlib
import json
import math
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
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


@contextlib.contextmanager
def replacing(path: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only if the block succeeds."""
    if path.is_dir():
        raise ValueError(f"{path}: is a folder")
    if path.exists() and not path.is_file():  # a pipe or a terminal
        yield path
        return
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise ValueError(f"{path}: is an input of this run, and will not be overwritten")
    target = path.resolve()
    scratch = target.with_name(f".dq-eigen-{secrets.token_hex(6)}")
    try:
        scratch.touch(exist_ok=False)
    except OSError as error:
        raise ValueError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
