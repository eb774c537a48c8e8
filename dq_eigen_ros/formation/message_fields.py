"""The rows of the setting `message_fields`, which say where a message type holds what.

`radio_msgs/Frame each=nodes target=robot{id} range=dis` is one row. This module only checks how a
row is written. `fleet/messages/layout.py` holds it against the fields of its type. A row is data:
its paths and names are matched by the patterns here, and are never evaluated.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

from .measurement import Detail

KEYS = ("each", "observer", "target", "pose", "position", "range", "bearing", "velocity", "scale")
ITSELF = "."
"""The path of the entry itself, or of the message if there are no entries."""
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
ROW_SEPARATOR = r",(?=\s*['\"]?\w+/\w)"
"""A comma before the name of a type. The other commas part the coordinates within a row."""

_STEP = r"[A-Za-z]\w*(?:\[\d{1,6}\])?"
_PATH = rf"(?:\.|{_STEP}(?:\.{_STEP})*)"
_NAME = rf"{_PATH}|[\w/:.-]*(?:\{{{_PATH}\}}[\w/:.-]*)+"
_FORMS = {  # by key, the pattern of its value and an example
    "each": (_PATH, "nodes"),
    "observer": (_NAME, "robot{id}"),
    "target": (_NAME, "robot{id}"),
    "pose": (_PATH, "pose"),
    "position": (rf"{_PATH}|-?{_PATH}(?:,-?{_PATH}){{1,2}}", "point or x,y,z"),
    "range": (_PATH, "distance"),
    "bearing": (rf"-?{_PATH}(?:,-?{_PATH})?", "angle or azimuth,elevation"),
    "velocity": (rf"{_PATH}|-?{_PATH}(?:,-?{_PATH}){{1,2}}", "twist or vx,vy,vz"),
}
MAX_ROW_LENGTH = 1000  # characters. Real rows have under 200, and this bounds the matching.


@dataclass(frozen=True)
class Row:
    """Each key has its text as it was written, and is empty if the row leaves it out."""

    type_name: str
    each: str = ""
    observer: str = ""
    target: str = ""
    pose: str = ""
    position: str = ""
    range: str = ""
    bearing: str = ""
    velocity: str = ""
    scale: float = 1.0
    """What the message's lengths are multiplied by to give m."""

    @property
    def detail(self) -> Detail | None:
        """How much an entry says of where its target is. None if it has only a velocity."""
        if self.pose:
            return Detail.POSE
        if self.position or self.bearing:
            return Detail.POSITION
        return Detail.RANGE if self.range else None

    @property
    def is_relative(self) -> bool:
        """Whether it can only be what one robot measures of another."""
        return bool(self.range or self.observer)


def parse_row(text: str) -> Row:
    """A ValueError says what is wrong with it."""
    if len(text) > MAX_ROW_LENGTH:
        raise ValueError(f"{text!r:.80} is over {MAX_ROW_LENGTH} characters long")
    name, *parts = re.sub(r"\s*([=,])\s*", r"\1", text).split() or [""]
    try:
        if not (match := re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Za-z]\w*)", name, re.ASCII)):
            raise ValueError("it has to begin with a message type, such as radio_msgs/Frame")
        return _checked(Row(f"{match[1]}/msg/{match[2]}", **_values(parts)))
    except ValueError as error:
        raise ValueError(f"in the row {text!r}, {error}") from None


def _values(parts: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, _, value in (part.partition("=") for part in parts):
        if key not in KEYS:
            raise ValueError(f"{key!r} is no key; the keys are {', '.join(KEYS)}")
        if key in values:
            raise ValueError(f"{key} is given twice")
        if key != "scale" and not re.fullmatch(_FORMS[key][0], value, re.ASCII):
            raise ValueError(f"{key} has to name fields, as in {key}={_FORMS[key][1]}")
        values[key] = _scale(value) if key == "scale" else value
    return values


def _scale(text: str) -> float:
    try:
        scale = float(text)
    except ValueError:
        scale = math.nan
    if not 0 < scale < math.inf:
        raise ValueError("scale has to be a number over 0, such as 0.001 for millimetres")
    return scale


def _checked(row: Row) -> Row:
    places = [key for key in ("pose", "position", "range") if getattr(row, key)]
    if row.bearing and not row.range:
        raise ValueError("a bearing needs a range")
    if len(places) > 1:
        raise ValueError(f"{' and '.join(places)} exclude each other")
    if not (places or row.velocity):
        raise ValueError("one of pose, position, range and velocity is needed")
    if row.each and not row.target:
        raise ValueError("each needs a target that tells the entries apart, as in target=robot{id}")
    return row
