"""The messages of rosbag2 and ROS 1 bags, run after run and in the order of time.

The readers are our own, since only the order of writing shows a clock reset. rosbags sorts by time,
needs the index at the file's end, and refuses some intact files. It converts ROS 1 messages.

A bag is intact if rows were deleted with SQL, or a recorder's oldest splits. These are damage:

- A file that is cut short, or has a record, page or chunk that cannot be read or fails its
  checksum. The rest is read, but an MCAP file without chunks ends there. The hole gets no reports,
  and the `timeout` after it only STABLE ones.
- A file that is listed and missing, or a split that is missing between two others: a hole too.
- An SQLite `-wal` file. Its messages are not read.
- A broken metadata.yaml, or a file that it does not list. That file is read too.
- Merged files that differ in their number of resets.
- Two descriptions of a topic that differ (MCAP, ROS 1). The one that a checksum or a third copy of
  the name supports is read, or else the one that matches the patterns.
- A message's time against the index or the chunk's range, or for MCAP without chunks the whole
  file's. The message is read if its time fits between its neighbours'.
- A message's topic against the index (MCAP with chunks, ROS 1). The other messages are read.
- The number of messages against the index or the statistics. Those that are there are read.
- A topic's name or type against metadata.yaml. The file's is read. Without metadata.yaml, SQLite
  shows only an unprintable name, or two topics that are alike.

Unseen are garbling inside a message with no checksum, a wrong time within the range of an unchunked
MCAP file, an SQLite message moved to another topic, what an MCAP file without a summary says only
once, and a missing first or last split without metadata.yaml.
"""

import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from ...formation.wording import listing
from . import mcap, ros1, sqlite
from .folder import METADATA, Part, find_recordings, recorded_files, renamed
from .merging import Series, chain, merge, separate_trials, unread
from .runs import NEVER, Run, split
from .serialization import to_cdr
from .serialization import typestore as typestore
from .spool import Spool
from .storage import ZSTD_MAGIC, Channel, Lost, Message, Wanted, unpack_file

_MAGICS = (sqlite.MAGIC, mcap.MAGIC, ros1.MAGIC, ZSTD_MAGIC)
_BAR: dict[str, Any] = {"disable": None, "leave": False, "unit": " messages"}  # only on a terminal


class Record(NamedTuple):
    topic: str
    type_name: str
    time: int
    """When it was recorded, in ns. It is before the run's origin if there was no clock yet."""
    data: bytes
    channel: Channel
    run: Run


def _magic(path: Path) -> bytes | None:
    with path.open("rb") as file:
        return next(filter(file.read(16).startswith, _MAGICS), None)


def _read(path: Path, wanted: Wanted, packed: bool = True) -> Iterator[Message | Lost]:
    """One storage file, in the order of writing."""
    magic = _magic(path)
    if magic == ZSTD_MAGIC and packed:
        with tempfile.TemporaryDirectory() as folder:
            whole = unpack_file(path, plain := Path(folder, "plain"))
            yield from _read(plain, wanted, packed=False)
            if not whole:
                yield Lost("it could not be decompressed to its end")
    elif magic == sqlite.MAGIC:
        yield from sqlite.read_sqlite(path, wanted)
    elif magic in (mcap.MAGIC, ros1.MAGIC):
        with path.open("rb") as file:
            yield from mcap.Mcap(file, wanted) if magic == mcap.MAGIC else ros1.Ros1(file, wanted)
    else:
        yield Lost("it is empty, or no bag file")


