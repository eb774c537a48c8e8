"""Controllers whose figures are known in closed form, and what the reasons say about them."""

import fleets
import numpy as np
import pytest
from layouts import Feed, at, pose, tf
from scipy.spatial.transform import Rotation

from dq_eigen_ros.formation import Measurement, Settings, Status, analyze

SECOND = {"control_order": 2}
SQUARED = {"control_law": "squared_distance", "planar": True}
HEXAGON = [*fleets.ring(6), (0, 3), (1, 4), (2, 5)]


def judged(n, pairs, weights=None, radius=2.0, rng=None, **settings):
    measurements = fleets.measure(fleets.circle_poses(n, radius), pairs, rng, weights)
    return analyze(measurements, Settings(**settings))


def chain(n):
    """Each listens to the one before it."""
    return [(k + 1, k) for k in range(n - 1)]


def says(report, text):
    return text in " ".join(report.reasons)


def test_the_spectrum_stays_that_of_the_undirected_graph():
    plain = judged(6, HEXAGON)
    assert (plain.model, plain.modes.tolist()) == (
        "first-order undirected consensus",
        plain.eigenvalues[1:, 0].tolist(),
    )
    other = judged(6, HEXAGON, directed=True, leaders=["r00"], normalize=True, damping=1, **SECOND)
    assert other.model == "second-order normalised directed consensus with leaders and damping"
    assert np.array_equal(other.eigenvalues, plain.eigenvalues)
    assert (other.algebraic_connectivity, other.spectral_radius) == pytest.approx((3, 6))


@pytest.mark.parametrize("lag", [0, 1, 4])
def test_a_directed_ring(lag):
    report = judged(8, fleets.ring(8), directed=True, control_period=0.1, control_delay=0.1 * lag)
    modes = 1 - np.exp(2j * np.pi * np.arange(1, 8) / 8)
    assert np.allclose(np.sort(report.modes.round(9)), np.sort(modes.round(9)))
    size, slack = np.abs(modes), np.pi / 2 - np.abs(np.angle(modes))
    assert report.gain_margin == pytest.approx(
        min(2 * np.sin(slack / (2 * lag + 1)) / (0.1 * size))
    )
    assert report.delay_margin == pytest.approx(min(slack / size))


def test_second_order_delay_margin():
    report = judged(4, fleets.complete(4), velocity_gain=0.2, **SECOND)
    assert report.delay_margin == pytest.approx(0.189516, abs=1e-6)


def test_a_gain_can_be_too_low():
    assert (
        judged(8, fleets.ring(8), directed=True, velocity_gain=1.707108, **SECOND).status
        == Status.STABLE
    )
    report = judged(8, fleets.ring(8), directed=True, velocity_gain=1.707106, **SECOND)
    assert (report.status, report.gain_margin, report.delay_margin) == (Status.UNSTABLE, 0, 0)
    # Both gains times k are stable from k = 1.707107^2.
    options = {"directed": True, "velocity_gain": 1, **SECOND}
    assert says(judged(8, fleets.ring(8), **options), "too low for this graph: keep it over 2.914,")
    assert says(judged(8, fleets.ring(8), control_delay=0.02, **options), " and under ")
    assert says(judged(4, fleets.ring(4), **SECOND), "however its gains are scaled")


def test_an_unstable_loop_gets_the_largest_stable_factor_under_1():
    options = {"directed": True, "control_delay": 0.02, **SECOND}
    high = judged(8, fleets.ring(8), gain=1000, velocity_gain=1000, **options)
    assert 1000 * high.gain_margin == pytest.approx(
        5 * judged(8, fleets.ring(8), gain=5, velocity_gain=5, **options).gain_margin
    )
    assert says(high, "too high")


def test_a_lag_lowers_the_limit():
    limits = [
        2 * judged(2, [(0, 1)], control_delay=0.1, response_time=t).gain_margin for t in (0, 0.3)
    ]
    assert limits == pytest.approx([15.708, 10.517], abs=1e-3)


def test_a_chain_of_30():
    order = np.random.default_rng(0).permutation(30)
    pairs, head = order[np.array(chain(30))], fleets.name(order[0])
    report = judged(30, pairs, directed=True, leaders=[head], control_period=0.1)
    assert (report.status, report.modes.tolist()) == (Status.STABLE, [1] * 29)
    assert (report.gain_margin, report.convergence_rate) == pytest.approx((20, 1))
    report = judged(30, pairs, directed=True)
    assert report.status == Status.DEGRADED
    assert says(report, f"{head} listens to nobody")
    expected = 2 - 2 * np.cos((2 * np.arange(29) + 1) * np.pi / 59)
    assert np.allclose(judged(30, pairs, leaders=[head]).modes, expected)


