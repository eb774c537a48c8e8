"""Opening a snapshot file. Its content decides the format, not its name.

These all give the same result: UTF-8, UTF-16 or UTF-32, a byte-order mark, any line ending, commas,
semicolons, tabs or bars, decimal commas, any case and spacing in the header, title rows and blank
rows. Legacy code pages, mixed decimal marks and a "1,234" that nothing else in the file explains
are refused with their line.
"""

from pathlib import Path

from ...config import read_text
from .contents import Contents, LineError
from .pose_graph import is_pose_graph, read_pose_graph
from .table import COLUMNS, find_header, read_table

MAX_BYTES = 50_000_000


def read_snapshot(path: Path) -> Contents:
    """Every failure is a ValueError that starts with the file and, if there is one, the line."""
    text = read_text(path, MAX_BYTES)
    lines = text.split("\n")
    try:
        if header := find_header(lines):
            contents = read_table(lines, header)
        elif is_pose_graph(text):
            contents = read_pose_graph(lines)
        elif not text.strip():
            raise ValueError(f"{path}: the file is empty")
        else:
            raise ValueError(
                f"{path}: found neither g2o or TORO records nor the CSV header {','.join(COLUMNS)}"
            )
    except LineError as error:
        raise ValueError(f"{path}:{error.line}: {error}") from None
    if not contents.measurements:
        raise ValueError(" ".join([f"{path}: no edges, so nothing to analyse.", *contents.notes]))
    return contents
