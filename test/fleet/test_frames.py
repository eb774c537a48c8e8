"""The frame rules, and the guards against what cannot be true."""

import math

import numpy as np
import pytest
from layouts import NAMED_POSES, POSE, TRANSFORM, VEHICLE_ODOMETRY, Feed, at, inv, pose, tf

from dq_eigen_ros.fleet.frames.tree import MAX_DEPTH
from dq_eigen_ros.formation import Status

ROW = {"r1": at(0), "r2": at(2, yaw=1), "r3": at(4, 1, yaw=2)}
NAMES = tuple(ROW)
POSES = {"pose_topics": ["/{agent}/pose"], "sensing_radius": 3}
ON_TF = {"pose_topics": ["/tf"], "sensing_radius": 3}
TREE = [
    tf("/tf", ("map", f"{n}/odom", at()), (f"{n}/odom", f"{n}/base_link", m))
    for n, m in ROW.items()
]
CHAIN = [
    tf(f"/{a}/relative_poses", (a, b, inv(ROW[a]) @ ROW[b])) for a, b in [NAMES[:2], NAMES[1:]]
]


def poses(frame="world", **changes):
    return [pose(f"/{n}/pose", frame, m) for n, m in (ROW | changes).items()]


def says(report, text):
    return any(text in reason for reason in report.reasons)


def verdict(report):
    return report.status.name, report.agents


@pytest.mark.parametrize("frame", ["world", "/vicon/world", "mocap", "map_ned", "lab"])
@pytest.mark.parametrize("topic", ["/relative_poses", "/tf"])
def test_a_fixed_frame_links_nobody(frame, topic):
    fixed = {"fixed_frames": ["lab"]} if frame == "lab" else {}
    feed = Feed(relative_pose_topics=[topic], sensing_radius=3, **fixed)
    report = feed.send(tf(topic, *[(frame, *b) for b in (ROW | {"r3": at(3e5)}).items()])).report()
    assert report.components == (("r1", "r2"), ("r3",))


@pytest.mark.parametrize("setting", [{"agents": ["world"]}, {"fixed_frames": [""]}])
def test_world_can_be_kept_as_an_agent(setting):
    report = (
        Feed(**setting).send(tf("/relative_poses", *[("world", *b) for b in ROW.items()])).report()
    )
    assert verdict(report) == ("STABLE", (*NAMES, "world"))


def test_a_landmark_links_nobody_unless_it_is_listed():
    messages = [
        tf("/tf_static", ("map", "wall", at(1)), ("wall", "tag", at(1))),
        *(tf(f"/{n}/relative_poses", (n, "tag", inv(m) @ at(2))) for n, m in ROW.items()),
    ]
    assert verdict(Feed().send(*messages).report()) == ("DISCONNECTED", NAMES)
    assert verdict(Feed(agents=["tag"]).send(*messages).report()) == ("STABLE", (*NAMES, "tag"))


def test_a_base_frame_that_is_fastened_is_an_agent():
    feed = Feed().send(tf("/tf_static", ("map", "dock/base_link", at(9))), *CHAIN)
    feed.send(tf("/relative_poses", ("r1", "dock/base_link", at(9))))
    assert verdict(feed.report()) == ("STABLE", ("dock", *NAMES))


def test_a_starting_place_does_not_hide_a_robot():
    feed = Feed(**ON_TF).send(tf("/tf_static", ("world", "r3", at())))
    bodies = [tf("/tf", ("world", *body)) for body in ROW.items()]
    assert verdict(feed.run(1, bodies)[-1]) == ("STABLE", NAMES)
    assert verdict(feed.run(2, bodies[:2])[-1]) == ("DISCONNECTED", NAMES)


def test_beside_base_frames_what_moves_is_an_agent_and_what_is_repeated_is_not():
    reports = Feed(**ON_TF).run(
        1, lambda t: [*TREE, tf("/tf", ("map", "dock", at(50)), ("map", "cf1", at(90 + t)))]
    )
    assert verdict(reports[-1]) == ("DISCONNECTED", ("cf1", *NAMES))


def test_bodies_under_one_prefix_stay_apart():
    report = (
        Feed(**ON_TF).send(tf("/tf", *[("world", f"lab/{n}", m) for n, m in ROW.items()])).report()
    )
    assert verdict(report) == ("STABLE", ("lab/r1", "lab/r2", "lab/r3"))


