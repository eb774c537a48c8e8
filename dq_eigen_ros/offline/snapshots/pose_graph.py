"""Pose graphs in the formats of g2o, TORO and GTSAM.

A vertex line only declares an agent, so one with no edge is cut off. Records of other types are
counted and named. Priors, parameters, FIX and other vertices change nothing. A record that ties
nodes together and is no relative pose turns exit code 0 into 3: BR, LANDMARK, EQUIV, any other
edge, and any unknown record of numbers.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence

from ...formation import Measurement
from ...formation.wording import listing
from .contents import Contents, LineError
from .numbers import NumberReader, is_number

# For each edge record, the numbers in its pose and in its information matrix.
_EDGES = {
    **dict.fromkeys(("EDGE_SE2", "EDGE2", "EDGE", "ODOMETRY"), (3, 6)),
    "EDGE3": (6, 21),
    "EDGE_SE3:QUAT": (7, 21),
}
_VERTICES = {"VERTEX_SE2": 3, "VERTEX2": 3, "VERTEX": 3, "VERTEX3": 6, "VERTEX_SE3:QUAT": 7}
_RECORD = re.compile(
    r"^[ \t]*((EDGE|VERTEX)[\w:]*[ \t]+\S|(ODOMETRY|BR|LANDMARK)([ \t]+\S+){2}[ \t]+[-+.0-9])",
    re.IGNORECASE | re.MULTILINE,
)
# Records about one node or one sensor, and records that are known to tie nodes together.
_NO_LINK = re.compile(r"VERTEX.*|PARAMS.*|CACHE.*|FIX|ROBOTLASER.*|.*PRIOR.*")
_LINK = re.compile(r".*EDGE.*|BR|LANDMARK|EQUIV")


def is_pose_graph(text: str) -> bool:
    return _RECORD.search(text) is not None


def read_pose_graph(lines: Sequence[str]) -> Contents:
    """Edges get unit weight. Information matrices and the poses of vertices are not used."""
    contents, numbers = Contents(), NumberReader(None)
    links: Counter[str] = Counter()  # skipped, like the others
    others: Counter[str] = Counter()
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
                (links if _is_link(tag, words) else others)[words[0][:40]] += 1
        except ValueError as error:
            raise LineError(line, error) from None
    for skipped, what in (
        (links, "links that are no relative poses"),
        (others, "records of other types"),
    ):
        if skipped:
            counts = [f"{tag} ({count})" for tag, count in skipped.most_common()]
            contents.notes.append(f"Skipped {skipped.total()} {what}: {listing(counts)}.")
    contents.incomplete = bool(links)
    return contents


def _is_link(tag: str, words: Sequence[str]) -> bool:
    """An unknown record may be one if it has room for two ids and a number. A title is none."""
    if _NO_LINK.fullmatch(tag):
        return False
    return bool(_LINK.fullmatch(tag)) or (len(words) > 3 and all(map(is_number, words[3:])))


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
    position, angles = (pose[:3], pose[3:]) if len(pose) == 6 else ((*pose[:2], 0), (0, 0, pose[2]))
    for angle in angles:
        if not math.isfinite(angle):
            raise ValueError(f"the angle must be finite, got {angle}")
    # Roll, pitch and yaw, about the fixed axes x, y and z in that order.
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(angle / 2), math.sin(angle / 2)) for angle in angles)
    rotation_xyzw = (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
    return Measurement(observer, target, position, rotation_xyzw)
