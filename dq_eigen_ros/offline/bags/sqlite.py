"""rosbag2's SQLite files."""

import mmap
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from .sqlite_pages import Pages
from .storage import Channel, Lost, Message, Wanted

MAGIC = b"SQLite format 3"
_ENCODINGS = ("ros2msg", "ros2idl")


def read_sqlite(path: Path, wanted: Wanted) -> Iterator[Message | Lost]:
    """The rows in the order of writing. Where SQLite gives up, they are taken from the pages."""
    done = 0
    try:
        uri = f"{path.resolve().as_uri()}?immutable=1"
        with closing(sqlite3.connect(uri, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            channels = _channels(
                database.execute("SELECT id, name, type FROM topics"), _definitions(database)
            )
            chosen = ",".join(str(number) for number in channels if wanted(channels[number]))
            for number, topic, time, data in database.execute(
                f"SELECT id, topic_id, timestamp, CASE WHEN topic_id IN ({chosen}) "
                "THEN ifnull(CAST(data AS BLOB), x'') END FROM messages ORDER BY id"
            ):
                if topic in channels and type(time) is int:
                    done = number
                    yield channels[topic], time, data
                else:
                    yield Lost("a message has no topic or no time")
    except (sqlite3.Error, ValueError, TypeError, MemoryError) as error:
        yield from _salvage(path, wanted, done, Lost.to(error))
    log = path.with_name(f"{path.name}-wal")
    if log.is_file() and log.stat().st_size:
        yield Lost(f"the last messages are still in {log.name}, which was not read")


def _definitions(database: sqlite3.Connection) -> Iterable[Sequence[Any]]:
    """Bags have held them since Iron."""
    if not database.execute("PRAGMA table_info(message_definitions)").fetchall():
        return ()
    return database.execute(
        "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
    )


def _channels(
    topics: Iterable[Sequence[Any]], definitions: Iterable[Sequence[Any]]
) -> dict[int, Channel]:
    texts = {name: text for name, encoding, text in definitions if encoding in _ENCODINGS}
    return {
        int(number): Channel.of(str(topic), str(name), str(texts.get(name) or ""))
        for number, topic, name in topics
    }


def _is_message(row: list[Any]) -> bool:
    return [type(value) for value in row[1:]] == [int, int, bytes]


def _salvage(path: Path, wanted: Wanted, done: int, lost: Lost) -> Iterator[Message | Lost]:
    """The messages after row `done`. Rows are numbered without gaps, so a gap is a loss."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        pages = Pages(data)
        topics, definitions, leaves = [], [], []
        for page in pages:
            for number, row in pages.rows(page):
                if _is_message(row):
                    leaves.append((number, page))
                    break
                if row[3:4] == ["cdr"]:
                    topics.append((number, row[1], row[2]))
                elif len(row) > 3:
                    definitions.append(row[1:4])
        channels = _channels(topics, definitions)
        for _, page in sorted(leaves):
            for number, row in pages.rows(page):
                if number > done and _is_message(row) and row[1] in channels:
                    if number > done + 1:
                        yield lost
                    done, channel = number, channels[row[1]]
                    yield channel, row[2], row[3] if wanted(channel) else None
    yield lost
