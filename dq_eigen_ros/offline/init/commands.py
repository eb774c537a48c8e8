"""The velocity or the position setpoint in a command, of any type that has a row."""

import math
from typing import NamedTuple

from ...fleet.messages.built_in import ROWS, Vector
from ...fleet.messages.cdr import POSE
from ...formation.measurement import MAX_COORDINATE, BadInput
from ...formation.message_fields import Row, parse_row
from ...formation.settings import Settings
from ..bags.layouts import layout_of
from ..bags.reader import Bag, Record


class Command(NamedTuple):
    """None is what the message lacks, or marks as unused."""

    position: Vector | None
    velocity: Vector | None
    turn_rate: float

    def as_numbers(self, is_setpoint: bool) -> tuple[float, ...]:
        """The position setpoint and 0, or the velocity and the rate of turn. Or a BadInput."""
        vector = self.position if is_setpoint else self.velocity
        numbers = (*(vector or (math.nan,) * 3), 0.0 if is_setpoint else self.turn_rate)
        if not math.hypot(*numbers) <= MAX_COORDINATE:
            raise BadInput(f"the command must be finite, got {numbers}")
        return numbers


def command_rows(settings: Settings) -> dict[str, Row]:
    """By type, the row that reads it as a command. The user's rows come first."""
    rows = [*map(parse_row, settings.message_fields), *ROWS, Row(POSE, pose="pose")]
    return {row.type_name: row for row in reversed(rows) if not (row.target or row.is_relative)}


def read_command(bag: Bag, record: Record, row: Row) -> Command:
    """Raises if it is damaged, or if its type cannot be read."""
    layout, problem = layout_of(row, record.type_name, bag.definitions.get(record.topic, ""))
    if layout is None:
        raise BadInput(f"{record.topic} {problem}")
    (entry,) = layout.entries(bag.as_cdr(record))
    return Command(entry.position, entry.velocity, entry.turn_rate)
