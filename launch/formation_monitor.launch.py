"""Starts formation_monitor. An argument that is given wins over the parameter file."""

from dataclasses import fields
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from dq_eigen_ros.config import parse_setting
from dq_eigen_ros.formation import Settings

OTHER_ARGUMENTS = {
    "namespace": "Namespace of the node",
    "params_file": "ROS parameter file",
    "use_sim_time": "true to follow /clock",
    "marker_frame": "frame_id of the markers",
}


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

    files = [Path(given["params_file"]).expanduser()] if "params_file" in given else []
    if files and not files[0].is_file():  # launch_ros would only warn, and run on the defaults
        raise ValueError(f"params_file: there is no file {files[0]}")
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
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=description)
                for name, description in arguments.items()
            ),
            OpaqueFunction(function=_monitor),
        ]
    )
