"""The fields of Settings as ROS parameters."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import Field
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..config import updated
from ..config.names import PARAMETERS, SETTINGS, suggestion
from ..formation import Settings
from .arguments import check_parameter_files


def overrides(node: Node) -> dict[str, Parameter]:
    """What the command line and parameter files gave the node. rclpy has no public view of it."""
    return node._parameter_overrides


def given_settings(node: Node) -> dict[str, Any]:
    return {name: _value(p) for name, p in overrides(node).items() if name in SETTINGS}


def declare_settings(node: Node, on_change: Callable[[Settings], None]) -> Settings:
    """Declare every setting. A bad value is a ValueError now, and is refused if set later."""
    for warning in check_parameter_files(sys.argv, node.get_fully_qualified_name()):
        node.get_logger().warning(warning)
    given = given_settings(node)
    settings = updated(Settings(), given)
    for name, setting in SETTINGS.items():
        node.declare_parameter(name, None, _descriptor(setting), ignore_override=True)
        node.set_parameters([_in_force(name, settings, given)])

    def on_set(parameters: list[Parameter]) -> SetParametersResult:
        nonlocal settings
        changes = {p.name: p.value for p in parameters if p.name in SETTINGS}
        if changes:
            try:
                candidate = updated(settings, changes)
                on_change(candidate)
            except ValueError as error:
                return SetParametersResult(successful=False, reason=str(error))
            settings = candidate
            # rclpy stores what this list holds afterwards, and Humble has no other hook for it.
            parameters[:] = [
                _in_force(p.name, settings, changes) if p.name in changes else p for p in parameters
            ]
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)
    return settings


def warn_of_unknown(node: Node) -> None:
    """ROS ignores a misspelt parameter, and a misspelt `control_delay` would hide instability."""
    for name in overrides(node):
        # A subscription's overrides are declared when its topic appears.
        is_for_later = name.startswith("qos_overrides.") and ".subscription." in name
        if not (node.has_parameter(name) or is_for_later):
            hint = suggestion(name, PARAMETERS)
            node.get_logger().warning(f"Ignoring the unknown parameter {name!r}.{hint}")


def _in_force(name: str, settings: Settings, given: Mapping[str, Any]) -> Parameter:
    """A setting as it was understood: "a,b" is a list, and 2 is 2.0."""
    value = getattr(settings, name)
    if name == "target_formation":
        return Parameter(name, value=given.get(name, ""))
    if "polynomial" in SETTINGS[name].metadata:
        return Parameter(name, Parameter.Type.DOUBLE_ARRAY, list(value))
    if isinstance(value, tuple):  # an empty list has no type of its own
        return Parameter(name, Parameter.Type.STRING_ARRAY, list(value))
    return Parameter(name, value=value)


def _value(parameter: Parameter) -> Any:
    """A parameter file's `[]` arrives with no type and no value."""
    return [] if parameter.value is None else parameter.value


def _descriptor(setting: Field[Any]) -> ParameterDescriptor:
    # Typed dynamically, since users write `gain: 2` for 2.0. Settings checks the type.
    descriptor = ParameterDescriptor(description=setting.metadata["doc"], dynamic_typing=True)
    if "range" in setting.metadata:
        low, high = setting.metadata["range"]
        if isinstance(setting.default, int):
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
