"""The launch files under the real launch system."""

import re
import sys
from pathlib import Path

import pytest

pytest.importorskip("launch_ros")

import live
from ament_index_python.packages import get_package_share_directory
from dq_eigen_ros.msg import Eigenvalues, Stability
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from rcl_interfaces.srv import GetParameters
from tf2_msgs.msg import TFMessage

from dq_eigen_ros.formation import Status

LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource
arguments = [tuple(argument.split(":=")) for argument in sys.argv[2:]]
source = AnyLaunchDescriptionSource(sys.argv[1])
service = LaunchService()
service.include_launch_description(
    LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments)])
)
sys.exit(service.run())
"""


NAV2_PARENT = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace

def generate_launch_description():
    own = dict(namespace="team_a", timeout="30", name="r1", rviz="true", control_dealy="0.1")
    return LaunchDescription([
        *(DeclareLaunchArgument(name, default_value=value) for name, value in own.items()),
        GroupAction([
            PushRosNamespace(LaunchConfiguration("namespace")), IncludeLaunchDescription(%r)
        ]),
    ])
"""
MONITOR = Path(get_package_share_directory("dq_eigen_ros"), "launch", "formation_monitor.launch.py")
MANUAL = Path(__file__).resolve().parents[2] / "docs" / "launch.md"


def launch(bench, file, *arguments):
    path = MONITOR.parent / file
    return bench.start([sys.executable, "-c", LAUNCH, str(path), *arguments])


@pytest.mark.parametrize("key", ["/**", "/fleet/formation_monitor"])
def test_arguments_win_over_the_parameter_file(bench, tmp_path, key):
    file = tmp_path / "fleet.yaml"
    file.write_text(f"{key}:\n  ros__parameters:\n    gain: 7\n    sensing_radius: 3.0\n")
    arguments = ["namespace:=fleet", "gain:=2", "pose_topics:=/mocap/r{agent}", "agents:=1,02"]
    process = launch(bench, "formation_monitor.launch.py", f"params_file:={file}", *arguments)
    monitor = bench.attach(process, "/fleet")
    bench.stream("/mocap/r1", live.pose((0, 0, 0)))
    bench.stream("/mocap/r02", live.pose((2, 0, 0)))
    report = monitor.expect(Status.STABLE)
    assert report.agents == ["02", "1"]
    assert report.convergence_rate == pytest.approx(4)
    assert process.stop() == 0
    assert "finished cleanly" in process.output


def test_an_argument_may_replace_all_that_a_file_holds(bench, tmp_path):
    file = tmp_path / "fleet.yaml"
    file.write_text("/**:\n  ros__parameters:\n    gain: 7\n")
    process = launch(bench, "formation_monitor.launch.py", f"params_file:={file}", "gain:=2")
    monitor = bench.attach(process)
    bench.stream("/relative_poses", live.transform("a", "b", (1, 0, 0)))
    assert monitor.expect(Status.STABLE).convergence_rate == pytest.approx(4)


def test_a_missing_parameter_file_is_an_error(bench):
    process = launch(bench, "formation_monitor.launch.py", "params_file:=/nowhere.yaml")
    assert process.popen.wait(live.PATIENCE) != 0
    assert "/nowhere.yaml: No such file" in process.output


def test_a_bare_section_applies_in_a_namespace(bench, tmp_path):
    file = tmp_path / "fleet.yaml"
    file.write_text("formation_monitor:\n  ros__parameters:\n    control_delay: 9\n")
    process = launch(bench, MONITOR, f"params_file:={file}", "namespace:=team_a")
    monitor = bench.attach(process, "/team_a")
    bench.stream("/relative_poses", live.transform("a", "b", (1, 0, 0)))
    monitor.expect(Status.UNSTABLE)
    assert f"control_delay = 9, from {file}, under /formation_monitor" in process.output


def test_an_argument_at_its_default_wins_and_text_stays_text(bench, tmp_path):
    file = tmp_path / "fleet.yaml"
    file.write_text(
        "/**:\n  ros__parameters:\n    gain: 7\n    only_agents: true\n    links: []\n"
        "    qos_overrides:\n      /relative_poses:\n        subscription: {depth: 7}\n"
    )
    arguments = ["gain:=1.0", "only_agents:=false", "agents:=1e3,y", "marker_frame:=7", "rate:="]
    monitor = bench.attach(launch(bench, MONITOR, f"params_file:={file}", *arguments))
    bench.stream("/relative_poses", live.transform("1e3", "y", (1, 0, 0)))
    assert monitor.expect(Status.STABLE).convergence_rate == pytest.approx(2)
    names = ["only_agents", "marker_frame", "qos_overrides./relative_poses.subscription.depth"]
    only, frame, depth = monitor.call(GetParameters, "get_parameters", names=names).values
    assert (only.bool_value, frame.string_value, depth.integer_value) == (False, "7", 7)


