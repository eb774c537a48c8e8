"""Settings from outside Python: text files, the target formation, and named values."""

import codecs
from collections.abc import Mapping
from dataclasses import Field, replace
from pathlib import Path
from typing import Any

import yaml

from .formation import Settings

FORMAT_VERSION = 1
MAX_YAML_BYTES = 2_000_000

TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "no", "n", "off", "0"), False),
}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text in UTF-8, 16 or 32, with plain newlines. Every failure is a ValueError."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise ValueError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"{path}:{line}: not {encoding.upper()} text (byte 0x{data[error.start]:02x}); "
            "save the file as UTF-8"
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


class _TextLoader(yaml.BaseLoader):
    """Keeps scalars as text, so that agents `007` and `no` keep their names, and refuses twins."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value!r} appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> Any:
    """A YAML file as dicts, lists and strings. Every failure is a ValueError."""
    try:
        return yaml.load(read_text(path, MAX_YAML_BYTES), _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"{path}{line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{path}: not YAML: {str(error).splitlines()[0]}") from None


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


def parse_truth(name: str, text: str) -> bool:
    """True or false, in any of the spellings that ROS takes."""
    word = text.strip().lower()
    if word not in TRUTHS:
        raise ValueError(f"{name}: expected true or false, got {text!r}")
    return TRUTHS[word]


def parse_setting(setting: Field[Any], text: str) -> Any:
    """A value as typed on a command line. A list is `a,b` or `[a, b]`."""
    if isinstance(setting.default, tuple):
        items = text.strip().removeprefix("[").removesuffix("]").split(",")
        return [item.strip().strip("'\"") for item in items]
    if isinstance(setting.default, bool):
        return parse_truth(setting.name, text)
    if "range" not in setting.metadata:
        return text
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{setting.name}: expected a number, got {text!r}") from None


def updated(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """Apply values as parameters and flags give them: `target_formation` is a path, or empty."""
    values = dict(values)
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
