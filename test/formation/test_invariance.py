"""The report describes the formation, not the way that it was written down."""

from dataclasses import fields, replace

import fleets
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dq_eigen_ros.fleet.messages.cdr import POSE, Transform
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.formation import Settings, analyze


def scenario(seed):
    """A noisy fleet with loops, a tail, repeats, uneven weights, a target and up to two faults."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(7, 16))
    pairs = fleets.random_graph(n - 1, int(rng.integers(n - 1, 2 * n)), rng)
    pairs += [(0, n - 1), *((j, i) for i, j in pairs[:3])]
    poses = fleets.random_poses(n, rng)
    measurements = fleets.measure(poses, pairs, rng, rng.uniform(0.5, 2, len(pairs)))
    for k in rng.choice(len(pairs), seed % 3, replace=False):
        shift, turn = [(1, 0), (0, 0.4), (0.5, 2), (0, np.pi)][rng.integers(4)]
        shift, turn = shift * fleets.direction(rng), turn * fleets.direction(rng)
        measurements[k] = fleets.corrupt(measurements[k], shift, turn)
    target = {fleets.name(k): (poses[0][k], poses[1][k].as_quat()) for k in range(n)}
    return measurements, Settings(control_delay=0.05, target_formation=target), rng


def assert_same(report, expected, rename=str, atol=1e-6):
    def group(names):
        return frozenset(map(rename, names))

    assert report.status == expected.status
    assert len(report.reasons) == len(expected.reasons)
    assert_allclose(report.eigenvalues, expected.eigenvalues, atol=atol)
    for name in (field.name for field in fields(report) if field.type is float):
        assert getattr(report, name) == pytest.approx(getattr(expected, name), abs=atol)
    for name in ("agents", "critical_agents", "weakest_cut"):
        assert group(getattr(report, name)) == set(getattr(expected, name))
    for name in ("components", "critical_links"):
        assert set(map(group, getattr(report, name))) == set(
            map(frozenset, getattr(expected, name))
        )
    shape = {rename(agent): error for agent, error in report.shape_errors.items()}
    assert shape == pytest.approx(expected.shape_errors, abs=atol)
    links = {group(link.agents): link for link in report.links}
    assert len(links) == len(expected.links)
    for link in expected.links:
        other = links[frozenset(link.agents)]
        assert (other.suspect, other.verifiable) == (link.suspect, link.verifiable)
        assert other.translation_error == pytest.approx(link.translation_error, abs=atol)
        assert other.rotation_error == pytest.approx(link.rotation_error, abs=atol)


@pytest.mark.parametrize("change", [fleets.negate, fleets.reverse])
def test_signs_and_directions(change):
    for seed in range(45):
        measurements, settings, rng = scenario(seed)
        changed = [change(m) if rng.random() < 0.5 else m for m in measurements]
        assert_same(analyze(changed, settings), analyze(measurements, settings))


def test_order():
    for seed in range(45):
        measurements, settings, rng = scenario(seed)
        shuffled = [measurements[k] for k in rng.permutation(len(measurements))]
        assert_same(analyze(shuffled, settings), analyze(measurements, settings))


def renamed(measurements, new):
    return [replace(m, observer=new[m.observer], target=new[m.target]) for m in measurements]


def test_renaming():
    for seed in range(90):
        measurements, settings, rng = scenario(seed)
        old = list(settings.target_formation)
        new = dict(zip(old, map(str, rng.permutation(len(old))), strict=True))
        target = {new[name]: slot for name, slot in settings.target_formation.items()}
        report = analyze(renamed(measurements, new), replace(settings, target_formation=target))
        back = {value: key for key, value in new.items()}
        assert_same(report, analyze(measurements, settings), back.get)


@pytest.mark.parametrize("pairs", [fleets.ring(5), fleets.complete(5)])
def test_an_exact_half_turn_has_one_spectrum(pairs):
    rng = np.random.default_rng(0)
    measurements = fleets.measure(fleets.circle_poses(5), pairs)
    measurements[0] = fleets.corrupt(measurements[0], (0, 0, 1), (0, 0, np.pi))
    expected = analyze(measurements).eigenvalues
    assert np.abs(expected[:, 1]).max() > 0.1
    for _ in range(20):
        new = {fleets.name(k): str(label) for k, label in enumerate(rng.permutation(5))}
        changed = [rng.choice([fleets.negate, fleets.reverse])(m) for m in measurements]
        assert_allclose(analyze(renamed(changed, new)).eigenvalues, expected, atol=1e-9)


def test_moving_the_world_origin_by_1000_km():
    def report(positions, rotations, settings):
        pipeline = Pipeline(replace(settings, pose_topics=["/{agent}"]))
        for k, pose in enumerate(zip(positions, rotations.as_quat(), strict=True)):
            reading = Transform("world", "", tuple(map(tuple, pose)))
            pipeline.take(pipeline.router.route(f"/{fleets.name(k)}", POSE), [reading], 0.0)
        return pipeline.step(0.0).report

    for seed in range(20):
        rng = np.random.default_rng(seed)
        positions, rotations = fleets.random_poses(12, rng)
        slots = positions + rng.normal(0, 0.2, positions.shape)
        target = {fleets.name(k): slot for k, slot in enumerate(slots)}
        settings = Settings(sensing_radius=7.0, target_formation=target)
        turn, shift = fleets.Rotation.from_quat(rng.normal(size=4)), 1e6 * fleets.direction(rng)
        expected = report(positions, rotations, settings)
        assert expected.links
        moved = report(turn.apply(positions) + shift, turn * rotations, settings)
        assert_same(moved, expected, atol=1e-8)
