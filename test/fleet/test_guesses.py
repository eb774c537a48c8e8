"""Each guess that can fail: the finding, a healthy fleet that looks alike, and the way to STABLE.

The way is read from the finding's text where that gives a transform or a setting to copy.
"""

import re

import numpy as np
import pytest
from layouts import (
    NAMED_POSES,
    ODOMETRY,
    POSE,
    TRANSFORM,
    VEHICLE_ODOMETRY,
    Feed,
    at,
    inv,
    pose,
    tf,
)

from dq_eigen_ros.formation import Settings

PLACES = {"r1": at(1, 1, yaw=1), "r2": at(3, 1, yaw=2), "r3": at(3, 3), "r4": at(1, 3, yaw=-1)}
TRIO = {name: PLACES[name] for name in ("r1", "r2", "r3")}
NAV2 = {"pose_topics": ["/{agent}/tf"], "sensing_radius": 4}
ON_TF = {"pose_topics": ["/tf"], "sensing_radius": 4}
POSES = {"pose_topics": ["/{agent}/pose"], "sensing_radius": 4}
ONLY_TRIO = {"agents": list(TRIO), "only_agents": True}
STABLE = ("STABLE", [])
rng = np.random.default_rng(0)


def noisy(matrix):
    return at(*rng.normal(0, 0.002, 3)) @ matrix


def verdict(report):
    return report.status.name, [f"{each.code}:{','.join(each.agents)}" for each in report.findings]


def last(settings, messages, *once, seconds=0.5):
    return Feed(**settings).send(*once).run(seconds, messages)[-1]


def text(report, code):
    return " ".join(each.text for each in report.findings if each.code == code)


def nav2(name, place, base="base_link"):
    return tf(
        f"/{name}/tf", ("map", "odom", at(7, yaw=1)), ("odom", base, inv(at(7, yaw=1)) @ place)
    )


def prefixed(name, place):
    return tf("/tf", ("map", f"{name}/odom", at()), (f"{name}/odom", f"{name}/base_link", place))


THREE, THREE_ON_TF = ([make(*each) for each in TRIO.items()] for make in (nav2, prefixed))


def advised_joins(advice, origins):
    """The static transforms that a text asks for, with each agent's true origin."""
    joins = [
        (parent, child.replace("<agent>", name), origin)
        for parent, child in re.findall(r"(\S+) -> ([^\s,]+)", advice)
        for name, origin in origins.items()
        if "<agent>" in child or child.startswith(f"{name}/")
    ]
    assert joins
    return tf("/tf_static", *joins)


# Each robot stands on the origin of a frame that it calls by a common name.
OWN_ORIGINS = {
    "a tree each": (NAV2, lambda name, m: nav2(name, m)),
    "one tree": (ON_TF, prefixed),
    "bodies": (ON_TF, lambda name, m: tf("/tf", ("world", name, m))),
    **{
        f"poses in {frame!r}": (POSES, lambda name, m, frame=frame: pose(f"/{name}/pose", frame, m))
        for frame in ("map", "odom", "world", "lab", "")
    },
    "other tf topics": (
        POSES | {"tf_topics": ["/x"]},
        lambda name, m: pose(f"/{name}/pose", "map", m),
    ),
}


@pytest.mark.parametrize("layout", OWN_ORIGINS)
def test_origins_that_are_joined_as_advised(layout):
    settings, make = OWN_ORIGINS[layout]
    feed = Feed(**settings)

    def messages(t):
        return [make(name, noisy(at(0.05, -0.03))) for name in PLACES]

    report = feed.run(0.5, messages)[-1]
    assert verdict(report) == ("DEGRADED", ["shared_origin:r1,r2,r3,r4"])
    advice = text(report, "shared_origin")
    assert last(settings | {"ignore": ["shared_origin"]}, messages).status.name == "STABLE"
    if "added to tf_topics" in advice:
        feed.pipeline.configure(Settings(**settings | {"tf_topics": ["/x", "/tf_static"]}))
    assert verdict(feed.send(advised_joins(advice, PLACES)).run(0.2, messages)[-1]) == STABLE
    feed.send(advised_joins(advice, PLACES | {"r4": at(300)}))
    assert feed.run(0.2, messages)[-1].components[1:] == (("r4",),)


