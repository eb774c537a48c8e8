"""Measurements in CSV, as spreadsheets and people write it."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...formation import Measurement, Range
from ...formation.wording import listing
from .contents import Contents, LineError
from .numbers import NumberReader

ENDS, POSITION, ROTATION = ("observer", "target"), ("x", "y", "z"), ("qx", "qy", "qz", "qw")
RANGE = "range"
COLUMNS = (*ENDS, *POSITION, *ROTATION, RANGE)
OPTIONAL = {"weight": "weight", "rangerate": "range_rate"}  # headers lose their underscores
MAX_TITLE_LINES = 100
_USUAL_MARK = {",": ".", ";": ",", "\t": ".", "|": "."}


class Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]


def _names(cells: Sequence[str]) -> list[str]:
    return [re.sub(r"[\s_#]", "", cell).lower() for cell in cells]


def _rows(lines: Sequence[str], delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line and its trimmed cells. `lines[0]` is line `first`."""
    reader = csv.reader((f"{text}\n" for text in lines), delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = first + reader.line_num
    except csv.Error as error:
        raise LineError(line, f"not CSV: {error}") from None


def find_header(lines: Sequence[str]) -> Header | None:
    """The line near the top that has the most column names, if it has three or more."""
    candidates = [
        Header(line, delimiter, _names(cells))
        for line, text in enumerate(lines[:MAX_TITLE_LINES], 1)
        for delimiter in _USUAL_MARK
        if delimiter in text and "\0" not in text
        for _, cells in _rows([text[:10_000]], delimiter, line)
    ]
    best = max(candidates, key=lambda header: len({*COLUMNS} & {*header.names}), default=None)
    return best if best and len({*COLUMNS} & {*best.names}) >= 3 else None


def read_table(lines: Sequence[str], header: Header) -> Contents:
    contents, numbers = Contents(), NumberReader(_USUAL_MARK[header.delimiter])
    _check(header, contents)
    for line, cells in _rows(lines[header.line :], header.delimiter, header.line + 1):
        if any(cells) and _names(cells) != header.names:
            try:
                contents.add(_measurement(cells, header, numbers, line))
            except ValueError as error:
                raise LineError(line, error) from None
    if doubt := numbers.doubt():
        raise LineError(*doubt)
    return contents


def _check(header: Header, contents: Contents) -> None:
    known = (*COLUMNS, *OPTIONAL)
    others = [name[:40] for name in header.names if name and name not in known]
    has_position, has_rotation = (bool({*part} & {*header.names}) for part in (POSITION, ROTATION))
    needed = [
        *ENDS,
        *(POSITION if has_position or has_rotation or RANGE not in header.names else ()),
    ]
    # Beside columns that are not known, a quaternion that is missing may only be misspelt.
    needed += ROTATION if has_rotation or (others and len(needed) > len(ENDS)) else ()
    if missing := [name for name in needed if name not in header.names]:
        raise LineError(header.line, f"the header lacks {', '.join(missing)}")
    if twice := [name for name in known if header.names.count(name) > 1]:
        raise LineError(header.line, f"the header has {', '.join(twice)} more than once")
    if others:
        contents.notes.append(f"Ignored the columns {listing(others)}.")


def _measurement(
    cells: list[str], header: Header, numbers: NumberReader, line: int
) -> Measurement | Range:
    row = dict(zip(header.names, cells, strict=False))
    # Cells under no name at the end are what decimal commas make of a comma-separated row.
    named = max(column for column, name in enumerate(header.names, 1) if name)
    if any(cells[named:]) or any(name in header.names and name not in row for name in COLUMNS[:-1]):
        raise ValueError(f"the header has {named} columns, and this row has {len(cells)}")

    def read(names: Sequence[str]) -> list[float] | None:
        """None if all of these cells are blank."""
        if not any(map(row.get, names)):
            return None
        return [numbers.read(row[name], line, name) for name in names]

    position, rotation = read(POSITION), read(ROTATION)
    given = {
        name: numbers.read(row[key], line, name) for key, name in OPTIONAL.items() if row.get(key)
    }
    if position:  # A range beside it says nothing more.
        return Measurement(row["observer"], row["target"], position, rotation, **given)
    if rotation or not row.get(RANGE):
        raise ValueError("the row needs x, y and z, or else a range and no quaternion")
    return Range(row["observer"], row["target"], numbers.read(row[RANGE], line, RANGE), **given)
