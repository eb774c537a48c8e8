"""From launch arguments to the monitor's name and parameters. Imports nothing of ROS.

The prefix `monitor_` keeps arguments apart from a parent launch file's `name`, `log_level` or
`rviz`. An unknown argument gets a warning. In an include only a near miss does, since other names
may be the parent's.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..config.names import PARAMETERS, SETTINGS, near_miss, suggestion
from ..config.sections import NODE_NAME, check_dropped, meant_for, read_sections
from ..config.values import parse_setting, parse_truth

LOG_LEVELS = ("debug", "info", "warn", "error", "fatal")
CONSOLE_BESIDE = "DQ_EIGEN_CONSOLE_BESIDE"
"""Set in the monitor's environment where a console on the same screen says the reasons."""
_NAME = "[A-Za-z_][A-Za-z0-9_]*"
# What launch and launch_ros keep among the arguments.
_OF_LAUNCH = ("launch-prefix", "emulate_tty", "sigterm_", "sigkill_", "ros_", "global_params")


class Argument(NamedTuple):
    default: str
    description: str


def _typed(default: Any) -> str:
    """A default as it would be typed."""
    if isinstance(default, tuple):
        return ",".join(map(str, default))
    if isinstance(default, bool):
        return str(default).lower()
    return "" if default is None else str(default)


# An include sees its parent's arguments, which are often called `name`, `rviz` or `log_level`.
ARGUMENTS = {
    "params_file": Argument("", "ROS parameter file; an argument wins over it"),
    "namespace": Argument("", "Namespace of the node"),
    "monitor_name": Argument(NODE_NAME, "Name of the node"),
    "monitor_log_level": Argument("info", f"Log level of the node: {', '.join(LOG_LEVELS)}"),
    "monitor_console": Argument("false", "true to print the reports"),
    "monitor_rviz": Argument("false", "true to show the markers in RViz"),
    "use_sim_time": Argument("false", "true to follow /clock"),
    "marker_frame": Argument("formation", "frame_id of the markers"),
    **{name: Argument(_typed(s.default), s.metadata["doc"]) for name, s in SETTINGS.items()},
}


class Value(NamedTuple):
    content: yaml.Node
    origin: str

    @property
    def text(self) -> str:
        items = (
            self.content.value if isinstance(self.content, yaml.SequenceNode) else [self.content]
        )
        return ",".join(i.value if isinstance(i, yaml.ScalarNode) else "..." for i in items)


@dataclass
class Plan:
    name: str
    log_level: str
    console: bool
    rviz: bool
    namespace: str = "/"
    values: dict[str, Value] = field(default_factory=dict)
    origins: list[str] = field(default_factory=list)
    """Lines that say where each value came from."""
    warnings: list[str] = field(default_factory=list)

    @property
    def node(self) -> str:
        return f"{self.namespace.rstrip('/')}/{self.name}"

    @property
    def marker_frame(self) -> str:
        value = self.values.get("marker_frame")
        return value.text if value else ARGUMENTS["marker_frame"].default

    def parameter_file(self) -> str:
        """Each parameter once. Coming later is not enough to win: rcl keeps 7 over a later 2.0."""
        values = _mapping({name: value.content for name, value in self.values.items()})
        document = _mapping({self.node: _mapping({"ros__parameters": values})})
        return str(yaml.serialize(document, allow_unicode=True))


def plan_launch(configurations: Mapping[str, Any], included: bool) -> Plan:
    """`configurations` are those of launch, before any default. An empty one is not given."""
    given = {name: text for name, text in configurations.items() if text}
    options = {name: given.get(name, argument.default) for name, argument in ARGUMENTS.items()}
    plan = Plan(
        _matching("monitor_name", options, _NAME, "a name of letters, digits and _"),
        _matching(
            "monitor_log_level", options, f"(?i){'|'.join(LOG_LEVELS)}", " or ".join(LOG_LEVELS)
        ),
        parse_truth("monitor_console", options["monitor_console"]),
        parse_truth("monitor_rviz", options["monitor_rviz"]),
    )
    namespace = _matching("namespace", options, f"/?({_NAME}(/{_NAME})*/*)?", "a ROS namespace")
    _place(plan, given.get("ros_namespace", "/"), namespace)
    if "params_file" in given:
        _read_file(plan, Path(given["params_file"]).expanduser())
    origin = "the including launch file" if included else "the command line"
    _read_arguments(plan, given, origin)
    _list_origins(plan, given, origin)
    _warn_of_unknown(plan, given, included)
    return plan


