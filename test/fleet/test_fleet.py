"""Freshness, naming and bounds, with time as an argument."""

import math
import struct

import pytest
from layouts import Feed, at, pose, tf

from dq_eigen_ros.fleet.bulk import Batch
from dq_eigen_ros.fleet.intake import Delivery
from dq_eigen_ros.fleet.messages.cdr import POSE, RELATIVE_POSES, TRANSFORM
from dq_eigen_ros.fleet.messages.topics import TopicPattern
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.formation import Settings, Status

UPRIGHT = (0, 0, 0, 1)


def see(feed, now, observer, target, x=1.0):
    feed.now = now
    feed.send(tf("/relative_poses", (observer, target, at(x))))


def receive(pipeline, route, data):
    pipeline.receive(Delivery(0.0, [Batch(route, [data], [0.0])]))


def report(feed, now):
    feed.now = now
    return feed.report()


def test_a_silent_agent_disconnects_until_it_is_forgotten():
    fleet = Feed(forget_after=5)
    see(fleet, 0, "a", "c")
    for now, status in [
        (0.99, "STABLE"),
        (1, "DISCONNECTED"),
        (4.9, "DISCONNECTED"),
        (5, "STABLE"),
    ]:
        see(fleet, now, "a", "b")
        assert report(fleet, now).status.name == status
    assert report(fleet, 6).status == Status.NO_DATA


def test_listed_agents_are_never_forgotten():
    fleet = Feed(agents=["c"], links=["a:d"], forget_after=1)
    fleet.pipeline.reset()
    see(fleet, 100, "a", "b")
    assert report(fleet, 100).reasons[1] == "Silent for 1 s or more: c, d."


def test_a_jump_back_drops_measurements_and_keeps_agents():
    fleet = Feed()
    see(fleet, 100, "a", "c")
    see(fleet, 3, "a", "b")
    assert report(fleet, 3).components == (("a", "b"), ("c",))


def test_one_agent_is_no_data_and_two_without_a_radius_are_told_why():
    fleet = Feed(pose_topics=["/{agent}"])
    fleet.send(pose("/a", "map", at(0)))
    assert report(fleet, 0).status == Status.NO_DATA
    fleet.send(pose("/b", "/map", at(1)))
    assert report(fleet, 0).status == Status.DISCONNECTED
    assert report(fleet, 0).reasons[1:] == (
        "Poses are arriving, but neither sensing_radius nor links is set.",
    )


def test_radius_and_links_add_up():
    fleet = Feed(pose_topics=["/{agent}"], sensing_radius=2, links=["c:a", "a:b", "a:far"])
    for name, x in {"a": 0, "b": 2, "c": 4.001, "far": 1e6}.items():
        fleet.send(pose(f"/{name}", "map", at(x)))
    result = report(fleet, 0)
    assert [link.agents for link in result.links] == [("a", "b"), ("a", "c")]
    assert result.reasons[-1] == "Longer than max_distance 10000 m: a - far."


def test_a_refused_name_spoils_the_picture_until_reset():
    fleet = Feed(max_agents=2)
    see(fleet, 0, "a", "b")
    see(fleet, 0, "a", "c")
    assert "c would exceed max_agents 2" in report(fleet, 0).reasons[0]
    for now in (50, 10):
        see(fleet, now, "a", "b")
        assert report(fleet, now).status == Status.DEGRADED
    fleet.pipeline.reset()
    see(fleet, 10, "a", "b")
    assert report(fleet, 10).status == Status.STABLE


def test_frames_of_known_agents_are_bounded_too():
    fleet = Feed(max_agents=2)
    for k in range(200):
        see(fleet, 0, "a", f"b/tag{k}")
    see(fleet, 0, "a", "b/one_more")
    assert "more than 200" in report(fleet, 0).reasons[0]
    assert report(fleet, 0).status == Status.DEGRADED


def test_mounts_stop_at_the_robot():
    fleet = Feed(agents=["beacon"])
    for parent, child, x in [
        ("world", "beacon", 50),
        ("a/base_footprint", "a/base_link", 0.25),
        ("a/base_link", "lens", 0.5),
        ("a/base_link", "trailer/base_link", -2),
    ]:
        fleet.send(tf("/tf_static", (parent, child, at(x))))
    see(fleet, 0, "lens", "beacon", 1)
    see(fleet, 0, "a/base_footprint", "beacon", 1.75)
    see(fleet, 0, "trailer/base_link", "beacon", 3.5)
    result = report(fleet, 0)
    assert result.agents == ("a", "beacon", "trailer")
    assert result.links[0].verifiable
    assert result.links[0].translation_error < 1e-12
    fleet.send(tf("/tf_static", ("lens", "a/base_footprint", at(1))))
    assert report(fleet, 0).links == result.links
    assert fleet.pipeline.drops.by_kind == {"loop": 1}


def test_a_pose_of_a_mounted_frame_is_referred_to_the_base():
    fleet = Feed(pose_topics=["/{agent}"])
    fleet.send(tf("/tf_static", ("a/base_link", "a/antenna", at(1))))
    fleet.send(pose("/a", "map", at(5), "a/antenna"))
    assert fleet.pipeline.align(0).anchors["a"][0] == pytest.approx((4, 0, 0))


