"""Positions with no orientation, and GPS."""

import math

import numpy as np
import pytest
from layouts import Feed, Transform, at, inv, tf
from scipy.spatial.transform import Rotation

from dq_eigen_ros.fleet.messages.cdr import (
    GPS_FIX,
    NAMED_POSES,
    NO_ROTATION,
    POINT,
    POSE,
    TF_MESSAGE,
)
from dq_eigen_ros.fleet.messages.gps import GPS_FRAME, LocalFrame, checked_fix
from dq_eigen_ros.formation.measurement import BadInput

PLACES = [(0, 0.01), (47.4, 8.5), (-16.8, 180), (-16.8, -179.99999), (89.99995, 30), (-90, 0)]


def send(feed, topic, type_name, parent, position, child="", rotation=NO_ROTATION):
    route = feed.pipeline.router.route(topic, type_name)
    feed.pipeline.take(route, [Transform(parent, child, (position, rotation))], feed.now)


def codes(report):
    return report.status.name, [each.code for each in report.findings]


def metres_per_degree(latitude):
    """North and east, by the published series for WGS 84."""
    c = [math.cos(k * math.radians(latitude)) for k in range(7)]
    return (
        111132.92 - 559.82 * c[2] + 1.175 * c[4] - 0.0023 * c[6],
        111412.84 * c[1] - 93.5 * c[3] + 0.118 * c[5],
    )


@pytest.mark.parametrize(("latitude", "longitude"), PLACES[:4])
def test_a_fix_in_metres(latitude, longitude):
    north, east = metres_per_degree(latitude)
    frame = LocalFrame()
    frame.pose("/a", (latitude, longitude, 0.0))
    there = latitude + 30 / north, (longitude + 40 / east + 180) % 360 - 180, 12.0
    assert frame.pose("/b", there)[0] == pytest.approx((40, 30, 12), abs=2e-3)


def test_two_fixes_on_either_side_of_the_pole():
    frame = LocalFrame()
    frame.pose("/a", (89.9999, 10, 0.0))
    position, _ = frame.pose("/b", (89.9999, -170, 0.0))
    assert position == pytest.approx((0, 2e-4 * metres_per_degree(90)[0], 0), abs=1e-3)


@pytest.mark.parametrize("origin", PLACES)
@pytest.mark.parametrize("place", PLACES[:4])
def test_the_axes_are_east_north_and_up_wherever_the_first_fix_was(origin, place):
    frame = LocalFrame()
    frame.pose("/first", (*origin, 100.0))
    here, rotation = frame.pose("/a", (*place, 0.0))
    steps = [(0, 1e-5, 0), (1e-5, 0, 0), (0, 0, 1)]
    moves = np.array([frame.pose("/a", np.add((*place, 0), step))[0] for step in steps]) - here
    axes = moves / np.linalg.norm(moves, axis=1, keepdims=True)
    assert np.allclose(Rotation.from_quat(rotation).as_matrix(), axes.T, atol=1e-6)


def test_a_fix_with_no_altitude():
    frame = LocalFrame()
    frame.pose("/a", (47.0, 8.0, 480.0))
    assert frame.pose("/b", (47.0, 8.0001, math.nan))[0][2] == pytest.approx(0, abs=1e-3)
    frame.pose("/b", (47.0, 8.0001, 500.0))
    assert frame.pose("/b", (47.0, 8.0001, math.nan))[0][2] == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize(
    ("fix", "cause"),
    [
        ((-1, 47, 8, 0), "no fix: its status is -1"),
        ((-2, 47, 8, 0), "left the status of its fix unset"),
        ((0, 0, 0, 0), "no fix: latitude and longitude are both 0"),
        ((0, 474e6, 85e6, 0), "no place on earth"),
        ((2, math.nan, 8, 0), "no place on earth"),
        ((0, 47, 8, math.inf), "no place on earth"),
    ],
)
def test_no_fix_is_no_position(fix, cause):
    with pytest.raises(BadInput, match=cause):
        checked_fix(*fix)


@pytest.mark.parametrize(("gap", "status"), [(19.9, "STABLE"), (20.1, "DISCONNECTED")])
def test_a_fleet_across_the_date_line(gap, status):
    feed = Feed(pose_topics=["/{agent}/fix"], sensing_radius=20)
    step = gap / metres_per_degree(-16.8)[1]
    for name, longitude in {
        "a": 180 - step / 2,
        "b": step / 2 - 180,
        "c": 180 - step / 2 - 1e-6,
    }.items():
        send(feed, f"/{name}/fix", GPS_FIX, GPS_FRAME, (-16.8, longitude, 0.0))
    assert feed.report().status.name == status


