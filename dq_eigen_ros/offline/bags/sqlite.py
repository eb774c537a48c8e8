"""rosbag2's SQLite files."""

import mmap
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from .doubts import NEAR, Doubted, Item, settle
from .sqlite_index import TimeIndex
from .sqlite_pages import Pages
from .storage import Channel, Lost, Message, Wanted

MAGIC = b"SQLite format 3"
_ENCODINGS = ("ros2msg", "ros2idl")
_ROWS_LOST = Lost("a page has lost messages")
_LEAP = 3600 * 10**9  # ns; a salvaged time that far from the last may be garbled


def read_sqlite(path: Path, wanted: Wanted) -> Iterator[Message | Lost]:
    """The rows in the order of writing. Where SQLite gives up, they are taken from the pages."""
    yield from settle(_rows(path, wanted))
    log = path.with_name(f"{path.name}-wal")
    if log.is_file() and log.stat().st_size:
        yield Lost(f"the last messages are still in {log.name}, which was not read")


def _rows(path: Path, wanted: Wanted) -> Iterator[Item]:
    done, cause = 0, "its list of tables or of topics is garbled"
    try:
        uri = f"{path.resolve().as_uri()}?immutable=1"
        with closing(sqlite3.connect(uri, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            channels = _channels(
                database.execute("SELECT id, name, type FROM topics"), _definitions(database)
            )
            yield from _garbled_names(database, channels.values())
            chosen = ",".join(str(number) for number in channels if wanted(channels[number]))
            rows = database.execute(
                f"SELECT id, topic_id, timestamp, CASE WHEN topic_id IN ({chosen}) "
                "THEN ifnull(CAST(data AS BLOB), x'') END FROM messages ORDER BY id"
            )
            index, count, last, cause = TimeIndex(database), 0, 0, "a page is garbled"
            for count, (number, topic, time, data) in enumerate(rows, 1):  # noqa: B007
                if topic not in channels or type(time) is not int:
                    yield Lost("a message has no topic or no time")
                    continue
                if number != done + 1 and not index.gaps_are_deletions:
                    yield _ROWS_LOST
                done = int(number)
                if -NEAR <= time - last <= NEAR or index.confirms(number, time):
                    last = time
                    yield channels[topic], time, data
                else:
                    message = channels[topic], time, data
                    yield Doubted(message, "a message's time differs from its index")
            yield from index.shortfall(count, done)
    except (sqlite3.Error, ValueError, TypeError, MemoryError) as error:
        yield from _salvage(path, wanted, done, Lost.to(error, cause))


def _garbled_names(database: sqlite3.Connection, channels: Iterable[Channel]) -> Iterator[Lost]:
    """A name has no second copy. It shows as garbled by an odd character, or by being another's."""
    topics = Counter(row[1:] for row in database.execute("SELECT * FROM topics"))
    for (name, *_), count in topics.items():
        if count > 1:
            yield Lost(f"two topics are called {str(name)!r:.200}", hole=False)
    for channel in channels:
        for name in channel.topic, channel.type_name:
            if not name.isprintable() or "\N{REPLACEMENT CHARACTER}" in name:
                yield Lost(f"the name {name!r:.200} is garbled", hole=False)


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


def _salvage(path: Path, wanted: Wanted, done: int, lost: Lost) -> Iterator[Item]:
    """The messages after row `done`. A gap in their numbers is taken for a loss."""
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
        channels, last = _channels(topics, definitions), 0
        for _, page in sorted(leaves):
            for number, row in pages.rows(page):
                if number > done and _is_message(row) and row[1] in channels:
                    if number > done + 1:
                        yield lost
                    done, channel = number, channels[row[1]]
                    message = channel, row[2], row[3] if wanted(channel) else None
                    leaps = last and abs(row[2] - last) > _LEAP
                    yield Doubted(message, lost.cause) if leaps else message
                    last = row[2]
    yield lost
