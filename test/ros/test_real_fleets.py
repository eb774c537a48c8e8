"""What real fleets send, across DDS."""

import math
import time

import fleets
import numpy as np
import pytest

pytest.importorskip("rclpy")

import live
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from dq_eigen_ros.formation import Measurement, Status

PAIR = live.transform("a", "b", (1, 0, 0))


def odometry(x, frame="odom"):
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id, message.pose.pose.position.x = frame, float(x)
    return message


def test_every_message_type_on_late_best_effort_topics(bench):
    monitor = bench.monitor(pose_topics=["/{agent}/pose"], sensing_radius=1.5, links=["a:c"])
    covariant = PoseWithCovarianceStamped(header=odometry(0, "world").header, pose=odometry(1).pose)
    bench.stream("/a/pose", live.pose((0, 0, 0)))
    bench.stream("/b/pose", covariant)
    bench.stream("/c/pose", odometry(5, "world"))
    bench.stream("/relative_poses", live.transform("c", "d", (1, 0, 0)))
    bench.stream("/d/relative_poses", TFMessage(transforms=[live.transform("d", "e", (1, 0, 0))]))
    bench.stream(
        "/e/relative_poses", live.relative_poses([Measurement("e", "f", (1, 0, 0), weight=3)])
    )
    report = monitor.expect(Status.STABLE, lambda report: len(report.agents) == 6)
    laplacian = fleets.plain_laplacian(6, [(0, 1), (0, 2), (2, 3), (3, 4), (4, 5)], [1, 1, 1, 1, 3])
    assert np.allclose(monitor.spectrum(report).standard, np.linalg.eigvalsh(laplacian))


def test_qos_is_best_effort_unless_overridden(bench):
    override = {"qos_overrides./a/relative_poses.subscription.reliability": "reliable"}
    monitor = bench.monitor(**override)
    bench.publisher("/a/relative_poses", TransformStamped, QoSProfile(depth=10))
    bench.stream("/a/relative_poses", PAIR)
    bench.stream("/b/relative_poses", live.transform("b", "c", (1, 0, 0)))
    monitor.expect(Status.STABLE, lambda report: len(report.agents) == 3)
    for topic, expected in [
        ("/a", ReliabilityPolicy.RELIABLE),
        ("/b", ReliabilityPolicy.BEST_EFFORT),
    ]:
        (subscriber,) = bench.node.get_subscriptions_info_by_topic(f"{topic}/relative_poses")
        assert subscriber.qos_profile.reliability == expected


def test_stamps_do_not_decide_freshness(bench):
    monitor = bench.monitor(timeout=0.5)
    messages = [live.transform("a", name, (1, 0, 0)) for name in "bcd"]
    for message, stamp in zip(messages, [0, time.time() - 5e6, time.time() + 5e6], strict=True):
        message.header.stamp.sec = int(stamp)
    bench.stream("/relative_poses", *messages)
    monitor.expect(Status.STABLE, lambda report: len(report.links) == 3)
    bench.streams.clear()
    monitor.expect(Status.NO_DATA)


def test_simulated_time(bench):
    monitor = bench.monitor(use_sim_time=True)
    bench.stream("/relative_poses", PAIR)
    monitor.expect(Status.NO_DATA, lambda report: "/clock has not moved" in report.reasons[0])
    clock = bench.publisher("/clock", Clock)

    def run(start, seconds):
        """The statuses while simulated time runs at a tenth of the real pace."""
        first = len(monitor.reports)
        for step in range(round(seconds * 50)):
            clock.publish(Clock(clock=Time(sec=start, nanosec=step * 2_000_000)))
            time.sleep(0.02)
        return [report.status for _, report in monitor.reports[first:]]

    live.wait_for(clock.get_subscription_count)
    live.wait_for(bench.publisher("/relative_poses", TransformStamped).get_subscription_count)
    assert run(100, 1.5)[-1] == Status.STABLE
    bench.streams.clear()
    assert run(101, 0.6)[-1] == Status.STABLE
    assert run(50, 0.6)[-1] == Status.NO_DATA  # a looped bag
    bench.stream("/relative_poses", PAIR)
    assert run(51, 0.6)[-1] == Status.STABLE
    bench.streams.clear()
    run(52, 0.3)
    assert run(54, 0.6)[-1] == Status.NO_DATA
    clock.publish(Clock(clock=Time(sec=-5)))
    bench.stream("/relative_poses", PAIR)
    assert run(60, 1.0)[-1] == Status.STABLE
    bench.streams.clear()  # the bag ends, and its clock with it
    monitor.expect(Status.NO_DATA, lambda report: "/clock has not moved" in report.reasons[0])


def test_bad_quaternions_are_dropped_and_each_topic_is_named(bench):
    monitor = bench.monitor(pose_topics=["/mocap/{agent}"], sensing_radius=5.0)
    bench.stream("/mocap/a", live.pose((0, 0, 0)))
    bench.stream("/mocap/b", live.pose((1, 0, 0), (0, 0, 0.71, 0.71)))
    bad = {"occluded": (0, 0, 0, 0), "marker": (0, 0, 0, math.nan), "vins": (0.1,) * 4}
    for name, rotation in bad.items():
        bench.stream(f"/mocap/{name}", live.pose((2, 0, 0), rotation))
    report = monitor.expect(Status.DEGRADED, lambda r: "marker, occluded, vins" in r.reasons[0])
    assert report.agents == ["a", "b"]
    time.sleep(1)
    for name in bad:
        assert 1 <= monitor.process.output.count(f"Dropped from /mocap/{name} ") <= 2


