"""The demo's story, live and again from a bag of it."""

import csv
import itertools
import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

import live
from dq_eigen_ros.msg import RelativePoses
from geometry_msgs.msg import PoseStamped
from rosbags.rosbag2 import Writer

from dq_eigen_ros.fleet.messages.cdr import POSE, RELATIVE_POSES
from dq_eigen_ros.formation import Status
from dq_eigen_ros.offline.bags.reader import typestore
from dq_eigen_ros.offline.cli import main

CONFIG = Path(__file__).resolve().parents[2] / "config"
PARAMETERS = ["--params-file", str(CONFIG / "demo.yaml")]
TARGET = str(CONFIG / "demo_formation.yaml")


@pytest.mark.long
def test_a_bag_of_the_simulator_gives_the_live_verdicts(bench, tmp_path):
    monitor = bench.monitor(*PARAMETERS, target_formation=TARGET)
    topics, recorded = [f"/robot{k}/relative_poses" for k in range(1, 7)], []

    targets = [f"/robot{k}/target" for k in range(1, 7)]

    def record(topic, kind=RelativePoses):
        def keep(data):
            recorded.append((time.time_ns(), topic, data))

        bench.node.create_subscription(kind, topic, keep, live.BEST_EFFORT, raw=True)

    # The simulator waits for a subscriber on every topic. The last is left to the monitor, so that
    # the story cannot begin without it.
    for topic in topics[:-1]:
        record(topic)
    for topic in targets:
        record(topic, PoseStamped)
    console = bench.start([live.executable("formation_console")])
    console.wait_for_output("NO_DATA")
    arguments = ["--ros-args", *PARAMETERS, "-p", f"target_formation:={TARGET}"]
    simulator = bench.start([live.executable("formation_simulator"), *arguments])
    simulator.wait_for_output("robots start")
    record(topics[-1])
    assert simulator.popen.wait(120) == 0
    for line in (
        "Out of position",
        "Link robot2 - robot3 is off",
        "and loses robot5",
        "yet it oscillates",
        "in heading with an amplitude",
        "Cut off from the largest: robot5",
    ):
        assert line in console.output

    with Writer(tmp_path / "bag", version=8) as bag:
        ids = {t: bag.add_connection(t, RELATIVE_POSES, typestore=typestore()) for t in topics}
        ids |= {t: bag.add_connection(t, POSE, typestore=typestore()) for t in targets}
        for stamp, topic, data in recorded:
            bag.write(ids[topic], stamp, data)
    table = tmp_path / "series.csv"
    flags = [*PARAMETERS, "--target-formation", TARGET, "--csv", str(table)]
    assert main(["bag", str(tmp_path / "bag"), *flags]) == 1
    rows = list(csv.DictReader(table.read_text().splitlines()))

    stamps = [(report.header.stamp, report.status) for _, report in monitor.reports]
    times = np.array([t.sec + 1e-9 * (t.nanosec - recorded[0][0]) for t, _ in stamps])
    story = []
    # Our own subscriptions may be found late, so the bag may lack the first moments.
    rows = itertools.dropwhile(lambda row: row["status"] != "STABLE", rows)
    for status, group in itertools.groupby(rows, lambda row: row["status"]):
        start, *_, end = 2 * [float(row["time"]) for row in group]
        # The two sample at different instants, so they may differ around a change.
        inside = np.flatnonzero((times > start + 0.6) & (times < end - 0.6))
        if inside.size:
            assert {Status(stamps[k][1]).name for k in inside} == {status}
            story.append(status)
    # A swing that dies down is DEGRADED for about a second, which may or may not be compared.
    story = " ".join(story).replace("UNSTABLE DEGRADED", "UNSTABLE")
    assert story == (
        "STABLE DEGRADED STABLE DEGRADED DISCONNECTED DEGRADED STABLE "
        "UNSTABLE STABLE UNSTABLE STABLE"
    )