@pytest.mark.parametrize(
    ("pattern", "topic", "agent"),
    [
        ("/vrpn/{agent}/pose", "/vrpn/r1/pose", "r1"),
        ("/vrpn/{agent}/pose", "/vrpn/a/r1/pose", None),
        ("/*/cf{agent}", "/swarm/cf7", "7"),
        ("/platform_*", "/platform_01", "platform_01"),
        ("/**/pose", "/a/b/pose", "a/b"),
        ("/**/pose", "/pose", "pose"),
        ("/r1/pose", "/r1/pose", "r1"),
        ("/r1/pose", "/r1/pose2", None),
        ("*/pose", "/ns/r1/pose", "r1"),
        ("*/pose", "/r1/pose", None),
    ],
)
def test_patterns(pattern, topic, agent):
    assert TopicPattern(pattern, "/ns").sender(topic) == agent


def relative_poses(frame, targets, weights=(), x=1.0):
    """The message in CDR."""
    data = bytearray(8)

    def put(code, *values):
        for value in values:
            data.extend(bytes(-len(data) % struct.calcsize(code)) + struct.pack(f"<{code}", value))

    def put_string(text):
        put("I", len(text) + 1)
        data.extend(text.encode() + b"\0")

    put_string(frame)
    put("I", len(targets))
    for target in targets:
        put_string(target)
    put("I", len(targets))
    put("d", *[x, 0, 0, *UPRIGHT] * len(targets))
    put("I", len(weights))
    put("d", *weights)
    return b"\0\1\0\0" + bytes(data)


@pytest.mark.parametrize(
    ("pattern", "frame", "observer"),
    [
        ("/*/seen", "base_link", "r1"),
        ("/r1/seen", "base_link", "r1"),
        ("/*/seen", "r9/base_link", "r9"),
        ("/{agent}/seen", "camera", "r1"),
        ("/{agent}/seen", "", "r1"),
    ],
)
def test_who_observes(pattern, frame, observer):
    pipeline = Pipeline(Settings(relative_pose_topics=[pattern]))
    receive(
        pipeline, pipeline.router.route("/r1/seen", RELATIVE_POSES), relative_poses(frame, ["z"])
    )
    assert pipeline.align(0).agents == [observer, "z"]


@pytest.mark.parametrize(("frame", "agents"), [("r3/base_link", "r1 r2 r3"), ("uwb", "r1 r2")])
def test_an_empty_message_on_a_common_topic_names_its_observer(frame, agents):
    pipeline = Pipeline(Settings())
    route = pipeline.router.route("/relative_poses", RELATIVE_POSES)
    receive(pipeline, route, relative_poses(frame, []))
    receive(pipeline, route, relative_poses("r1", ["r2"]))
    assert pipeline.align(0).agents == agents.split()


def test_bad_entries_are_counted_and_the_rest_is_kept():
    pipeline = Pipeline(Settings())
    route = pipeline.router.route("/relative_poses", RELATIVE_POSES)
    targets = ["a", "", " / ", "x\n", "y\x1bz", "c", "c", "c", "c", "b"]
    weights = [1, 1, 1, 0, 1, -1, math.nan, math.inf, 0, 2]
    receive(pipeline, route, relative_poses("a", targets, weights))
    receive(pipeline, route, relative_poses("a", ["c"], x=2e4))
    receive(pipeline, route, relative_poses("a", ["c"], [1, 1]))
    result = pipeline.step(0).report
    assert pipeline.drops.by_kind == {
        "self_link": 1,
        "name": 3,
        "weight": 5,
        "translation": 1,
        "malformed": 1,
    }
    assert pipeline.drops.by_topic == {"/relative_poses": 11}
    assert (result.status, result.agents) == (Status.STABLE, ("a", "b"))
    assert result.spectral_radius == pytest.approx(4)


def test_a_robot_that_sends_only_rubbish_is_missed():
    pipeline = Pipeline(Settings())
    route = pipeline.router.route("/relative_poses", RELATIVE_POSES)
    receive(pipeline, route, relative_poses("a", ["b"]))
    receive(pipeline, route, relative_poses("c", ["b"], x=math.nan))
    result = pipeline.step(0).report
    assert result.status == Status.DEGRADED
    assert result.reasons[0].startswith("Only unusable data comes from c (/relative_poses: ")


@pytest.mark.parametrize(
    ("topic", "type_name", "data"),
    [
        ("/c/pose", POSE, b"\0\1\0\0 cut short"),
        ("/c/seen", RELATIVE_POSES, b"no CDR"),
        ("/c/seen", RELATIVE_POSES, relative_poses("\x1b", ["a"])),
    ],
)
def test_a_robot_that_its_topic_names_is_missed_whatever_the_fault(topic, type_name, data):
    pipeline = Pipeline(
        Settings(relative_pose_topics=["/{agent}/seen"], pose_topics=["/{agent}/pose"])
    )
    receive(pipeline, pipeline.router.route("/a/seen", RELATIVE_POSES), relative_poses("a", ["b"]))
    receive(pipeline, pipeline.router.route(topic, type_name), data)
    result = pipeline.step(0).report
    assert result.status == Status.DEGRADED
    assert result.reasons[0].startswith(f"Only unusable data comes from c ({topic}: ")


def test_a_topic_is_routed_by_pattern_and_type():
    pipeline = Pipeline(Settings(relative_pose_topics=["/*/in"], pose_topics=["/{agent}/in"]))
    assert pipeline.router.route("/a/in", POSE).setting == "pose_topics"
    assert pipeline.router.route("/a/in", TRANSFORM).setting == "relative_pose_topics"
    assert pipeline.router.route("/a/in", "std_msgs/msg/String") is None
    assert pipeline.router.route("/a/out", POSE) is None
