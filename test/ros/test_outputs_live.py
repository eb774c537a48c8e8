"""The publishers' QoS, the text markers, the log's word on unread poses, and the console."""

import re
import time

import pytest

pytest.importorskip("rclpy")

import live
from builtin_interfaces.msg import Time
from dq_eigen_ros.msg import Eigenvalues, Findings, Summary
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from dq_eigen_ros.formation import Status


def test_the_publishers_take_qos_overrides_and_a_stray_one_is_named(bench):
    monitor = bench.monitor(
        **{
            "qos_overrides./formation_monitor/summary.publisher.durability": "transient_local",
            "qos_overrides./formation_monitor/markers.publisher.reliability": "best_effort",
            "qos_overrides./formation_monitor/sumary.publisher.depth": 3,
        }
    )

    def offered(topic):
        found = live.wait_for(lambda: bench.node.get_publishers_info_by_topic(topic))
        return found[0].qos_profile.reliability, found[0].qos_profile.durability

    reliable, volatile = ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE
    assert offered("/formation_monitor/summary") == (reliable, DurabilityPolicy.TRANSIENT_LOCAL)
    assert offered("/formation_monitor/markers") == (ReliabilityPolicy.BEST_EFFORT, volatile)
    assert offered("/formation_monitor/stability") == (reliable, volatile)
    (unknown,) = re.findall("unknown parameter '(.+?)'", monitor.process.output)
    assert "/sumary." in unknown


def test_text_has_a_width_of_space_and_an_unmatched_pose_topic_is_logged(bench):
    for k, topic in enumerate(["/a/pose", "/b/pose", "/a/amcl_pose", "/c/mocap/pose"]):
        bench.stream(topic, live.pose((1 + k, 1, 0)))
    monitor = bench.monitor(pose_topics=["/{agent}/pose"], sensing_radius=5.0)
    pictures = bench.listen(MarkerArray, f"{monitor.name}/markers")
    monitor.expect(Status.STABLE)
    texts = live.wait_for(
        lambda: [m for _, p in pictures for m in p.markers if m.type == Marker.TEXT_VIEW_FACING]
    )
    assert all(0 < each.scale.x < each.scale.z for each in texts)
    monitor.process.wait_for_output("No pattern matches the poses on /c/mocap/pose. ")


def test_the_console_counts_by_the_stamps_and_keeps_reports_of_one_stamp_apart(bench):
    console = bench.start([live.executable("formation_console")])
    publishers = {
        kind: bench.publisher(f"/formation_monitor/{kind.__name__.lower()}", kind, 10)
        for kind in (Eigenvalues, Findings, Summary)
    }

    def send(*messages):
        for message in messages:
            publishers[type(message)].publish(message)
            time.sleep(0.1)

    def report(seconds, status, weight):
        """The messages of two robots whose link has this weight."""
        header, top = Header(stamp=Time(sec=seconds)), 2.0 * weight
        figures = {"algebraic_connectivity": top, "spectral_radius": top, "components": 1}
        return [
            Eigenvalues(header=header, standard=[0.0, top]),
            Findings(header=header, status=int(status)),
            Summary(
                header=header, status=status.name, status_code=int(status), agents=2, **figures
            ),
        ]

    first, second = report(100, Status.STABLE, 1), report(160, Status.DEGRADED, 2)
    third = report(160, Status.UNSTABLE, 3)
    # We may discover the console before it discovers us, so only its output shows that it hears us.
    live.wait_for(lambda: send(*first) or "STABLE" in console.output, lambda: console.output)
    # The second report's summary is lost, and the third's spectrum comes last.
    send(*second[:2], third[2], third[1], third[0])
    console.wait_for_output("UNSTABLE")
    lines = [line.split() for line in console.output.splitlines() if re.match(r" *[\d.]+s ", line)]
    assert lines == [
        ["0.0s", "STABLE", "2.000", "0.0", "0.00", "2.00"],
        ["60.0s", "UNSTABLE", "6.000", "0.0", "0.00", "6.00"],
    ]
