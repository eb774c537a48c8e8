"""How the types of a bag are read, going by the definitions that it stores."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from ...fleet.messages.definitions import change_in_text
from ...fleet.messages.layout import Layout, check_row, schema_at_hand
from ...fleet.messages.schema import Schema
from ...formation.message_fields import Row
from .reader import Bag

MAX_LAYOUTS = 256  # that are kept. A bag has one for each type, unless its splits differ.


@lru_cache(MAX_LAYOUTS)
def layout_of(row: Row | None, type_name: str, definition: str) -> tuple[Layout | None, str]:
    """The row's layout, if there is a row, and else why the messages cannot be read, if so."""
    if row is None:
        change = change_in_text(type_name, definition)
        return None, f"was recorded in another layout: {change}" if change else ""
    try:
        schema = schema_at_hand(type_name, definition)
    except ValueError as error:
        return None, f"has no definition in the bag, and {error}"
    try:
        return Layout(row, schema), ""
    except ValueError as error:
        return None, f"was recorded in another layout: {error}"


def schema_of(bag: Bag, topic: str, type_name: str) -> Schema:
    """Empty if neither the bag nor an installed package defines the type."""
    with suppress(ValueError):
        return schema_at_hand(type_name, bag.definitions.get(topic, ""))
    return {}


def check_rows(bag: Bag, rows: Iterable[Row]) -> None:
    """A ValueError if one of the user's rows does not fit its type, as the bag has it."""
    for row in rows:
        for topic in sorted(topic for topic, name in bag.topics if name == row.type_name)[:1]:
            if schema := schema_of(bag, topic, row.type_name):
                check_row(row, schema)