@pytest.mark.parametrize(
    ("frame", "type_name", "places", "doubted"),
    [
        ("map", POSE, [(0.1, 0, 0.3), (0, -0.1, -0.4), (5, 0, 0)], "r1,r2"),
        ("world", POSE, [(0.1, 0, 0), (0, -0.1, 0), (0, 0, 0.1)], "r1,r2,r3"),
        ("map", POSE, [(0, 0, 0), (0.3, 0, 0), (-0.3, 0, 0)], ""),
        ("map", POSE, [(0, 0, 0), (0, 0, 1), (0, 0, 2)], ""),
        ("world", POSE, [(0, 0.05, 0), (0, 0.05, 0.3), (0, 0.05, -0.3)], ""),  # y is up
        ("world", NAMED_POSES, [(0.06, 0, 0), (-0.06, 0, 0), (0, 0.1, 0)], ""),
    ],
)
def test_how_near_to_the_origin_is_on_it(frame, type_name, places, doubted):
    def messages(t):  # they leave at 1 m/s, and the first report comes after 0.5 s
        bodies = [
            (name, at(t - 0.1) @ at(*place)) for name, place in zip(TRIO, places, strict=True)
        ]
        if type_name == NAMED_POSES:
            return [("/poses", NAMED_POSES, [(frame, *body) for body in bodies])]
        return [pose(f"/{name}/pose", frame, place) for name, place in bodies]

    feed = Feed(pose_topics=["/poses", "/{agent}/pose"], sensing_radius=6)
    for feed.now in np.arange(1, 6) / 10:
        feed.send(*messages(feed.now), stamp=feed.now)
    expected = ("DEGRADED", [f"shared_origin:{doubted}"]) if doubted else STABLE
    assert verdict(feed.run(1, messages)[-1]) == expected


@pytest.mark.parametrize("above", [[], [tf("/tf_static", ("world", "map", at(20)))]])
def test_robots_that_appear_on_the_origin_one_after_another(above):
    def messages(t):
        return [nav2(n, at(yaw=k) @ at(0.5 * (t - k))) for k, n in enumerate(TRIO) if t > k]

    feed = Feed(**NAV2).send(*above)
    reports = feed.run(4, messages)
    assert verdict(reports[15]) == ("DEGRADED", ["shared_origin:r1,r2"])
    assert verdict(reports[-1]) == ("DEGRADED", ["shared_origin:r1,r2,r3"])
    feed.now = -50.0  # a clock jump does not end the doubt
    assert verdict(feed.run(0.1, messages(4))[-1]) == verdict(reports[-1])


def test_a_joined_origin_that_moves_when_its_estimator_restarts():
    def messages(x):
        places = {"r1": at(1), "r2": at(1), "r3": at(x)}
        return [pose(f"/{n}/pose", "odom", m, "", VEHICLE_ODOMETRY) for n, m in places.items()]

    def joins(x):
        origins = {"r1": at(0, 1), "r2": at(0, 2), "r3": at(x, 3)}
        return tf("/tf_static", *[("map", f"{name}/odom", m) for name, m in origins.items()])

    feed = Feed(**POSES).send(joins(0))
    assert verdict(feed.run(1, messages(3.5))[-1]) == STABLE
    report = feed.run(1, messages(0))[-1]
    assert verdict(report) == ("DEGRADED", ["shared_origin:r3"])
    assert "Say anew where that origin lies, and call ~/reset" in report.reasons[0]
    feed.send(joins(3.5)).pipeline.reset()
    assert verdict(feed.run(0.2, messages(0))[-1]) == STABLE


def test_a_simulator_that_puts_its_robots_back_is_no_restart():
    spawns = TRIO | {"r1": at()}
    feed = Feed(**NAV2)
    feed.run(1, [nav2(name, at(9) @ place) for name, place in spawns.items()])
    assert verdict(feed.run(0.3, [nav2(*each) for each in spawns.items()])[-1]) == STABLE


