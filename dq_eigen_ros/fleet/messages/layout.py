"""A row held against the fields of its type, and so ready to read messages."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...formation.measurement import NO_ROTATION, UNTURNED, BadInput, Detail
from ...formation.message_fields import ITSELF, PLACEHOLDER, Row
from .built_in import KNOWN, ROWS, Entry, Vector
from .cdr import Transform, decode
from .decoder import decoder
from .paths import Finder, Found, Place
from .schema import (
    HEADER,
    NUMBERS,
    SEQUENCE,
    TIME,
    Schema,
    installed_schema,
    is_foreign,
    schema_of_text,
    short_name,
)

NUMBER_OF_THE_ENTRY = "index"  # what a name may have in braces beside the fields
_POSE_PARTS = (("position", "orientation"), ("translation", "rotation"))
# The fields by which a wrapper such as PoseWithCovarianceStamped leads to what it wraps.
_WRAPPED = ("pose", "transform", "twist", "point", "vector", "position", "translation")
_WRAPPED_NUMBER = ("range", "data")

Getter = Callable[[Place], Any]


class Layout:
    def __init__(self, row: Row, schema: Schema) -> None:
        """A ValueError if the row does not fit the type. It lists the fields that there are."""
        root, schema = short_name(row.type_name), {**KNOWN, **schema, HEADER: KNOWN[HEADER]}
        self.row, self._amend = row, ROWS.get(row)
        self._finder = finder = Finder(
            root, schema, row.each or _list_of_targets(row, root, schema)
        )
        if self._amend and (lacking := {*KNOWN[root]}.difference(schema[root])):
            raise finder.misfit(f"there is no field '{min(lacking)}'")
        self._decoder, self._is_strict = decoder(root, schema), is_foreign(root)
        self._headers = [*filter(None, map(self._header, finder.scopes[::-1]))]
        self._observer = self._name(row.observer, outermost=True)
        self._target = self._name(row.target, outermost=False)
        self._limits: Getter | None = None
        self._position, self._rotation = self._place()
        self._velocity, self._turn_rate = self._motion()

    def entries(self, data: bytes) -> list[Entry]:
        """Every failure is a BadInput."""
        message = self._message(data)
        return [self._entry(place) for place in self._finder.places(message)]

    def transforms(self, data: bytes) -> list[Transform]:
        """One for each entry. One that says nothing of a place carries its `fault`."""
        found = []
        for place in self._finder.places(self._message(data)):
            stamp, frame, observer, target, position, rotation, *_ = self._entry(place)
            if observer and not frame.strip("/").startswith((f"{observer}/", f"{observer}_")):
                frame = observer  # Only the observer's own frame can lead to its sensor's mount.
            pose = position or (math.nan,) * 3, rotation
            found.append(Transform(frame, target, pose, 1.0, stamp, self._fault(place, position)))
        return found

    def sender(self, data: bytes) -> str:
        """The observer's frame or name in a readable message that has no entries, or nothing."""
        place = Place((self._message(data),), 0, 0)
        with suppress(IndexError, BadInput):  # Only the entries would have said.
            return self._observer(place) or self._headers[-1](place)["frame_id"]
        return ""

    def _message(self, data: bytes) -> Any:
        return decode(data, self._decoder, self._is_strict)

    def _entry(self, place: Place) -> Entry:
        scale = self.row.scale
        position, velocity = self._position(place), self._velocity(place)
        if scale != 1:
            position, velocity = (v and tuple(scale * x for x in v) for v in (position, velocity))
        entry = Entry(
            *self._stamp_and_frame(place),
            self._observer(place),
            self._target(place),
            position,
            self._rotation(place),
            velocity,
            self._turn_rate(place),
        )
        return self._amend(place.scopes[0], entry) if self._amend else entry

    def _stamp_and_frame(self, place: Place) -> tuple[float, str]:
        """Each from the innermost header that has filled it in."""
        stamp, frame = 0.0, ""
        for get in self._headers:
            header = get(place)
            stamp = stamp or header["stamp"]["sec"] + 1e-9 * header["stamp"]["nanosec"]
            frame = frame or header["frame_id"]
        return stamp, frame

    def _fault(self, place: Place, position: Vector | None) -> BadInput | None:
        if position is None:
            return BadInput("it holds no position, only a velocity or an offset", "translation")
        if self._limits is None:
            return None
        distance, least, most = self._limits(place)
        if not 0 < distance < math.inf:
            return BadInput(f"a range must be a finite distance over 0, got {distance:g}", "range")
        if least < most and not least <= distance <= most:  # Many drivers leave both at 0.
            text = f"the range {distance:g} is outside the sensor's limits, {least:g} to {most:g}"
            return BadInput(text, "range")
        return None

    # Binding the keys to fields.

    def _header(self, found: Found) -> Getter | None:
        """Its header, or one that is made of its stamp."""
        parts = {
            self._finder.part(found, name).field[1:]: self._finder.part(found, name).get
            for name in ("header", "stamp")
            if self._finder.has(found, name)
        }
        if stamp := parts.get((TIME, None)):
            parts.setdefault((HEADER, None), lambda place: {"stamp": stamp(place), "frame_id": ""})
        return parts.get((HEADER, None))

    def _unwrapped(
        self, found: Found, fits: Callable[[Found], bool], ways: tuple[str, ...]
    ) -> Found:
        """The first part that fits, on the way into it. Each wrapper's header counts."""
        for _ in ways:
            if header := self._header(found):
                self._headers.insert(0, header)
            way = next((name for name in ways if self._finder.has(found, name)), None)
            if fits(found) or way is None:
                break
            found = self._finder.part(found, way)
        return found

    def _name(self, text: str, outermost: bool) -> Callable[[Place], str]:
        if not text:
            return lambda place: ""
        pieces = PLACEHOLDER.split(text if "{" in text else f"{{{text}}}")
        getters = [self._label(path, outermost) for path in pieces[1::2]]
        if len(getters) == 1:
            (before, _, after), (get,) = pieces, getters
            return lambda place: f"{before}{get(place)}{after}"
        pairs = list(zip(getters, pieces[2::2], strict=True))
        return lambda place: pieces[0] + "".join(f"{get(place)}{text}" for get, text in pairs)

    def _label(self, path: str, outermost: bool) -> Getter:
        finder = self._finder
        if path == NUMBER_OF_THE_ENTRY and not any(finder.has(s, path) for s in finder.scopes):
            return lambda place: place.number
        found = self._unwrapped(finder.find(path, outermost), _is_single, ("data",))
        if not _is_single(found):
            raise finder.misfit(f"{path} is neither a number nor a string, and so is no name")
        get = found.get
        return (lambda at: f"{get(at):.15g}") if found.field.kind.startswith("float") else get

    def _number(self, path: str) -> Found:
        found = self._finder.find(path.removeprefix("-"))
        found = self._unwrapped(found, _is_number, _WRAPPED_NUMBER)
        if not _is_number(found):
            raise self._finder.misfit(f"{path} is no number")
        get = found.get
        return found._replace(get=lambda at: -get(at)) if path.startswith("-") else found

    def _parts(self, found: Found, names: str) -> list[Getter] | None:
        """Of its fields with these one-letter names, if it has them all and they are numbers."""
        if not self._finder.has(found, *names):
            return None
        parts = [self._finder.part(found, name) for name in names]
        return [part.get for part in parts] if all(map(_is_number, parts)) else None

    def _vector(self, text: str, found: Found | None = None) -> Getter:
        """Two or three numbers, as three. `found` is where `text` leads, if that is known."""
        if "," in text:
            return _joined([self._number(path).get for path in text.split(",")])
        found = found or self._finder.find(text, whole=True)
        found = self._unwrapped(found, lambda each: bool(self._parts(each, "xy")), _WRAPPED)
        if parts := self._parts(found, "xyz") or self._parts(found, "xy"):
            return _joined(parts)
        if found.field.kind not in NUMBERS or found.field.size not in (2, 3, SEQUENCE):
            raise self._finder.misfit(f"{text} has no x and y, and is no list of 2 or 3 numbers")
        get = found.get
        return lambda place: _padded(get(place), text)

    def _place(self) -> tuple[Getter, Getter]:
        """The position, and the rotation."""
        row = self.row
        if row.pose:
            return self._pose(row.pose)
        if row.range:
            rotation = NO_ROTATION if row.detail == Detail.POSITION else UNTURNED
            return self._polar(row.range, row.bearing), lambda place: rotation
        return self._vector(row.position) if row.position else _nothing, lambda place: NO_ROTATION

    def _pose(self, path: str) -> tuple[Getter, Getter]:
        finder = self._finder

        def names(found: Found) -> tuple[str, str] | None:
            return next((pair for pair in _POSE_PARTS if finder.has(found, *pair)), None)

        found = self._unwrapped(finder.find(path), lambda each: bool(names(each)), _WRAPPED)
        pair = names(found)
        if not (pair and (turn := self._parts(finder.part(found, pair[1]), "xyzw"))):
            raise finder.misfit(f"{path} is no Pose or Transform; for a position, use position=")
        return self._vector(path, finder.part(found, pair[0])), _joined(turn)

    def _polar(self, path: str, bearing: str) -> Getter:
        found, finder = self._number(path), self._finder
        distance, bounds = found.get, [lambda place: 0.0, lambda place: 0.0]
        if found.holder and finder.has(found.holder, "min_range", "max_range"):
            parts = [finder.part(found.holder, name) for name in ("min_range", "max_range")]
            bounds = [part.get for part in parts] if all(map(_is_number, parts)) else bounds
        self._limits = _joined([distance, *bounds])
        if not bearing:
            return lambda place: (float(distance(place)), 0.0, 0.0)
        angles = [self._number(each).get for each in bearing.split(",")]
        return lambda place: _from_polar(distance(place), *(angle(place) for angle in angles))

    def _motion(self) -> tuple[Getter, Getter]:
        """The velocity, and the rate of turn about z."""
        finder, path = self._finder, self.row.velocity
        if path and "," not in path:
            found = finder.find(path, whole=True)
            twist = self._unwrapped(found, lambda each: finder.has(each, "linear"), ("twist",) * 2)
            if finder.has(twist, "linear", "angular"):
                turn = self._vector(path, finder.part(twist, "angular"))
                return self._vector(path, finder.part(twist, "linear")), lambda at: turn(at)[2]
        return self._vector(path) if path else _nothing, lambda place: 0.0