def _matching(name: str, options: Mapping[str, str], pattern: str, expected: str) -> str:
    if not re.fullmatch(pattern, options[name]):
        raise ValueError(f"{name}: expected {expected}, got {options[name]!r}")
    return options[name]


def _place(plan: Plan, pushed: str, namespace: str) -> None:
    """Join the namespaces as launch_ros does, but not one with itself."""
    joined = namespace if namespace.startswith("/") else f"{pushed.rstrip('/')}/{namespace}"
    plan.namespace = joined.rstrip("/") or "/"
    if namespace and pushed.endswith(f"/{namespace.rstrip('/')}") and namespace != "/":
        plan.warnings.append(
            f"namespace:={namespace} repeats the pushed namespace, so the node runs in {pushed}. "
            f"To have it twice, give namespace:={plan.namespace}."
        )
        plan.namespace = pushed


def _read_file(plan: Plan, path: Path) -> None:
    sections, strays = read_sections(path)
    if strays:
        raise ValueError(strays[0])
    used = meant_for(sections, plan.node)
    plan.warnings += check_dropped(path, sections, used, plan.node)
    if not used:  # as with a parent's own params_file
        plan.warnings.append(f"{path}: no ros__parameters for {plan.node} or /**.")
    for section in used:
        for name, content in section.values.items():
            value = Value(content, f"{path}, under {section.key}")
            if name in SETTINGS and "polynomial" in SETTINGS[name].metadata:
                # ROS refuses a list that mixes whole numbers with others, such as [0.5, 1].
                value = value._replace(content=_content(parse_setting(SETTINGS[name], value.text)))
            plan.values[name] = value


def _read_arguments(plan: Plan, given: Mapping[str, Any], origin: str) -> None:
    for name in (name for name in PARAMETERS if name in given):
        value = given[name]
        if name in SETTINGS:
            value = parse_setting(SETTINGS[name], value)
        elif name == "use_sim_time":
            value = parse_truth(name, value)
        old = plan.values.get(name)
        over = f", in place of {old.text} from {old.origin}" if old else ""
        plan.values[name] = Value(_content(value), origin + over)


def _list_origins(plan: Plan, given: Mapping[str, Any], origin: str) -> None:
    lines = {n: (given[n], origin) for n in ARGUMENTS if n in given and n not in PARAMETERS}
    shared_files = []
    for shared in given.get("global_params", ()):
        if not isinstance(shared, tuple):
            shared_files.append(f"whatever else {shared} sets, from SetParametersFromFile")
        elif shared[0] in PARAMETERS:
            lines[shared[0]] = (shared[1], "SetParameter")
    lines |= {n: (value.text, value.origin) for n, value in plan.values.items() if n in PARAMETERS}
    plan.origins = [f"{name} = {text or 'none'}, from {at}" for name, (text, at) in lines.items()]
    plan.origins += shared_files


def _warn_of_unknown(plan: Plan, given: Mapping[str, Any], included: bool) -> None:
    """In an include most unknown names are the parent's own, so only near misses count."""
    for name in given:
        known = name in ARGUMENTS or name.startswith(_OF_LAUNCH)
        if not known and (not included or near_miss(name, ARGUMENTS)):
            hint = suggestion(name, ARGUMENTS)
            plan.warnings.append(f"Ignoring the unknown argument {name!r}.{hint}")


def _content(value: Any) -> yaml.Node:
    """Text is quoted, or ROS would take an agent called `1e3` or `y` for another type."""
    if isinstance(value, list):
        return yaml.SequenceNode(
            "tag:yaml.org,2002:seq", list(map(_content, value)), flow_style=True
        )
    if isinstance(value, str):
        return yaml.ScalarNode("tag:yaml.org,2002:str", value, style='"')
    return yaml.representer.SafeRepresenter().represent_data(value)


def _mapping(entries: Mapping[str, yaml.Node]) -> yaml.Node:
    return yaml.MappingNode("tag:yaml.org,2002:map", [(_content(k), v) for k, v in entries.items()])
