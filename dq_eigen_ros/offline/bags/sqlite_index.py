"""rosbag2's index of times, as a second copy of each message's row number and time.

SQLite has no checksums, and reads many a garbled page without complaint. SQL changes the table and
the index together, and damage changes only one. That tells deleted rows from lost ones.
"""

import sqlite3
from collections.abc import Iterator
from typing import Any

from ...lazy import lazy
from .storage import Lost


class TimeIndex:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._exists = bool(database.execute("PRAGMA index_info(timestamp_idx)").fetchall())
        self._garbled = False

    def confirms(self, number: int, time: int) -> bool:
        """Whether that row has that time. True also if the index cannot tell."""
        return self._ask("count(*)", "timestamp = ? AND id = ?", time, number) != (0,)

    @lazy
    def gaps_are_deletions(self) -> bool:
        """A recorder numbers its rows without gaps, but a user may have deleted some since."""
        if indexed := self._ask("count(*), total(id)"):
            query, sound = "SELECT count(*), total(id) FROM messages NOT INDEXED", indexed
        else:
            query, sound = "PRAGMA quick_check(1)", ("ok",)
        try:
            return bool(self._database.execute(query).fetchone() == sound)
        except sqlite3.Error:
            return False

    def shortfall(self, count: int, last: int) -> Iterator[Lost]:
        """After reading `count` rows, up to the number `last`: what the index has besides."""
        indexed, highest = self._ask("count(*), ifnull(max(id), 0)") or (count, last)
        if self._garbled or indexed < count:
            yield Lost("its index is garbled", hole=False)
        elif indexed > count:
            yield Lost("a page has lost messages", hole=type(highest) is int and highest > last)

    def _ask(self, columns: str, condition: str = "1", *values: int) -> Any:
        """One row from the index alone, or None if there is no index to be read."""
        if not self._exists or self._garbled:
            return None
        query = f"SELECT {columns} FROM messages INDEXED BY timestamp_idx WHERE {condition}"
        try:
            return self._database.execute(query, values).fetchone()
        except sqlite3.Error:
            self._garbled = True
            return None
