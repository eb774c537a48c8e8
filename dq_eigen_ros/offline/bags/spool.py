"""Sorting more messages than fit in memory."""

import sqlite3
from collections.abc import Iterator

from .storage import Channel

_BATCH = 256  # rows
_LARGE = 50_000  # bytes of a message that does not wait for a batch


class Spool:
    """Numbers its rows from 0. They stay in memory while they are few, then in a temporary file."""

    def __init__(self) -> None:
        self.count = 0
        self._channels: dict[Channel, int] = {}
        self._batch: list[tuple[int, int, int, bytes]] = []
        self._database = sqlite3.connect("")
        self._database.executescript(
            "PRAGMA page_size = 32768; PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE;"
            "PRAGMA cache_size = -8000;"
            "CREATE TABLE messages (id INTEGER PRIMARY KEY, channel, time, data);"
            "CREATE TABLE spans (start, stop); CREATE TABLE turns (message);"
        )

    def add(self, channel: Channel, time: int, data: bytes) -> None:
        number = self._channels.setdefault(channel, len(self._channels))
        self._batch.append((self.count, number, time, data))
        self.count += 1
        if len(self._batch) == _BATCH or len(data) > _LARGE:
            self._flush()

    def postpone(self, first: int, time: int) -> None:
        """Let no row from `first` on be earlier than `time`."""
        self._flush()
        self._database.execute(
            "UPDATE messages SET time = max(time, ?) WHERE id >= ?", (time, first)
        )

    def by_time(self, spans: list[range]) -> Iterator[tuple[Channel, int, bytes]]:
        self._flush()
        channels = list(self._channels)
        self._database.execute("DELETE FROM spans")
        self._database.executemany(
            "INSERT INTO spans VALUES (?, ?)", [(span.start, span.stop) for span in spans]
        )
        # Only the ids are sorted, since the sorter would copy large messages several times.
        self._database.executescript(
            "DELETE FROM turns; INSERT INTO turns SELECT id FROM spans CROSS JOIN messages "
            "WHERE id >= start AND id < stop ORDER BY time, id;"
        )
        for number, time, data in self._database.execute(
            "SELECT channel, time, data FROM turns CROSS JOIN messages "
            "WHERE id = message ORDER BY turns.rowid"
        ):
            yield channels[number], time, data

    def close(self) -> None:
        self._database.close()

    def _flush(self) -> None:
        self._database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", self._batch)
        self._batch.clear()