def schema_at_hand(type_name: str, stored: str = "") -> Schema:
    """From the text that a bag has stored, or else the installed package, or else what is built in.

    A ValueError if there is none of these.
    """
    if stored.strip():
        return schema_of_text(type_name, stored)
    if short_name(type_name) in KNOWN and not is_foreign(type_name):
        return KNOWN
    try:
        return installed_schema(type_name)
    except ValueError:
        if short_name(type_name) in KNOWN:
            return KNOWN
        raise


def check_row(row: Row, schema: Schema) -> None:
    """The ValueError for a user's row that does not fit its type."""
    try:
        Layout(row, schema)
    except ValueError as error:
        name = short_name(row.type_name)
        raise ValueError(f"message_fields: the row for {name} does not fit: {error}.") from None


def _list_of_targets(row: Row, root: str, schema: Schema) -> str:
    """For a row that leaves out `each`: the message's list that the target's name is taken from."""
    paths = PLACEHOLDER.findall(row.target) or [row.target]
    firsts = {path.partition(".")[0] for path in paths if path != ITSELF}
    return next((f.name for f in schema.get(root, ()) if f.size and f.name in firsts), "")


def _is_number(found: Found) -> bool:
    return found.field.size is None and found.field.kind in NUMBERS


def _is_single(found: Found) -> bool:
    return _is_number(found) or found.field[1:] == ("string", None)


def _nothing(place: Place) -> None:
    return None


def _joined(getters: list[Getter]) -> Getter:
    padding = (0.0,) * (3 - len(getters))
    return lambda place: (*[float(get(place)) for get in getters], *padding)


def _padded(numbers: Vector, name: str) -> Vector:
    if len(numbers) not in (2, 3):
        raise BadInput(f"{name} must be 2 or 3 numbers, got {len(numbers)}", "translation")
    return (*map(float, numbers), 0.0)[:3]


def _from_polar(distance: float, azimuth: float, elevation: float = 0.0) -> Vector:
    if not (math.isfinite(azimuth) and math.isfinite(elevation)):
        return (math.nan,) * 3
    level = distance * math.cos(elevation)
    return level * math.cos(azimuth), level * math.sin(azimuth), distance * math.sin(elevation)
