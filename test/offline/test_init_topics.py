"""Which topics `dq-eigen init` takes for the commands."""

import re
from pathlib import Path

import pytest

from dq_eigen_ros.formation import Settings
from dq_eigen_ros.offline.init.command_topics import command_topics

TUTORIAL = Path(__file__).resolve().parents[2] / "docs" / "tutorial.md"
MEASURED = {
    "/{agent}/mavros/local_position/velocity_local": "TwistStamped",
    "/vrpn_mocap/{agent}/twist": "TwistStamped",
    "/{agent}/cmd_vel_legacy": "Twist",
    "/{agent}/magnetic_field": "Vector3",
    "/{agent}/goal_pose": "PoseStamped",
}


def found(patterns, given=()):
    topics = [
        (pattern.format(agent=agent), name if "/" in name else f"geometry_msgs/msg/{name}")
        for pattern, name in (MEASURED | patterns).items()
        for agent in ("uav1", "uav2", "uav3")
    ]
    return command_topics(topics, given, "/", Settings())


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        ("/{agent}/mavros/setpoint_velocity/cmd_vel_unstamped", "Twist"),
        ("/{agent}/mavros/setpoint_position/local", "PoseStamped"),
        ("/{agent}/diff_drive_controller/cmd_vel", "TwistStamped"),
        ("/{agent}/motion_reference/twist", "TwistStamped"),
        ("/ap/{agent}/cmd_vel", "TwistStamped"),
        ("/drive/{agent}", "Twist"),
        ("/{agent}/cmd_hover", "crazyflie_interfaces/msg/Hover"),
        ("/{agent}/cmd_velocity_world", "crazyflie_interfaces/msg/VelocityWorld"),
        ("/{agent}/velocity", "Vector3"),
    ],
)
def test_the_only_commands_are_found_beside_measured_velocities(pattern, name):
    assert found({pattern: name})[:3] == ([pattern], name == "PoseStamped", "")


def test_cmd_vel_goes_before_what_feeds_it():
    both = {"/{agent}/cmd_vel": "Twist", "/{agent}/cmd_vel_nav": "Twist"}
    assert found(both).patterns == ["/{agent}/cmd_vel"]
    assert found(both, ["/{agent}/cmd_vel_nav"]).patterns == ["/{agent}/cmd_vel_nav"]


@pytest.mark.parametrize(
    ("patterns", "given", "problem"),
    [
        (
            {"/{agent}/cmd_a": "Twist", "/{agent}/cmd_b": "PoseStamped"},
            (),
            "More than one .* --command-topics: /{agent}/cmd_a, /{agent}/cmd_b",
        ),
        ({"/{agent}/cmd_a": "Twist"}, ["/{agent}/x"], "on /{agent}/x. Choose .*: /{agent}/cmd_a"),
        (
            {"/{agent}/cmd_hover": "lab_msgs/msg/Hover"},
            (),
            "/uav1/cmd_hover.* are of other types",
        ),
        ({}, (), "Record each robot's commands too"),
    ],
)
def test_where_it_cannot_choose_it_says_what_there_is(patterns, given, problem):
    result = found(patterns, given)
    assert not result.patterns and re.search(problem, result.problem)


def test_the_tutorial_records_the_topics_of_every_stack():
    """rosbag2 searches each topic's name for the expression."""
    expression = re.search(r"ros2 bag record .* -e '(.*)'", TUTORIAL.read_text(encoding="utf-8"))[1]
    wanted = """
        /relative_poses /r1/relative_poses /tf /r1/tf /tf_static /r1/tf_static /r1/odom /poses
        /rigid_bodies /vrpn_mocap/r1/pose /vicon/r1/r1 /r1/detections_3d /cf1/pose /cf1/cmd_hover
        /cf1/cmd_velocity_world /cf1/cmd_position /cf1/cmd_full_state
        /px4_1/fmu/out/vehicle_odometry
        /px4_1/fmu/in/trajectory_setpoint /uav1/mavros/global_position/global /ap/v1/navsat
        /uav1/mavros/local_position/pose /uav1/mavros/setpoint_raw/local /ap/v1/geopose/filtered
        /uav1/mavros/setpoint_velocity/cmd_vel_unstamped /uav1/mavros/setpoint_position/local
        /ap/v1/cmd_vel /r1/diff_drive_controller/cmd_vel /drone1/motion_reference/twist
        /agent_0/velocity
    """
    assert [topic for topic in wanted.split() if not re.search(expression, topic)] == []
    assert not any(re.search(expression, t) for t in ("/r1/camera/image_raw", "/r1/scan", "/map"))
