"""The node's own parameter file, read without ROS."""

import re
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from ..config import parse_setting, read_yaml
from ..formation import Settings

NODE = "/formation_monitor"
_NODE_ONLY = ("use_sim_time", "marker_frame", "qos_overrides", "start_type_description_service")


class ParameterFile(NamedTuple):
    values: dict[str, Any]
    namespace: str
    unknown: list[str]


def _sections(content: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each `ros__parameters` mapping, with the node name or pattern that it stands under."""
    if isinstance(content, dict) and path.count("/") < 8:
        for key, value in content.items():
            if key != "ros__parameters":
                yield from _sections(value, f"{path}/{key.strip('/')}")
            elif isinstance(value, dict):
                yield path, value


def read_parameter_file(path: Path, namespace: str | None) -> ParameterFile:
    """What the monitor in `namespace` would get. None stands for the file's only monitor."""
    sections = list(_sections(read_yaml(path)))
    if namespace is None:
        found = {
            n.removesuffix(NODE) or "/" for n, _ in sections if n.endswith(NODE) and "*" not in n
        }
        if len(found) > 1:
            raise ValueError(
                f"{path}: choose a monitor with --namespace: {', '.join(sorted(found))}"
            )
        namespace = found.pop() if found else "/"
    node = namespace.rstrip("/") + NODE
    # As in rcl, `/*` is one segment and `/**` is any number.
    ours = [
        values
        for name, values in sections
        if re.fullmatch(re.escape(name).replace(r"/\*\*", "(/.+)?").replace(r"/\*", "/[^/]+"), node)
    ]
    if not ours:
        raise ValueError(f"{path}: no ros__parameters for {node} or /**")

    given = {name: value for values in ours for name, value in values.items()}
    result = {}
    for setting in fields(Settings):
        if setting.name in given:
            value = given.pop(setting.name)
            is_scalar = isinstance(value, str) and isinstance(setting.default, int | float)
            try:
                result[setting.name] = parse_setting(setting, value) if is_scalar else value
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
    return ParameterFile(result, namespace, [n for n in given if not n.startswith(_NODE_ONLY)])
