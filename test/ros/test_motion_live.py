"""A fleet that oscillates in real time, with no controller declared."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

import live
from closed_loops import DT, name, simulate
from dq_eigen_ros.msg import Motion
from geometry_msgs.msg import PoseStamped
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from dq_eigen_ros.formation import Status


def test_an_oscillating_fleet(bench):
    run = simulate("first order", 3, 1.3, 0.2, 40, np.random.default_rng(0))
    monitor = bench.monitor(pose_topics=["/{agent}/pose"], sensing_radius=5.0, min_separation=0.2)
    motions = bench.listen(Motion, f"{monitor.name}/motion")
    pictures = bench.listen(MarkerArray, f"{monitor.name}/markers")
    publishers = [bench.publisher(f"/{name(k)}/pose", PoseStamped) for k in range(3)]
    live.wait_for(lambda: all(each.get_subscription_count() for each in publishers))
    start = time.monotonic()

    def send():
        step = min(int((time.monotonic() - start) / DT), len(run.place) - 1)
        for publisher, place in zip(publishers, run.place[step], strict=True):
            message = live.pose(place)
            message.header.stamp = Time(seconds=100 + step * DT).to_msg()
            publisher.publish(message)

    bench.node.create_timer(0.03, send)
    monitor.expect(Status.STABLE)
    assert monitor.expect(Status.UNSTABLE, live.says("swings against")).gain_margin == np.inf
    motion = live.wait_for(
        lambda: next((m for _, m in motions if m.oscillation_amplitude > 0.3), None)
    )
    assert motion.oscillation_period == pytest.approx(4 * 0.21, rel=0.1)
    assert len(motion.oscillating_agents) == len(motion.closest_pair) == 2
    assert 0.2 < motion.separation < 2
    drawn = {(m.ns, m.id): m for m in pictures[-1][1].markers}
    assert [len(drawn[each, 0].points) for each in ("oscillation", "closest")] == [2, 2]
    assert drawn["oscillation", 0].color.r > 0.8 > drawn["closest", 0].color.r
    assert drawn["oscillation", 1].text.startswith("swing 0.")


@pytest.mark.parametrize("use_sim_time", [False, True])
def test_a_clock_that_is_not_followed_is_named_once(bench, use_sim_time):
    bench.publisher("/clock", Clock)
    monitor = bench.monitor(use_sim_time=use_sim_time)
    warning = "/clock is published, but use_sim_time is off"
    if not use_sim_time:
        monitor.process.wait_for_output(warning)
    start = len(monitor.reports)
    live.wait_for(lambda: len(monitor.reports) > start + 22)
    assert monitor.process.output.count(warning) == (not use_sim_time)
