"""What the node cannot hear, it says: QoS, full queues, missing packages and other layouts."""

import os
import shutil
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

import foreign
import live
import px4_msgs
import rclpy
import stacks
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped
from px4_msgs.msg import VehicleOdometry
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from stacks import at, tf
from tf2_msgs.msg import TFMessage

from dq_eigen_ros.fleet.messages.cdr import read
from dq_eigen_ros.fleet.messages.topics import Router
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.formation import Measurement, Settings, Status
from dq_eigen_ros.ros.endpoints import check_layout
from dq_eigen_ros.ros.inputs import STALL, Inputs, _Span
from dq_eigen_ros.ros.queues import Queue

PAIR = live.transform("a", "b", (1, 0, 0))
HUMBLE = os.environ.get("ROS_DISTRO") == "humble"  # no sequence numbers, and no type hashes


def input_statuses(received):
    return [s for _, array in received for s in array.status if s.name.endswith("input")]


def test_every_kind_of_static_publisher_is_heard(bench):
    def mount(name, reliability, durability):
        qos = QoSProfile(depth=1, reliability=reliability, durability=durability)
        publisher = bench.node.create_publisher(TFMessage, "/tf_static", qos)
        return lambda: publisher.publish(tf((f"{name}/base_link", f"tag_{name}", at(0.1))))

    for name in "bcd":
        mount(name, ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL)()
    volatile = mount("e", ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)
    volatile()
    monitor = bench.monitor()
    bench.stream("/relative_poses", *(live.transform("a", f"tag_{n}", (1, 0, 0)) for n in "bcdef"))
    monitor.process.wait_for_output(
        "/tf_static has a QoS mismatch: /bench offers reliable and volatile, "
        "and the monitor asks for reliable and transient_local."
    )
    live.wait_for(lambda: monitor.reports[-1][1].agents == [*"abcd", "tag_e", "tag_f"])

    best_effort = mount("f", ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)
    bench.node.create_timer(0.1, lambda: (volatile(), best_effort()))
    monitor.expect(Status.STABLE, lambda report: report.agents == list("abcdef"))
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    live.wait_for(lambda: any(status.message == "OK" for status in input_statuses(diagnostics)))


def test_a_mismatch_by_an_override_is_named_and_is_not_stable(bench):
    monitor = bench.monitor(
        **{"qos_overrides./relative_poses.subscription.reliability": "reliable"}
    )
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    unheard = bench.node.create_publisher(TransformStamped, "/relative_poses", live.BEST_EFFORT)
    text = "/bench offers best_effort and volatile, and the monitor asks for reliable and volatile"
    monitor.expect(Status.NO_DATA, live.says(text))
    monitor.process.wait_for_output(text)
    live.wait_for(lambda: any(text in status.message for status in input_statuses(diagnostics)))
    bench.publisher("/relative_poses", TransformStamped, 10)
    bench.stream("/relative_poses", PAIR)
    monitor.expect(Status.DEGRADED, live.says("/relative_poses go unread"))
    bench.node.destroy_publisher(unheard)
    monitor.expect(Status.STABLE)


@pytest.mark.parametrize(
    ("history", "room"),
    [
        ({"depth": 10}, 10),
        ({"depth": 5000}, 5000),
        ({"depth": 20000}, 5000),
        ({"history": HistoryPolicy.KEEP_ALL}, 5000),
    ],
)
def test_a_queue_counts_what_it_had_no_room_for(history, room):
    with live.Bench() as bench:
        node = live.rclpy.create_node("unspun", context=bench.context)
        qos = QoSProfile(reliability=ReliabilityPolicy.BEST_EFFORT, **history)
        queue = Queue(node.create_subscription(TransformStamped, "/flood", print, qos, raw=True))
        publisher = bench.publisher("/flood", TransformStamped)
        live.wait_for(publisher.get_subscription_count)
        batches = []
        for count in (room - 1, room + 2000, 1, 1):
            for _ in range(count):
                publisher.publish(PAIR)
            batches.append(queue.take_all())
        node.destroy_node()
    assert [len(batch.messages) for batch in batches] == [room - 1, room, 1, 1]
    assert batches[0].lost == batches[3].lost == 0 < batches[1].lost
    assert HUMBLE or batches[1].lost + batches[2].lost in (2000, 2001)


