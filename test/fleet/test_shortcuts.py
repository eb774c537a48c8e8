"""Each way of saving work gives what the long way gives."""

from dataclasses import fields

import numpy as np
import pytest
from layouts import LAYOUTS, Feed, anywhere, at, pose, tf
from scipy.spatial.distance import pdist, squareform
from scipy.spatial.transform import Rotation, Slerp
from scipy.special import stdtrit

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.fleet.frames.chains import Poses
from dq_eigen_ros.fleet.frames.roles import Roles
from dq_eigen_ros.fleet.messages.cdr import Transform
from dq_eigen_ros.fleet.timing import velocities
from dq_eigen_ros.fleet.timing.instant import Instant
from dq_eigen_ros.formation import Measurement, Report, Settings
from dq_eigen_ros.formation.neighbours import near_pairs, pairs_within


def fleet_of(rng, count=6):
    return {f"robot{k + 1}": anywhere(rng, 2.5) for k in range(count)}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_roles_that_are_extended_are_those_worked_out_anew(layout):
    rng = np.random.default_rng(0)
    settings, messages = LAYOUTS[layout](fleet_of(rng), rng)
    singles = [(topic, kind, [each]) for topic, kind, many in messages for each in many]
    feed = Feed(**settings)
    for k in rng.permutation(len(singles)):
        extended = feed.send(singles[k]).pipeline.align(0.0).table.roles
        feed.pipeline._store._invalidate()
        anew = feed.pipeline.align(0.0).table.roles
        for name in ("measurements", "poses", "used", "placed", "unmounted"):
            assert getattr(extended, name) == getattr(anew, name)
        assert extended.rejected.keys() == anew.rejected.keys()
        traces = [{name: set(s) for name, s in each.agents.items()} for each in (extended, anew)]
        assert traces[0] == traces[1]


def test_a_new_link_between_known_agents_leaves_the_other_roles_alone(monkeypatch):
    def link(a, b, x):
        return tf("/relative_poses", (a, b, at(x)))

    feed = Feed().send(link("a", "b", 1), link("b", "c", 1))
    before = feed.pipeline.align(0.0)
    monkeypatch.setattr(Roles, "__init__", None)
    report = feed.send(link("a", "c", 2)).report()
    assert (report.status.name, len(report.links)) == ("STABLE", 3)
    assert len(before.table.roles.measurements) == 2


@pytest.mark.parametrize("controller", [{}, {"leaders": ["robot2"], "weight_sigma": 3.0}])
def test_links_from_poses_give_the_same_report_without_a_fit(controller, monkeypatch):
    rng = np.random.default_rng(1)
    fleet = {name: at(1e5) @ place for name, place in fleet_of(rng).items()}
    fleet["robot7"] = at(1e5 + 50)
    settings, messages = LAYOUTS["a_pose_topic_each"](fleet, rng)
    quick = Feed(**settings, **controller).send(*messages)
    assert quick.pipeline.align(0.0).known_poses is not None
    ours = quick.report()
    monkeypatch.setattr(Instant, "known_poses", None)
    fitted = Feed(**settings, **controller).send(*messages).report()
    assert (ours.findings, ours.links) == (fitted.findings, fitted.links)
    for field in fields(Report):
        if isinstance(value := getattr(ours, field.name), float | np.ndarray):
            assert value == pytest.approx(getattr(fitted, field.name), abs=1e-9), field.name
    for name, place in ours.poses.items():
        assert np.hstack(place) == pytest.approx(np.hstack(fitted.poses[name]), abs=1e-9)


@pytest.mark.parametrize("change", ["silence", "a second tracker", "a lost orientation"])
def test_the_agents_are_located_anew_when_that_may_have_changed(change):
    feed = Feed(pose_topics=["/{agent}/pose", "/{agent}/second"], sensing_radius=3)
    a, b = pose("/a/pose", "map", at()), pose("/b/pose", "map", at(1))
    second = pose("/b/second", "map", at(1))
    feed.run(0.5, [a, second, b] if change == "a second tracker" else [a, b])
    before = feed.pipeline.instant
    if change == "a lost orientation":
        position = Transform("map", "", ((1.0, 0.0, 0.0), (np.nan,) * 4), 1.0, feed.now)
        feed.pipeline.take(feed.pipeline.router.route(*b[:2]), [position], feed.now)
        feed.report()
    else:
        feed.run(*((1.2, [a]) if change == "silence" else (0.1, [a, second])))
    after = feed.pipeline.instant
    assert after.table is before.table
    located = after.located["map"]
    topics = [after.table.roles.used[row].route.topic for row in located.streams]
    assert (
        dict(zip(topics, located.oriented, strict=True))
        == {
            "silence": {"/a/pose": True},
            "a second tracker": {"/a/pose": True, "/b/second": True},
            "a lost orientation": {"/a/pose": True, "/b/pose": False},
        }[change]
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("angle", [0, 1e-12, 1e-8, 1e-4, 1, 3.1])
def test_poses_are_interpolated_as_scipy_does(angle, sign):
    rng = np.random.default_rng(2)
    start, share = Rotation.from_quat(rng.normal(size=4)), np.linspace(0, 1, 7)
    ends = Rotation.concatenate(
        [start, Rotation.from_rotvec([0.6 * angle, 0, 0.8 * angle]) * start]
    )
    places, quaternions = rng.normal(size=(2, 3)), ends.as_quat()[:, [3, 0, 1, 2]] * [[1], [sign]]
    first, second = (Poses(places, quaternions).take(np.full(7, k)) for k in (0, 1))
    position, rotation = first.towards(second, share)
    assert position == pytest.approx(np.linspace(*places, 7), abs=1e-14)
    expected = Slerp([0, 1], ends)(share).as_quat()[:, [3, 0, 1, 2]]
    expected *= np.sign((expected * rotation).sum(axis=1, keepdims=True))
    assert rotation == pytest.approx(expected, abs=1e-14)


def test_the_weakest_cut_follows_the_weights_of_measured_links():
    monitor = Monitor(Settings())
    for step, (weak, cut) in enumerate([("ab", "a"), ("ab", "a"), ("cd", "d"), ("cd", "d")]):
        for pair in ("ab", "bc", "cd"):
            link = Measurement(*pair, (1, 0, 0), weight=0.1 if pair == weak else 1)
            monitor.add_measurement(0.1 * step, link)
        assert monitor.report(0.1 * step).weakest_cut == (cut,)


@pytest.mark.parametrize("count", [1, 2, 32, 33])
def test_neighbours_with_and_without_the_tree(count):
    position = np.random.default_rng(count).uniform(0, 5, (count, 3))
    distances = squareform(pdist(position))
    expected = np.argwhere(np.triu(distances <= 2, 1)).tolist()
    assert sorted(pairs_within(position, 2).T.tolist()) == expected
    nearest = distances[tuple(near_pairs(position, 1))]
    assert nearest.min(initial=9) == pdist(position).min(initial=9)


def test_the_significance_of_a_velocity_is_students():
    table = velocities._SIGNIFICANT[1:]
    assert table == pytest.approx(stdtrit(np.arange(len(table)) + 1, 0.9995), rel=1e-3)