@pytest.mark.parametrize("type_name", [TRANSFORM, tf("")[1]])
def test_poses_under_an_unknown_frame_are_explained(type_name):
    messages = [("/tf", type_name, [("lab", *body)]) for body in ROW.items()]
    report = Feed(**ON_TF).send(*messages).report()
    assert report.status == Status.NO_DATA
    assert says(report, "Poses are given in lab. If that is a fixed frame, add it to fixed_frames")
    assert verdict(Feed(**ON_TF, fixed_frames=["lab"]).send(*messages).report()) == (
        "STABLE",
        NAMES,
    )


def test_sightings_are_not_taken_for_poses():
    messages = [(f"/{n}/pose", TRANSFORM, [("camera", "tag", m)]) for n, m in ROW.items()]
    report = Feed(**POSES).send(*messages).report()
    assert report.status == Status.NO_DATA
    assert says(report, "belongs in relative_pose_topics")


def test_a_robot_whose_wheels_turn_and_that_has_no_pose_is_missed():
    report = Feed(**ON_TF).send(*TREE, tf("/tf", ("r4/base_link", "r4/wheel", at()))).report()
    assert verdict(report) == ("DISCONNECTED", (*NAMES, "r4"))
    assert says(report, "to the base frame of r4")


def test_an_origin_that_is_no_longer_sent_cuts_its_robot_off():
    feed = Feed(**ON_TF)
    assert feed.run(1, TREE)[-1].status == Status.STABLE
    report = feed.run(1.1, [*TREE[:2], tf("/tf", TREE[2][2][1])])[-1]
    assert report.components == (("r1", "r2"), ("r3",))
    assert says(report, "'map' (r1, r2), 'r3/odom' (r3)")


def test_vehicles_with_their_own_origins_are_not_linked():
    feed = Feed(**POSES).send(
        *[pose(f"/{n}/pose", "odom", m, "", VEHICLE_ODOMETRY) for n, m in ROW.items()]
    )
    assert len(feed.report().components) == 3


def test_a_gimbal_is_followed_and_missed():
    def messages(t):
        gimbal = at(0.2, yaw=t)
        seen = tf("/relative_poses", ("r1/camera", "r2", inv(gimbal) @ ROW["r2"]))
        return [tf("/tf", ("r1/base_link", "r1/camera", gimbal)), seen, *CHAIN]

    feed = Feed(tf_topics=["/tf"])
    assert {report.status for report in feed.run(2, messages)} == {Status.STABLE}
    assert says(feed.run(1.1, lambda t: messages(t)[1:])[-1], "moving mount is no longer sent")
    unfollowed = Feed().run(2, messages)[-1]
    assert unfollowed.status == Status.DEGRADED
    assert says(unfollowed, "No mount is known for the sensor frame r1/camera")


@pytest.mark.parametrize("camera", ["camera_optical", "eye", "camera_{}"])
def test_cameras_with_no_mount_belong_to_their_namespaces(camera):
    pairs = ["ab", "ba", "cd", "dc"]
    report = (
        Feed()
        .send(*[tf(f"/{a}/relative_poses", (camera.format(a), b, at(1))) for a, b in pairs])
        .report()
    )
    assert report.components == (("a", "b"), ("c", "d"))


def test_one_camera_name_does_not_link_unknown_robots():
    feed = Feed().send(*[tf(f"/{n}/relative_poses", ("camera", f"tag_{n}", at(1))) for n in ROW])
    assert len(feed.report().components) == 3


def test_a_leader_that_nobody_sees_is_one_agent():
    feed = Feed().send(
        tf("/uwb/relative_poses", ("leader", "r1", at(1))),
        tf("/vision/relative_poses", ("leader", "r2", at(2))),
    )
    assert verdict(feed.report()) == ("STABLE", ("leader", "r1", "r2"))


def test_a_robot_may_pass_on_what_others_see():
    feed = Feed().send(*[tf(f"/{n}/relative_poses", *CHAIN[0][2], *CHAIN[1][2]) for n in ROW])
    assert verdict(feed.report()) == ("STABLE", NAMES)


def test_a_tag_on_two_robots_is_not_stable():
    mounts = [tf(f"/{n}/tf_static", ("base_link", "tag", at())) for n in ("r2", "r3")]
    report = Feed().send(*mounts, *CHAIN, tf("/r1/relative_poses", ("r1", "tag", at(2)))).report()
    assert report.status == Status.DEGRADED
    assert says(report, "r2, r3 each have a frame tag")


