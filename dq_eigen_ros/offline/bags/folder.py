"""Which files of a folder are read, and which of them one recorder may have split.

`x.db3` may stand in place of `x.db3.zstd`. If both are there, one of them is read.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...config import read_yaml
from ...formation.wording import listing
from .storage import Channel

METADATA = "metadata.yaml"
_STORAGE_NAME = re.compile(r"[^.].*\.(db3|mcap|bag)(\.zstd?|\.active)?")
_SUFFIX = r"\.(?P<suffix>db3|mcap|bag).*"
# Every recorder numbers its splits from 0. The dates are each file's own.
_SPLIT_NAMES = [
    re.compile(pattern + _SUFFIX, re.ASCII)
    for pattern in (
        r"(?P<number>\d+)_(?P<stem>.*)(?P<date>\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d)",  # since Lyrical
        r"(?P<stem>.*)(?P<date>\d{4}(-\d\d){5})_(?P<number>\d+)",  # ROS 1
        r"(?P<stem>.*)(?P<date>)_(?P<number>\d+)",
    )
]


Topic = tuple[str, str]
"""A name and a type."""


class Part(NamedTuple):
    """A file, and its place among the splits of a recording."""

    number: int
    file: Path


class Contents(NamedTuple):
    recordings: list[list[Part]]
    """Each one's files in order, with those that are listed and missing. Recorders that use the
    same name give one list, in which numbers repeat."""
    faults: list[str]
    topics: dict[Topic, bool]
    """Those that the metadata lists, and whether it counts messages on each."""


def find_recordings(folder: Path) -> Contents:
    folders = [folder]
    if not (folder / METADATA).exists():
        bare = not _storage_files(folder)
        inner = (path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")
        folders += sorted((p for p in inner if bare or (p / METADATA).exists()), key=_natural_order)
    recordings, faults, topics = contents = Contents([], [], {})
    for place in folders:
        found = _storage_files(place)
        if (place / METADATA).exists():
            metadata = (place / METADATA).relative_to(folder)
            try:
                about = read_yaml(place / METADATA)["rosbag2_bagfile_information"]
                listed = _listed(place, about["relative_file_paths"], found)
            except (ValueError, KeyError, TypeError):
                faults.append(f"{metadata} is broken: the recording may be cut short.")
            else:
                recordings.append([Part(*numbered) for numbered in enumerate(listed)])
                for topic, counted in _topics(about):
                    topics[topic] = counted or topics.get(topic, False)
                taken = set(map(_plain, listed))
                found = {name: file for name, file in found.items() if name not in taken}
                if found:
                    names = listing([file.name for file in found.values()])
                    faults.append(
                        f"{metadata} does not list {names}: read too, but maybe of another run."
                    )
        recordings += _by_name(place, list(found.values()))
    return contents


def recorded_files(folder: Path) -> list[Path]:
    """What a recorder has written there. The metadata is listed even if it is missing."""
    return [folder / METADATA, *filter(_is_recorded, folder.iterdir())]


def _is_recorded(file: Path) -> bool:
    """Whether it is a storage file, or the journal that SQLite keeps beside one."""
    return bool(_STORAGE_NAME.fullmatch(re.sub("-(wal|shm|journal)$", "", file.name)))


def renamed(listed: dict[Topic, bool], found: set[Topic]) -> list[str]:
    """A sentence if the files have one topic in place of another, as after a garbled name.

    A topic that is only absent may have been deleted on purpose.
    """
    absent = sorted(topic for topic, counted in listed.items() if counted and topic not in found)
    unlisted = sorted(found - listed.keys())
    if not (absent and unlisted):
        return []
    ours, theirs = (
        listing([f"{name!r:.200} ({type_name!r:.200})" for name, type_name in topics])
        for topics in (absent, unlisted)
    )
    return [f"{METADATA} lists {ours}, but the files have {theirs} instead."]


def _topics(about: Any) -> Iterator[tuple[Topic, bool]]:
    """The reader does not depend on this list, so one in another form is passed over."""
    with suppress(KeyError, TypeError, AttributeError):
        for entry in about["topics_with_message_count"]:
            topic = entry["topic_metadata"]
            channel = Channel.of(topic["name"], topic["type"], "")
            yield (channel.topic, channel.type_name), entry["message_count"] != "0"


def _natural_order(path: Path) -> list[Any]:
    parts = re.split("([0-9]+)", path.name)
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def _plain(file: Path) -> str:
    """The name that a file shares with its compressed form, and with rosbag's backup of it."""
    return re.sub(r"\.zstd?$|\.orig(?=\.bag$)", "", file.name)


def _storage_files(folder: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for file in sorted(folder.iterdir(), key=_natural_order):
        name = _plain(file)
        if _STORAGE_NAME.fullmatch(file.name) and file.is_file():
            files[name] = file if file.name == name else files.get(name, file)
    return files


def _listed(folder: Path, names: list[str], found: dict[str, Path]) -> list[Path]:
    files = (folder / Path(name).name for name in names)
    return list(dict.fromkeys(f if f.is_file() else found.get(_plain(f), f) for f in files))


def _by_name(folder: Path, files: list[Path]) -> list[list[Part]]:
    groups: dict[tuple[str, str, bool], list[Part]] = defaultdict(list)
    for file in files:
        if split := next(filter(None, (name.fullmatch(file.name) for name in _SPLIT_NAMES)), None):
            key = split["stem"], split["suffix"], bool(split["date"])
            groups[key].append(Part(int(split["number"]), file))
        else:
            groups[file.name, "", False].append(Part(0, file))
    recordings = []
    for (stem, _, dated), parts in groups.items():
        parts.sort()
        # A recorder may delete its oldest splits. But robot_1 and robot_2 are no splits at all.
        if dated or parts[0].number == 0 or stem == folder.resolve().name:
            recordings.append(parts)
        else:
            recordings += [[part] for part in parts]
    return recordings