def test_gps_cannot_be_joined_to_another_frame():
    feed = Feed(pose_topics=["/{agent}/*"], sensing_radius=20)
    send(feed, "/a/fix", GPS_FIX, GPS_FRAME, (47.0, 8.0, 0.0))
    send(feed, "/b/point", POINT, "map", (1.0, 0.0, 0.0))
    assert "every robot needs a GPS topic" in feed.report().reasons[1]
    send(feed, "/b/fix", GPS_FIX, GPS_FRAME, (47.0, 8.0001, 0.0))
    assert codes(feed.report()) == ("STABLE", [])


@pytest.mark.parametrize("type_name", [POINT, POSE, NAMED_POSES])
@pytest.mark.parametrize(("x", "status"), [(4.0, "STABLE"), (4.2, "DISCONNECTED")])
def test_positions_say_who_is_in_range(type_name, x, status):
    feed = Feed(pose_topics=["/{agent}/in", "/in"], sensing_radius=3)
    for name, position in {"a": (1.1, 0.0, 0.0), "b": (x, 0.0, 0.0)}.items():
        named = type_name == NAMED_POSES
        send(feed, "/in" if named else f"/{name}/in", type_name, "map", position, name * named)
    assert feed.report().status.name == status


def test_a_frame_of_the_tree_and_a_measurement_need_their_orientation():
    feed = Feed(pose_topics=["/tf"])
    send(feed, "/tf", TF_MESSAGE, "map", (1.0, 0.0, 0.0), "a/odom")
    send(feed, "/relative_poses", TF_MESSAGE, "a", (1.0, 0.0, 0.0), "b")
    assert feed.pipeline.drops.by_kind == {"rotation": 2}


def test_a_position_does_not_make_a_measurement_suspect():
    places = {"a": at(1, 1, yaw=1), "b": at(3, 1, yaw=2), "c": at(2, 3, yaw=3)}
    feed = Feed(pose_topics=["/{agent}/point"], sensing_radius=3)
    for name, place in places.items():
        send(feed, f"/{name}/point", POINT, "map", tuple(place[:3, 3]))
    report = feed.send(tf("/relative_poses", ("a", "b", inv(places["a"]) @ places["b"]))).report()
    assert (codes(report), len(report.links)) == (("STABLE", []), 3)


def by_gps(path, seconds, rate=5, noise=0.0, seed=0):
    """The verdicts on vehicles whose `path(t)` gives metres north and east."""
    feed, rng = Feed(pose_topics=["/{agent}/fix"], sensing_radius=60), np.random.default_rng(seed)
    route, found = feed.pipeline.router.route, []
    for step in range(1, rate * seconds):
        feed.now = step / rate
        for name, place in zip("abc", path(feed.now), strict=True):
            north, east = (place + rng.normal(0, noise, 2)) / metres_per_degree(47)
            pose = (47 + north, 8 + east, 400.0), NO_ROTATION
            fix = Transform(GPS_FRAME, "", pose, 1, feed.now)
            feed.pipeline.take(route(f"/{name}/fix", GPS_FIX), [fix], feed.now)
        found.append(codes(feed.report()))
    return found


@pytest.mark.parametrize(("rate", "noise"), [(1, 2.0), (5, 1.0), (5, 2.0), (10, 1.5)])
def test_gps_noise_is_no_motion(rate, noise):
    found = by_gps(lambda t: [(0, 0), (15, 0), (0, 15)], 30, rate, noise)
    assert found == [("STABLE", [])] * len(found)


def test_vehicles_on_one_spot_by_gps():
    found = by_gps(lambda t: [(0, 0), (0, 0), (0, 15)], 3, noise=0.02)
    assert found[-1] == ("DEGRADED", ["shared_origin"])


@pytest.mark.parametrize(
    ("north", "expected"),
    [
        (lambda t: 5 * min(t, 3), ("DEGRADED", ["pose_frozen"])),
        (lambda t: 15 - 15 * (1 - min(t / 3, 1)) ** 2, ("STABLE", [])),
    ],
    ids=["at speed", "after braking"],
)
def test_a_fix_that_repeats(north, expected):
    assert by_gps(lambda t: [(0, 0), (0, 15), (north(t), 8)], 6)[-1] == expected
