"""The launch files under the real launch system."""

import sys
from pathlib import Path

import pytest

pytest.importorskip("launch_ros")

import live
from ament_index_python.packages import get_package_share_directory

from dq_eigen_ros.formation import Status

LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
arguments = [tuple(argument.split(":=")) for argument in sys.argv[2:]]
source = PythonLaunchDescriptionSource(sys.argv[1])
service = LaunchService()
service.include_launch_description(
    LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments)])
)
sys.exit(service.run())
"""


def launch(bench, file, *arguments):
    path = Path(get_package_share_directory("dq_eigen_ros"), "launch", file)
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


def test_the_demo_ends_by_itself(bench):
    process = launch(bench, "demo.launch.py")
    assert process.popen.wait(live.COMPILE_PATIENCE) == 0
    assert "Cut off from the largest: robot5." in process.output
