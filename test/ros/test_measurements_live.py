"""A topic for each pair, ranges, and a type that only `message_fields` describes, across DDS."""

import math
from itertools import combinations, permutations

import pytest

pytest.importorskip("rclpy")

import live
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import Range
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from dq_eigen_ros.formation import Status

PLACES = {1: (0, 0, 0), 2: (4, 0, 0), 3: (4, 5, 0), 4: (-1, 4, 0), 5: (2, -3, 0), 6: (7, 2, 0)}
PAIRS = ["/{agent}/sees/{target}"]
ROW = "radio_msgs/Peers each=peers target=robot{id} range=millimetres scale=0.001"


def suspects(report):
    return [link.agents for link in report.links if link.suspect]


def test_a_pose_topic_for_each_pair(bench):
    def send(a, b, fault=0.0):
        offset = [PLACES[b][0] - PLACES[a][0] + fault, PLACES[b][1] - PLACES[a][1], 0]
        bench.stream(f"/robot{a}/sees/robot{b}", live.pose(offset, frame=f"robot{a}/base_link"))

    for pair in permutations((1, 2, 3, 4), 2):
        send(*pair)
    monitor = bench.monitor(relative_pose_topics=PAIRS)
    monitor.expect(Status.STABLE, lambda report: len(report.links) == 6)
    send(1, 3, fault=1.0)
    assert suspects(monitor.expect(Status.DEGRADED)) == [["robot1", "robot3"]]


def test_a_range_topic_for_each_pair(bench):
    def send(a, b, fault=0.0):
        distance = math.dist(PLACES[a], PLACES[b]) + fault
        bench.stream(f"/robot{a}/sees/robot{b}", Range(range=distance, max_range=30.0))

    for pair in combinations(PLACES, 2):
        send(*pair)
    monitor = bench.monitor(relative_pose_topics=PAIRS, planar=True, weight_sigma=9.0)
    poses = bench.listen(TFMessage, f"{monitor.name}/poses")
    pictures = bench.listen(MarkerArray, f"{monitor.name}/markers")
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    monitor.expect(Status.STABLE, lambda report: sum(k.verifiable for k in report.links) == 15)
    live.wait_for(lambda: poses and pictures)
    assert poses[-1][1].transforms == []  # since ranges show no attitude

    send(1, 3, fault=1.0)
    monitor.expect(Status.DEGRADED, lambda report: suspects(report) == [["robot1", "robot3"]])
    send(1, 3, fault=40.0)
    monitor.expect(Status.STABLE, lambda report: len(report.links) == 14)
    monitor.process.wait_for_output("outside the sensor's limits, 0 to 30")
    live.wait_for(
        lambda: any("range" in v.key for _, d in diagnostics for s in d.status for v in s.values)
    )


def test_a_type_of_ones_own(bench):
    radio = pytest.importorskip("radio_msgs.msg")

    def send(a, fault=0.0):
        lengths = {b: math.dist(PLACES[a], PLACES[b]) + fault * (b == 3) for b in PLACES if b != a}
        peers = [radio.Peer(id=b, millimetres=round(1000 * d)) for b, d in lengths.items()]
        bench.stream(f"/robot{a}/radio", radio.Peers(id=a, peers=peers))

    for a in PLACES:
        send(a)
    monitor = bench.monitor(relative_pose_topics=["/{agent}/radio"], planar=True)
    monitor.expect(Status.NO_DATA, live.says("add a row to message_fields"))

    refusal = monitor.set("message_fields", [ROW.replace("millimetres", "mm")])
    assert not refusal.successful
    assert "radio_msgs/Peer has uint8 id, uint32 millimetres, float32 rssi" in refusal.reason
    assert monitor.set("message_fields", [ROW]).successful
    monitor.expect(Status.STABLE, lambda report: len(report.links) == 15)
    send(1, fault=1.0)
    assert suspects(monitor.expect(Status.DEGRADED)) == [["robot1", "robot3"]]


def test_a_row_that_does_not_fit_stops_the_start(bench):
    row = "message_fields:=['sensor_msgs/Range range=distance']"
    process = bench.start([live.executable("formation_monitor"), "--ros-args", "-p", row])
    assert process.popen.wait(live.PATIENCE) == 2
    assert "there is no field distance. sensor_msgs/Range has Header header" in process.output
    assert "Traceback" not in process.output
