"""The fitted poses on ~/poses, which the monitor must never take for inputs."""

import time

import fleets
import numpy as np
import pytest

pytest.importorskip("rclpy")

import live
import stacks
from geometry_msgs.msg import Point, PointStamped
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from dq_eigen_ros.formation import Status

NAMES = ["robot1", "robot2", "robot3"]
PLACES = stacks.row(NAMES, 1.5, far=False)


def fitted(received):
    messages = [m for _, m in received if m.transforms[0].child_frame_id.startswith("formation")]
    return next((m.transforms for m in messages if len(m.transforms) == 3), None)


def test_on_tf_they_hang_from_the_first_robot_and_keep_nobody_alive(bench):
    monitor = bench.monitor(
        "-r", "~/poses:=/tf", pose_topics=["/tf"], tf_topics=["/tf"], sensing_radius=5.0
    )
    received = bench.listen(TFMessage, "/tf")
    edges = [("map", f"{name}/base_link", place) for name, place in PLACES.items()]
    bench.stream("/tf", stacks.tf(*edges))
    for name, found in zip(NAMES, live.wait_for(lambda: fitted(received)), strict=True):
        frames = found.header.frame_id, found.child_frame_id
        assert frames == ("robot1/base_link", f"formation_monitor/{name}")
        t, q = found.transform.translation, found.transform.rotation
        position, rotation = stacks.split(stacks.seen(PLACES["robot1"], PLACES[name]))
        assert (t.x, t.y, t.z) == pytest.approx(position, abs=1e-9)
        assert abs(np.dot((q.x, q.y, q.z, q.w), rotation)) == pytest.approx(1)
    start = len(monitor.reports)
    live.wait_for(lambda: len(monitor.reports) > start + 15)
    assert list(monitor.expect(Status.STABLE).agents) == NAMES
    assert "formation_monitor/robot" not in monitor.process.output
    del bench.streams["/tf"]
    monitor.expect(Status.NO_DATA, live.says("No usable measurement"))


def test_a_pattern_that_matches_the_topic_makes_no_agent_of_the_monitor(bench):
    monitor = bench.monitor(relative_pose_topics=["/relative_poses", "/{agent}/poses"])
    received = bench.listen(TFMessage, f"{monitor.name}/poses")
    time.sleep(4)  # long enough for a silent publisher to be missed
    report = monitor.expect(Status.NO_DATA)
    assert not report.agents and not live.says("formation_monitor")(report)
    measurements = fleets.measure(fleets.circle_poses(3), fleets.ring(3))
    bench.stream("/relative_poses", *live.transforms(measurements))
    assert {each.header.frame_id for each in live.wait_for(lambda: fitted(received))} == {"r00"}
    assert list(monitor.expect(Status.STABLE).agents) == ["r00", "r01", "r02"]


def frames_and_places(received):
    transforms = live.wait_for(lambda: fitted(received))
    places = [(t.x, t.y, t.z) for t in (each.transform.translation for each in transforms)]
    return {each.header.frame_id for each in transforms}, np.array(places)


def test_with_a_tree_for_each_robot_they_hang_from_the_map(bench):
    monitor = bench.monitor(pose_topics=["/{agent}/tf"], sensing_radius=5.0)
    received = bench.listen(TFMessage, f"{monitor.name}/poses")
    for name, place in PLACES.items():
        bench.stream(f"/{name}/tf", stacks.tf(("map", "base_link", place)))
    frames, places = frames_and_places(received)
    assert frames == {"map"}
    assert places == pytest.approx(np.array([stacks.split(each)[0] for each in PLACES.values()]))


def test_positions_alone_hang_from_their_own_frame(bench):
    monitor = bench.monitor(pose_topics=["/{agent}/point"], sensing_radius=5.0)
    received = bench.listen(TFMessage, f"{monitor.name}/poses")
    for k, name in enumerate(NAMES):
        point = Point(x=1.0 + k, y=2.0)
        bench.stream(f"/{name}/point", PointStamped(header=Header(frame_id="world"), point=point))
    frames, places = frames_and_places(received)
    assert frames == {"world"} and places.tolist() == [[1, 2, 0], [2, 2, 0], [3, 2, 0]]


def test_fixes_hang_from_the_frame_of_the_markers(bench):
    monitor = bench.monitor(pose_topics=["/{agent}/fix"], sensing_radius=50.0, marker_frame="field")
    received = bench.listen(TFMessage, f"{monitor.name}/poses")
    for k, name in enumerate(NAMES):
        fix = NavSatFix(status=NavSatStatus(status=0), latitude=47.0, longitude=8.0 + 1e-4 * k)
        bench.stream(f"/{name}/fix", fix)
    frames, places = frames_and_places(received)
    assert frames == {"field"}
    assert np.diff(places, axis=0) == pytest.approx(np.array([[7.606, 0, 0]] * 2), abs=0.01)