def test_a_depth_beyond_what_dds_holds_hides_no_loss(bench):
    name = "qos_overrides./relative_poses.subscription.depth"
    node = live.rclpy.create_node(
        "unspun", context=bench.context, parameter_overrides=[live.Parameter(name, value=20000)]
    )
    pipeline = Pipeline(Settings())
    inputs = Inputs(node, pipeline.settings, pipeline.router)
    publisher = bench.publisher("/relative_poses", TransformStamped)
    live.wait_for(lambda: inputs.discover() or publisher.get_subscription_count())
    statuses = []
    for now, count in [(0.0, 1), (0.1, 7000), (0.2, 1), (1.0, 1), (1.3, 1)]:
        for _ in range(count):
            publisher.publish(PAIR)
        pipeline.receive(inputs.poll(now))
        statuses.append(pipeline.step(now).report.status)
    node.destroy_node()
    assert statuses == [Status.STABLE, *[Status.DEGRADED] * 3, Status.STABLE]
    assert pipeline.drops.by_kind["overload"] >= (1 if HUMBLE else 2000)


@pytest.mark.parametrize(("seconds", "is_whole"), [(0.5, True), (5.0, False)])
def test_poses_over_the_quota_are_thinned_evenly(bench, monkeypatch, seconds, is_whole):
    monkeypatch.setattr("dq_eigen_ros.ros.inputs.MAX_BATCH", 25)
    settings = Settings(pose_topics=["/{agent}/pose"])
    node = live.rclpy.create_node("unspun", context=bench.context)
    inputs = Inputs(node, settings, Router(settings))
    publisher = bench.publisher("/a/pose", live.PoseStamped)
    live.wait_for(lambda: inputs.discover() or publisher.get_subscription_count())
    inputs.poll(0.0)
    for k in range(100):
        publisher.publish(live.pose((k, 0, 0)))
    delivery = inputs.poll(seconds)
    node.destroy_node()
    (route, messages, *_), lost = delivery.batches[0], set() if is_whole else {"/a/pose"}
    assert [read(route.type_name, data)[0].pose[0][0] for data in messages] == [*range(3, 100, 4)]
    assert (delivery.overflow, delivery.unread) == ({"/a/pose": 75}, lost)


def test_a_package_that_is_missing_or_has_changed_is_named(bench, tmp_path):
    """Packages ahead on the monitor's path hide the two that this process publishes with."""
    (tmp_path / "mocap4r2_msgs").mkdir()
    (tmp_path / "mocap4r2_msgs/__init__.py").touch()
    shutil.copytree(Path(px4_msgs.__file__).parent, tmp_path / "px4_msgs")
    source = tmp_path / "px4_msgs/msg/_vehicle_odometry.py"
    source.write_text(source.read_text().replace("'pose_frame':", "'local_frame':"))
    monitor = bench.monitor(
        pose_topics=["/rigid_bodies", "/{agent}/odometry"],
        environment={"PYTHONPATH": f"{tmp_path}:{os.environ['PYTHONPATH']}"},
    )
    bench.stream("/relative_poses", PAIR)
    monitor.expect(Status.STABLE)
    bench.stream("/rigid_bodies", *stacks.mocap4r2(False)["/rigid_bodies"])
    monitor.expect(
        Status.DEGRADED, live.says("the package mocap4r2_msgs, with RigidBodies, is not")
    )
    bench.stream("/c/odometry", foreign.vehicle_odometry((1, 2, 3)))
    monitor.expect(
        Status.DEGRADED,
        live.says("px4_msgs has another layout: VehicleOdometry has 'uint8 local_frame' where"),
    )


