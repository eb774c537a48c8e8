"""A declared controller, in the node's messages and markers."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

import live
from dq_eigen_ros.msg import Modes
from visualization_msgs.msg import MarkerArray

from dq_eigen_ros.formation import Status

CONFIG = Path(__file__).resolve().parents[2] / "config"
RING = [
    live.transform(a, b, (x, 0, 0)) for a, b, x in [("a", "b", 1), ("b", "c", 1), ("c", "a", -2)]
]


def test_the_controller_changes_while_running(bench):
    monitor = bench.monitor(directed=True)
    modes = bench.listen(Modes, f"{monitor.name}/modes")
    pictures = bench.listen(MarkerArray, f"{monitor.name}/markers")
    bench.stream("/relative_poses", *RING)
    message = live.wait_for(lambda: next((m for _, m in modes if any(m.imaginary)), None))
    assert message.model == "first-order directed consensus"
    assert np.allclose(
        [message.real, message.imaginary], [[1.5, 1.5], np.sqrt(0.75) * np.array([-1, 1])]
    )
    assert list(monitor.spectrum(message).standard) == pytest.approx([0, 3, 3], abs=1e-12)

    assert "set control_order to 2" in monitor.set("damping", 0.1).reason
    assert "expected one of" in monitor.set("control_law", "bearing").reason
    assert monitor.set("control_order", 2).successful
    assert monitor.set("velocity_gain", 0.1).successful
    monitor.expect(Status.UNSTABLE, lambda report: "too low" in report.reasons[0])
    assert monitor.set("leaders", ["c"]).successful
    monitor.expect(Status.STABLE)

    def drawn(namespace):
        return [marker for marker in pictures[-1][1].markers if marker.ns == namespace]

    live.wait_for(lambda: pictures and drawn("leaders"))
    assert [marker.pose.position.x for marker in drawn("leaders")] == pytest.approx([2])
    assert [arrow.points[1].x > arrow.points[0].x for arrow in drawn("listening")] == [True, True]


def test_a_response_and_an_unknown_law_are_set_while_running(bench):
    monitor = bench.monitor("-p", "response_denominator:=[2,1]", control_delay=0.1)
    bench.stream("/relative_poses", *RING)
    lagging = monitor.expect(Status.STABLE).gain_margin
    assert monitor.set("response_denominator", [0.25, 0.1, 1.0]).successful
    monitor.expect(Status.UNSTABLE, lambda report: "too high" in report.reasons[0])
    assert "run away" in monitor.set("response_denominator", [1.0, -1.0]).reason
    assert monitor.set("control_law", "unknown").successful
    assert np.isnan(monitor.expect(Status.STABLE).gain_margin)
    # At the crossover w of this lag and delay, atan(2 w) + 0.1 w is a quarter turn: w = 2.218.
    assert lagging == pytest.approx(2.218 * np.hypot(1, 2 * 2.218) / 3, rel=1e-3)


def test_the_simulator_runs_a_parameter_file(bench):
    arguments = ["--params-file", str(CONFIG / "demo_leader.yaml")]
    arguments += ["-p", f"target_formation:={CONFIG / 'demo_formation.yaml'}"]
    bench.start([live.executable("formation_simulator"), "--ros-args", *arguments])
    report = bench.monitor(*arguments).expect(Status.STABLE)
    assert report.gain_margin < 20
