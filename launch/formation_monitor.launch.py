"""Starts formation_monitor. An argument that is given wins over the parameter file."""

import atexit
import os
import tempfile
from collections.abc import Container
from dataclasses import fields
from pathlib import Path

import yaml
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch_ros.actions import Node

from dq_eigen_ros.config import MAX_YAML_BYTES, parse_setting, read_text
from dq_eigen_ros.formation import Settings
from launch import LaunchContext, LaunchDescription

OTHER_ARGUMENTS = {
    "namespace": "Namespace of the node",
    "params_file": "ROS parameter file",
    "use_sim_time": "true to follow /clock",
    "marker_frame": "frame_id of the markers",
}


def _remove(node: yaml.Node | None, names: Container[str]) -> None:
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.value == "ros__parameters" and isinstance(value, yaml.MappingNode):
            value.value = [entry for entry in value.value if entry[0].value not in names]
        else:
            _remove(value, names)


def _copy_without(path: Path, names: Container[str]) -> Path:
    """The parameter file, less what the arguments replace.

    Coming later is not enough to win: under one node name, rcl keeps `gain: 7` over a later 2.0.
    Reading the file here also makes a missing one an error, where launch_ros would only warn.
    """
    document = yaml.compose(read_text(path, MAX_YAML_BYTES))
    _remove(document, names)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".yaml", delete=False) as copy:
        atexit.register(os.unlink, copy.name)
        if document:
            yaml.serialize(document, copy, allow_unicode=True)
    return Path(copy.name)


def _monitor(context: LaunchContext) -> list[Node]:
    given = {name: text for name, text in context.launch_configurations.items() if text}
    values = {s.name: parse_setting(s, given[s.name]) for s in fields(Settings) if s.name in given}
    if "marker_frame" in given:
        values["marker_frame"] = given["marker_frame"]
    if "use_sim_time" in given:
        truth = given["use_sim_time"].lower()
        if truth not in ("true", "false", "1", "0"):
            raise ValueError(f"use_sim_time: expected true or false, got {truth!r}")
        values["use_sim_time"] = truth in ("true", "1")

    files = []
    if "params_file" in given:
        files.append(_copy_without(Path(given["params_file"]).expanduser(), values))
    return [
        Node(
            package="dq_eigen_ros",
            executable="formation_monitor",
            name="formation_monitor",
            namespace=given.get("namespace", ""),
            parameters=[*files, values],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = OTHER_ARGUMENTS | {s.name: s.metadata["doc"] for s in fields(Settings)}
    declarations = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in arguments.items()
    ]
    # The group keeps these empty defaults from reaching a launch file that includes this one.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=_monitor)])])
