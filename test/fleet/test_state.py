"""What the fleet keeps from one report to the next, and when it lets go of it."""

import gc
import weakref

import numpy as np
import pytest
from layouts import Feed, at, pose, tf

from dq_eigen_ros.formation import Settings

TRIANGLE = tf("/relative_poses", ("a", "b", at(1)), ("b", "c", at(1)), ("a", "c", at(2)))
WRONG = tf("/b/relative_poses", ("b", "a", at(-2)))
MENDED = tf("/b/relative_poses", ("b", "a", at(-1)))
POSES = {"pose_topics": ["/{agent}/pose"], "sensing_radius": 3}
STABLE, SUSPECT = ("STABLE", []), ("DEGRADED", [("suspect_link", ("a", "b"))])


def verdict(report):
    return report.status.name, [(each.code, each.agents) for each in report.findings]


def with_a_held_fault(**settings):
    feed = Feed(timeout=5, **settings)
    feed.now = 100.0
    feed.run(0.5, [TRIANGLE, WRONG])
    assert verdict(feed.run(2, [TRIANGLE, MENDED])[-1]) == SUSPECT
    return feed


def test_new_settings_read_the_same_streams_anew():
    feed = Feed().send(TRIANGLE)
    assert feed.report().agents == ("a", "b", "c")
    feed.pipeline.configure(Settings(agents=["a", "b"], only_agents=True))
    assert feed.report().agents == ("a", "b")


@pytest.mark.parametrize("event", ["a wider limit", "a clock jump", "a reset"])
def test_a_fault_that_has_ended_is_not_held_past(event):
    feed = with_a_held_fault()
    if event == "a wider limit":
        feed.pipeline.configure(Settings(timeout=5, max_translation_error=0.3))
    elif event == "a reset":
        feed.pipeline.reset()
    else:
        feed.now = 3.0
    assert verdict(feed.run(0.1, [TRIANGLE, MENDED])[-1]) == STABLE


def test_a_fault_is_held_past_a_new_link_but_not_past_a_new_mount():
    feed = with_a_held_fault()
    assert verdict(feed.send(tf("/relative_poses", ("c", "d", at(1)))).report()) == SUSPECT

    feed, seen = Feed(), [TRIANGLE, tf("/relative_poses", ("b/camera", "a", at(-2)))]
    assert [each.code for each in feed.run(0.5, seen)[-1].findings] == ["suspect_link", "no_mount"]
    feed.send(tf("/tf_static", ("b", "b/camera", at(1))))
    assert verdict(feed.report()) == STABLE


def test_a_fault_is_held_for_a_while_when_only_poses_are_left():
    feed, poses = Feed(**POSES), [pose("/a/pose", "map", at()), pose("/b/pose", "map", at(1))]
    assert verdict(feed.run(0.5, [TRIANGLE, WRONG])[-1]) == SUSPECT
    feed.pipeline.reset()
    reports = feed.run(1.5, poses)
    assert (verdict(reports[0]), verdict(reports[-1])) == (SUSPECT, STABLE)


def test_a_fault_between_the_poses_of_two_frames_is_held_too():
    def poses(x):
        in_map = [pose("/a/pose", "map", at()), pose("/b/pose", "map", at(1))]
        return [*in_map, pose("/a/second", "mocap", at()), pose("/b/second", "mocap", at(x))]

    feed = Feed(pose_topics=["/{agent}/pose", "/{agent}/second"], sensing_radius=3)
    assert verdict(feed.run(0.5, poses(2))[-1]) == SUSPECT
    reports = feed.run(1.5, poses(1))
    assert (verdict(reports[3]), verdict(reports[-1])) == (SUSPECT, STABLE)


def test_a_reset_ends_the_doubt_about_origins():
    def poses(t):
        return [pose(f"/{name}/pose", "map", at(0.2 * k * t)) for k, name in enumerate("abc")]

    feed = Feed(**POSES)
    assert verdict(feed.run(3, poses)[-1]) == ("DEGRADED", [("shared_origin", ("a", "b", "c"))])
    feed.pipeline.reset()
    assert verdict(feed.run(0.1, poses)[-1]) == STABLE


def test_a_frame_goes_back_to_its_first_parent():
    def messages(parent):
        return [tf("/tf", ("map", "a/base_link", at(1)), (parent, "b/base_link", at(2)))]

    feed = Feed(pose_topics=["/tf"], sensing_radius=3)
    feed.send(tf("/tf_static", ("map", "b/odom", at(50))))
    for parent, status in [("map", "STABLE"), ("b/odom", "DISCONNECTED"), ("map", "STABLE")]:
        assert feed.run(1.5, messages(parent))[-1].status.name == status


def test_making_room_forgets_no_silent_agent():
    def messages(t):
        return [
            TRIANGLE,
            tf("/relative_poses", *[("a", f"b/{t:.1f}_{k}", at(1)) for k in range(20)]),
        ]

    feed = Feed(max_agents=4)
    feed.run(0.5, [TRIANGLE, tf("/relative_poses", ("a", "d", at(3)))])
    assert verdict(feed.run(4, messages)[-1]) == (
        "DISCONNECTED",
        [("split", ("d",)), ("silent", ("d",))],
    )