def test_a_platoon_that_heeds_the_robot_ahead_more_has_real_modes():
    pairs = chain(30) + [pair[::-1] for pair in chain(30)]
    report = judged(30, pairs, [1] * 29 + [0.01] * 29, directed=True)
    assert np.allclose(report.modes, 1.01 - 0.2 * np.cos(np.arange(1, 30) * np.pi / 30), atol=1e-12)


def test_two_leaders():
    report = judged(5, chain(5), leaders=["r00", "r04"])
    assert report.status == Status.STABLE
    assert np.allclose(report.modes, [2 - np.sqrt(2), 2, 2 + np.sqrt(2)])
    assert judged(3, [(1, 0), (1, 2)], leaders=["r00", "r02"], directed=True).modes.tolist() == [2]
    assert says(judged(2, [(0, 1)], leaders=["r00", "r01"]), "Every agent is a leader")


def test_normalised_modes():
    assert np.allclose(
        judged(5, [(0, k) for k in range(1, 5)], [1, 2, 3, 4], normalize=True).modes, [1, 1, 1, 2]
    )


@pytest.mark.parametrize(
    ("pairs", "leaders", "text"),
    [
        ([(1, 0), (1, 2), (3, 2)], ["r00"], "No path to a leader from r02, r03."),
        ([(0, 1), (1, 0), (2, 1), (2, 3)], [], "going their own way: r00 + r01, r03."),
        (chain(4), ["r0O"], "The leader r0O has no link"),
    ],
)
def test_who_drifts_apart(pairs, leaders, text):
    report = judged(4, pairs, directed=True, leaders=leaders)
    assert (report.status, report.convergence_rate) == (Status.DISCONNECTED, 0)
    assert says(report, text)


def test_a_leader_that_falls_silent():
    feed = Feed(leaders=["a"], directed=True, forget_after=2)
    follow = [tf("/relative_poses", (a, b, at(1))) for a, b in ("ba", "cb")]
    assert feed.run(1, follow)[-1].status == Status.STABLE
    report = feed.run(4, follow[1:])[-1]
    assert report.status == Status.DISCONNECTED
    assert says(report, "The leader a has no link") and says(
        report, "No path to a leader from b, c."
    )


def test_links_have_a_direction_and_the_radius_has_both():
    poses = [pose(f"/{name}", "world", at(x)) for name, x in {"a": 1, "b": 5, "c": 6}.items()]
    common = {"pose_topics": ["/{agent}"], "directed": True}
    assert says(Feed(**common, links=["c:b", "b:a"]).send(*poses).report(), "a listens to nobody")
    assert says(Feed(**common, links=["a:b", "b:c"]).send(*poses).report(), "c listens to nobody")
    report = Feed(**common, links=["a:b", "b:c"], sensing_radius=2).send(*poses).report()
    assert (report.status, report.modes.tolist()) == (Status.STABLE, pytest.approx([1, 2]))


def test_a_square_flexes_until_it_has_a_diagonal():
    report = judged(4, fleets.ring(4), radius=np.sqrt(2), **SQUARED)
    assert (report.status, report.convergence_rate) == (Status.DEGRADED, 0)
    assert says(report, "can flex")
    report = judged(4, [*fleets.ring(4), (0, 2)], radius=np.sqrt(2), **SQUARED)
    assert report.status == Status.STABLE
    assert np.allclose(report.modes, [6.1115, 16, 16, 16, 41.8885], atol=1e-4)
    assert says(judged(4, fleets.complete(4), control_law="distance"), "set planar")


@pytest.mark.parametrize("leaders", [[], ["r01"], ["r01", "r03"]])
def test_the_robot_that_can_swing_is_named(leaders):
    report = judged(6, [*fleets.complete(5), (2, 5)], leaders=leaders, **SQUARED)
    assert says(report, "its length: r05 can move")


@pytest.mark.parametrize("rng", [None, np.random.default_rng(0)])
def test_the_hexagon(rng):
    report = judged(6, HEXAGON, radius=3, rng=rng, gain=0.1, control_period=0.2, **SQUARED)
    assert report.status == Status.UNSTABLE
    assert report.modes[-1] == pytest.approx(162, rel=0.01 if rng else 1e-9)
    assert np.count_nonzero(report.modes == 0) == 1
    slow = judged(6, HEXAGON, radius=3, rng=rng, gain=0.005, control_period=0.2, **SQUARED)
    assert slow.status == Status.DEGRADED
    assert slow.gain_margin == pytest.approx(2 / (0.005 * 162 * 0.2), rel=0.01)


