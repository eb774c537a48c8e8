"""Following the advice reads a fleet rightly, or not at all."""

import numpy as np
import pytest
from layouts import LAYOUTS, ODOMETRY, POSE, RADIUS, Feed, Transform, as_pose, at, tf

from dq_eigen_ros.fleet.checks.advice import advice
from dq_eigen_ros.formation import Settings, Status

FLEET = {f"robot{k + 1}": at(x, 0, 0, k) for k, x in enumerate([0, 2, 300, 302])}


def advised(messages, look=True):
    tried, samples = {}, {}
    for topic, _, transforms in messages:
        samples.setdefault(topic, []).extend(Transform(a, b, as_pose(m)) for a, b, m in transforms)
    topics = {message[:2] for message in messages}
    lines = advice(topics, Settings(), lambda *a: str(tried.update([a])), samples if look else None)
    return tried, " ".join(lines)


@pytest.mark.parametrize("look", [True, False])
def test_the_advice_never_hides_a_split(look):
    right = 0
    for name, layout in LAYOUTS.items():
        messages = layout(FLEET, np.random.default_rng(0))[1]
        tried, _ = advised(messages, look)
        report = Feed(**tried, sensing_radius=RADIUS).send(*messages).report()
        assert report.status <= Status.DISCONNECTED, name
        right += [len(group) for group in report.components] == [2, 2]
    assert right >= 0.7 * len(LAYOUTS)


@pytest.mark.parametrize(
    ("topics", "expected"),
    [
        (["/a/pose", "/b/pose", "/a/goal_pose", "/b/goal_pose", "/goal_pose"], ["/{agent}/pose"]),
        (["/a/pose", "/b/pose", "/a/pose_raw", "/b/pose_raw"], ["/{agent}/pose"]),
        (["/a/pose", "/b/pose", "/c/slam/pose"], ["/{agent}/pose", "/c/slam/pose"]),
        (["/mocap/a", "/mocap/b"], ["/mocap/{agent}"]),
        (["/vicon/a/a", "/vicon/b/b"], ["/vicon/{agent}/*"]),
        (["/a/pose", "/a/pose_raw"], ["/a/pose"]),
        (["/goal_pose", "/initialpose"], None),
        (["/a/mavros/local_position/pose", "/b/mavros/local_position/pose"], None),
    ],
)
def test_one_pose_topic_for_each_robot(topics, expected):
    assert advised([(topic, POSE, []) for topic in topics])[0].get("pose_topics") == expected


def test_odometry_is_advised_only_in_a_shared_frame():
    def odometry(frame):
        return [(f"/{n}/odom", ODOMETRY, [(frame, "base_link", at())]) for n in "ab"]

    assert advised(odometry("world"))[0] == {"pose_topics": ["/{agent}/odom"]}
    for tried, text in (advised(odometry("odom")), advised(odometry("world"), look=False)):
        assert (tried, "own origin" in text) == ({}, True)
    trees = [tf(f"/{n}/tf", ("odom", "base_link", at())) for n in "ab"]
    assert advised(odometry("odom") + trees)[0] == {"pose_topics": ["/*/tf"]}


def test_an_unknown_parent_is_left_to_the_user():
    tried, text = advised([tf("/bodies", *[("lab", *body) for body in FLEET.items()])])
    assert (tried, "fixed_frames" in text) == ({}, True)
