"""The file of slots that `target_formation` names."""

from pathlib import Path
from typing import Any

from ..formation import Settings
from .text import read_yaml

FORMAT_VERSION = 1


def read_target_formation(path: Path) -> dict[str, Any]:
    """The slots of a target formation file, as `Settings.target_formation` takes them."""
    content = read_yaml(path)
    if not isinstance(content, dict) or not isinstance(content.get("agents"), dict):
        raise ValueError(f"{path}: expected `agents:` and under it one pose per agent name")
    version = content.get("format_version", str(FORMAT_VERSION))
    if version != str(FORMAT_VERSION):
        raise ValueError(f"{path}: format_version is {version!r:.40}; this release reads 1")
    slots = {}
    for name, slot in content["agents"].items():
        if isinstance(slot, dict):
            if "translation" not in slot or slot.keys() - {"translation", "rotation_xyzw"}:
                raise ValueError(
                    f"{path}: agent {name!r}: expected translation and optionally rotation_xyzw, "
                    f"got {', '.join(slot)}"
                )
            slot = (slot["translation"], slot.get("rotation_xyzw", (0, 0, 0, 1)))
        slots[name] = slot
    try:
        return dict(Settings(target_formation=slots).target_formation or {})
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).removeprefix('target_formation: ')}") from None