def test_the_node_outlives_any_message(bench):
    monitor = bench.monitor()
    sound = serialize_message(live.transform("xyz", "b", (1, 0, 0)))
    rng = np.random.default_rng(0)
    bench.stream(
        "/relative_poses",
        PAIR,
        sound[:20],
        sound.replace(b"xyz", b"\xff\xfe\xfd"),
        sound[:12] + b"\xff\xff\xff\x7f" + sound[16:],
        *(sound[:4] + rng.bytes(90) for _ in range(5)),
        live.transform("", "b", (1, 0, 0)),
        live.transform("a", "c" * 5000, (1, 0, 0)),
        live.transform("a", "c", (math.inf, 0, 0)),
        live.transform("a", "c", (1e7, 0, 0)),
    )
    uneven = live.relative_poses([Measurement("a", "c", (1, 0, 0))])
    uneven.targets.append("d")
    bench.stream("/a/relative_poses", uneven)
    monitor.process.wait_for_output("2 targets came with 1 pose and")
    monitor.process.wait_for_output("Dropped from /relative_poses")
    assert monitor.expect(Status.STABLE).agents == ["a", "b"]


def test_the_name_is_in_the_topic_and_frames_must_match(bench):
    monitor = bench.monitor(pose_topics=["/{agent}/odom"], sensing_radius=5.0, timeout=0.5)
    for x, name in enumerate("ab"):
        bench.stream(f"/{name}/odom", odometry(x))
    assert monitor.expect(Status.STABLE).agents == ["a", "b"]
    for x, name in enumerate("ab"):
        bench.stream(f"/{name}/odom", odometry(x, f"{name}/odom"))
    reason = "Poses in different frames are not linked: 'a/odom' (a), 'b/odom' (b)."
    monitor.expect(Status.DISCONNECTED, lambda report: report.reasons[-1] == reason)


def test_slashes_and_frame_prefixes(bench):
    monitor = bench.monitor()
    there = live.transform("/robot1/base_link", "b", (1, 0, 0))
    bench.stream("/relative_poses", there, live.transform("/b", "robot1/base_link", (-1, 0, 0)))
    report = monitor.expect(Status.STABLE, lambda report: report.links[0].verifiable)
    assert report.agents == ["b", "robot1"]


def test_tags_are_referred_to_base_frames(bench):
    monitor = bench.monitor()
    left = (0, 0, math.sqrt(0.5), math.sqrt(0.5))
    right = (0, 0, -left[2], left[3])
    # b is 3 m ahead of a. The camera is 1 m ahead of a, looking left; the tag is 0.5 m above b.
    sighting = live.transform("camera", "tag36h11:7", (0, -2, 0.5), right)
    bench.stream(
        "/relative_poses", sighting, live.transform("b/base_link", "a/base_link", (-3, 0, 0))
    )
    monitor.expect(Status.DISCONNECTED, lambda report: "camera" in report.agents)

    mounts = [
        live.transform("a/base_link", "a/mast", (1, 0, 0)),
        live.transform("a/mast", "camera", (0, 0, 0), left),
        live.transform("b/base_link", "tag36h11:7", (0, 0, 0.5)),
    ]
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    bench.publisher("/tf_static", TFMessage, latched).publish(TFMessage(transforms=mounts))
    for each in (monitor, bench.monitor(namespace="/latecomer")):
        report = each.expect(Status.STABLE, lambda report: report.links[0].verifiable)
        assert report.agents == ["a", "b"]
        assert report.links[0].translation_error + report.links[0].rotation_error < 1e-9


def test_a_whole_round_of_edges_on_one_topic(bench):
    monitor = bench.monitor(timeout=20)
    publisher = bench.publisher("/relative_poses", TransformStamped)
    live.wait_for(publisher.get_subscription_count)
    messages = live.transforms(fleets.measure(fleets.circle_poses(36), fleets.complete(36)))
    bench.stream("/relative_poses", messages[0])
    monitor.expect(Status.STABLE)
    for count, message in enumerate(messages):
        publisher.publish(message)
        if count % 50 == 0:
            time.sleep(0.002)  # or the sender outruns DDS itself
    report = monitor.expect(Status.STABLE, lambda report: len(report.links) == 630)
    assert report.algebraic_connectivity == pytest.approx(36)


def test_an_overflowing_queue_is_not_stable(bench):
    monitor = bench.monitor(**{"qos_overrides./relative_poses.subscription.depth": 3})
    bench.stream("/relative_poses", *(live.transform("a", name, (1, 0, 0)) for name in "bcdefg"))
    assert "/relative_poses go unread" in monitor.expect(Status.DEGRADED).reasons[0]


def test_an_unsupported_type_is_named_and_a_new_type_is_followed(bench):
    monitor = bench.monitor()
    with live.Bench("unsupported") as robot:
        robot.stream("/a/relative_poses", PoseArray())
        text = "/a/relative_poses matches relative_pose_topics, but its type "
        text += "geometry_msgs/msg/PoseArray"
        monitor.expect(Status.NO_DATA, lambda report: report.reasons[1].startswith(text))
    for message in (PAIR, TFMessage(transforms=[PAIR])):
        with live.Bench("supported") as robot:
            robot.stream("/a/relative_poses", message)
            monitor.expect(Status.STABLE)
        monitor.expect(Status.NO_DATA)


def test_max_agents(bench):
    monitor = bench.monitor(max_agents=3)
    bench.stream("/relative_poses", *(live.transform("a", name, (1, 0, 0)) for name in "bcde"))
    report = monitor.expect(Status.DEGRADED)
    assert len(report.agents) == 3
    assert "incomplete" in report.reasons[0]
