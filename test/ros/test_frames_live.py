"""The frame rules across DDS, and what the node says about them."""

import time

import layouts
import numpy as np
import pytest
from layouts import LAYOUTS, at

pytest.importorskip("rclpy")

import live
from dq_eigen_ros.msg import Summary
from geometry_msgs.msg import Pose
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from dq_eigen_ros.display.series import Row
from dq_eigen_ros.fleet.messages import cdr
from dq_eigen_ros.formation import Report, Status
from dq_eigen_ros.ros.conversions import with_figures

SQUARE = {f"robot{k + 1}": at(2 * (k % 2), 2 * (k // 2), 0, k + 0.3) for k in range(4)}
SPLIT = SQUARE | {name: at(300) @ SQUARE[name] for name in ("robot3", "robot4")}
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def as_messages(type_name, transforms):
    stamped = [live.transform(a, b, *layouts.as_pose(m)) for a, b, m in transforms]
    if type_name in cdr.FRAME_TYPES:
        return [TFMessage(transforms=stamped)] if type_name == cdr.TF_MESSAGE else stamped
    ((frame, body, matrix),) = transforms
    message = live.pose(*layouts.as_pose(matrix), frame)
    if type_name == cdr.ODOMETRY:
        pose, message = message.pose, Odometry(header=message.header, child_frame_id=body)
        message.pose.pose = pose
    return [message]


def publish(bench, messages):
    streams = {}
    for topic, type_name, transforms in messages:
        streams.setdefault(topic, []).extend(as_messages(type_name, transforms))
    for topic, batch in streams.items():
        if topic.endswith("tf_static"):
            for message in batch:
                bench.publisher(topic, TFMessage, LATCHED).publish(message)
        else:
            bench.stream(topic, *batch)


@pytest.mark.parametrize(
    "layout",
    [
        "bodies_on_tf_given_as_relative",
        "a_transform_topic_each",
        "one_tree_with_prefixes",
        "a_tree_each",
        "odometry_joined_on_tf_static",
        "all_see_one_tag_on_the_wall",
        "mounts_in_each_namespace",
        "gimbals_and_tags_on_one_tf",
    ],
)
def test_a_layout(bench, layout):
    settings, messages = LAYOUTS[layout](SQUARE, np.random.default_rng(0))
    publish(bench, messages)
    monitor = bench.monitor(**settings, timeout=0.5)
    report = monitor.expect(Status.STABLE, lambda r: len(r.links) == 6 and len(r.agents) == 4)
    assert report.agents == list(SQUARE)
    assert report.algebraic_connectivity == pytest.approx(4)
    publish(bench, LAYOUTS[layout](SPLIT, np.random.default_rng(0))[1])
    monitor.expect(Status.DISCONNECTED, lambda r: [len(c.agents) for c in r.components] == [2, 2])


def test_the_guards(bench):
    names = ["a", "b", "c"]
    monitor = bench.monitor(
        pose_topics=["/{agent}/pose"], sensing_radius=3.0, timeout=0.5, agents=names
    )

    def says(status, text):
        monitor.expect(status, lambda report: text in " ".join(report.reasons))

    for name in names:
        bench.stream(f"/{name}/pose", live.pose((0, 0, 0), frame="map"))
    says(Status.DEGRADED, "a, b, c stand on one spot")
    for x, name in enumerate(names):
        bench.stream(f"/{name}/pose", live.pose((x, 0, 0)))
    monitor.expect(Status.STABLE)

    bench.stream("/d/pose", Pose())
    says(Status.DEGRADED, "/d/pose matches pose_topics, but its type geometry_msgs/msg/Pose")
    bench.stream("/relative_poses", live.transform("phantom", "ghost", (1, 0, 0)))
    says(Status.DISCONNECTED, "ghost, phantom")
    assert monitor.set("only_agents", True).successful
    assert monitor.expect(Status.STABLE).agents == names

    twins = [live.transform("a", "b", (x, 0, 0)) for x in (1, 7)]
    bench.stream("/a/relative_poses", TFMessage(transforms=twins))
    says(Status.DEGRADED, "the same name twice")
    del bench.streams["/a/relative_poses"]
    monitor.expect(Status.STABLE)

    for step in range(1, 4):
        message = live.pose((2, 0, 0))
        message.header.stamp.nanosec = step * 100_000_000
        bench.stream("/c/pose", message)
        time.sleep(0.2)
    says(Status.DISCONNECTED, "The stamp has stopped")


def test_the_terminal_leads_from_silence_to_a_verdict(bench):
    publish(bench, LAYOUTS["a_tree_each"](SPLIT, np.random.default_rng(0))[1])
    bench.stream("/goal_pose", live.pose((0, 0, 0)))
    monitor = bench.monitor(gain=2)
    terminal = monitor.process
    terminal.wait_for_output("Settings: gain=2\n")
    assert "timeout=1 " in terminal.output
    terminal.wait_for_output("Try pose_topics:='/*/tf' sensing_radius:=METRES")

    assert monitor.set("pose_topics", ["/*/tf"]).successful
    assert monitor.set("sensing_radius", 4.0).successful
    terminal.wait_for_output("Settings changed: sensing_radius=4")
    terminal.wait_for_output("Agents (4), new: ")
    assert "/robot1/tf_static" in terminal.output
    terminal.wait_for_output("Cut off from the largest: robot3, robot4.")
    assert monitor.set("sensing_radius", 400.0).successful
    terminal.wait_for_output("4 agents, 6 links, algebraic connectivity 4.")

    before, start = terminal.output.count("[INFO]"), time.monotonic()
    for k in range(10):  # a status that flaps is not logged at each change
        fleet = SQUARE | {"robot4": at(9 if k % 2 else 1000)}
        publish(bench, LAYOUTS["a_tree_each"](fleet, np.random.default_rng(0))[1])
        monitor.expect(Status.STABLE if k % 2 else Status.DISCONNECTED)
    assert terminal.output.count("[INFO]") - before <= time.monotonic() - start + 2
    terminal.wait_for_output("(meanwhile also ")


def test_the_summary(bench):
    monitor = bench.monitor(control_delay=0.1)
    summaries = bench.listen(Summary, f"{monitor.name}/summary")
    sides = [("a", "b", 1), ("b", "c", 1), ("a", "c", 2.5), ("c", "d", 1)]
    bench.stream("/relative_poses", *(live.transform(a, b, (x, 0, 0)) for a, b, x in sides))
    summary = live.wait_for(lambda: next((s for _, s in summaries if s.links == 4), None))
    assert (summary.status, summary.status_code) == ("DEGRADED", Status.DEGRADED)
    assert (summary.agents, summary.components, summary.suspect_links) == (4, 1, 3)
    assert summary.worst_translation_error == pytest.approx(0.5)
    assert summary.gain_margin == pytest.approx(np.pi / 0.8)
    # Until the kernels are loaded, the two come from different solvers, and differ by rounding.
    connectivities = summary.algebraic_connectivity, monitor.spectrum(summary).standard[1]
    assert connectivities == pytest.approx((1, 1), abs=1e-13)
    texts = {"time", "weakest_cut", "reasons", "findings"}
    assert set(Row._fields) - texts >= set(Summary.get_fields_and_field_types()) - {
        "header",
        "status_code",
    }


def test_a_message_class_that_refuses_infinity_gets_the_largest_number():
    class Picky(Summary):
        def __setattr__(self, name, value):
            assert not (isinstance(value, float) and value > 1.7976931348623157e308)
            super().__setattr__(name, value)

    report = Report(status=Status.STABLE, reasons=(), gain_margin=np.inf, spectral_radius=2.0)
    message = with_figures(Picky(), Row.of(0.0, report))
    assert (message.gain_margin, message.spectral_radius) == (np.finfo(float).max, 2.0)
