"""The monitor watches a simulated fleet for 30 s. All traffic stays on this machine."""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, SetEnvironmentVariable, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    config = Path(get_package_share_directory("dq_eigen_ros")) / "config"
    parameters = [config / "demo.yaml", {"target_formation": str(config / "demo_formation.yaml")}]
    common = {"package": "dq_eigen_ros", "output": "screen", "output_format": "{line}"}
    loopback = ("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        loopback = ("ROS_LOCALHOST_ONLY", "1")
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "domain_id",
                default_value="59",
                description="ROS_DOMAIN_ID of the demo, apart from any real fleet",
            ),
            SetEnvironmentVariable(*loopback),
            SetEnvironmentVariable("ROS_DOMAIN_ID", LaunchConfiguration("domain_id")),
            Node(executable="formation_monitor", parameters=parameters, **common),
            Node(executable="formation_console", **common),
            Node(
                executable="formation_simulator",
                parameters=parameters,
                on_exit=Shutdown(),
                **common,
            ),
        ]
    )