@pytest.mark.parametrize("stamped", [False, True])
def test_a_robot_that_comes_back_with_a_gross_fault_is_never_stable(stamped):
    feed, verdicts = Feed(), []
    for step in range(160):
        feed.now = step / 40
        if step % 2 == 0:
            feed.send(TRIANGLE, stamp=stamped * (5 + feed.now))
        elif not 1 < feed.now < 3:
            seen = ("d", "a", at(-3)), ("d", "b", at(-2 if feed.now < 2 else -1))
            feed.send(tf("/d/relative_poses", *seen), stamp=stamped * (5 + feed.now))
        verdicts.append([each.code for each in feed.report().findings][:1])
    assert (verdicts[39], verdicts[119]) == ([], ["split"])
    assert verdicts[121:] == [["suspect_link"]] * 39


def test_a_link_that_comes_between_two_slow_reports_is_checked():
    feed = Feed(timeout=3, rate=1)
    for feed.now in (np.arange(1, 41) / 20).tolist():
        feed.send(TRIANGLE, *[WRONG] * (feed.now == 1.25), stamp=feed.now)
        if feed.now == 1:
            assert verdict(feed.report()) == STABLE
    assert verdict(feed.report()) == SUSPECT


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_origins_go_with_their_topic(topic):
    origins = tf(topic, *[("map", f"{name}/odom", at(k)) for k, name in enumerate("ab")])
    poses = [pose(f"/{name}/pose", f"{name}/odom", at(1)) for name in "ab"]
    feed = Feed(**POSES, tf_topics=[topic]).send(origins, *poses)
    feed.pipeline.configure(Settings(**POSES, tf_topics=[topic, "/other"]))
    assert verdict(feed.report()) == STABLE
    feed.pipeline.configure(Settings(**POSES, tf_topics=["/other"]))
    assert verdict(feed.report()) == (
        "DISCONNECTED",
        [("split", ("a", "b")), ("topic_advice", ()), ("separate_frames", ("b",))],
    )


def test_a_silent_robot_keeps_its_mount_when_room_is_made():
    seen = tf("/relative_poses", ("lens", "a", at(1)))
    feed = Feed(tf_topics=["/tf"]).send(tf("/tf", ("d/base_link", "lens", at())), seen)
    feed.now = 5.0
    assert feed.send(TRIANGLE).report().agents == ("a", "b", "c", "d")


@pytest.mark.parametrize("later", [101.5, 3.0])
@pytest.mark.parametrize("code", ["lost_messages", "unusable_data"])
def test_a_loss_ends_with_timeout_or_a_clock_jump(code, later):
    feed = Feed()
    feed.now = 100.0
    feed.send(TRIANGLE)
    if code == "lost_messages":
        feed.deliver(unread=["/relative_poses"])
    else:
        feed.send(tf("/relative_poses", ("d", "a", at(np.nan))))
    assert [each.code for each in feed.report().findings] == [code]
    feed.now = later
    assert verdict(feed.send(TRIANGLE).report()) == STABLE


def test_a_refused_name_is_forgotten_like_any_other():
    feed = Feed(max_agents=3, forget_after=3).send(
        TRIANGLE, tf("/relative_poses", ("a", "d", at(1)))
    )
    reports = feed.run(3.5, [TRIANGLE])
    assert (verdict(reports[25]), verdict(reports[-1])) == (
        ("DEGRADED", [("over_capacity", ())]),
        STABLE,
    )


def two_trackers():
    """Each of the two topics may give a pose of b."""
    feed = Feed(pose_topics=["/{agent}/pose", "/{agent}/second"], sensing_radius=3)
    return feed.send(pose("/b/pose", "map", at(8)), tf("/tf_static", ("map", "wall", at())))


def test_the_newer_of_two_poses_counts_and_a_fast_robot_is_not_in_two_places():
    feed = two_trackers()
    feed.now = 0.8
    feed.send(pose("/a/pose", "map", at(1)), pose("/b/second", "map", at(2)))
    assert verdict(feed.report()) == STABLE


def test_a_pose_outranks_a_newer_sight_of_a_landmark():
    feed = two_trackers()
    feed.now = 0.1
    feed.send(pose("/a/pose", "map", at(7)), tf("/relative_poses", ("b", "wall", at(-1))))
    assert verdict(feed.report()) == STABLE


def test_a_parent_that_has_expired_yields_to_one_that_moves_less_directly():
    feed = Feed(pose_topics=["/tf"], sensing_radius=3)
    first = tf("/tf", ("map", "a/base_link", at(1)))
    feed.run(0.5, [first, tf("/tf", ("map", "b/base_link", at(50)))])
    later = tf("/tf", ("map", "b/rig", at(2)), ("b/rig", "b/base_link", at()))
    assert verdict(feed.run(1.5, [first, later])[-1]) == STABLE


def test_an_instant_does_not_keep_the_one_before():
    """Each call has the last instant among its variables, as a caller's loop would."""
    feed, gone = Feed(), []

    def tick(last, name):
        feed.send(TRIANGLE, tf("/relative_poses", ("a", "a", at(1)), ("a", name, at(1))))
        return feed.pipeline.align(0)

    instant = None
    for name in "defg":
        instant = tick(instant, name)
        gone.append(weakref.ref(instant))
    gc.collect()
    assert [each() is None for each in gone] == [True, True, True, False]
