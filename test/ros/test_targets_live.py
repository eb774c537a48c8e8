"""Targets, attitudes and `inactive_agents`, across DDS."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

import full_poses as loops
import live
from dq_eigen_ros.msg import Attitude
from geometry_msgs.msg import PoseStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from visualization_msgs.msg import MarkerArray

from dq_eigen_ros.formation import Status

SLOTS = {"a": (1, 1, 1), "b": (4, 1, 1), "c": (1, 4, 1)}
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def test_targets_that_are_sent_once_and_a_robot_that_is_taken_out(bench):
    targets = {name: bench.publisher(f"/{name}/target", PoseStamped, LATCHED) for name in SLOTS}
    for name, slot in SLOTS.items():
        bench.stream(f"/{name}/pose", live.pose(slot))
    for name in "ab":
        targets[name].publish(live.pose(SLOTS[name]))
    topics = {"pose_topics": ["/{agent}/pose"], "target_topics": ["/{agent}/target"]}
    monitor = bench.monitor(**topics, sensing_radius=9.0, max_attitude_error=0.3)
    attitudes = bench.listen(Attitude, f"{monitor.name}/attitude")
    monitor.expect(Status.DEGRADED, live.says("No target has come on /{agent}/target for c."))

    targets["c"].publish(live.pose(SLOTS["c"]))
    monitor.expect(Status.STABLE)
    targets["c"].publish(live.pose(SLOTS["c"], (0, 0, np.sin(0.4), np.cos(0.4))))
    monitor.expect(Status.DEGRADED, live.says("c by 0.80 rad"))
    live.wait_for(lambda: attitudes and attitudes[-1][1].attitude_errors[-1] > 0.5)
    assert attitudes[-1][1].agents == ["a", "b", "c"]
    assert list(attitudes[-1][1].attitude_errors) == pytest.approx([0, 0, 0.8], abs=1e-6)

    targets["c"].publish(live.pose((1, 7, 1)))
    monitor.expect(Status.DEGRADED, live.says("Out of position"))
    assert monitor.set("inactive_agents", ["c"]).successful
    monitor.expect(Status.STABLE, lambda report: report.agents == ["a", "b"])
    bench.stream("/c/pose", live.pose((1, 7, 1)))
    assert monitor.set("inactive_agents", [""]).successful
    monitor.expect(Status.STABLE, lambda report: report.agents == ["a", "b", "c"])


def test_an_unstable_heading_loop(bench):
    rng = np.random.default_rng(3)
    fleet = loops.random_fleet(rng, level=True)._replace(period=0.02, lag=10)
    limit = loops.textbook_limit(fleet)
    flight = loops.fly(fleet._replace(gain=0.2 * limit, rotation_gain=1.3 * limit), 40, rng)
    monitor = bench.monitor(pose_topics=["/{agent}/pose"], links=fleet.links)
    attitudes = bench.listen(Attitude, f"{monitor.name}/attitude")
    pictures = bench.listen(MarkerArray, f"{monitor.name}/markers")
    publishers = [bench.publisher(f"/{name}/pose", PoseStamped) for name in fleet.names]
    live.wait_for(lambda: all(each.get_subscription_count() for each in publishers))
    start = time.monotonic()

    def send():
        step = min(int((time.monotonic() - start) / fleet.period), len(flight.position) - 1)
        poses = zip(flight.position[step], flight.rotation[step], strict=True)
        for publisher, pose in zip(publishers, poses, strict=True):
            message = live.pose(*pose)
            message.header.stamp = Time(seconds=100 + step * fleet.period).to_msg()
            publisher.publish(message)

    bench.node.create_timer(0.03, send)
    monitor.expect(Status.STABLE)
    monitor.expect(Status.UNSTABLE, live.says(" in heading with an amplitude of"))
    swing = live.wait_for(
        lambda: next((m for _, m in attitudes if m.heading_oscillation_amplitude > 0.4), None)
    )
    assert swing.heading_oscillation_period == pytest.approx(4 * 0.21, rel=0.1)
    assert len(swing.heading_oscillating_agents) == 2
    drawn = {(m.ns, m.id): m for m in pictures[-1][1].markers}
    assert drawn["heading", 0].color.r > 0.8 and drawn["heading", 1].text.startswith("turn 0.")