def test_drones_at_different_heights_move_in_the_level_plane():
    positions = np.array([[0, 0, 0], [2, 0, 1], [2, 2, 0], [0, 2, 1.0]])
    headings = Rotation.from_rotvec(np.outer([0, 1, 2, 3], [0, 0, 1]))
    measurements = fleets.measure((positions, headings), [*fleets.ring(4), (0, 2)])
    assert np.allclose(
        analyze(measurements, Settings(**SQUARED)).modes, [6.1115, 16, 16, 16, 41.8885], atol=1e-4
    )


def test_two_robots_have_one_distance_mode():
    for planar in (False, True):
        assert np.allclose(judged(2, [(0, 1)], control_law="distance", planar=planar).modes, [2])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"response_denominator": [1, 0], **SECOND}, "control_order: .*one or the other"),
        ({"response_numerator": [2], "response_time": 1}, "response_time: .*one or the other"),
        ({"response_numerator": [1, 1]}, "response_numerator: .*would jump"),
        ({"response_denominator": [1, -1]}, "response_denominator: .*run away"),
        ({"response_denominator": [1, 0, 4]}, "response_denominator: .*swing"),
        ({"response_denominator": [0, 0]}, "response_denominator: .*not all 0"),
        ({"response_denominator": [1] * 10}, "response_denominator: expected 1 to 9"),
        ({"response_denominator": [1, np.nan]}, "response_denominator: expected numbers"),
        ({"response_numerator": ["1"]}, "response_numerator: expected numbers"),
        ({"damping": 1}, "damping: .*set control_order to 2"),
        ({"response_time": 1, **SECOND}, "response_time: .*third-order"),
        ({"directed": True, **SQUARED}, "directed: .*cannot be judged"),
        ({"control_law": "bearing"}, "control_law: expected one of consensus, distance"),
        ({"control_order": 3}, "control_order: "),
        ({"planar": "yes"}, "planar: expected true or false"),
    ],
)
def test_what_cannot_be_judged_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Settings(**settings)


def triangle(height):
    places = np.array([(0, 0, 0), (2, 0, 0), (1, height, 0)])
    return [Measurement("abc"[i], "abc"[j], places[j] - places[i]) for i, j in fleets.ring(3)]


def test_a_distance_law_is_judged_at_its_target():
    law = {"control_law": "squared_distance", "planar": True, "control_period": 0.02}
    target = {"a": (0, 0, 0), "b": (8, 0, 0), "c": (4, 7, 0)}
    there = analyze(
        [Measurement(a, b, np.subtract(target[b], target[a])) for a, b in ("ab", "bc", "ca")],
        Settings(**law),
    )
    report = analyze(triangle(1.7), Settings(**law, target_formation=target))
    assert report.modes == pytest.approx(there.modes)
    assert [each.code for each in report.findings] == ["unstable_loop", "out_of_position"]
    assert analyze(triangle(1.7), Settings(**law)).status == Status.STABLE


def test_a_shape_that_is_only_just_flexible_settles_slowly():
    settings = Settings(control_law="distance", planar=True)
    (found,) = analyze(triangle(0.002), settings).findings
    assert found.code == "flexible" and "c" in found.agents and "settles slowly" in found.text
    (found,) = analyze(triangle(1)[:2], settings).findings
    assert found.code == "flexible" and "slowly" not in found.text
    for height, slow in [(0.04, True), (1, False)]:
        report = analyze(triangle(height), settings)
        assert report.status == Status.STABLE
        assert any("settles slowly" in each for each in report.assumptions) == slow


@pytest.mark.parametrize("turning", [0, 1])
def test_a_fleet_with_y_up_is_judged_as_with_z_up(turning):
    """Ground robots with their markers at two heights, with one heading or with many."""
    angles = 0.4 * np.pi * np.arange(5)
    places = np.column_stack([np.cos(angles), 1.3 * np.sin(angles), 0.15 * (np.arange(5) % 2)])
    headings = fleets.Rotation.from_rotvec(np.outer(3 + turning * angles, [0, 0, 1]))
    reports = []
    for tilt in fleets.Rotation.from_rotvec([[0, 0, 0], [-np.pi / 2, 0, 0]]):
        slots = {fleets.name(k): place for k, place in enumerate(tilt.apply(places))}
        poses = (
            (tilt * fleets.Rotation.from_rotvec([0, 0, 3])).apply(places),
            tilt * headings * tilt.inv(),
        )
        measurements = fleets.measure(poses, fleets.complete(5))
        law = {"control_law": "distance", "planar": True, "control_period": 0.1}
        reports += [
            analyze(measurements, Settings(**law, target_formation=t)) for t in (None, slots)
        ]
    for report in reports:
        assert report.status == Status.STABLE
        assert np.allclose(report.modes, reports[0].modes)
        assert max(report.shape_errors.values(), default=0) < 1e-6
