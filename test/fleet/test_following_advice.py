"""What a finding advises, done as it is written, leads to STABLE.

The advice on frames and origins is followed in test_guesses.py, that on a backlog and on a camera's
calibration in test_samples.py, and that on slow loops in test_slow_links.py.
"""

import itertools
import re

import closed_loops
import fleets
import numpy as np
import pytest
from layouts import TRANSFORM, Feed, at, inv, pose, tf

from dq_eigen_ros.formation import Measurement, Settings, Status, analyze

ROW = {"a": at(1), "b": at(3, yaw=1), "c": at(5, 1, yaw=2)}
POSES = {"pose_topics": ["/{agent}/pose"], "sensing_radius": 3}
ON_TF = {"pose_topics": ["/tf"], "sensing_radius": 3}
OWN = [pose(f"/{name}/pose", "world", place) for name, place in ROW.items()]
CHAIN = [tf("/relative_poses", (a, b, inv(ROW[a]) @ ROW[b])) for a, b in ("ab", "bc")]
UNDER_LAB = [tf("/tf", ("lab", *body)) for body in ROW.items()]
MOUNT = ("a/base_link", "a/camera", at(1))
SEEN = tf("/relative_poses", ("a/camera", "b", inv(at(1)) @ inv(ROW["a"]) @ ROW["b"]))
PHANTOM = tf("/relative_poses", ("a", "x", at(9)))
ONLY = {"agents": list(ROW), "only_agents": True}
DETECTIONS = [(f"/{a}/pose", TRANSFORM, [("camera", b, at(2))]) for a, b in ("ab", "bc")]
ODOMETRY = [pose(f"/{name}/pose", f"{name}/odom", at(1)) for name in ROW]
MOVING_ORIGINS = tf("/tf", *[("map", f"{name}/odom", at(2 * k)) for k, name in enumerate(ROW)])
TWO_UNDER_ONE = [pose(f"/mocap/{n}", "world", ROW[n]) for n in "ab"] + OWN[2:]

# The words, the settings, what is sent once and what again and again; and what is then changed.
CASES = [
    (
        "neither sensing_radius nor links",
        {"pose_topics": ["/*/pose"]},
        [],
        OWN,
        {"sensing_radius": 3},
    ),
    (
        "neither sensing_radius nor links",
        {"pose_topics": ["/*/pose"]},
        [],
        OWN,
        {"links": ["a:b", "b:c"]},
    ),
    ("sensing_radius is 1 m", POSES | {"sensing_radius": 1}, [], OWN, {"sensing_radius": 3}),
    ("Set forget_after", {}, [PHANTOM], CHAIN, {"forget_after": 1}),
    ("list your robots in agents and set only_agents", {}, [PHANTOM], CHAIN, ONLY),
    ("would exceed max_agents", {"max_agents": 2}, [], CHAIN, {"max_agents": 3}),
    ("add it to fixed_frames", ON_TF, [], UNDER_LAB, {"fixed_frames": ["lab"]}),
    ("belongs in relative_pose_topics", ON_TF, [], UNDER_LAB, {"relative_pose_topics": ["/tf"]}),
    (
        "belongs in relative_pose_topics",
        POSES,
        [],
        DETECTIONS,
        {"relative_pose_topics": ["/{agent}/pose"]},
    ),
    ("That type belongs in pose_topics", {"relative_pose_topics": ["/*/pose"]}, [], OWN, POSES),
    ("publish it on /tf_static", {}, [], [*CHAIN, SEEN], tf("/tf_static", MOUNT)),
    (
        "add its topic to tf_topics",
        {},
        [],
        [*CHAIN, SEEN, tf("/tf", MOUNT)],
        {"tf_topics": ["/tf"]},
    ),
    (
        "If one moves, add its topic to tf_topics",
        POSES,
        [],
        [*ODOMETRY, MOVING_ORIGINS],
        {"tf_topics": ["/tf"]},
    ),
    (
        "put {agent} in the pattern",
        {"pose_topics": ["/mocap/a", "/mocap/b", "/c/pose"], "sensing_radius": 3},
        [],
        TWO_UNDER_ONE,
        {"pose_topics": ["/mocap/{agent}", "/c/pose"]},
    ),
    (
        "if not, list yours there and set only_agents",
        {},
        [],
        [*CHAIN[:1], *(tf("/relative_poses", (n, "tag7", at(1))) for n in "bx")],
        {"agents": ["a", "b"], "only_agents": True},
    ),
]


