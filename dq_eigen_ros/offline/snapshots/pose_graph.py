"""Pose graphs in the g2o and TORO 2D formats."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from ...formation import Measurement
from ...formation.verdict import listing
from .contents import Contents, LineError
from .numbers import NumberReader

# For each edge record, the numbers in its pose and in its information matrix.
_EDGES = {"EDGE_SE2": (3, 6), "EDGE2": (3, 6), "EDGE": (3, 6), "EDGE_SE3:QUAT": (7, 21)}
_VERTICES = {"VERTEX_SE2": 3, "VERTEX2": 3, "VERTEX": 3, "VERTEX_SE3:QUAT": 7}
_RECORD = re.compile(r"^[ \t]*(EDGE|VERTEX)[\w:]*[ \t]+\S", re.IGNORECASE | re.MULTILINE)


def is_pose_graph(text: str) -> bool:
    return _RECORD.search(text) is not None


def read_pose_graph(lines: Sequence[str]) -> Contents:
    """Edges get unit weight. Information matrices and the poses of vertices are not used."""
    contents, numbers = Contents(), NumberReader(None)
    skipped: Counter[str] = Counter()
    for line, text in enumerate(lines, 1):
        words = text.partition("#")[0].split()
        if not words:
            continue
        tag = words[0].upper()
        try:
            if tag in _EDGES:
                pose, information = _EDGES[tag]
                values = _values(words, 2, (pose, pose + information), numbers, line)
                contents.add(_measurement(words[1], words[2], values[:pose]))
            elif tag in _VERTICES:
                _values(words, 1, (_VERTICES[tag],), numbers, line)
                contents.declare(words[1])
            else:
                skipped[words[0][:40]] += 1
        except ValueError as error:
            raise LineError(line, error) from None
    if skipped:
        counts = [f"{tag} ({count})" for tag, count in skipped.most_common()]
        contents.notes.append(
            f"Skipped {skipped.total()} records of other types: {listing(counts)}."
        )
        contents.incomplete = any("EDGE" in tag.upper() for tag in skipped)
    return contents


def _values(
    words: Sequence[str], ids: int, counts: Sequence[int], numbers: NumberReader, line: int
) -> list[float]:
    if len(words) - 1 - ids not in counts:
        expected = " or ".join(str(ids + count) for count in counts)
        raise ValueError(f"{words[0]} takes {expected} fields, got {len(words) - 1}")
    fields = enumerate(words[1 + ids :], 1 + ids)
    return [numbers.read(word, line, f"field {number}") for number, word in fields]


def _measurement(observer: str, target: str, pose: Sequence[float]) -> Measurement:
    if len(pose) == 7:
        return Measurement(observer, target, pose[:3], pose[3:])
    x, y, angle = pose
    if not math.isfinite(angle):
        raise ValueError(f"the angle must be finite, got {angle}")
    return Measurement(
        observer, target, (x, y, 0), (0, 0, math.sin(angle / 2), math.cos(angle / 2))
    )