class Bag:
    """A folder, or one storage file. Its attributes fill in before `records` yields its first."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: set[tuple[str, str]] = set()
        """Names and types of those that have messages."""
        self.definitions: dict[str, str] = {}
        """By topic, the .msg or IDL text stored with its latest record, or else with its first."""
        self.start = 0
        """When the first run begins, in ns."""
        self.damage: list[str] = []
        """What could not be read, or casts doubt on what was."""
        self.notes: list[str] = []
        """How the files were put together."""
        path = path.parent if path.name == METADATA and path.is_file() else path
        self._folder = path if path.is_dir() else path.parent
        if path.is_dir():
            self._recordings, self._faults, self._listed = find_recordings(path)
        elif _magic(path):
            self._recordings, self._faults, self._listed = [[Part(0, path)]], [], {}
        else:
            raise ValueError(f"{path}: not a bag; expected rosbag2 (sqlite3, MCAP) or ROS 1")
        self.files = [file for parts in self._recordings for _, file in parts if file.is_file()]
        if not self.files:
            raise ValueError(f"{path}: the folder has no .db3, .mcap or .bag file")

    @property
    def own_files(self) -> list[Path]:
        """All that belongs to the recording, read or not: the other splits, and the metadata."""
        folders = {self._folder, *(file.parent for file in self.files)}
        return [*self.files, *(file for folder in folders for file in recorded_files(folder))]

    def records(self, wanted: Callable[[str, str], object]) -> Iterator[Record]:
        """The messages whose topic and type are wanted."""
        self.damage[:], self.notes[:] = self._faults, []
        try:
            with closing(Spool()) as spool:
                runs = self._gather(cache(lambda c: bool(wanted(c.topic, c.type_name))), spool)
                self.start = runs[0].origin
                rows = ((run, row) for run in runs for row in spool.by_time(run.rows))
                for run, (channel, time, data) in tqdm(rows, "Analysing", spool.count, **_BAR):
                    if channel.definition:
                        self.definitions[channel.topic] = channel.definition
                    yield Record(channel.topic, channel.type_name, time, data, channel, run)
        except sqlite3.OperationalError as error:
            raise ValueError(f"Cannot sort the messages in TMPDIR: {error}") from None

    def as_cdr(self, record: Record) -> bytes:
        """The record as ROS 2 would send it. Raises if it is damaged."""
        return to_cdr(record.channel, record.data)

    def _gather(self, wanted: Wanted, spool: Spool) -> list[Run]:
        recordings = []
        for parts in self._recordings:
            chained, gaps = chain([(n, self._spool(file, wanted, spool)) for n, file in parts])
            recordings += chained
            self.damage += gaps
        self.damage += renamed(self._listed, self.topics)
        recordings = separate_trials(recordings)
        measuring = [series for series in recordings if series.topics]
        names = listing([series.name for series in measuring])
        if len(measuring) > 1:
            self.notes.append(f"Merged by time: {names}.")
        if len({len(series.runs) for series in measuring}) > 1:
            self.damage.append(f"{names} differ in their clock resets, so runs may be mismatched.")
        return merge(recordings)

    def _spool(self, file: Path, wanted: Wanted, spool: Spool) -> Series:
        name = str(file.relative_to(self._folder))
        if not file.is_file():
            self.damage.append(f"{name} is missing.")
            return Series(name, [unread()])
        causes: dict[str, None] = {}

        def noted() -> Iterator[Message | Lost]:
            channels = set()
            for item in tqdm(_read(file, wanted), name, **_BAR):
                if isinstance(item, Lost):
                    causes[item.cause] = None
                    if not item.hole:
                        continue
                elif (channel := item[0]) not in channels:
                    channels.add(channel)
                    self.topics.add((channel.topic, channel.type_name))
                    if channel.definition:
                        self.definitions.setdefault(channel.topic, channel.definition)
                yield item

        runs = split(noted(), spool)
        if causes:
            self.damage.append(
                f"{name} is damaged or cut short ({listing(list(causes))}). {_losses(runs)}."
            )
        return Series(name, runs)


def _losses(runs: list[Run]) -> str:
    """In seconds from the start of each run in the file."""
    if runs[0].start == NEVER and not runs[0].has_zero:
        return "Nothing of it could be read"
    gaps = [
        "its beginning"
        if start == -NEVER
        else f"{(start - run.origin) / 1e9:.1f} s to {(end - run.origin) / 1e9:.1f} s"
        for run in runs
        for start, end in run.holes
        if end != NEVER
    ]
    last = runs[-1]
    reach = f"It was read up to {max(last.end - last.origin, 0) / 1e9:.1f} s"
    cut = any(end == NEVER for _, end in last.holes)
    if gaps:
        reach += f", but for {listing(gaps)}"
    return f"{reach}; the rest is lost" if cut else reach
