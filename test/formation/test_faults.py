"""Naming the wrong link."""

import re

import fleets
import numpy as np
import pytest
from fleets import FAULTS, inject

from dq_eigen_ros.formation import Measurement, Settings, Status, analyze


def noisy_fleet(seed):
    """20 agents and 50 links, no two of which lie on the same loops."""
    rng = np.random.default_rng(seed)
    pairs = fleets.random_graph(20, 50, rng, reach=2)
    return fleets.measure(fleets.random_poses(20, rng), pairs, rng), rng


@pytest.mark.parametrize("fault", FAULTS)
def test_exactly_the_faulty_link_is_named(fault):
    hits = 0
    for seed in range(100):
        measurements, rng = noisy_fleet(seed)
        culprit = inject(measurements, rng.integers(50), fault, rng)
        report = analyze(measurements)
        assert report.status == Status.DEGRADED
        hits += fleets.suspects(report) == {culprit}
    print(f"{fault}: {hits} of 100")
    assert hits >= 98


def test_two_faults_are_both_named():
    hits = 0
    for seed in range(100):
        measurements, rng = noisy_fleet(seed)
        chosen = zip(rng.choice(50, 2, replace=False), rng.choice(list(FAULTS), 2), strict=True)
        culprits = {inject(measurements, k, fault, rng) for k, fault in chosen}
        hits += fleets.suspects(analyze(measurements)) == culprits
    print(f"two faults: {hits} of 100")
    assert hits >= 90


def test_clean_data_raises_no_alarm():
    assert {analyze(noisy_fleet(seed)[0]).status for seed in range(100)} == {Status.STABLE}


@pytest.mark.parametrize("fault", FAULTS)
def test_on_a_sparse_graph_the_culprit_is_among_the_suspects(fault):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        pairs = fleets.random_graph(20, 26, rng)
        measurements = fleets.measure(fleets.random_poses(20, rng), pairs, rng)
        culprit = inject(measurements, rng.integers(26), fault, rng)
        assert culprit in fleets.suspects(analyze(measurements))


@pytest.mark.parametrize("weight", [1e-6, 1, 1e9])
def test_errors_are_in_metres_and_radians_whatever_the_weight(weight):
    poses = fleets.random_poses(6, np.random.default_rng(0))
    measurements = fleets.measure(poses, fleets.complete(6), weights=[weight] + [1] * 14)
    for fault, expected in [({"shift": (0, 1, 0)}, 1.0), ({"turn": (0.4, 0, 0)}, 0.4)]:
        report = analyze([fleets.corrupt(measurements[0], **fault), *measurements[1:]])
        bad, *good = report.links
        assert (bad.translation_error if "shift" in fault else bad.rotation_error) == pytest.approx(
            expected
        )
        assert max(link.translation_error + link.rotation_error for link in good) < 1e-8
        assert fleets.suspects(report) == {("r00", "r01")}
        assert "r00 - r01" in report.reasons[0]


def test_a_fault_under_the_limit_is_measured_and_not_blamed():
    measurements = fleets.measure(fleets.circle_poses(5), fleets.complete(5))
    report = analyze([fleets.corrupt(measurements[0], (0.19, 0, 0)), *measurements[1:]])
    assert report.status == Status.STABLE
    assert report.links[0].translation_error == pytest.approx(0.19)


@pytest.mark.parametrize("n", [3, 6, 50])
def test_a_ring_with_a_1_m_fault_ties(n):
    weights = np.linspace(1, 3, n)
    measurements = fleets.measure(fleets.circle_poses(n), fleets.ring(n), weights=weights)
    report = analyze([fleets.corrupt(measurements[0], (1, 0, 0)), *measurements[1:]])
    assert report.status == Status.DEGRADED
    assert all(link.suspect for link in report.links)
    assert [link.translation_error for link in report.links] == pytest.approx([1] * n)
    assert "cannot be told apart" in report.reasons[0]


def test_a_tie_covers_only_the_links_in_series():
    pairs = [(0, 4), (4, 1), (3, 5), *fleets.complete(4)]
    measurements = fleets.measure(fleets.circle_poses(6), pairs)
    report = analyze([fleets.corrupt(measurements[0], turn=(0, 0, 0.5)), *measurements[1:]])
    assert fleets.suspects(report) == {("r00", "r04"), ("r01", "r04")}
    assert [link.agents for link in report.links if not link.verifiable] == [("r03", "r05")]


@pytest.mark.parametrize("fault", FAULTS)
def test_two_directions_that_disagree_on_a_bridge(fault):
    measurements = fleets.measure(fleets.circle_poses(3), [(0, 1), (1, 0), (1, 2)])
    assert [link.verifiable for link in analyze(measurements).links] == [True, False]
    inject(measurements, 1, fault, np.random.default_rng(0))
    report = analyze(measurements)
    assert fleets.suspects(report) == {("r00", "r01")}
    assert report.links[0].rotation_error == pytest.approx(FAULTS[fault][1], abs=1e-7)


def test_two_directions_that_straddle_the_truth():
    first, *others = fleets.measure(fleets.circle_poses(8), fleets.complete(8))
    both = [fleets.corrupt(first, (0.12, 0, 0)), fleets.corrupt(first, (-0.12, 0, 0))]
    report = analyze([both[0], fleets.reverse(both[1]), *others])
    assert fleets.suspects(report) == {("r00", "r01")}
    assert report.links[0].translation_error == pytest.approx(0.24)


