"""Which files of a folder are read, and which of them one recorder may have split."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from ...config import read_yaml
from ...formation.wording import listing

METADATA = "metadata.yaml"
_STORAGE_NAME = re.compile(r"[^.].*\.(db3|mcap|bag)(\.zstd?|\.active)?")
# Both recorders number their files from 0. ROS 1 puts each file's date before the number.
_SPLIT_NAME = re.compile(r"(.*?)(?:_?[0-9]{4}(?:-[0-9]{2}){5})?_([0-9]+)\.(db3|mcap|bag).*")


def find_recordings(folder: Path) -> tuple[list[list[Path]], list[str]]:
    """Each recording's files in order, the missing ones too; and what is amiss."""
    folders = [folder]
    if not (folder / METADATA).exists():
        bare = not _storage_files(folder)
        inner = (path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")
        folders += sorted((p for p in inner if bare or (p / METADATA).exists()), key=_natural_order)
    recordings, faults = [], []
    for place in folders:
        found = _storage_files(place)
        if (place / METADATA).exists():
            metadata = (place / METADATA).relative_to(folder)
            try:
                listed = _listed(place, found)
            except (ValueError, KeyError, TypeError):
                faults.append(f"{metadata} is broken: the recording may be cut short.")
            else:
                recordings.append(listed)
                taken = set(map(_plain, listed))
                found = {name: file for name, file in found.items() if name not in taken}
                if found:
                    names = listing([file.name for file in found.values()])
                    faults.append(
                        f"{metadata} does not list {names}: read too, but maybe of another run."
                    )
        recordings += _by_name(place, list(found.values()))
    return recordings, faults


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


def _listed(folder: Path, found: dict[str, Path]) -> list[Path]:
    names = read_yaml(folder / METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
    files = (folder / Path(name).name for name in names)
    return list(dict.fromkeys(f if f.is_file() else found.get(_plain(f), f) for f in files))


def _by_name(folder: Path, files: list[Path]) -> list[list[Path]]:
    groups: dict[tuple[str, str], list[tuple[int, Path]]] = defaultdict(list)
    for file in files:
        split = _SPLIT_NAME.fullmatch(file.name)
        key, number = ((split[1], split[3]), int(split[2])) if split else ((file.name, ""), 0)
        groups[key].append((number, file))
    recordings = []
    for (stem, _), group in groups.items():
        numbers, members = [number for number, _ in group], [file for _, file in group]
        if len(set(numbers)) == len(numbers) and (0 in numbers or stem == folder.resolve().name):
            recordings.append([file for _, file in sorted(group)])
        else:
            recordings += [[file] for file in members]
    return recordings
