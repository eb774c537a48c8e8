"""`Monitor`, as a Python simulation uses it."""

import math

import numpy as np
import pytest
from closed_loops import codes

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.formation import Measurement, Settings, Status, analyze

PLACES = {"a": (1, 1, 0), "b": (3, 1, 0), "c": (1, 3, 0)}
NEARBY = Settings(sensing_radius=4)


def stand(monitor, times, places=PLACES):
    for time in times:
        for name, place in places.items():
            monitor.add_pose(time, name, place)


def swinging(time):
    return {**PLACES, "b": (3 + 0.2 * math.sin(5 * time), 1, 0)}


def test_poses_give_a_whole_report_from_time_0():
    monitor = Monitor(Settings(links=["a:b", "a:c"]))
    stand(monitor, [0], {name: np.array(place, np.float32) for name, place in PLACES.items()})
    report = monitor.report(np.float64(0))
    assert (report.status, report.agents) == (Status.STABLE, ("a", "b", "c"))
    assert report.eigenvalues[:, 0] == pytest.approx([0, 1, 3], abs=1e-9)  # of a path
    assert report.separation == pytest.approx(2)


@pytest.mark.parametrize(
    "names",
    [("r1", "r2", "r3"), ("world", "map", "base_link"), ("a/odom", "/a", "a/camera"), "αβ🤖"],
)
def test_measurements_give_what_analyze_gives_whatever_the_names(names):
    a, b, c = names
    turned = (0, 0, math.sqrt(0.5), math.sqrt(0.5))
    seen = [
        Measurement(a, b, (2, 0, 0), turned, weight=2),
        Measurement(b, c, (2, 2, 0)),
        Measurement(a, c, (0, 2, 0), turned),
    ]
    monitor = Monitor(Settings())
    for time in np.arange(0, 1, 0.1):
        for measurement in seen:
            monitor.add_measurement(time, measurement)
    report, expected = monitor.report(0.9), analyze(seen)
    assert (report.status, report.agents) == (Status.STABLE, expected.agents)
    assert report.eigenvalues == pytest.approx(expected.eigenvalues, abs=1e-9)


@pytest.mark.parametrize("names", [("world", "map", "base_link"), ("a/odom", "/a", "a/camera")])
def test_the_names_of_poses_stand_as_they_are(names):
    monitor = Monitor(NEARBY)
    stand(monitor, [0, 0.1], dict(zip(names, PLACES.values(), strict=True)))
    report = monitor.report(0.1)
    assert (report.status, report.agents) == (Status.STABLE, tuple(sorted(names)))


def test_a_whole_flight_may_be_added_robot_by_robot_and_reported_once():
    monitor, times = Monitor(NEARBY), np.arange(0, 20, 0.05)
    for name in PLACES:
        for time in times:
            monitor.add_pose(time, name, swinging(time)[name])
    assert monitor.report(1).status == Status.STABLE  # Later samples wait.
    report = monitor.report(times[-1])
    assert (report.status, codes(report)) == (Status.DEGRADED, {"oscillation"})
    assert report.oscillation_period == pytest.approx(2 * math.pi / 5, rel=0.02)


def test_a_near_miss_between_two_rare_reports_is_reported():
    monitor = Monitor(Settings(sensing_radius=4, min_separation=0.5))
    for time in np.arange(0, 10.001, 0.01):
        dip = 1.8 * math.exp(-(((time - 3) / 0.5) ** 2))
        stand(monitor, [time], {**PLACES, "b": (3 - dip, 1, 0)})
    report = monitor.report(10)
    assert (codes(report), report.closest_pair) == ({"too_close"}, ("a", "b"))
    assert report.separation == pytest.approx(0.2, abs=0.005)


def test_samples_may_come_after_a_report_that_is_later_than_they_are():
    monitor, reports = Monitor(NEARBY), []
    for time in np.arange(0.2, 10, 0.05):
        stand(monitor, [time - 0.12], swinging(time - 0.12))
        reports.append(monitor.report(time))
    assert codes(reports[-1]) == {"oscillation"}
    assert reports[-1].oscillation_amplitude == pytest.approx(0.2, rel=0.05)


def test_a_robot_that_falls_silent_is_cut_off():
    monitor = Monitor(NEARBY)
    stand(monitor, np.arange(0, 1, 0.1))
    stand(monitor, np.arange(1, 3.01, 0.1), {name: PLACES[name] for name in "ab"})
    report = monitor.report(3)
    assert (report.status, report.components) == (Status.DISCONNECTED, (("a", "b"), ("c",)))


@pytest.mark.parametrize("is_reset", [False, True])
def test_a_new_episode_has_none_of_the_old_one_s_alarms(is_reset):
    monitor = Monitor(NEARBY)
    for time in np.arange(0, 10.2, 0.05):
        stand(monitor, [time], swinging(time))
    assert codes(monitor.report(10)) == {"oscillation"}
    if is_reset:
        monitor.reset()
    for time in np.arange(0, 11, 0.25):
        stand(monitor, [time])
        report = monitor.report(time)
        assert (report.status, report.separation) == (Status.STABLE, pytest.approx(2))


def test_it_says_what_is_missing():
    monitor = Monitor(Settings())
    report = monitor.report(0)
    assert report.status == Status.NO_DATA and "add_pose" in " ".join(report.reasons)
    stand(monitor, [0.1, 0.2])
    report = monitor.report(0.2)
    assert report.status == Status.DISCONNECTED and "sensing_radius" in " ".join(report.reasons)
    monitor.configure(NEARBY)
    assert monitor.report(0.2).status == Status.STABLE


@pytest.mark.parametrize(
    ("call", "arguments", "cause"),
    [
        ("add_pose", (math.nan, "a", (0, 0, 0)), "time must be a finite number"),
        ("add_pose", ("a", 0.0, (0, 0, 0)), "agent must be a name"),
        ("add_pose", (0, "d", (0, 0)), "translation must be 3 numbers"),
        ("add_pose", (0, "d", (0, 0, math.nan)), "translation must be finite"),
        ("add_pose", (0, "d", (0, 0, 0), (0, 0, 0, 0)), "must be a unit quaternion"),
        ("add_measurement", (0, ("a", "b", (1, 0, 0))), "expected a Measurement"),
        ("configure", ({"gain": 2},), "expected Settings"),
        ("report", (None,), "time must be a finite number"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, arguments, cause):
    monitor = Monitor(NEARBY)
    stand(monitor, [0])
    with pytest.raises(ValueError, match=cause):
        getattr(monitor, call)(*arguments)
    report = monitor.report(0)
    assert (report.status, report.agents) == (Status.STABLE, ("a", "b", "c"))
