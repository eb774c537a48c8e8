"""The fields of Settings as ROS parameters."""

from collections.abc import Callable, Sequence
from dataclasses import Field, fields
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
from ..formation import Settings

_SETTINGS = {setting.name: setting for setting in fields(Settings)}


def overrides(node: Node) -> dict[str, Parameter]:
    """What the command line and parameter files gave the node. rclpy has no public view of it."""
    return node._parameter_overrides


def declare_settings(node: Node, on_change: Callable[[Settings], None]) -> Settings:
    """Declare every setting. A bad value is a ValueError now, and is refused if set later."""
    given = {name: _value(p) for name, p in overrides(node).items() if name in _SETTINGS}
    settings = updated(Settings(), given)
    for name, setting in _SETTINGS.items():
        node.declare_parameter(name, None, _descriptor(setting), ignore_override=True)
        value = getattr(settings, name)
        if name == "target_formation":
            parameter = Parameter(name, value=given.get(name, ""))
        elif isinstance(value, tuple):  # an empty list has no type of its own
            parameter = Parameter(name, Parameter.Type.STRING_ARRAY, list(value))
        else:
            parameter = Parameter(name, value=value)
        node.set_parameters([parameter])

    def on_set(parameters: Sequence[Parameter]) -> SetParametersResult:
        nonlocal settings
        changes = {p.name: p.value for p in parameters if p.name in _SETTINGS}
        if changes:
            try:
                candidate = updated(settings, changes)
                on_change(candidate)
            except ValueError as error:
                return SetParametersResult(successful=False, reason=str(error))
            settings = candidate
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)
    return settings


def warn_of_unknown(node: Node) -> None:
    """ROS ignores a misspelt parameter, and a misspelt `control_delay` would hide instability."""
    for name in overrides(node):
        if not node.has_parameter(name) and not name.startswith("qos_overrides."):
            node.get_logger().warning(f"Ignoring the unknown parameter {name!r}.")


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