def test_only_agents_drops_and_counts_other_names():
    feed = Feed(**POSES, agents=NAMES, only_agents=True, max_agents=3)

    def messages(t):
        phantoms = [("r1", f"tag{t:.1f}_{k}", at(k)) for k in range(100)]
        return [*poses(ball=at(50)), tf("/relative_poses", *phantoms), ("/x/pose", "a/msg/B", [])]

    assert {verdict(report) for report in feed.run(2, messages)} == {("STABLE", NAMES)}
    assert feed.pipeline.drops.by_kind == {"unlisted": 20 * 101}


def test_a_name_seen_once_is_explained():
    feed = Feed().send(tf("/relative_poses", ("r1", "tag587", at(9))))
    assert says(feed.run(2, CHAIN)[-1], "perhaps by mistake: tag587. Set forget_after")


def test_agents_that_began_on_one_spot_stay_in_doubt():
    feed = Feed(**POSES)
    drifting = feed.run(
        3, lambda t: poses("map", **{n: at(0.2 * k * t) for k, n in enumerate(ROW)})
    )
    assert {report.status for report in drifting} == {Status.DEGRADED}
    assert says(drifting[0], "stand on one spot in the frame 'map'")
    assert says(drifting[-1], "began on one spot")
    feed.send(tf("/tf_static", *[("world", f"{n}/map", m) for n, m in ROW.items()]))
    assert feed.run(0.1, poses("map", r1=at(), r2=at(), r3=at()))[-1].status == Status.STABLE


def test_agents_that_a_tracker_finds_are_no_longer_in_doubt():
    feed = Feed(**POSES)
    assert feed.run(1, poses(r2=at(), r3=at()))[-1].status == Status.DEGRADED
    assert feed.run(1, poses(r2=at(), r3=at(1)))[-1].status == Status.DEGRADED
    assert feed.run(0.1, poses())[-1].status == Status.STABLE


def test_two_robots_under_one_name_are_not_stable():
    feed = Feed(pose_topics=["/mocap/a", "/mocap/b", "/c/pose"], sensing_radius=3)
    feed.send(
        *[pose(t, "world", at(x)) for t, x in [("/mocap/a", 300), ("/mocap/b", 0), ("/c/pose", 1)]]
    )
    assert says(feed.report(), "mocap is in two places, 300 m apart")


@pytest.mark.parametrize(("settings", "messages"), [(POSES, poses()), (ON_TF, TREE), ({}, CHAIN)])
def test_a_stamp_that_has_stopped(settings, messages):
    feed = Feed(**settings)
    feed.run(1, messages)
    statuses = []
    for _ in range(30):
        feed.send(messages[-1], stamp=1.0)
        statuses.append(feed.run(0.1, messages[:-1])[0].status)
    assert set(statuses[:9]) == {Status.STABLE}
    assert set(statuses[12:]) == {Status.DISCONNECTED}
    assert says(feed.report(), "The stamp has stopped")
    assert feed.run(0.1, messages)[0].status == Status.STABLE


@pytest.mark.parametrize(
    "stamp", [lambda t: 5.0, lambda t: 100.0 + int(t), lambda t: (t < 1) * t, lambda t: 9 - t]
)
def test_stamps_that_have_not_stopped(stamp):
    feed = Feed(**POSES, timeout=0.3)
    for feed.now in np.arange(0.1, 4, 0.1):
        assert feed.send(*poses(), stamp=stamp(feed.now)).report().status == Status.STABLE


@pytest.mark.parametrize(("x", "status"), [(2.01, "STABLE"), (7, "DEGRADED")])
def test_one_name_twice_in_a_message(x, status):
    bodies = [("world", *body) for body in [*ROW.items(), ("r2", at(x))]]
    feed = Feed(pose_topics=["/poses"], sensing_radius=3).send(("/poses", NAMED_POSES, bodies))
    assert feed.report().status.name == status
    assert feed.pipeline.drops.by_kind["duplicate"] == (status != "STABLE")
    assert feed.run(1.1, [("/poses", NAMED_POSES, bodies[:3])])[-1].status == Status.STABLE


@pytest.mark.parametrize(
    ("topic", "status"),
    [
        ("/r4/pose", "DEGRADED"),
        ("/r3/relative_poses", "DEGRADED"),
        ("/r9/relative_poses", "DEGRADED"),
        ("/radar/relative_poses", "STABLE"),
        ("/r1/twist", "STABLE"),
    ],
)
def test_a_topic_that_cannot_be_read(topic, status):
    feed = Feed(pose_topics=["/{agent}/pose", "/{agent}/twist"], sensing_radius=3)
    report = feed.send(*poses(), (topic, "geometry_msgs/msg/Twist", [])).report()
    assert report.status.name == status
    assert says(report, topic) == (status == "DEGRADED")


