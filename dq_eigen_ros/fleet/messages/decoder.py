"""Decoding a message of any type into dictionaries and lists, given its schema.

One decoder serves the node and the bags, so the two cannot come to differ. rosbags has one too,
but the node has to run without it, and rclpy's needs the type to be installed.
"""

from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any

from .cursor import Cursor
from .schema import HEADER, NUMBERS, SEQUENCE, Field, Schema

Decoder = Callable[[Cursor], Any]
MAX_DEPTH = 20  # of types within types. ROS forbids recursion, so only a damaged bag has more.


def decoder(kind: str, schema: Schema) -> Decoder:
    """A ValueError if the schema lacks a type. The decoder's own errors are those of `Cursor`."""
    return _single(kind, schema, {}, 0)


def _single(kind: str, schema: Schema, made: dict[str, Decoder], depth: int) -> Decoder:
    if kind == "string":
        return lambda cursor: cursor.string()
    if kind == HEADER:  # whose definition in a ROS 1 bag has a `seq` that is gone by now
        return _header
    if kind not in made:
        if kind not in schema or depth > MAX_DEPTH:
            raise ValueError(f"its definition does not say how to read a {kind}")
        fields = schema[kind] or (Field("", "uint8"),)  # ROS pads an empty message so
        parts: list[tuple[list[str], str, Decoder | None]] = []
        for is_number, run in groupby(fields, lambda f: f.size is None and f.kind in NUMBERS):
            for group in [list(run)] if is_number else ([field] for field in run):
                codes = "".join(NUMBERS[field.kind] for field in group) if is_number else ""
                other = None if is_number else _field(group[0], schema, made, depth + 1)
                parts.append(([field.name for field in group], codes, other))
        made[kind] = partial(_message, parts)
    return made[kind]


def _message(parts: list[tuple[list[str], str, Decoder | None]], cursor: Cursor) -> dict[str, Any]:
    """Each part is a run of single numbers with their codes, or one field with its decoder."""
    message: dict[str, Any] = {}
    for names, codes, other in parts:
        if other:
            message[names[0]] = other(cursor)
        else:
            message.update(zip(names, cursor.mixed(codes), strict=False))
    return message


def _field(field: Field, schema: Schema, made: dict[str, Decoder], depth: int) -> Decoder:
    if field.size is None:
        return _single(field.kind, schema, made, depth)
    if not field.size:
        raise ValueError(f"its definition gives {field.name} a length of 0")
    if field.kind in NUMBERS:
        return partial(_numbers, NUMBERS[field.kind], field.size)
    return partial(_items, _single(field.kind, schema, made, depth), field.size)


def _numbers(code: str, size: int, cursor: Cursor) -> tuple[float, ...]:
    count = cursor.count() if size == SEQUENCE else size
    return cursor.numbers(code, count) if count else ()  # An empty list is not aligned.


def _items(item: Decoder, size: int, cursor: Cursor) -> list[Any]:
    return [item(cursor) for _ in range(cursor.count() if size == SEQUENCE else size)]


def _header(cursor: Cursor) -> dict[str, Any]:
    seconds, nanoseconds = cursor.mixed("iI")
    return {"stamp": {"sec": seconds, "nanosec": nanoseconds}, "frame_id": cursor.string()}
