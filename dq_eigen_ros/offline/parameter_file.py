"""The node's own parameter file, read without ROS."""

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..config import parse_setting, read_yaml
from ..config.names import PARAMETERS, SETTINGS, suggestion
from ..config.sections import NODE_NAME, Section, check_dropped, is_known, meant_for, read_sections


class ParameterFile(NamedTuple):
    values: dict[str, Any]
    namespace: str
    warnings: list[str]


def read_parameter_file(path: Path, namespace: str | None) -> ParameterFile:
    """What the monitor in `namespace` would get. None stands for the file's only monitor."""
    read_yaml(path)  # refuses twins
    sections, warnings = read_sections(path)
    namespace = namespace or _only_namespace(path, sections)
    node = f"{namespace.rstrip('/')}/{NODE_NAME}"
    used = meant_for(sections, node)
    warnings += check_dropped(path, sections, used, node)
    if not used:
        raise ValueError(f"{path}: no ros__parameters for {node} or /**")

    values = {}
    for name, given in {n: v for section in used for n, v in section.values.items()}.items():
        if name in SETTINGS:
            value = yaml.BaseLoader("").construct_document(given)
            if "polynomial" in SETTINGS[name].metadata and isinstance(value, list):
                value = ",".join(map(str, value))
            try:
                is_text = isinstance(value, str)
                values[name] = parse_setting(SETTINGS[name], value) if is_text else value
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
        elif not is_known(name):
            hint = suggestion(name, PARAMETERS)
            warnings.append(f"{path}: ignoring the unknown parameter {name!r}.{hint}")
    return ParameterFile(values, namespace, warnings)


def _only_namespace(path: Path, sections: list[Section]) -> str:
    keys = [section.key.rpartition("/") for section in sections if "*" not in section.key]
    found = sorted({namespace or "/" for namespace, _, name in keys if name == NODE_NAME})
    if len(found) > 1:
        raise ValueError(f"{path}: choose a monitor with --namespace: {', '.join(found)}")
    return found[0] if found else "/"