@pytest.mark.parametrize("message", [tf("/tf"), ("/tf", NAMED_POSES), ("/r4/pose", POSE)])
def test_a_body_that_sends_only_rubbish_is_missed(message):
    feed = Feed(pose_topics=["/tf", "/{agent}/pose"], sensing_radius=3).send(*poses())
    report = feed.send((*message[:2], [("world", "r4", at(math.nan))])).report()
    assert says(report, "Only unusable data comes from r4")


def test_a_slow_sensor_is_named():
    feed = Feed(**POSES)
    for _ in range(2):
        report = feed.send(poses()[2]).run(2, poses()[:2])[-1]
    assert says(report, "up to 2 s apart, which is longer than timeout 1 s: /r3/pose")


def test_millimetres_are_suggested():
    report = Feed(**POSES).send(*poses(r2=at(2000), r3=at(5000))).report()
    assert says(report, "r1 and r2, are 2000 m apart, and sensing_radius is 3 m. Are the positions")


def test_links_made_from_poses_are_not_verifiable():
    feed = Feed(pose_topics=["/{agent}/pose"], sensing_radius=9).send(*poses())
    assert [link.verifiable for link in feed.report().links] == [False] * 3
    assert [link.verifiable for link in feed.send(CHAIN[0]).report().links] == [True, False, False]


@pytest.mark.parametrize("topic", ["/tf", "/tf_static"])
def test_a_loop_is_counted_and_does_no_harm(topic):
    loop = tf(topic, ("r1/a", "r1/b", at()), ("r1/b", "r1/a", at()), ("r2/c", "r2/c", at()))
    feed = Feed(**ON_TF)
    assert {verdict(report) for report in feed.run(1, [*TREE, loop])} == {("STABLE", NAMES)}
    assert feed.pipeline.drops.by_kind == {"loop": 20}


def test_a_frame_may_change_its_parent_but_not_have_two():
    feed, moved = Feed(**ON_TF), tf("/tf", ("map", "r3/base_link", at(1, 1)))
    feed.run(1, TREE)
    after = feed.run(2, [*TREE[:2], moved])
    assert {(report.status, len(report.links)) for report in after} == {(Status.STABLE, 3)}
    assert says(feed.run(1, [*TREE, moved])[-1], "r3/base_link (from map and r3/odom)")
    assert feed.pipeline.drops.by_kind["parent"] >= 10


def test_a_mount_may_be_moved_and_moved_back():
    feed = Feed().send(tf("/relative_poses", ("a", "tag", at(1))))
    for robot in "bcb":
        assert feed.send(tf("/tf_static", (robot, "tag", at()))).report().agents == ("a", robot)


def test_a_tree_that_is_too_deep_is_refused():
    chain = [(f"f{k}", f"f{k + 1}", at()) for k in range(20 * MAX_DEPTH)]
    feed = Feed().send(tf("/tf_static", *chain), *CHAIN)
    assert feed.report().status == Status.STABLE
    assert says(feed.send(tf("/relative_poses", ("r1", chain[-1][1], at()))).report(), "deep")


def test_a_flood_of_frames_is_bounded():
    def messages(t):
        return [*TREE, tf("/tf", *[("r1/base_link", f"r1/{t:.1f}_{k}", at()) for k in range(20)])]

    feed = Feed(**ON_TF, max_agents=3)
    assert {verdict(report) for report in feed.run(6, messages)} == {("STABLE", NAMES)}
    feed.send(tf("/tf_static", *[("r1/base_link", f"r1/{k}", at()) for k in range(400)]))
    assert says(feed.report(), "more than 300 static frames")
    assert feed.pipeline.drops.by_kind == {"capacity": 100}


@pytest.mark.parametrize(
    ("pattern", "namespace", "agents"),
    [("{agent}", "far", ("far", *NAMES)), ("*", "r4", (*NAMES, "r4")), ("*", "radar", NAMES)],
)
def test_a_robot_that_sees_nobody_and_is_seen_by_nobody_is_missed(pattern, namespace, agents):
    feed = Feed(relative_pose_topics=[f"/{pattern}/relative_poses"])
    report = feed.run(2, [tf(f"/{namespace}/relative_poses"), *CHAIN])[-1]
    assert verdict(report) == ("STABLE" if agents == NAMES else "DISCONNECTED", agents)
    assert says(report, f"seen by nobody: {namespace}.") == (agents != NAMES)