def test_a_robot_with_a_shifted_sensor_is_named():
    pairs = fleets.complete(6) + [(j, i) for i, j in fleets.complete(6)]
    measurements = [
        fleets.corrupt(m, (0.5, 0, 0)) if m.observer == "r03" else m
        for m in fleets.measure(fleets.circle_poses(6), pairs, np.random.default_rng(0))
    ]
    assert "All 5 suspect links touch r03" in analyze(measurements).reasons[-1]


def test_the_search_is_bounded_and_says_so():
    rng = np.random.default_rng(0)
    identity = (0, 0, 0, 1)
    report = analyze(
        Measurement(str(i), str(j), rng.normal(0, 9, 3), identity) for i, j in fleets.complete(16)
    )
    assert report.status == Status.DEGRADED
    assert "stopped after 50 rounds" in report.reasons[-1]


@pytest.mark.parametrize(("faulty", "least"), [(False, 95), (True, 85)])
def test_noise_that_grows_with_range(faulty, least):
    cases = [fleets.ranging_fleet(seed, faulty) for seed in range(100)]
    settings = Settings(**fleets.RANGE_NOISE)
    hits = sum(fleets.suspects(analyze(each, settings)) == culprits for each, culprits in cases)
    print(f"noise of 2% of the range, fault {faulty}: {hits} of 100")
    assert hits >= least


def test_the_noise_model_on_a_large_sparse_graph():
    rng = np.random.default_rng(0)
    pairs = fleets.random_graph(80, 240, rng, reach=2)
    exact = fleets.measure(fleets.random_poses(80, rng), pairs)
    noisy = [fleets.corrupt(m, rng.normal(0, 0.08, 3), rng.normal(0, 0.02, 3)) for m in exact]
    settings = Settings(translation_noise=0.08, rotation_noise=0.02)
    assert (analyze(noisy).status, analyze(noisy, settings).status) == (
        Status.DEGRADED,
        Status.STABLE,
    )
    noisy[7] = fleets.corrupt(noisy[7], (0, 1.2, 0))
    assert fleets.suspects(analyze(noisy, settings)) == {fleets.pair(noisy[7])}


@pytest.mark.parametrize(
    "fault", [{"shift": (0, 4, 0)}, {"shift": (900, 0, 0)}, {"turn": (2, 0, 0)}]
)
@pytest.mark.parametrize("noise_range", [0, 1e-3])
def test_no_noise_lets_a_gross_fault_pass(fault, noise_range):
    first, *others = fleets.measure(fleets.circle_poses(6), fleets.complete(6))
    settings = Settings(translation_noise=1e3, rotation_noise=10, noise_range=noise_range)
    assert fleets.suspects(analyze([fleets.corrupt(first, **fault), *others], settings)) == {
        ("r00", "r01")
    }


def test_a_little_noise_excuses_nothing_over_the_limits():
    first, *others = fleets.measure(fleets.circle_poses(6), fleets.complete(6))
    for shift, status in [(0.19, Status.STABLE), (0.21, Status.DEGRADED)]:
        measurements = [fleets.corrupt(first, (shift, 0, 0)), *others]
        assert analyze(measurements, Settings(translation_noise=0.005)).status == status


def test_noise_is_recognised_and_its_suggested_values_work():
    quiet = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        exact = fleets.measure(fleets.random_poses(12, rng), fleets.complete(12))
        noisy = [fleets.corrupt(m, rng.normal(0, 0.1, 3), rng.normal(0, 0.01, 3)) for m in exact]
        reason = analyze(noisy).reasons[0]
        values = {name: float(text) for name, text in re.findall(r"(\w+_\w+) (\d+\.\d+)", reason)}
        assert values["translation_noise"] == pytest.approx(0.1, rel=0.3)
        assert values["rotation_noise"] == pytest.approx(0.01, rel=0.3)
        quiet += analyze(noisy, Settings(**values)).status == Status.STABLE
    assert quiet >= 9


def both_ways(measurements):
    return [*measurements, *map(fleets.reverse, measurements)]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_two_directions_that_are_wrong_alike(noise):
    settings = Settings(translation_noise=noise)
    first, *others = fleets.measure(fleets.circle_poses(8, 3), fleets.ring(8))
    report = analyze(both_ways([fleets.corrupt(first, (0.85, 0, 0)), *others]), settings)
    assert [(k.suspect, round(k.translation_error, 9)) for k in report.links] == [(True, 0.85)] * 8

    first, *others = fleets.measure(fleets.circle_poses(4), fleets.complete(4))
    report = analyze(both_ways([fleets.corrupt(first, (0.25, 0, 0)), *others]), settings)
    assert fleets.suspects(report) == {("r00", "r01")}
    assert report.links[0].translation_error == pytest.approx(0.25)


def test_one_wrong_direction_on_a_ring_is_named_alone():
    first, *others = both_ways(fleets.measure(fleets.circle_poses(8), fleets.ring(8)))
    assert fleets.suspects(analyze([fleets.corrupt(first, (0.5, 0, 0)), *others])) == {
        ("r00", "r01")
    }