@pytest.mark.parametrize("topic", ["tf_static", "tf"])
@pytest.mark.parametrize(("x", "groups"), [(0, 1), (300, 2)])
def test_namespaces_that_put_map_at_different_places(topic, x, groups):
    origins = {"r1": at(5), "r2": at(5), "r3": at(5 + x)}
    joins = [tf(f"/{name}/{topic}", ("world", "map", origin)) for name, origin in origins.items()]
    # r4 publishes none, and so shares `map` only if the others agree on it.
    report = last(NAV2, THREE + joins + [nav2("r4", PLACES["r4"])] * (not x))
    assert (len(report.components), len(report.agents)) == (groups, 4 - bool(x))


@pytest.mark.parametrize(
    ("frame", "type_name"),
    [("base_link", POSE), ("camera_init", ODOMETRY), ("odom", VEHICLE_ODOMETRY)],
)
def test_frames_that_no_two_robots_share(frame, type_name):
    messages = [
        pose(f"/{name}/pose", frame, at(1, k), "", type_name) for k, name in enumerate(TRIO)
    ]
    report = last(POSES, messages)
    assert verdict(report) == (
        "DISCONNECTED",
        ["split:r1,r2,r3", "topic_advice:", "separate_frames:r2,r3"],
    )
    joins = advised_joins(text(report, "topic_advice"), dict.fromkeys(TRIO, at()))
    assert verdict(last(POSES, messages, joins)) == STABLE


def test_a_pose_in_the_robots_own_moving_frame_is_not_used():
    settings = NAV2 | {"pose_topics": ["/{agent}/tf", "/{agent}/pose"]}
    report = last(settings, [*THREE, pose("/r1/pose", "base_link", at(1))])
    assert verdict(report) == ("DEGRADED", ["unused_stream:", "dropped:"])
    assert "moves with the robot" in text(report, "dropped")


@pytest.mark.parametrize("base", ["body", "chassis", "pelvis"])
@pytest.mark.parametrize("x", [0, 300])
def test_a_parked_robot_with_another_base_frame_is_read(base, x):
    place = at(x) @ PLACES["r4"]
    on_tf = tf("/tf", ("map", "x/odom", at()), ("x/odom", f"x/{base}", place))
    goal = tf("/r4/tf", ("map", "shelf_2", at(50)))
    for report in (
        last(NAV2, [*THREE, nav2("r4", place, base), goal]),
        last(ON_TF, [*THREE_ON_TF, on_tf]),
    ):
        assert (report.status.name, len(report.agents)) == ("DISCONNECTED" if x else "STABLE", 4)


@pytest.mark.parametrize(
    "edges",
    [
        lambda m: [("camera_init", "body", m)],
        lambda m: [("body", "odom", inv(m)), ("body", "vision", inv(m))],
        lambda m: [("odom", "chassis", m), ("chassis", "wheel", at(0.2))],
    ],
    ids=["lidar", "legged", "chassis"],
)
def test_odometry_that_is_joined_as_advised(edges):
    messages = [*THREE, tf("/r4/tf", *edges(at(1)))]
    report = last(NAV2, messages)
    assert verdict(report) == ("DISCONNECTED", ["split:r4", "topic_advice:", "separate_frames:r4"])
    for origin, status in [(at(0, 3), "STABLE"), (at(0, 8), "DISCONNECTED")]:
        joins = advised_joins(text(report, "topic_advice"), {"r4": origin})
        assert last(NAV2, messages, joins).status.name == status


