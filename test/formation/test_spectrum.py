"""The published spectrum against closed forms and LAPACK."""

import itertools

import fleets
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dq_eigen_ros.formation import Measurement, Settings, Status, analyze


def test_six_robot_circle_under_every_choice_of_signs():
    measurements = fleets.measure(fleets.circle_poses(6), fleets.ring(6))
    for flips in itertools.product([False, True], repeat=6):
        signed = [fleets.negate(m) if f else m for m, f in zip(measurements, flips, strict=True)]
        report = analyze(signed)
        assert_allclose(report.eigenvalues, [[k, 0] for k in (0, 1, 1, 3, 3, 4)], atol=1e-12)
        assert (report.status, report.reasons) == (Status.STABLE, ())


@pytest.mark.parametrize("n", [3, 5, 12, 40])
@pytest.mark.parametrize(("angle", "shift"), [(0.05, 0.1), (0.7, -1.3), (3.0, 2.0), (0.0, 1.0)])
def test_screw_ring_matches_its_closed_form(n, angle, shift):
    rng = np.random.default_rng(n)
    measurements = fleets.measure(fleets.random_poses(n, rng), fleets.ring(n))
    axis = fleets.direction(rng)
    along = fleets.Rotation.from_quat(measurements[0].rotation_xyzw).apply(axis)
    measurements[0] = fleets.corrupt(measurements[0], shift * along, angle * axis)

    a = (angle / 2 + 2 * np.pi * np.arange(n)) / n
    expected = np.column_stack([2 - 2 * np.cos(a), shift / n * np.sin(a)])
    expected = expected[np.lexsort((expected[:, 1], expected[:, 0].round(9)))]
    report = analyze(measurements)
    assert_allclose(report.eigenvalues, expected, atol=1e-9)
    assert report.frustration == pytest.approx(expected[0, 0], abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_consistent_data_has_the_plain_spectrum(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(5, 60))
    pairs = fleets.random_graph(n, 2 * n, rng)
    weights = rng.uniform(0.2, 3, len(pairs))
    measurements = fleets.measure(fleets.random_poses(n, rng), pairs, weights=weights)
    measurements += [fleets.negate(fleets.reverse(m)) for m in measurements[::2]]
    measurements += measurements[:3]

    report = analyze(measurements, Settings(gain=2))
    expected = np.linalg.eigvalsh(fleets.plain_laplacian(n, pairs, weights))
    assert_allclose(report.eigenvalues, np.column_stack([expected, np.zeros(n)]), atol=1e-10)
    assert report.algebraic_connectivity == pytest.approx(expected[1])
    assert report.spectral_radius == pytest.approx(expected[-1])
    assert report.convergence_rate == pytest.approx(2 * expected[1])


def test_repeats_enter_with_their_mean_weight():
    there = Measurement("a", "b", (1, 0, 0), weight=1)
    back = Measurement("b", "a", (-1, 0, 0), weight=4)
    assert_allclose(analyze([there, back]).eigenvalues, [[0, 0], [5, 0]], atol=1e-14)


def test_the_spectrum_includes_a_suspect_link():
    measurements = fleets.measure(fleets.circle_poses(5), fleets.complete(5))
    measurements[0] = fleets.corrupt(measurements[0], turn=(0, 0, 1.0))
    # Turns about one axis are complex numbers: the faulty entry is off by half the angle.
    laplacian = fleets.plain_laplacian(5, fleets.complete(5)).astype(complex)
    laplacian[0, 1], laplacian[1, 0] = -np.exp(0.5j), -np.exp(-0.5j)
    report = analyze(measurements)
    assert fleets.suspects(report) == {("r00", "r01")}
    assert_allclose(report.eigenvalues[:, 0], np.linalg.eigvalsh(laplacian), atol=1e-12)


def test_components_are_solved_apart():
    pairs = [(0, 1), (2, 3), (3, 4), (4, 2)]
    measurements = fleets.measure(fleets.circle_poses(5), pairs)
    measurements[1] = fleets.corrupt(measurements[1], turn=(0, 0, 0.6))
    report = analyze(measurements, Settings(agents=["lost"]))
    twisted = 2 - 2 * np.cos((0.3 + 2 * np.pi * np.arange(3)) / 3)
    assert_allclose(report.eigenvalues[:, 0], np.sort([0, 0, 2, *twisted]), atol=1e-12)
    assert report.components == (("r02", "r03", "r04"), ("r00", "r01"), ("lost",))
    assert report.status == Status.DISCONNECTED
    assert "r00, r01, lost" in report.reasons[0]
    assert report.algebraic_connectivity == report.convergence_rate == 0
    assert report.frustration == pytest.approx(twisted[0])


def test_a_feeble_link_still_connects():
    measurements = fleets.measure(fleets.circle_poses(3), [(0, 1), (1, 2)], weights=[1, 1e-9])
    report = analyze(measurements)
    assert (len(report.components), report.status) == (1, Status.DEGRADED)
    assert "min_connectivity" in report.reasons[0]
    assert "r02" in report.reasons[0]


def test_no_measurements_is_no_data():
    report = analyze([], Settings(agents=["b", "a"]))
    assert (report.status, report.agents) == (Status.NO_DATA, ("a", "b"))
    assert report.gain_margin == report.delay_margin == report.max_control_period == 0
