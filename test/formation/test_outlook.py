"""The rate and the gradient against finite differences of LAPACK's l2, and the forecast."""

import itertools
from dataclasses import replace

import fleets
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dq_eigen_ros.formation import Measurement, Settings, Status, analyze

SIGMA = 2.5
SETTINGS = Settings(weight_sigma=SIGMA)


def spectrum(positions, pairs, weights=1.0):
    first, second = np.transpose(pairs)
    squares = ((positions[first] - positions[second]) ** 2).sum(axis=1)
    weights = weights * np.exp(-squares / (2 * SIGMA**2))
    return np.linalg.eigvalsh(fleets.plain_laplacian(len(positions), pairs, weights))


def moving(poses, velocities, pairs, weights=None):
    first, second = np.transpose(pairs)
    offsets = poses[0][second] - poses[0][first]
    rates = (offsets * (velocities[second] - velocities[first])).sum(1) / np.linalg.norm(
        offsets, axis=1
    )
    measurements = fleets.measure(poses, pairs, weights=weights)
    return [replace(m, range_rate=rate) for m, rate in zip(measurements, rates, strict=True)]


def random_case(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 15)
    positions, rotations = fleets.random_poses(n, rng)
    pairs = fleets.random_graph(n, min(2 * n, n * (n - 1) // 2), rng)
    return (
        (positions / 2.5, rotations),
        rng.normal(size=(n, 3)),
        pairs,
        rng.uniform(0.5, 2, len(pairs)),
    )


@pytest.mark.parametrize("seed", range(30))
def test_random_formations(seed):
    (positions, rotations), velocities, pairs, weights = case = random_case(seed)
    report = analyze(moving(*case), SETTINGS)

    def slope(direction):
        ahead, behind = (
            spectrum(positions + h * direction, pairs, weights)[1] for h in (1e-5, -1e-5)
        )
        return (ahead - behind) / 2e-5

    assert np.allclose(report.eigenvalues[:, 0], spectrum(positions, pairs, weights))
    assert np.abs(report.eigenvalues[:, 1]).max() < 1e-9
    assert (report.multiplicity, report.connectivity_rate) == (
        1,
        pytest.approx(slope(velocities), abs=1e-7),
    )
    gradient = [slope(unit.reshape(-1, 3)) for unit in np.eye(positions.size)]
    assert np.allclose(rotations.apply(report.connectivity_gradient).ravel(), gradient, atol=1e-7)


def polygon(n):
    return fleets.circle_poses(n)[0], fleets.ring(n)


def grid(*shape):
    points = 2.0 * np.array(list(itertools.product(*map(range, shape))))
    return points, [
        (i, j) for i, j in fleets.complete(len(points)) if abs(points[i] - points[j]).sum() == 2
    ]


SYMMETRIC = {
    "triangle": (*polygon(3), 2),
    "hexagon": (*polygon(6), 2),
    "octagon, all linked": (polygon(8)[0], fleets.complete(8), 2),
    "3 x 3": (*grid(3, 3, 1), 2),
    "5 x 5": (*grid(5, 5, 1), 2),
    "cube": (*grid(2, 2, 2), 3),
    "star": (np.vstack([polygon(8)[0], [0, 0, 0]]), [(8, k) for k in range(8)], 7),
}


@pytest.mark.parametrize("shape", SYMMETRIC)
def test_a_repeated_l2(shape):
    positions, pairs, multiplicity = SYMMETRIC[shape]
    rng = np.random.default_rng(0)
    rotations = Rotation.from_quat(rng.normal(size=(len(positions), 4)))
    for _ in range(5):
        velocities = rng.normal(size=positions.shape)
        report = analyze(moving((positions, rotations), velocities, pairs), SETTINGS)
        now, soon, later = (spectrum(positions + h * velocities, pairs) for h in (0, 1e-5, 2e-5))
        slopes = (4 * soon - 3 * now - later)[1 : 1 + multiplicity] / 2e-5
        assert report.multiplicity == multiplicity
        assert report.connectivity_rate == pytest.approx(slopes[0], abs=1e-6)
        assert (rotations.apply(report.connectivity_gradient) * velocities).sum() == pytest.approx(
            slopes.mean(), abs=1e-6
        )


@pytest.mark.parametrize("shape", list(SYMMETRIC)[:6])
def test_a_repeated_l2_with_2_mm_of_noise(shape):
    """One robot leaves at 0.5 m/s."""
    positions, pairs, multiplicity = SYMMETRIC[shape]
    velocities, outward = 0 * positions, positions[0] - positions.mean(axis=0)
    velocities[0] = 0.5 * outward / np.linalg.norm(outward)
    difference = (spectrum(positions + 0.1 * velocities, pairs) - spectrum(positions, pairs))[
        1
    ] / 0.1
    for seed in range(30):
        noisy = positions + np.random.default_rng(seed).normal(0, 0.002, positions.shape)
        report = analyze(
            moving((noisy, Rotation.identity(len(noisy))), velocities, pairs), SETTINGS
        )
        assert (report.multiplicity, report.connectivity_rate) == (
            multiplicity,
            pytest.approx(difference, rel=0.1),
        )


@pytest.mark.parametrize("seed", range(10))
def test_names_order_and_the_world_frame_change_nothing(seed):
    (positions, rotations), velocities, pairs, weights = case = random_case(seed)
    settings, rng = replace(SETTINGS, sensing_radius=8), np.random.default_rng(seed)
    expected = analyze(moving(*case), settings)
    turn, order = Rotation.from_quat(rng.normal(size=4)), rng.permutation(len(positions))
    moved = moving(
        (turn.apply(positions) + 1e3, turn * rotations), turn.apply(velocities), pairs, weights
    )
    names = {fleets.name(k): fleets.name(new) for k, new in enumerate(order)}
    renamed = [replace(m, observer=names[m.observer], target=names[m.target]) for m in moved[::-1]]
    report = analyze(
        [replace(fleets.reverse(m), range_rate=m.range_rate) for m in renamed[::2]] + renamed[1::2],
        settings,
    )
    assert report.connectivity_rate == pytest.approx(expected.connectivity_rate)
    assert report.time_to_disconnect == pytest.approx(expected.time_to_disconnect)
    assert np.allclose(report.connectivity_gradient[order], expected.connectivity_gradient)
    assert np.allclose(report.fiedler_vector[order], expected.fiedler_vector)


def test_with_no_new_setting_there_is_only_the_fiedler_vector():
    report = analyze(
        [Measurement("a", "b", (1, 0, 0), range_rate=9), Measurement("b", "c", (1, 0, 0))]
    )
    assert (report.status, report.connectivity_rate, report.time_to_disconnect) == (
        Status.STABLE,
        0,
        np.inf,
    )
    assert np.allclose(report.fiedler_vector, np.sqrt(0.5) * np.array([1, 0, -1]))
    assert report.connectivity_gradient.tolist() == [[0, 0, 0]] * 3


def test_the_fleet_splits_when_the_last_link_of_a_cut_breaks():
    links = [
        ("a", "b", 0, 1, 0),
        ("a", "c", 2, 0, 1),
        ("b", "c", 2, -1, 0.5),
        ("c", "d", 1, 0, -1),
        ("a", "e", -1, 0, 0.1),
    ]
    measurements = [Measurement(a, b, (x, y, 0), range_rate=rate) for a, b, x, y, rate in links]
    for limit, status in [(3.5, Status.STABLE), (3.6, Status.DEGRADED)]:
        report = analyze(measurements, Settings(sensing_radius=4, min_time_to_disconnect=limit))
        assert (report.status, report.time_to_disconnect) == (
            status,
            pytest.approx((4 - np.sqrt(5)) / 0.5),
        )
    assert (report.breaking_links, report.cut_off_agents) == ((("b", "c"),), ("c", "d"))
    assert "splits in 3.5 s, and loses c, d" in report.reasons[0]


def test_a_split_fleet():
    measurements = [Measurement(a, b, (1, 0, 0), range_rate=1) for a, b in ("ab", "bc", "de")]
    report = analyze(measurements, replace(SETTINGS, sensing_radius=4))
    assert (report.time_to_disconnect, report.connectivity_rate, report.multiplicity) == (0, 0, 2)
    assert np.sign(report.fiedler_vector).tolist() == [-1, -1, -1, 1, 1]


def test_a_link_far_beyond_sigma_is_weak_and_nothing_overflows():
    measurements = [
        Measurement("a", "b", (1, 0, 0)),
        Measurement("b", "c", (1e4, 0, 0), range_rate=1),
    ]
    report = analyze(measurements, replace(SETTINGS, normalize=True))
    assert (report.status, report.weakest_cut) == (Status.DEGRADED, ("c",))
    assert np.isfinite(report.connectivity_gradient).all()
