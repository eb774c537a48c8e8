"""Starts formation_monitor. An argument that is given wins over the parameter file."""

import atexit
import os
import sys
import tempfile
from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import Node

from dq_eigen_ros.ros.launch_plan import ARGUMENTS, CONSOLE_BESIDE, Plan, plan_launch
from launch import LaunchContext, LaunchDescription


def _monitor(plan: Plan) -> Node:
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".yaml", delete=False) as file:
        atexit.register(os.unlink, file.name)
        file.write(plan.parameter_file())
    logger = plan.node[1:].replace("/", ".")
    return Node(
        package="dq_eigen_ros",
        executable="formation_monitor",
        name=plan.name,
        namespace=plan.namespace,
        parameters=[file.name] if plan.values else None,
        ros_arguments=["--log-level", f"{logger}:={plan.log_level}"],
        additional_env={CONSOLE_BESIDE: "1"} if plan.console else None,
        output="screen",
    )


def _console(plan: Plan) -> Node:
    topics = ("eigenvalues", "findings", "summary")
    return Node(
        package="dq_eigen_ros",
        executable="formation_console",
        name=f"{plan.name}_console",
        namespace=plan.namespace,
        remappings=[(f"formation_monitor/{topic}", f"{plan.node}/{topic}") for topic in topics],
        output="screen",
    )


def _rviz(plan: Plan) -> Node:
    try:
        get_package_share_directory("rviz2")
    except PackageNotFoundError:
        raise ValueError("monitor_rviz: the package rviz2 is not installed") from None
    view = Path(get_package_share_directory("dq_eigen_ros"), "config", "formation_monitor.rviz")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=plan.namespace,
        arguments=["-d", str(view), "-f", plan.marker_frame],
        remappings=[("/formation_monitor/markers", f"{plan.node}/markers")],
    )


def _nodes(context: LaunchContext) -> list[Node]:
    included = Path(__file__).name not in (Path(word).name for word in sys.argv)
    plan = plan_launch(context.launch_configurations, included)
    logger = get_logger(plan.node)
    for line in plan.origins:
        logger.info(line)
    for line in plan.warnings:
        logger.warning(line)
    wanted = {_monitor: True, _console: plan.console, _rviz: plan.rviz}
    return [node(plan) for node in wanted if wanted[node]]


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    # The declarations come last, so that a default cannot pass for a given argument. The group
    # keeps them from reaching a launch file that includes this one.
    return LaunchDescription([GroupAction([OpaqueFunction(function=_nodes), *declarations])])