def test_a_renamed_monitor_with_its_console(bench):
    arguments = ["monitor_name:=left", "monitor_console:=true", "monitor_log_level:=error"]
    process = launch(bench, MONITOR, "namespace:=team_a", *arguments)
    reports = bench.listen(Stability, "/team_a/left/stability")
    bench.stream("/relative_poses", live.transform("a", "b", (1, 0, 0)))
    process.wait_for_output("STABLE", live.COMPILE_PATIENCE)
    assert live.wait_for(lambda: reports)
    assert "Ready" not in process.output


def test_with_a_console_each_reason_is_printed_once(bench):
    process = launch(bench, MONITOR, "monitor_console:=true", "control_delay:=9")
    bench.stream("/relative_poses", live.transform("a", "b", (1, 0, 0)))
    process.wait_for_output("[unstable_loop]", live.COMPILE_PATIENCE)
    process.wait_for_output("[formation_monitor]: UNSTABLE")
    assert process.output.count("[unstable_loop]") == 1


def test_a_parent_that_forwards_its_arguments_and_pushes_its_namespace(bench, tmp_path):
    (tmp_path / "parent.launch.py").write_text(NAV2_PARENT % str(MONITOR))
    process = launch(bench, tmp_path / "parent.launch.py")
    bench.attach(process, "/team_a")
    assert "timeout = 30.0, from the including launch file" in process.output
    assert "repeats the pushed namespace" in process.output
    assert process.output.count("unknown argument") == 1
    assert "Did you mean 'control_delay'?" in process.output


@pytest.mark.parametrize(("language", "suffix"), [("python", "py"), ("xml", "xml")])
def test_the_manuals_include_forwards_nothing(bench, tmp_path, language, suffix):
    parent = tmp_path / f"parent.launch.{suffix}"
    parent.write_text(re.search(f"```{language}\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1])
    monitor = bench.attach(launch(bench, parent, "timeout:=30"), "/team_a")
    values = monitor.call(GetParameters, "get_parameters", names=["timeout", "gain"]).values
    assert [value.double_value for value in values] == [1.0, 2.0]


def test_a_parent_remaps_the_poses_to_tf(bench, tmp_path):
    parent = tmp_path / "parent.launch.xml"
    parent.write_text(
        f'<launch><set_remap from="~/poses" to="/tf"/><include file="{MONITOR}"/></launch>'
    )
    monitor, received = bench.attach(launch(bench, parent)), bench.listen(TFMessage, "/tf")
    bench.stream("/relative_poses", live.transform("a", "b", (1, 0, 0)))
    _, second = live.wait_for(lambda: received)[0][1].transforms
    assert (second.header.frame_id, second.child_frame_id) == ("a", "formation_monitor/b")
    assert second.transform.translation.x == pytest.approx(1)
    assert monitor.expect(Status.STABLE).agents == ["a", "b"]


def test_the_declared_defaults_are_the_real_ones():
    description = get_launch_description_from_python_launch_file(str(MONITOR))
    defaults = {a.name: a.default_value[0].text for a in description.get_launch_arguments()}
    assert (defaults["timeout"], defaults["only_agents"]) == ("1.0", "false")
    assert defaults["relative_pose_topics"] == "/relative_poses,/*/relative_poses"


def test_the_demo_loops(bench):
    domain = bench.context.get_domain_id()
    process = launch(bench, "demo.launch.py", "loop:=true", f"domain_id:={domain}")
    spectra = bench.listen(Eigenvalues, "/formation_monitor/eigenvalues")
    fault = "robot2 starts to see"
    live.wait_for(lambda: process.output.count(fault) == 2, patience=live.COMPILE_PATIENCE)
    story, restart = process.output.split(fault)[1].split("The gain is lowered again")
    assert "[suspect_link]" in story
    assert "[suspect_link]" not in restart
    assert f"export ROS_DOMAIN_ID={domain} " in process.output
    assert 5 < spectra[-1][1].standard[-1] < 6  # six, all linked, with weights a little under 1
    assert process.stop() == 0


def test_the_demo_ends_by_itself(bench):
    process = launch(bench, "demo.launch.py")
    assert process.popen.wait(live.COMPILE_PATIENCE) == 0
    assert "Cut off from the largest: robot5." in process.output
