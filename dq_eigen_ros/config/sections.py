"""The sections of a ROS parameter file, and which of them are meant for a monitor.

ROS drops a section without a word unless its key matches the node's full name.

For the node `/team_a/formation_monitor`:

- `/**`, `/*/formation_monitor` and the full name apply, also as nested keys.
- `formation_monitor`, or another end of the full name, is applied by the launch file and by
  `dq-eigen`. The node alone refuses it. For a renamed node with no section of its own name, those
  of `formation_monitor` count as such.
- Another monitor's key, or a misspelt one, is refused, or warned of if other settings reach the
  node. A section under any name is taken for a monitor's if it holds settings and nothing else.
- In a file with a section under the full name, those last two kinds belong to other monitors, and
  are ignored. So are other nodes' sections in any file.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from .names import PARAMETERS, SETTINGS, near_miss
from .text import compose_yaml

NODE_NAME = "formation_monitor"
MAX_DEPTH = 16
MAX_ENTRIES = 100_000  # aliases can make a small file endless


@dataclass
class Section:
    key: str
    """A node's full name, or a pattern."""
    values: dict[str, yaml.Node] = field(default_factory=dict)
    """By dotted name. Their types are left for ROS to decide."""

    def reaches(self, node: str) -> bool:
        """As in rclpy, `/*` is one segment and `/**` is any number."""
        pattern = re.escape(self.key).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
        return bool(re.fullmatch(pattern, node))

    @property
    def has_settings(self) -> bool:
        return any(name in SETTINGS for name in self.values)

    @property
    def is_a_monitors(self) -> bool:
        """By its name, or because it holds a monitor's settings and nothing else."""
        if near_miss(self.key.rpartition("/")[2], [NODE_NAME]):
            return any(near_miss(name, PARAMETERS) for name in self.values)
        return self.has_settings and all(
            is_known(name) or near_miss(name, PARAMETERS) for name in self.values
        )


def is_known(name: str) -> bool:
    return name in PARAMETERS or name.startswith(("qos_overrides", "start_type_description"))


def read_sections(path: Path) -> tuple[list[Section], list[str]]:
    """The sections in their order, and a complaint about each value that stands outside them."""
    sections: dict[str, Section] = {}
    strays = []
    document = compose_yaml(path)
    for count, (keys, value) in enumerate(_leaves(document, ()) if document else ()):
        if count > MAX_ENTRIES or len(keys) > MAX_DEPTH:
            raise ValueError(f"{path}: too many entries, or nested too deeply")
        if "ros__parameters" in keys[1:]:
            split = keys.index("ros__parameters", 1)
            key = "".join(f"/{part.strip('/')}" for part in keys[:split])
            section = sections.setdefault(key, Section(key))
            if name := ".".join(keys[split + 1 :]):
                section.values[name] = value
                continue
        if not isinstance(value, yaml.MappingNode):
            line = value.start_mark.line + 1
            strays.append(f"{path}:{line}: a value must be under `<node>: ros__parameters:`")
    return list(sections.values()), strays


def _leaves(node: yaml.Node, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], yaml.Node]]:
    is_setting = len(keys) > 1 and keys[-2] == "ros__parameters" and keys[-1] in SETTINGS
    if (
        is_setting
        or len(keys) > MAX_DEPTH
        or not (isinstance(node, yaml.MappingNode) and node.value)
    ):
        yield keys, node
        return
    for key, value in node.value:
        yield from _leaves(value, (*keys, key.value if isinstance(key, yaml.ScalarNode) else "?"))


def meant_for(sections: list[Section], node: str) -> list[Section]:
    """Those that reach the node, and those that did before it was renamed or put in a namespace.

    Of the keys that end its full name the longest counts. The default name stands in for one that
    the file does not have.
    """
    namespace, _, name = node.rpartition("/")
    parts, keys = namespace.split("/")[1:], {section.key for section in sections}
    tails = ["/".join(["", *parts[start:]]) for start in range(len(parts) + 1)]

    def sections_of(last: str) -> list[Section]:
        exact = next((f"{tail}/{last}" for tail in tails if f"{tail}/{last}" in keys), None)
        return [s for s in sections if s.key == exact or s.reaches(f"{namespace}/{last}")]

    own = sections_of(name)
    return own if any(s.key.endswith(f"/{name}") for s in own) else sections_of(NODE_NAME)


def check_dropped(path: Path, sections: list[Section], used: list[Section], node: str) -> list[str]:
    """Warn of a monitor's section that is not used. With no settings in its place, refuse."""
    dropped = [s.key for s in sections if s not in used and s.is_a_monitors]
    if not dropped or any(s.key == node and s in sections for s in used):
        return []
    problem = f"{path}: the settings under {', '.join(dropped)} do not reach the node {node}"
    if not any(section.has_settings for section in used):
        raise ValueError(f"{problem}; put them under that name or /**, or change the namespace")
    return [f"{problem}."]
