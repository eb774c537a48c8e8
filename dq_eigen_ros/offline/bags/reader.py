"""Streaming the messages of rosbag2 and ROS 1 bags."""

import contextlib
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from tqdm import tqdm

from ...config import read_yaml
from ...fleet.cdr import RELATIVE_POSES, TF_MESSAGE
from .salvage import Record, salvage, unpack, unpack_file

RELATIVE_POSES_FIELDS = (
    "std_msgs/Header header\nstring[] targets\ngeometry_msgs/Pose[] poses\nfloat64[] weights"
)
_ZSTD = b"\x28\xb5\x2f\xfd"
_MAGIC = {b"SQLite format 3": "sqlite3", b"\x89MCAP": "mcap", b"#ROSBAG V2": "ros1", _ZSTD: "zstd"}
_BAR: dict[str, Any] = {"disable": None, "leave": False, "unit": " messages"}  # only on a terminal
_STORAGE_NAME = re.compile(r".*\.(db3|mcap|bag)(\.zstd|\.active)?")


@cache
def typestore() -> Any:
    """Every type that is read has one fixed layout, so a bag need not hold its definitions."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(RELATIVE_POSES_FIELDS, RELATIVE_POSES))
    return store


def _kind(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(16)
    return next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)


def _natural_order(path: Path) -> list[Any]:
    parts = re.split("([0-9]+)", path.name)
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


class Bag:
    """A bag's folder, or one storage file. Its attributes fill in as `records` runs."""

    def __init__(self, path: Path) -> None:
        self.topics: set[tuple[str, str]] = set()
        """Names and types."""
        self.start: int | None = None
        self.end = 0
        """Times of the first and the last message on any topic, in ns."""
        self.damage: list[str] = []
        """What could not be read."""
        self._ros1 = False
        path = path.parent if path.name == "metadata.yaml" and path.is_file() else path
        if not path.is_dir():
            if _kind(path) is None:
                raise ValueError(f"{path}: not a bag; expected rosbag2 (sqlite3, MCAP) or ROS 1")
            self.files = [path]
            return
        found = (file for file in path.iterdir() if _STORAGE_NAME.fullmatch(file.name))
        self.files = sorted((file for file in found if file.is_file()), key=_natural_order)
        if not self.files:
            raise ValueError(f"{path}: the folder has no .db3, .mcap or .bag file")
        if self.files[0].suffix != ".bag":
            self._follow_metadata(path)

    def _follow_metadata(self, folder: Path) -> None:
        try:
            listed = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]
            files = [folder / Path(name).name for name in listed["relative_file_paths"]]
        except (ValueError, KeyError, TypeError):
            self.damage.append(
                "metadata.yaml is missing or broken: the recording may be cut short."
            )
            return
        self.damage += [f"{file.name} is missing." for file in files if file not in self.files]
        self.files = [file for file in files if file in self.files] or self.files

    def records(self, wanted: Callable[[str, str], object]) -> Iterator[Record]:
        """The messages whose topic and type are wanted, in the order of recording."""
        for file in self.files:
            with contextlib.ExitStack() as stack:
                plain = file
                if _kind(file) == "zstd":
                    plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), file.stem)
                    if not unpack_file(file, plain):
                        self.damage.append(f"{file.name} could not be decompressed to its end.")
                yield from self._file_records(plain, wanted)

    def as_cdr(self, record: Record) -> bytes:
        """The record that was yielded last, as ROS 2 would send it. Raises if it is damaged."""
        if self._ros1:
            return bytes(typestore().ros1_to_cdr(record.data, record.type_name))
        data = bytes(record.data)
        return unpack("zstd", data) if data.startswith(_ZSTD) else data

    def _file_records(self, file: Path, wanted: Callable[[str, str], object]) -> Iterator[Record]:
        kind = _kind(file)
        if kind in (None, "zstd"):
            self.damage.append(f"{file.name} is empty, or no bag file.")
            return
        self._ros1 = kind == "ros1"
        log = file.with_name(f"{file.name}-wal")
        if log.is_file() and log.stat().st_size:
            self.damage.append(f"The last messages are still in {log.name}, which was not read.")
        done = -1
        try:
            for record in self._indexed(file, wanted):
                done = record.time
                yield record
            return
        except Exception as error:  # rosbags, SQLite and the decompressors each have their own
            cause = str(error).replace(f" {file}", "").rstrip(".") or type(error).__name__
        count = 0
        for record in tqdm(salvage(file, str(kind)), file.name, **_BAR):
            count += 1
            record = Record(*self._register(*record[:2]), *record[2:])
            self._cover(record.time, record.time)
            if record.time > done and wanted(*record[:2]):
                yield record
        reach = f", up to {(self.end - (self.start or 0)) * 1e-9:.1f} s" if count else ""
        self.damage.append(
            f"{file.name} is damaged or cut short ({cause}). {count} messages were recovered"
            f"{reach}; the rest is lost."
        )

    def _indexed(self, file: Path, wanted: Callable[[str, str], object]) -> Iterator[Record]:
        with rosbag1.Reader(file) if self._ros1 else rosbag2.Reader(file) as reader:
            names = {c.id: self._register(c.topic, c.msgtype) for c in reader.connections}
            chosen = [c for c in reader.connections if wanted(*names[c.id])]
            if not reader.message_count:
                return
            self._cover(reader.start_time, reader.start_time)
            messages = reader.messages(chosen) if chosen else ()
            total = sum(connection.msgcount for connection in chosen)
            for connection, time, data in tqdm(messages, file.name, total, **_BAR):
                yield Record(*names[connection.id], time, data)
            self._cover(reader.start_time, reader.end_time)

    def _register(self, topic: str, type_name: str) -> tuple[str, str]:
        """The topic and type as ROS 2 spells them."""
        named = (
            f"/{topic.lstrip('/')}",
            TF_MESSAGE if type_name == "tf/msg/tfMessage" else type_name,
        )
        self.topics.add(named)
        return named

    def _cover(self, start: int, end: int) -> None:
        self.start = start if self.start is None else self.start
        self.end = max(self.end, end)
