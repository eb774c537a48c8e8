"""The text of the parameter file and the target formation. Names from a bag stay text in both."""

import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...config.target_formation import FORMAT_VERSION
from ...formation import Settings
from ...formation.measurement import Pose
from ..text import printable
from .estimate import Draft

WIDTH = 100
FROM_THE_LAW = "The shape that the control law wants"


def _comment(text: str, indent: str = "") -> list[str]:
    start = f"{indent}# "
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=start,
        subsequent_indent=start,
        break_on_hyphens=False,
    )


def as_yaml(value: Any) -> str:
    """On one line, and so that ROS reads the same type: `7` as a name is quoted, `2.0` no `2`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(np.format_float_positional(value + 0.0, trim="0"))
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_yaml, value or ['']))}]"  # ROS cannot carry an empty list
    if isinstance(value, int):
        return str(value)
    return str(
        yaml.safe_dump(str(value), default_style='"', allow_unicode=True, width=2**31)
    ).strip()


def given_values(given: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """The user's own values, in their checked form. A path is to hold from any folder."""
    values = {name: getattr(settings, name) for name in given}
    if "target_formation" in given:
        path = given["target_formation"]
        values["target_formation"] = str(Path(path).expanduser().resolve()) if path else ""
    return values


def parameter_lines(draft: Draft, bag_name: str, damage: Sequence[str]) -> Iterator[str]:
    yield from _comment(f"For formation_monitor, written by dq-eigen init from {bag_name}.")
    if damage:
        yield from _comment(
            f"The bag is damaged, and this is from what could be read. {' '.join(damage)}"
        )
    yield from ("/**:", "  ros__parameters:")
    ordered = sorted(
        fields(Settings), key=lambda each: not each.name.endswith(("topics", "agents"))
    )
    for name in (each.name for each in ordered if each.name in draft.values):
        yield from _comment(draft.comments[name], "    ")
        yield f"    {name}: {as_yaml(draft.values[name])}"
    for names, cause in draft.missing.items():
        yield ""
        yield from _comment(f"Left out: {names}. {cause}", "    ")


def may_write_formation(path: Path, force: bool) -> bool:
    """Whether a target formation that nobody asked for may go there.

    Not even `force` lets it replace a file that the user wrote, or chose with --shape-at.
    """
    if not (force and path.is_file()):
        return not os.path.lexists(path)
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(len(FROM_THE_LAW) + 2) == f"# {FROM_THE_LAW}"


def formation_lines(time: float | None, poses: Mapping[str, Pose], bag_name: str) -> Iterator[str]:
    """`time` is that of the poses, or None if they are the ones that the law wants."""
    origin = (
        f"{FROM_THE_LAW} in {bag_name}"
        if time is None
        else f"The shape of {bag_name} at {time:g} s"
    )
    yield from _comment(f"{origin}, written by dq-eigen init.")
    yield from (f"format_version: {FORMAT_VERSION}", "agents:")
    for name, pose in poses.items():
        translation, rotation = (as_yaml([round(float(x), 5) for x in part]) for part in pose)
        yield f"  {as_yaml(name)}: {{translation: {translation}, rotation_xyzw: {rotation}}}"
