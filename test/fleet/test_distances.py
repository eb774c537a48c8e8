"""Fleets that fly apart, come too close, or leave slowly under noise."""

import math

import numpy as np
import pytest
from closed_loops import codes, messages, reports, scripted

from dq_eigen_ros.formation import Measurement, Settings, Status, analyze

SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])
RING = [(0, 1), (1, 2), (2, 3), (0, 3)]
either_way = pytest.mark.parametrize("relative", [False, True], ids=["poses", "relative"])


def watch(links, path, seconds, sensors, **settings):
    run = scripted(links, path, seconds)
    return reports(run, messages(run, np.random.default_rng(0), **sensors), **settings)


def changes(seen):
    """The times at which the status changes, with the new status and codes."""
    found = []
    for time, report in seen:
        if time > 0.5 and (not found or found[-1][1] != report.status.name):
            found.append((time, report.status.name, codes(report)))
    return found


@either_way
@pytest.mark.parametrize(
    ("side", "status", "start", "end"),
    [
        (lambda t: 2 + 0.2 * min(t, 30), "DEGRADED", 15, 33),
        (lambda t: 4 + 0.1 * min(t, 30), "DEGRADED", 21, 33),
        (lambda t: 2 * np.exp(min(t, 20) / 4), "DEGRADED", 15, 23),
        (lambda t: 2 * np.exp(np.clip(t - 5, 0, 3)), "UNSTABLE", 7.4, 10.5),
        (lambda t: 1 + 8 * np.clip(t - 5, 0, 3), "UNSTABLE", 6.2, 10.5),
    ],
    ids=["steady", "slow", "gathering pace", "exponential", "at top speed"],
)
def test_a_fleet_that_flies_apart_and_then_stops(side, status, start, end, relative):
    seen = watch(RING, lambda t: 1 + SQUARE * side(t), end + 3, {"relative": relative}, rate=5)
    _, raised, cleared = changes(seen)
    assert raised == (pytest.approx(start, abs=1), status, {"drifting_apart"})
    assert cleared == (pytest.approx(end, abs=1), "STABLE", set())


@either_way
@pytest.mark.parametrize(
    "side",
    [
        lambda t: min(0.5 + 2 * t, 7),
        lambda t: min(0.5 + 0.5 * t, 7),
        lambda t: 7 - 6.5 * np.exp(-t / 8),
        lambda t: 2 + 0.01 * t + 40 * (t > 17),
    ],
    ids=["a brisk launch", "a slow launch", "settling wider", "a jump"],
)
def test_what_is_no_drift(side, relative):
    seen = watch(RING[:3], lambda t: 1 + SQUARE * side(t), 25, {"relative": relative}, rate=5)
    assert [change[1:] for change in changes(seen)] == [("STABLE", set())]


def test_a_snapshot_has_its_closest_pair_whether_linked_or_not():
    star = [Measurement("a", "b", (3, 0, 0)), Measurement("a", "c", (3, 0.4, 0), range_rate=-0.5)]
    report = analyze(star)
    assert (report.separation, report.closest_pair) == (pytest.approx(0.4), ("b", "c"))
    assert (report.status, report.time_to_min_separation) == (Status.STABLE, math.inf)
    soon = analyze(star, Settings(min_separation=0.3)).time_to_min_separation
    assert soon == pytest.approx((math.hypot(3, 0.4) - 0.3) / 0.5)
    report = analyze(star, Settings(min_separation=0.5))
    assert [(f.code, f.status, f.agents) for f in report.findings] == [
        ("too_close", Status.DEGRADED, ("b", "c"))
    ]
    assert report.time_to_min_separation == 0


@either_way
@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("miss", [0.1, 0.5])
def test_a_pass_between_two_reports(miss, linked, relative):
    def path(t):
        return [(0, 8, 1), (3 * (t - 3.25), 5, 1), (3 * (3.25 - t), 5 + miss, 1)]

    links, sensors = [(0, 1), (0, 2), (1, 2)][: 2 + linked], {"relative": relative, "noise": 1e-3}
    rate = 5 if relative else 2  # without poses, unlinked agents are placed only at reports
    seen = dict(watch(links, path, 5, sensors | {"latency": 0}, rate=rate, min_separation=0.3))
    due = min(seen, key=lambda time: seen[time].separation)
    assert 3.25 < due <= 3.5
    assert (seen[due].separation, seen[due].closest_pair) == (
        pytest.approx(miss, abs=0.03),
        ("r01", "r02"),
    )
    alarms = {time: codes(report) for time, report in seen.items() if report.findings}
    assert alarms == ({due: {"too_close"}} if miss < 0.3 else {})
    expected = 0.25 - math.sqrt(0.08) / 6 if miss < 0.3 else math.inf
    assert seen[3].time_to_min_separation == pytest.approx(expected, abs=0.06)


def test_a_pose_that_jumps_past_a_robot_has_not_touched_it():
    def path(t):
        return [(1, 1, 1), (0 if t < 1.02 else 2, 1, 1)]

    seen = watch([(0, 1)], path, 2, {}, min_separation=0.5)
    assert min(report.separation for _, report in seen) > 0.98


def test_the_closest_of_many():
    places = np.random.default_rng(0).uniform(0, 30, (200, 3))
    distance = np.linalg.norm(places[:, None] - places, axis=2) + 99 * np.eye(200)
    chain = [Measurement(f"{k:03}", f"{k + 1:03}", places[k + 1] - places[k]) for k in range(199)]
    report = analyze(chain)
    assert report.separation == pytest.approx(distance.min())
    assert distance[tuple(map(int, report.closest_pair))] == distance.min()


@either_way
@pytest.mark.parametrize(
    "sensors", [{"noise": 0.1, "rate": 50}, {"slowed": 10, "rate": 50}], ids=["noisy", "slowed"]
)
@pytest.mark.parametrize("speed", [0.25, 0])
def test_the_forecast_looks_as_far_back_as_it_needs(speed, sensors, relative):
    def path(t):
        return [(0, 1, 0), (1, 1, 0), (3 + speed * t, 1, 0)]

    slowed, settings = sensors.get("slowed", 1), {"sensing_radius": 4, "rate": 4}
    seen = watch([(0, 1), (1, 2)], path, 6, sensors | {"relative": relative}, **settings)
    left = np.array([(t / slowed, r.time_to_disconnect) for t, r in seen if t / slowed > 3.5]).T
    if speed:
        assert np.median(abs(left.sum(axis=0) - 8)) < 0.6 and np.isfinite(left).all()
    else:
        assert left[1].min() > 10
