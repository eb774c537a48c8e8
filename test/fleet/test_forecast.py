"""Velocities from the history: the forecast comes true, and bad data makes no wild one."""

import numpy as np
import pytest
from layouts import Feed, at, inv, pose, tf

from dq_eigen_ros.formation import Status

SETTINGS = {"sensing_radius": 4, "weight_sigma": 2.5, "min_time_to_disconnect": 3}
KINDS = ["poses", "relative poses"]


def feed_for(kind, **settings):
    return Feed(**SETTINGS | settings, pose_topics=["/{agent}/pose"] * (kind == "poses"))


def publisher(kind, places, noise=0.0):
    """`places` gives each robot's x and y at a time. They all spin."""
    rng = np.random.default_rng(0)

    def messages(t):
        fleet = {n: at(*xy, yaw=t * k) for k, (n, xy) in enumerate(places(t).items())}
        if kind == "poses":
            return [
                pose(f"/{n}/pose", "map", at(*rng.normal(0, noise, 3)) @ m)
                for n, m in fleet.items()
            ]
        seen = [(a, b, inv(fleet[a]) @ fleet[b]) for a in fleet for b in fleet if a != b]
        near = [
            (a, b, at(*rng.normal(0, noise, 3)) @ m)
            for a, b, m in seen
            if np.linalg.norm(m[:3, 3]) <= 4
        ]
        return [tf("/relative_poses", *near)]

    return messages


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rate", [5, 50])
def test_a_robot_that_passes_by_and_leaves(kind, rate):
    def places(t):
        return {"a": (1 + 2 * t, 0), "b": (3 + 2 * t, 0), "c": (6 + 2 * t, t - 2)}

    reports = feed_for(kind).run(4.4, publisher(kind, places), rate)
    assert np.isnan(reports[0].connectivity_rate) and reports[0].time_to_disconnect == np.inf
    levels = np.array([report.algebraic_connectivity for report in reports])
    for k in range(rate, len(reports) - 1, rate // 5):
        left = 2 + np.sqrt(7) - (k + 1) / rate
        assert reports[k].time_to_disconnect == pytest.approx(left, abs=1e-6)
        assert (reports[k].status == Status.DEGRADED) == (left < 3)
        assert reports[k].connectivity_rate == pytest.approx(
            (levels[k + 1] - levels[k - 1]) * rate / 2, abs=2e-3
        )
    assert (reports[-1].breaking_links, reports[-1].cut_off_agents) == ((("b", "c"),), ("c",))


def test_a_robot_is_handed_over_to_neighbours_that_it_has_yet_to_meet():
    def places(t):
        return {"a": (1, 0), "b": (4.5, 0), "c": (8, 0), "x": (t - 2, 3)}

    report = feed_for("poses").run(1, publisher("poses", places))[-1]
    assert [link.agents for link in report.links if "x" in link.agents] == [("a", "x")]
    assert (report.time_to_disconnect, report.breaking_links) == (
        pytest.approx(9 + np.sqrt(7)),
        (("c", "x"),),
    )
    assert (
        feed_for("poses", links=["x:a"]).run(1, publisher("poses", places))[-1].time_to_disconnect
        == np.inf
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_hexagon_with_2_mm_of_noise(kind):
    def places(t):
        corners = np.exp(1j * np.pi / 3 * np.arange(6)) * (3 + 0.5 * (t - 1) * (np.arange(6) == 0))
        return {f"r{k}": (z.real, z.imag) for k, z in enumerate(corners)}

    exact = feed_for(kind).run(1.1, publisher(kind, places))
    difference = (exact[-1].algebraic_connectivity - exact[-2].algebraic_connectivity) / 0.1
    report = feed_for(kind).run(1, publisher(kind, places, 0.002))[-1]
    assert (report.multiplicity, report.connectivity_rate) == (
        2,
        pytest.approx(difference, rel=0.1),
    )


UPSETS = {
    "noise": lambda t: 3.7,
    "a jump": lambda t: 2 + 1.5 * (t > 2),
    "one wrong sample": lambda t: 2 + 1.5 * (abs(t - 2) < 0.01),
    "flips": lambda t: 2 + 1.5 * (round(10 * t) % 2),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("upset", UPSETS)
def test_no_wild_forecast(kind, upset):
    messages = publisher(kind, lambda t: {"a": (1, 0), "b": (1 + UPSETS[upset](t), 0)}, 0.02)
    reports = feed_for(kind).run(6, messages)
    assert min(report.time_to_disconnect for report in reports) > 3
    assert np.nanmax([abs(report.connectivity_rate) for report in reports]) < 0.05


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pause", [0.7, 5, -100])
def test_a_dropout_or_a_clock_reset(kind, pause):
    feed = feed_for(kind)
    feed.run(2, publisher(kind, lambda t: {"a": (1, 0), "b": (3, 0)}, 0.002))
    feed.now += pause
    reports = [
        feed.report(),
        *feed.run(2, publisher(kind, lambda t: {"a": (1, 0), "b": (4.5, 0)}, 0.002)),
    ]
    assert min(report.time_to_disconnect for report in reports) > 30
    assert np.isnan(reports[1].connectivity_rate) == (pause != 0.7)


def test_a_corrected_origin_is_no_motion():
    def messages(t):
        corrected = [("map", "a/odom", at(1)), ("map", "b/odom", at(3 + 0.3 * int(3 * t)))]
        return [tf("/tf", *corrected, *[(f"{n}/odom", f"{n}/base_link", at(t)) for n in "ab"])]

    reports = Feed(**SETTINGS, pose_topics=["/tf"]).run(1.9, messages)
    assert {report.time_to_disconnect for report in reports} == {np.inf}
