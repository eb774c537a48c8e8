"""The parameter files of docs/connect.md, each with a fleet that publishes as its stack does."""

import csv
import sqlite3
import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

import foreign
import stacks
from init_runs import init
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from recordings import vicon_message
from rosbags import rosbag2
from stacks import BODIES, CRAZYFLIES, ROBOTS, UAVS, VEHICLES
from std_srvs.srv import Trigger

from dq_eigen_ros.formation import Status
from dq_eigen_ros.offline.cli import main

CONFIG = Path(__file__).resolve().parents[2] / "config"
FLEETS = {
    "crazyswarm2": [(stacks.crazyswarm2, CRAZYFLIES)],
    "nav2": [(stacks.nav2, ROBOTS)],
    "motion_capture": [
        (stacks.mocap4r2, BODIES),
        (stacks.mocap4r2_vicon, [f"{name}.{name}" for name in ROBOTS]),
        (stacks.motion_capture_tracking, ROBOTS),
        (stacks.vrpn_mocap, ROBOTS),
    ],
    "apriltags": [
        (stacks.apriltag_ros, ROBOTS),
        (stacks.apriltag_ros_in_namespaces, ROBOTS),
        (stacks.marker_detector, ROBOTS),
    ],
    "gps": [
        (stacks.mavros, UAVS),
        (stacks.mavros_as_the_namespace, UAVS),
        (stacks.ardupilot, ["v1", "v2", "v3"]),
    ],
    "px4": [(stacks.px4, VEHICLES)],
}
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PX4 = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)
STORE = foreign.typestore()


def publish(bench, topics):
    for topic, messages in topics.items():
        if not topic.endswith("tf_static"):
            bench.publisher(topic, type(messages[0]), PX4 if "/fmu/" in topic else 10)
            bench.stream(topic, *messages)


def latch(bench, topics):
    """Each message has a publisher of its own."""
    for topic, messages in topics.items():
        for message in messages * topic.endswith("tf_static"):
            bench.node.create_publisher(type(message), topic, LATCHED).publish(message)


@pytest.mark.parametrize("name", FLEETS)
def test_live(bench, name):
    monitor = bench.monitor("--params-file", str(CONFIG / f"{name}.yaml"), timeout=0.5)
    for fleet, agents in FLEETS[name][:1] if name == "apriltags" else FLEETS[name]:
        latch(bench, fleet(False))
        publish(bench, fleet(False))
        report = monitor.expect(Status.STABLE, lambda r, agents=agents: r.agents == agents)
        assert np.allclose(monitor.spectrum(report).standard, [0, 1, 3], atol=1e-4)
        publish(bench, fleet(True))
        monitor.expect(Status.DISCONNECTED, lambda r, agents=agents: r.agents == agents)
        if len(FLEETS[name]) > 1:
            bench.streams.clear()
            monitor.expect(Status.NO_DATA)
            monitor.call(Trigger, "reset")


def test_the_crazyswarm2_simulator_live(bench):
    file = str(CONFIG / "crazyswarm2.yaml")
    monitor = bench.monitor("--params-file", file)
    assert monitor.set("pose_topics", ["/tf"]).successful
    for far, status in [(False, Status.STABLE), (True, Status.DISCONNECTED)]:
        publish(bench, stacks.crazyswarm2_simulator(far))
        monitor.expect(status, lambda report: report.agents == CRAZYFLIES)


def test_detections_live(bench):
    latch(bench, stacks.marker_detector(False))
    monitor = bench.monitor("--params-file", str(CONFIG / "apriltags.yaml"), timeout=0.5)
    for far, status in [(False, Status.STABLE), (True, Status.DISCONNECTED)]:
        publish(bench, stacks.marker_detector(far))
        monitor.expect(status, lambda report: report.agents == ROBOTS)


def record(path, topics, store=STORE, storage="MCAP"):
    plugin = rosbag2.StoragePlugin[storage]
    with rosbag2.Writer(path, version=8, storage_plugin=plugin) as writer:
        connections = {
            topic: writer.add_connection(topic, foreign.type_name(messages[0]), typestore=store)
            for topic, messages in topics.items()
        }
        for tick in range(10):
            for topic, messages in topics.items():
                for message in messages * (tick == 0 or not topic.endswith("tf_static")):
                    writer.write(
                        connections[topic], 10**18 + tick * 10**8, serialize_message(message)
                    )
    return path


def without_definitions(path, topics):
    """As Humble records."""
    database = sqlite3.connect(next(record(path, topics, storage="SQLITE3").glob("*.db3")))
    with database:
        assert database.execute("DELETE FROM message_definitions").rowcount
    database.close()
    return path


def verdicts(bag, name, *flags):
    """The statuses and the numbers of agents and links that occur."""
    table = bag.with_suffix(".csv")
    arguments = [bag, "--params-file", CONFIG / f"{name}.yaml", "--csv", table, *flags]
    main(["bag", *map(str, arguments)])
    with table.open() as file:
        return {(r["status"], int(r["agents"]), int(r["links"])) for r in csv.DictReader(file)}


@pytest.mark.parametrize("write", [record, without_definitions])
@pytest.mark.parametrize(
    ("name", "fleet"), [(name, fleet) for name in FLEETS for fleet, _ in FLEETS[name]]
)
def test_bag(tmp_path, name, fleet, write):
    assert verdicts(write(tmp_path / "near", fleet(False)), name) == {("STABLE", 3, 2)}
    assert verdicts(write(tmp_path / "far", fleet(True)), name) == {("DISCONNECTED", 3, 1)}