def test_a_robot_that_nothing_places_shows_its_frames():
    messages = [*THREE, tf("/r4/tf", ("lio", "pelvis", at(1)))]
    report = last(NAV2, messages)
    assert verdict(report) == ("DISCONNECTED", ["split:r4", "no_pose:r4", "unknown_frame:"])
    assert "r4 sends lio -> pelvis on /r4/tf" in text(report, "no_pose")
    assert verdict(last(NAV2 | ONLY_TRIO, messages)) == STABLE
    named = NAV2 | {"base_frames": ["base_link", "pelvis"]}
    joins = advised_joins(text(last(named, messages), "topic_advice"), {"r4": at(0, 3)})
    assert verdict(last(named, messages, joins)) == STABLE


def test_a_base_frame_that_was_guessed_wrongly():
    def messages(x):
        return [*THREE, tf("/r4/tf", ("map", "lio", at(1, 3)), ("lio", "pelvis", at(x)))]

    assert verdict(last(NAV2, messages(0.3))) == STABLE
    report = last(NAV2, messages(1.5))
    assert verdict(report) == ("DEGRADED", ["guessed_frame:r4"])
    frames = re.search(r"base_frames: \[(.*)\]", text(report, "guessed_frame"))[1].split(", ")
    assert verdict(last(NAV2 | {"base_frames": frames}, messages(1.5))) == STABLE
    assert last(NAV2 | {"base_frames": frames}, messages(300)).components[1:] == (("r4",),)


def test_a_simulators_world_under_its_own_name():
    settings = {"pose_topics": ["/model/{agent}/pose"], "sensing_radius": 4}
    messages = [
        tf(f"/model/{name}/pose", ("depot", name, place), (name, f"{name}/base_link", at(z=0.1)))
        for name, place in TRIO.items()
    ]
    report = last(settings, messages)
    assert "If depot is one place for all, add it to fixed_frames" in text(report, "topic_advice")
    assert verdict(last(settings | {"fixed_frames": ["depot"]}, messages)) == STABLE


@pytest.mark.parametrize(
    ("edge", "findings"),
    [
        (("lio", "pelvis"), ["unused_stream:", "unknown_frame:"]),
        (("map", "odom_combined"), ["unused_stream:"]),
        (("camera", "tag36h11:4"), []),
        (("r1/lio", "r1/pelvis"), []),
        (("map", "dock"), []),
    ],
)
def test_transforms_that_place_nobody(edge, findings):
    def messages(t):
        return [*THREE_ON_TF, tf("/tf", (*edge, noisy(at(50))))]

    assert verdict(last(ON_TF, messages)) == (("DEGRADED", findings) if findings else STABLE)
    assert verdict(last(ON_TF | ONLY_TRIO, messages)) == STABLE


def test_a_robot_on_tf_topics_alone_counts_if_it_is_named_like_the_fleet():
    settings = POSES | {"tf_topics": ["/tf"]}
    poses = [pose(f"/{name}/pose", "map", place) for name, place in TRIO.items()]
    assert verdict(last(settings, [*poses, prefixed("crane", at(50))])) == STABLE
    assert verdict(last(settings, [*poses, prefixed("r4", at(50))]))[1] == [
        "split:r4",
        "no_pose:r4",
    ]


def test_a_topic_that_carries_other_robots_is_no_agent():
    bodies = tf("/sim/tf", *[("world", f"cf{k}", place) for k, place in enumerate(TRIO.values())])
    assert last(NAV2, [bodies]).agents == ("cf0", "cf1", "cf2")
    renamed = [nav2("r4", at(2), "tb4/base_link"), tf("/r4/tf", ("lens", "board", at(1)))]
    assert last(NAV2, THREE + renamed).agents == (*TRIO, "tb4")
    copies = [("/bridge/tf", *message[1:]) for message in THREE_ON_TF]
    assert last(NAV2, THREE + copies).agents == tuple(TRIO)


def test_a_topic_with_empty_messages_is_a_silent_agent():
    feed = Feed(**NAV2, forget_after=2).send(tf("/r4/tf"))
    assert verdict(feed.run(1, THREE)[-1]) == ("DISCONNECTED", ["split:r4", "silent:r4"])
    assert verdict(feed.run(1.5, THREE)[-1]) == STABLE


