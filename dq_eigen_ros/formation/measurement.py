"""One relative pose, position or range, and the checks that every input passes."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

# Far beyond any fleet, and far from overflow when squared and summed.
MAX_COORDINATE = 1e9
MIN_WEIGHT, MAX_WEIGHT = 1e-9, 1e9
NORM_TOLERANCE = 0.01
# Control characters, and what rclpy makes of bytes that are not UTF-8.
_NOT_IN_NAMES = re.compile("[\x00-\x1f\x7f-\x9f\ufffd]")

Pose = tuple[tuple[float, ...], tuple[float, ...]]
"""A translation in m and a unit `rotation_xyzw`."""


NO_ROTATION = (math.nan,) * 4
"""Stands for a rotation that is not known."""
UNTURNED = (0.0, 0.0, 0.0, 1.0)


class Detail(IntEnum):
    """How much a measurement says of its target. Each includes the ones before it."""

    RANGE = 0
    POSITION = 1
    POSE = 2


class BadInput(ValueError):
    """Input that cannot be used. `kind` is one of a few fixed words, to count by."""

    def __init__(self, message: str, kind: str = "malformed", agents: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.kind, self.agents = kind, agents


def _numbers(values: Iterable[Any], name: str, count: int, kind: str) -> tuple[float, ...]:
    try:
        numbers = () if isinstance(values, str | bytes) else tuple(map(float, values))
    except (TypeError, ValueError, OverflowError):
        numbers = ()
    if len(numbers) != count:
        raise BadInput(f"{name} must be {count} numbers, got {values!r:.80}", kind)
    return numbers


def checked_pose(translation: Iterable[Any], rotation_xyzw: Iterable[Any]) -> Pose:
    """`valid_pose` of values that need not be floats yet."""
    return valid_pose(
        _numbers(translation, "translation", 3, "translation"),
        _numbers(rotation_xyzw, "rotation_xyzw", 4, "rotation"),
    )


def valid_pose(translation: tuple[float, ...], rotation_xyzw: tuple[float, ...]) -> Pose:
    """The pose, with the quaternion's rounding normalised away."""
    if not math.hypot(*translation) <= MAX_COORDINATE:
        raise BadInput(
            f"translation must be finite and within {MAX_COORDINATE:g} m, got {translation}",
            "translation",
        )
    x, y, z, w = rotation_xyzw
    norm = math.hypot(x, y, z, w)
    if not abs(norm - 1.0) <= NORM_TOLERANCE:
        raise BadInput(
            f"rotation_xyzw must be a unit quaternion, got ({x:g}, {y:g}, {z:g}, {w:g}) "
            f"of norm {norm:.4g}",
            "rotation",
        )
    return translation, (x / norm, y / norm, z / norm, w / norm)


def check_ends(observer: str, target: str) -> None:
    if observer == target:
        raise BadInput(f"observer and target are both {observer!r}", "self_link")


def checked_weight(weight: Any) -> float:
    try:
        number = float(weight)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not MIN_WEIGHT <= number <= MAX_WEIGHT:
        raise BadInput(
            f"weight must be from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}, got {weight!s:.80}", "weight"
        )
    return number


def checked_name(name: str, role: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise BadInput(f"{role} must be a name that is not empty, got {name!r:.80}", "name")
    if _NOT_IN_NAMES.search(name):
        raise BadInput(f"{role} must be printable text, got {name!r:.80}", "name")
    return name


@dataclass(frozen=True)
class Measurement:
    """The pose of `target` in the frame of `observer`.

    `translation` is in m. `rotation_xyzw` is normalised if its norm is within 1% of 1, and is None
    if only the position is measured. `weight` is the link's weight in the controller. `range_rate`
    is how fast its length grows, in m/s. Anything unusable is a ValueError that names the cause.
    """

    observer: str
    target: str
    translation: Sequence[float]
    rotation_xyzw: Sequence[float] | None = UNTURNED
    weight: float = 1.0
    range_rate: float = 0.0

    def __post_init__(self) -> None:
        check_ends(checked_name(self.observer, "observer"), checked_name(self.target, "target"))
        weight = checked_weight(self.weight)
        given = self.rotation_xyzw
        translation, rotation = checked_pose(self.translation, UNTURNED if given is None else given)
        object.__setattr__(self, "translation", translation)
        object.__setattr__(self, "rotation_xyzw", None if given is None else rotation)
        object.__setattr__(self, "weight", weight)
        object.__setattr__(self, "range_rate", _checked_rate(self.range_rate))


@dataclass(frozen=True)
class Range:
    """The `distance` from `observer` to `target`, in m. The rest is as in `Measurement`."""

    observer: str
    target: str
    distance: float
    weight: float = 1.0
    range_rate: float = 0.0

    def __post_init__(self) -> None:
        check_ends(checked_name(self.observer, "observer"), checked_name(self.target, "target"))
        object.__setattr__(self, "distance", checked_distance(self.distance))
        object.__setattr__(self, "weight", checked_weight(self.weight))
        object.__setattr__(self, "range_rate", _checked_rate(self.range_rate))


def as_pose(measurement: Measurement | Range) -> tuple[Pose, Detail]:
    """What is not measured is filled in: a range lies along x, and a position is not turned."""
    if isinstance(measurement, Range):
        return ((measurement.distance, 0.0, 0.0), UNTURNED), Detail.RANGE
    translation, rotation = tuple(measurement.translation), measurement.rotation_xyzw
    if rotation is None:
        return (translation, UNTURNED), Detail.POSITION
    return (translation, tuple(rotation)), Detail.POSE


def checked_distance(distance: Any) -> float:
    """0 is refused too, since that is what many radios send when they have no range."""
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(distance, str | bytes) and 0 < float(distance) <= MAX_COORDINATE:
            return float(distance)
    raise BadInput(f"a range must be a finite distance over 0, got {distance!r:.80}", "range")


def _checked_rate(rate: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if abs(float(rate)) <= MAX_COORDINATE:
            return float(rate)
    raise BadInput(f"range_rate must be a finite number, got {rate!r:.80}")
