"""A first guess at the row for a type that has none, from the names and types of its fields."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ...formation.message_fields import parse_row
from .layout import Layout
from .schema import NUMBERS, Field, Schema, short_name

_IDENTITY = re.compile(r"(^|_)(ids?|names?|targets?|address|addr|tags?|labels?)($|_)")
_OWN_IDENTITY = re.compile(r"self|own|src|source|from|sender|observer|local")
_WORDS = {  # by key, what the name of its field is like. The first key that fits is taken.
    "pose": re.compile(""),
    "position": re.compile(r"pos|point|translation|offset|location"),
    "range": re.compile(r"(?<!min_)(?<!max_)range|(^|_)dis"),
}
_BEARING = re.compile(r"bearing|azimuth|angle")


def suggested_row(type_name: str, schema: Schema, agent: str = "") -> str:
    """One that fits the type, or nothing. The targets will be named as `agent` is."""
    root = short_name(type_name)
    for keys in _guesses(schema.get(root, ()), schema, re.sub(r"\d+$", "", agent) or "robot"):
        with suppress(ValueError):
            Layout(parse_row(text := f"{root} {keys}"), schema)
            return text
    return ""


def _guesses(fields: Sequence[Field], schema: Schema, stem: str) -> Iterator[str]:
    """Lists of entries come first, then names beside values, and last a single value."""
    for field in fields:
        if field.size and (inner := schema.get(field.kind)):
            for target in _targets(inner, stem):
                yield from (f"each={field.name} {target} {keys}" for keys in _places(inner))
    for target in _targets(fields, stem):
        yield from (f"{target} {keys}" for keys in _places(fields))
    yield from _places(fields)


def _targets(fields: Sequence[Field], stem: str) -> Iterator[str]:
    named = [f for f in fields if _IDENTITY.search(f.name) and f.kind in (*NUMBERS, "string")]
    for field in sorted(named, key=lambda f: (not f.size, bool(_OWN_IDENTITY.search(f.name)))):
        yield f"target={'' if field.kind == 'string' else stem}{{{field.name}}}"


def _places(fields: Sequence[Field]) -> Iterator[str]:
    names = [field.name for field in fields]
    bearing = next((f" bearing={name}" for name in names if _BEARING.search(name)), "")
    for key, words in _WORDS.items():
        if key == "range" and {"x", "y"}.issubset(names):
            yield f"position=x,y{',z' if 'z' in names else ''}"
        for name in filter(words.search, names):
            yield f"{key}={name}{bearing if key == 'range' else ''}"
