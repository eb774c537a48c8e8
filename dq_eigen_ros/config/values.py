"""Values as arguments, parameters and flags give them."""

import re
from collections.abc import Mapping
from dataclasses import Field, replace
from pathlib import Path
from typing import Any

from ..formation import Settings
from .names import SETTINGS
from .target_formation import read_target_formation

TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "no", "n", "off", "0"), False),
}


def parse_truth(name: str, text: str) -> bool:
    """True or false, in any of the spellings that ROS takes."""
    word = text.strip().lower()
    if word not in TRUTHS:
        raise ValueError(f"{name}: expected true or false, got {text!r}")
    return TRUTHS[word]


def parse_setting(setting: Field[Any], text: str) -> Any:
    """A value as typed on a command line. A list is `a,b` or `[a, b]`."""
    if isinstance(setting.default, tuple):
        inside = text.strip()
        if inside.startswith("[") or "[" not in inside:  # A row may end as `range=data[0]` does.
            inside = inside.removeprefix("[").removesuffix("]")
        separator = setting.metadata.get("separator", ",")
        items = [item.strip().strip("'\"") for item in re.split(separator, inside)]
        if "polynomial" in setting.metadata:
            return [_parse_number(setting, item) for item in items]
        return items
    if isinstance(setting.default, bool):
        return parse_truth(setting.name, text)
    return _parse_number(setting, text) if "range" in setting.metadata else text


def _parse_number(setting: Field[Any], text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{setting.name}: expected a number, got {text!r}") from None


def updated(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """Apply values as parameters and flags give them: `target_formation` is a path, or empty.

    One string in place of a list is read as on a command line.
    """
    values = dict(values)
    for name, setting in SETTINGS.items():
        if isinstance(setting.default, tuple) and isinstance(values.get(name), str):
            values[name] = parse_setting(setting, values[name])
    if "target_formation" in values:
        path = values["target_formation"]
        if not isinstance(path, str | Path):
            raise ValueError(f"target_formation: expected the path of a YAML file, got {path!r}")
        try:
            slots = read_target_formation(Path(path).expanduser()) if path else None
        except (ValueError, RuntimeError) as error:
            raise ValueError(f"target_formation: {error}") from None
        values["target_formation"] = slots
    return replace(settings, **values)
