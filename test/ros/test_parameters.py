"""Parameters that ROS alone would drop or misread."""

import live
import pytest
from rcl_interfaces.srv import GetParameters

from dq_eigen_ros.formation import Status


def get(monitor, name):
    return monitor.call(GetParameters, "get_parameters", names=[name]).values[0]


def test_a_list_in_one_string(bench):
    monitor = bench.monitor(agents="a,b", control_dealy=0.1)
    assert "'control_dealy'. Did you mean 'control_delay'?" in monitor.process.output
    assert get(monitor, "agents").string_array_value == ["a", "b"]
    bench.stream("/relative_poses", live.transform("a", "b", (1, 0, 0)))
    monitor.expect(Status.STABLE)
    assert monitor.set("agents", "a, b,c").successful
    assert monitor.expect(Status.DISCONNECTED).agents == ["a", "b", "c"]
    assert get(monitor, "agents").string_array_value == ["a", "b", "c"]
    assert not monitor.set("links", "a:b,c").successful
    assert get(monitor, "links").string_array_value == []


@pytest.mark.parametrize(
    ("key", "remap"),
    [
        ("formation_monitor", "__ns:=/team_a"),
        ("/**/formation_monitor", "__node:=left"),
        ("/team_b/formation_monitor", "__ns:=/team_a"),
    ],
)
def test_a_file_that_ros_drops_stops_the_start(bench, tmp_path, key, remap):
    (tmp_path / "p.yaml").write_text(f"{key}:\n  ros__parameters:\n    control_delay: 9.0\n")
    arguments = ["--ros-args", "-r", remap, "--params-file", str(tmp_path / "p.yaml")]
    process = bench.start([live.executable("formation_monitor"), *arguments])
    assert process.popen.wait(live.PATIENCE) == 2
    assert f"{key} do not reach the node" in process.output