def test_a_checkout_ahead_on_the_path_hides_no_message_type(bench):
    """A checkout, like a copy that pip has installed, has the code and not the messages."""
    checkout = Path(__file__).resolve().parents[2]
    monitor = bench.monitor(environment={"PYTHONPATH": f"{checkout}:{os.environ['PYTHONPATH']}"})
    bench.stream("/a/relative_poses", live.relative_poses([Measurement("a", "b", (1, 0, 0))]))
    assert monitor.expect(Status.STABLE).agents == ["a", "b"]


def test_a_publisher_that_was_built_with_other_fields_is_refused(bench):
    def endpoint(topic, message_type):
        bench.publisher(topic, message_type)
        return live.wait_for(lambda: bench.node.get_publishers_info_by_topic(topic))[0]

    publisher, other = endpoint("/odometry", VehicleOdometry), endpoint("/other", TFMessage)
    check_layout(publisher)
    if not HUMBLE:
        publisher.topic_type_hash = other.topic_type_hash
        with pytest.raises(ValueError, match="/bench was built with another layout"):
            check_layout(publisher)


@pytest.mark.parametrize("at_the_take", [False, True])
def test_receipts_that_are_noted_at_the_take_are_not_arrivals(bench, monkeypatch, at_the_take):
    """Fast DDS notes when a message arrives, and Cyclone DDS when it is taken from the queue."""
    take_all = Queue.take_all

    def as_cyclone(queue):
        taken = take_all(queue)
        return taken and taken._replace(receipts=[time.time_ns()] * len(taken.messages))

    if at_the_take:
        monkeypatch.setattr(Queue, "take_all", as_cyclone)
    node = rclpy.create_node("reader", context=bench.context)  # which no executor spins
    inputs, publisher = (
        Inputs(node, Settings(), Router(Settings())),
        bench.publisher("/relative_poses", TransformStamped),
    )
    live.wait_for(lambda: inputs.discover() or publisher.get_subscription_count())
    live.wait_for(lambda: publisher.publish(PAIR) or inputs.poll(0.0).batches)
    time.sleep(0.2)
    inputs.poll(10.0)
    for _ in range(4):
        publisher.publish(PAIR)
    time.sleep(1)
    batches = inputs.poll(11.0).batches
    if at_the_take:
        assert batches[-1].arrivals == [10.0, 10.25, 10.5, 10.75]
    else:
        assert len(batches[-1].arrivals) == 4 and max(batches[-1].arrivals) < 10.5


@pytest.mark.parametrize(
    ("start", "end", "receipts", "has_stall"),
    [
        (10.0, 10.7, [10.01, 10.69, 10.695], True),  # They come at once, when the process wakes.
        (10.0, 10.7, [], True),  # They are yet to come.
        (10.0, 10.7, [0, 0, 10.71], True),  # DDS does not say when they came.
        (10.0, 10.7, [10.5, 10.1, 10.3], False),  # Only Python was kept waiting.
        (10.0, 10.1, [], False),
        (0.0, 10.0, [], False),  # the first poll
    ],
)
def test_a_stall_is_told_by_the_receipts(start, end, receipts, has_stall):
    span = _Span(end, end - start, round(1e9 * start), round(1e9 * end), True)
    assert span.has_stall(round(1e9 * each) for each in receipts) == has_stall


def test_a_slow_start_holds_up_only_the_topics_that_were_heard_before(bench):
    node = rclpy.create_node("reader", context=bench.context)  # which no executor spins
    inputs = Inputs(node, Settings(), Router(Settings()))
    old, new = (bench.publisher(f"/{name}/relative_poses", TransformStamped) for name in "ab")
    inputs.poll(0.0)
    live.wait_for(lambda: inputs.discover() or len(inputs.topics) == 2)
    time.sleep(STALL + 0.1)
    assert list(inputs.poll(1.0).held_up) == []

    live.wait_for(lambda: old.publish(PAIR) or inputs.poll(2.0).batches)
    time.sleep(0.2)  # for the messages that are still on their way
    inputs.poll(3.0)
    time.sleep(STALL + 0.1)
    new.publish(PAIR)
    assert list(inputs.poll(4.0).held_up) == ["/a/relative_poses"]
