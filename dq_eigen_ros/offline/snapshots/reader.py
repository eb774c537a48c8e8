"""Opening a snapshot file. Its content decides the format, not its name."""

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