@pytest.mark.parametrize(
    ("settings", "fleet", "lone"),
    [
        (
            POSES,
            [pose(f"/{n}/pose", "map", m) for n, m in TRIO.items()],
            pose("/pose", "map", at(2)),
        ),
        (NAV2, THREE, ("/tf", *nav2("", at(2))[1:])),
        (NAV2 | {"tf_topics": ["/tf"]}, THREE, ("/tf", *nav2("", at(2))[1:])),
    ],
)
def test_a_robot_with_no_namespace(settings, fleet, lone):
    report = last(settings, [*fleet, lone])
    assert verdict(report) == ("DEGRADED", ["missing_namespace:"])
    assert f"A robot on {lone[0]} is not read" in report.reasons[0]
    assert verdict(last(settings | ONLY_TRIO, [*fleet, lone])) == STABLE
    added = settings | {"pose_topics": [*settings["pose_topics"], lone[0]]}
    for report in (
        last(added, [*fleet, lone]),
        last(settings, [*fleet, (f"/r4{lone[0]}", *lone[1:])]),
    ):
        assert (verdict(report), len(report.agents)) == (STABLE, 4)


def test_a_topic_with_no_namespace_and_no_other_robot():
    others = [tf("/tf", ("world", "map", at()), ("map", "dock", at(9))), ("/tf", "a/msg/B", [])]
    assert verdict(last(NAV2, THREE + THREE_ON_TF + others)) == STABLE


APART = [prefixed("r1", at(0, 1)), prefixed("r2", at(6, 1))]


@pytest.mark.parametrize("frame", ["aruco_marker_frame", "tag36h11:3", "object_7", "thing"])
def test_what_stands_between_two_robots_is_no_relay(frame):
    report = last(ON_TF, lambda t: [*APART, tf("/tf", ("map", frame, noisy(at(3, 1))))])
    assert (report.status.name, report.agents) == ("DISCONNECTED", ("r1", "r2"))


@pytest.mark.parametrize("frame", ["cf7", "leader"])
def test_a_parked_body_that_may_be_a_robot(frame):
    def beside(fleet, x, speed=0):
        return lambda t: [*fleet, tf("/tf", ("map", frame, noisy(at(x, 1 + speed * t))))]

    assert verdict(last(ON_TF, beside(THREE_ON_TF, 0))) == STABLE
    far, relay = beside(THREE_ON_TF, 300), beside(APART, 3)
    if frame == "cf7":
        assert verdict(last(ON_TF, far)) == ("DISCONNECTED", ["split:cf7"])
        assert verdict(last(ON_TF, relay)) == ("DEGRADED", ["guessed_frame:cf7"])
    else:
        assert verdict(last(ON_TF, far)) == ("DEGRADED", ["unused_stream:"])
    assert verdict(last(ON_TF | {"fixed_frames": ["map", "odom", frame]}, far)) == STABLE
    assert verdict(last(ON_TF | {"agents": [frame]}, relay)) == STABLE
    assert verdict(last(ON_TF, beside(APART, 3, speed=1), seconds=1)) == STABLE


def test_tags_are_the_robots_where_nothing_else_is_tracked():
    tags = tf("/tf", *[("world", f"tag{k}", place) for k, place in enumerate(TRIO.values())])
    assert last(ON_TF, [tags]).agents == ("tag0", "tag1", "tag2")


def test_a_tag_that_two_robots_see_is_no_relay_unless_it_is_listed():
    seen = [tf(f"/{n}/relative_poses", (n, "tag7", at(2, yaw=k))) for k, n in enumerate("ab")]
    assert verdict(last({}, seen)) == ("DEGRADED", ["guessed_frame:tag7"])
    assert verdict(last({"agents": ["tag7"]}, seen)) == STABLE


MEASURING = {"relative_pose_topics": ["/*/tf"], "sensing_radius": 4}
R2_SEES_R1 = tf("/r2/tf", ("base_link", "r1/base_link", inv(TRIO["r2"]) @ TRIO["r1"]))


