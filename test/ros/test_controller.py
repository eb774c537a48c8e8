"""The controller examples of the manual, against the real monitor."""

import math
import re
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

import live
from diagnostic_msgs.msg import DiagnosticArray
from dq_eigen_ros.msg import Outlook
from geometry_msgs.msg import Twist, Vector3
from visualization_msgs.msg import MarkerArray

from dq_eigen_ros.formation import Status

PAGE = Path(__file__).resolve().parents[2] / "docs" / "controller.md"
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("fault", ["a loop that is unstable", "an oscillation", "a dead monitor"])
def test_the_supervisor_stops_the_fleet_and_stays_stopped(bench, fault):
    monitor = bench.monitor(gain=2.0, control_delay=0.1)
    commands = bench.listen(Twist, "/robot2/cmd_vel")
    supervisor = bench.start([sys.executable, "-c", EXAMPLES[0]])
    bench.publisher("/robot2/wanted_vel", Twist, 1)
    bench.stream("/robot2/wanted_vel", Twist(linear=Vector3(x=0.5)))

    def expect(speed):
        """The next ten commands all have this speed."""
        start = len(commands)
        live.wait_for(
            lambda: [told.linear.x for _, told in commands[start:][-10:]] == [speed] * 10,
            lambda: supervisor.output,
        )

    def link(length):
        bench.stream("/relative_poses", live.transform("a", "b", (length, 0, 0)))

    expect(0)
    link(2)
    expect(0.5)
    if fault == "a dead monitor":
        monitor.process.stop(signal.SIGKILL)
        expect(0)
        monitor, reason = bench.monitor(), "The monitor is silent."
    elif fault == "an oscillation":
        end, reason = time.monotonic() + 30, "declared margin 3.93, yet it oscillates"
        while monitor.reports[-1][1].status != Status.UNSTABLE and time.monotonic() < end:
            link(2 + 0.5 * math.sin(2 * math.pi * time.monotonic()))
            time.sleep(0.02)
        link(2)
    else:
        assert monitor.set("gain", 9.0).successful
        monitor.expect(Status.UNSTABLE)
        assert monitor.set("gain", 2.0).successful
        reason = "Gain 9 1/s is too high"
    monitor.expect(Status.STABLE)
    expect(0)
    assert (supervisor.stop(), "Traceback" in supervisor.output) == (0, False)
    assert reason in supervisor.output


def fly(bench, monitor, commands):
    """Two pairs want to part at 1 m/s. Each robot faces its own way. Returns the reports."""
    position = {"a": 1 + 1j, "b": 1 + 2j, "c": 2.5 + 1j, "d": 2.5 + 2j}
    facing = {name: np.exp(1.3j * k) for k, name in enumerate(position)}
    inputs = {name: bench.listen(Twist, f"/{name}/{commands}") for name in position}

    def publish():
        for name, z in position.items():
            half, wish = np.sqrt(facing[name]), (0.5 if name > "b" else -0.5) / facing[name]
            bench.stream(
                f"/{name}/pose", live.pose((z.real, z.imag, 0), (0, 0, half.imag, half.real))
            )
            bench.stream(f"/{name}/wanted_vel", Twist(linear=Vector3(x=wish.real, y=wish.imag)))

    for name in position:
        bench.publisher(f"/{name}/wanted_vel", Twist, 1)
    publish()
    monitor.expect(Status.STABLE, lambda report: len(report.links) == 6)
    live.wait_for(lambda: all(inputs.values()))
    first, last = len(monitor.reports), time.monotonic()
    end = last + 5
    while last < end:
        time.sleep(0.01)
        step, last = time.monotonic() - last, time.monotonic()
        for name, received in inputs.items():
            velocity = received[-1][1].linear
            position[name] += step * complex(velocity.x, velocity.y) * facing[name]
        publish()
    assert abs(position["c"] - position["a"]) > 2
    return [report for _, report in monitor.reports[first:]]


def test_the_example_keeps_a_fleet_connected_that_splits_without_it(bench):
    settings = {"sensing_radius": 4.0, "weight_sigma": 1.5, "min_time_to_disconnect": 1.5}
    monitor = bench.monitor(pose_topics=["/{agent}/pose"], **settings)
    outlooks = bench.listen(Outlook, f"{monitor.name}/outlook")
    pictures = bench.listen(MarkerArray, f"{monitor.name}/markers")
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    reports = fly(bench, monitor, "wanted_vel")
    split = next(k for k, report in enumerate(reports) if report.status == Status.DISCONNECTED)
    assert all("the fleet splits in" in report.reasons[0] for report in reports[split - 8 : split])
    warning = next(o for _, o in outlooks if o.header.stamp == reports[split - 8].header.stamp)
    assert 0.4 < warning.time_to_disconnect < 1.3
    assert warning.rate_known and warning.connectivity_rate < 0
    assert warning.cut_off_agents in (["a", "b"], ["c", "d"])
    assert {"gradient", "breaking"} <= {m.ns for _, picture in pictures for m in picture.markers}
    assert {v.key: v.value for v in diagnostics[-1][1].status[0].values}[
        "time_to_disconnect"
    ] == "0"

    controller = bench.start([sys.executable, "-c", EXAMPLES[1]])
    assert min(report.status for report in fly(bench, monitor, "cmd_vel")) > Status.DISCONNECTED
    assert (controller.stop(), "Traceback" in controller.output) == (0, False)