@pytest.mark.parametrize(
    ("far", "verdict"), [(False, ("STABLE", 3, 2)), (True, ("DISCONNECTED", 3, 1))]
)
def test_the_crazyswarm2_simulator(tmp_path, far, verdict):
    bag = record(tmp_path / "run", stacks.crazyswarm2_simulator(far))
    assert verdicts(bag, "crazyswarm2", "--pose-topics", "/tf") == {verdict}


@pytest.mark.parametrize(
    ("name", "fleet", "agents"),
    [("crazyswarm2", stacks.points, CRAZYFLIES), ("motion_capture", stacks.single_markers, ROBOTS)],
)
def test_positions_alone(bench, tmp_path, name, fleet, agents):
    monitor = bench.monitor("--params-file", str(CONFIG / f"{name}.yaml"))
    for far, status in [(False, Status.STABLE), (True, Status.DISCONNECTED)]:
        publish(bench, fleet(far))
        monitor.expect(status, lambda report: report.agents == agents)
        assert verdicts(record(tmp_path / str(far), fleet(far)), name) == {
            (status.name, 3, 2 - far)
        }


def test_a_vehicle_with_no_fix_is_missed(tmp_path, capsys):
    topics = stacks.mavros(False)
    topics["/uav3/mavros/global_position/global"][0].status.status = -1
    assert verdicts(record(tmp_path / "run", topics), "gps") == {("DEGRADED", 2, 1)}
    assert "Only unusable data comes from uav3" in capsys.readouterr().out


def test_gps_is_advised_for_mavros(tmp_path, capsys):
    assert main(["bag", str(record(tmp_path / "run", stacks.mavros(False)))]) == 2
    assert "Try --pose-topics '/{agent}/mavros/global_position/global'" in capsys.readouterr().err


def test_robots_that_are_mute_or_have_no_namespace_live(bench):
    monitor = bench.monitor("--params-file", str(CONFIG / "nav2.yaml"), timeout=0.5)
    topics = stacks.nav2(False)
    publish(bench, topics)
    monitor.expect(Status.STABLE, lambda report: report.agents == ROBOTS)
    publish(bench, {"/tf": topics["/robot1/tf"]})
    monitor.expect(
        Status.DEGRADED, lambda report: "A robot on /tf is not read" in report.reasons[0]
    )
    bench.publisher("/robot4/tf", type(topics["/robot1/tf"][0]), 10)
    monitor.expect(Status.DISCONNECTED, lambda report: report.agents == [*ROBOTS, "robot4"])
    monitor.process.wait_for_output("robot2: /robot2/tf; base frame robot2/base_footprint; pose in")


def test_px4_origins_that_are_not_joined_link_nothing(tmp_path):
    topics = stacks.px4(False)
    del topics["/tf_static"]
    bag = record(tmp_path / "run", topics)
    assert verdicts(bag, "px4", "--sensing-radius", 1000) == {("DISCONNECTED", 3, 0)}


@pytest.mark.parametrize("joined", [True, False])
def test_init_finds_the_poses_of_px4_if_their_origins_are_joined(tmp_path, joined):
    topics = stacks.px4(False)
    if not joined:
        del topics["/tf_static"]
    result = init(record(tmp_path / "run", topics), "--sensing-radius", 20)
    if joined:
        assert result.values["pose_topics"] == ["/{agent}/fmu/out/vehicle_odometry"]
        assert (result.values["agents"], "STABLE 100%" in result.output) == (VEHICLES, True)
    else:
        assert (result.exit, "Each robot usually has its own origin" in result.output) == (2, True)


def test_an_occluded_body_is_missed_and_loses_no_other(tmp_path, capsys):
    topics = stacks.mocap4r2(False)
    topics["/rigid_bodies"][0].rigidbodies[0].pose.orientation.w = np.nan
    ((status, _, links),) = verdicts(record(tmp_path / "run", topics), "motion_capture")
    assert status != "STABLE" and links == 1
    assert "Dropped 10 from /rigid_bodies" in "".join(capsys.readouterr())


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_in_another_layout_of_the_same_size_is_refused(tmp_path, capsys, storage):
    def swap(text):
        return (
            text.replace("position\n", "@")
            .replace("] velocity\n", "] position\n")
            .replace("@", "velocity\n")
        )

    bag = record(tmp_path / "run", stacks.px4(False), foreign.typestore(swap), storage)
    assert {status for status, *_ in verdicts(bag, "px4")} == {"NO_DATA"}
    assert (
        "/px4_1/fmu/out/vehicle_odometry (px4_msgs/msg/VehicleOdometry) was recorded in another "
        "layout: VehicleOdometry has 'float32[3] velocity' where 'float32[3] position' is expected."
    ) in " ".join("".join(capsys.readouterr()).split())


def test_thirty_vicon_bodies_with_their_marker_lists(bench):
    monitor = bench.monitor(pose_topics=["/rigid_bodies"], sensing_radius=1.5)
    publisher = bench.publisher("/rigid_bodies", foreign.RigidBodies, 10)
    places = [(1 + k % 6, k // 6, 0) for k in range(30)]
    bench.node.create_timer(0.01, lambda: publisher.publish(vicon_message(time.time(), places)))
    report = monitor.expect(Status.STABLE)
    assert (len(report.agents), len(report.links)) == (30, 89)