def test_poses_that_ride_along_make_no_links_among_measured_ones():
    assert verdict(last(MEASURING, THREE)) == STABLE
    report = last(MEASURING, [*THREE, R2_SEES_R1])
    assert verdict(report) == ("DISCONNECTED", ["split:r3", "topic_advice:", "sees_nobody:r3"])
    assert "add their topics to pose_topics" in text(report, "topic_advice")
    assert verdict(last(MEASURING | {"pose_topics": ["/*/tf"]}, [*THREE, R2_SEES_R1])) == STABLE
    without_radius = last({"relative_pose_topics": ["/*/tf"]}, [*THREE, R2_SEES_R1])
    assert verdict(without_radius) == ("DISCONNECTED", ["split:r3", "sees_nobody:r3"])


def test_a_fleet_that_has_gone_blind_is_not_linked_by_its_poses():
    feed = Feed(**MEASURING, forget_after=1).send(R2_SEES_R1)
    assert feed.run(3, THREE)[-1].links == ()
    tags = [tf(f"/{name}/tf_static", ("base_link", f"tag_{name}", at())) for name in TRIO]
    assert last(MEASURING, THREE, *tags).links == ()


def test_poses_that_ride_along_do_not_mend_a_forecast_split():
    def messages(t):
        places = TRIO | {"r1": at(-1.5 * t) @ TRIO["r1"], "r3": at(0, 2)}
        seen = [("base_link", f"{n}/base_link", inv(TRIO["r2"]) @ places[n]) for n in ("r1", "r3")]
        return [*(nav2(*each) for each in places.items()), tf("/r2/tf", *seen)]

    report = last(MEASURING, messages, seconds=1)
    assert report.time_to_disconnect == pytest.approx(1 / 3, abs=0.05)


@pytest.mark.parametrize(
    ("x", "expected"), [(0.2, STABLE), (50, ("DEGRADED", ["duplicate_name:r1"]))]
)
def test_a_copy_that_disagrees(x, expected):
    settings = {"pose_topics": ["/{agent}/tf", "/tf"], "sensing_radius": 4}
    own = [("/r1/tf", *THREE_ON_TF[0][1:]), *THREE_ON_TF[1:]]
    assert verdict(last(settings, [*own, prefixed("r1", at(x) @ TRIO["r1"])])) == expected


@pytest.mark.parametrize(("wait", "status"), [(0, "DEGRADED"), (2, "STABLE")])
def test_one_tag_mounted_on_two_robots_at_once(wait, status):
    feed = Feed().send(tf("/tf_static", ("b/base_link", "tag", at())))
    feed.now += wait
    feed.send(tf("/tf_static", ("c/base_link", "tag", at())))
    assert feed.run(0.2, [tf("/relative_poses", ("a", "tag", at(1)))])[-1].status.name == status


def test_the_reading_of_each_agent():
    feed = Feed(pose_topics=["/*/tf", "/{agent}/pose"], sensing_radius=4, agents=["r9"])
    feed.send(tf("/r1/tf_static", ("base_link", "laser", at()), ("map", "wall", at())))
    body = ("/r3/pose", TRANSFORM, [("lab", "rig", at())])
    feed.run(1, [nav2("r1", at(1)), nav2("r2", at(2), "pelvis"), body], rate=20)
    feed.now += 0.25
    assert list(feed.send().pipeline.reading().lines(9)) == [
        "r1: /r1/tf; base frame r1/base_link; pose in map; 20 Hz, 0.25 s old; guessed: the name, "
        "that map is shared.",
        "r2: /r2/tf; base frame r2/pelvis; pose in map; 20 Hz, 0.25 s old; guessed: the name, the "
        "base frame, that map is shared.",
        "r3: /r3/pose; base frame rig; pose in lab; 20 Hz, 0.25 s old; guessed: the base frame, "
        "that lab is fixed and shared.",
        "r9: not placed; never heard.",
        "Unused, since it is a part of a robot that nothing is measured from: base_link -> laser "
        "on /r1/tf_static.",
        "Unused, since it is taken for a landmark: map -> wall on /r1/tf_static.",
    ]
