"""The monitor watches a simulated fleet for 75 s, or in a loop. Traffic stays on this machine."""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, LogInfo, SetEnvironmentVariable, Shutdown
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    config = Path(get_package_share_directory("dq_eigen_ros")) / "config"
    controller = PathJoinSubstitution([str(config), LaunchConfiguration("controller")])
    parameters = [controller, {"target_formation": str(config / "demo_formation.yaml")}]
    common = {"package": "dq_eigen_ros", "output": "screen", "output_format": "{line}"}
    loopback = ("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        loopback = ("ROS_LOCALHOST_ONLY", "1")
    domain = LaunchConfiguration("domain_id")
    loop = {"loop": ParameterValue(LaunchConfiguration("loop"), value_type=bool)}
    reach = ["To reach the demo from another terminal: export ROS_DOMAIN_ID=", domain]
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "domain_id",
                default_value="59",
                description="ROS_DOMAIN_ID of the demo, apart from any real fleet",
            ),
            DeclareLaunchArgument(
                "loop",
                default_value="false",
                description="Repeat the story until Ctrl-C",
                choices=["true", "false", "True", "False"],
            ),
            DeclareLaunchArgument(
                "controller",
                default_value="demo.yaml",
                description="Parameter file of the fleet's controller, in config/ or by its whole "
                "path: also demo_leader.yaml and demo_second_order.yaml",
            ),
            LogInfo(msg=[*reach, " ", "=".join(loopback)]),
            SetEnvironmentVariable(*loopback),
            SetEnvironmentVariable("ROS_DOMAIN_ID", domain),
            Node(
                executable="formation_monitor",
                parameters=parameters,
                ros_arguments=["--log-level", "warn"],  # the console prints the status
                **common,
            ),
            Node(executable="formation_console", **common),
            Node(
                executable="formation_simulator",
                parameters=[*parameters, loop],
                on_exit=Shutdown(),
                **common,
            ),
        ]
    )