@pytest.mark.parametrize(
    ("words", "settings", "once", "sent", "change"), CASES, ids=[c[0] for c in CASES]
)
def test_a_setting_or_a_transform(words, settings, once, sent, change):
    report = Feed(**settings).send(*once).run(1.5, sent)[-1]
    assert words in " ".join(report.reasons)
    feed = Feed(**settings | change) if isinstance(change, dict) else Feed(**settings).send(change)
    assert feed.send(*once).run(1.5, sent)[-1].status == Status.STABLE


def test_a_longer_timeout():
    def last(**settings):
        feed = Feed(**POSES, **settings)
        return [feed.send(OWN[2]).run(1.9, OWN[:2])[-1] for _ in range(2)][-1]

    (gap,) = re.findall(
        r"up to (\S+) s apart, which is longer than timeout", " ".join(last().reasons)
    )
    assert last(timeout=float(gap) + 0.1).status == Status.STABLE


def test_the_noise_model():
    measurements, limit = fleets.ranging_fleet(0, False)[0], {"max_translation_error": 0.1}
    text = analyze(measurements, Settings(**limit)).reasons[0]
    model = {name: float(value) for name, value in re.findall(r"(\w*noise\w*) ([\d.]+)", text)}
    assert len(model) == 3
    assert analyze(measurements, Settings(**limit, **model)).status == Status.STABLE


def square(pairs):
    places = np.array([(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (1, 0, 0)])
    return [Measurement(str(a), str(b), places[b] - places[a]) for a, b in pairs]


ALL = list(itertools.combinations(range(4), 2))
IN_A_ROW = [(0, 1), (0, 4), (1, 4)]
PLANAR = {"control_law": "distance", "planar": True}


@pytest.mark.parametrize(
    ("words", "before", "settings", "after", "change"),
    [
        ("set planar", square(ALL), {"control_law": "distance"}, None, {"planar": True}),
        ("Add links to them", square(fleets.ring(4)), PLANAR, square(ALL), {}),
        ("bend the shape", square(IN_A_ROW), PLANAR, square(ALL[:2] + ALL[3:4]), {}),
        ("Add links, or", square(IN_A_ROW), PLANAR, square([*ALL, (0, 4), (1, 4), (2, 4)]), {}),
        ("list it in leaders", square([(0, 1)]), {"directed": True}, None, {"leaders": ["1"]}),
        (
            "The nearest name is 10",
            [Measurement("10", "2", (1, 0, 0))],
            {"leaders": ["10_"]},
            None,
            {"leaders": ["10"]},
        ),
        (
            "Raise velocity_gain or damping",
            square(ALL),
            {"control_order": 2, "control_delay": 0.05},
            None,
            {"velocity_gain": 1},
        ),
    ],
)
def test_the_controller(words, before, settings, after, change):
    assert words in " ".join(analyze(before, Settings(**settings)).reasons)
    assert analyze(after or before, Settings(**settings | change)).status == Status.STABLE


@pytest.mark.parametrize(
    "settings", [{"control_delay": 0.5}, {"control_period": 0.7}, PLANAR | {"control_delay": 0.5}]
)
def test_the_gain_of_a_declared_loop(settings):
    (limit,) = re.findall(
        r"keep it under ([\d.]*\d)", analyze(square(ALL), Settings(**settings)).reasons[0]
    )
    assert (
        analyze(square(ALL), Settings(**settings, gain=0.99 * float(limit))).status == Status.STABLE
    )


def test_the_gain_of_a_fleet_that_oscillates():
    def reports(share):
        rng = np.random.default_rng(0)
        run = closed_loops.simulate("first order", 4, share, 0.2, 15, rng)
        return [report for _, report in closed_loops.reports(run, closed_loops.messages(run, rng))]

    report = next(each for each in reports(1.3) if each.status == Status.UNSTABLE)
    (limit,) = re.findall(r"must stay under about ([\d.]*\d)", report.reasons[0])
    critical = np.pi / (2 * 0.21 * report.spectral_radius)  # the simulation's gain at a share of 1
    assert {each.status for each in reports(0.9 * float(limit) / critical)[5:]} == {Status.STABLE}
