"""The fitted poses and the Laplacian that users get, against the poses that made the data."""

import json

import fleets
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dq_eigen_ros import algebra
from dq_eigen_ros.formation import Measurement, Settings, Status, analysis, analyze, laplacian
from dq_eigen_ros.formation.faults.examination import Fault, examine
from dq_eigen_ros.formation.graph import Edges
from dq_eigen_ros.formation.poses import fitted_poses
from dq_eigen_ros.offline.output import report_json
from dq_eigen_ros.solver import eigh, eigvalsh


def errors(fitted, poses, agents):
    """Each agent's distance and angle from the truth, seen from the first of them."""
    truth = fleets.measure(poses, [(agents[0], k) for k in agents[1:]])
    found = [fitted[m.target] for m in truth]
    shifts = np.subtract([t for t, _ in found], [m.translation for m in truth])
    turns = Rotation.from_quat([q for _, q in found]).inv() * Rotation.from_quat(
        [m.rotation_xyzw for m in truth]
    )
    return np.linalg.norm(shifts, axis=1), turns.magnitude()


@pytest.mark.parametrize("fault", [0, 3])
def test_twelve_robots_with_2_cm_of_noise_are_placed_within_2_cm(fault):
    distances = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        poses, wrong = fleets.random_poses(12, rng), 3 * seed
        measurements = [
            fleets.corrupt(m, rng.normal(0, 0.02, 3) + fault * fleets.direction(rng) * (k == wrong))
            for k, m in enumerate(fleets.measure(poses, fleets.complete(12)))
        ]
        report = analyze(measurements)
        assert fleets.suspects(report) == ({fleets.pair(measurements[wrong])} if fault else set())
        distances.append(errors(report.poses, poses, range(12))[0])
    # One link is off by 0.02 sqrt(3); between two of 12, the effective resistance is 2 / 12.
    assert np.sqrt(np.mean(np.square(distances))) == pytest.approx(0.02 * 0.5**0.5, rel=0.15)


def test_each_component_has_the_frame_of_its_first_agent():
    poses = fleets.random_poses(7, np.random.default_rng(0))
    measurements = fleets.measure(poses, [(3, 1), (5, 3), (1, 5), (6, 5), (4, 0)])
    report = analyze(map(fleets.negate, measurements), Settings(agents=["r02"]))
    assert list(report.poses) == list(report.agents)
    for name in ("r00", "r01", "r02"):
        assert report.poses[name] == ((0, 0, 0), (0, 0, 0, 1))
    for group in ([1, 3, 5, 6], [0, 4]):
        assert np.max(errors(report.poses, poses, group)) < 1e-12
    assert min(rotation[3] for _, rotation in report.poses.values()) >= 0
    written = json.loads(report_json(report))["poses"]
    assert written == {name: list(map(list, pose)) for name, pose in report.poses.items()}


def test_without_data_there_are_no_poses():
    report = analyze([], Settings(agents=["a", "b"]))
    assert (report.status, report.poses) == (Status.NO_DATA, {})


def test_tied_links_do_not_move_the_other_agents():
    poses = fleets.random_poses(6, np.random.default_rng(1))
    measurements = fleets.measure(poses, [(1, 5), (2, 5), *fleets.complete(5)])
    measurements[0] = fleets.corrupt(measurements[0], (3, 0, 0))
    report = analyze(measurements)
    assert fleets.suspects(report) == {("r01", "r05"), ("r02", "r05")}
    assert np.max(errors(report.poses, poses, range(5))) < 1e-12


def test_a_link_that_was_found_wrong_earlier_is_left_out():
    poses = fleets.random_poses(4, np.random.default_rng(2))
    pairs, names = fleets.complete(4), [fleets.name(k) for k in range(4)]

    def examined(shift):
        measurements = fleets.measure(poses, pairs)
        measurements[0] = fleets.corrupt(measurements[0], (shift, 0, 0))
        rows = zip(pairs, measurements, strict=True)
        edges = Edges.of([(*pair, *m.translation, *m.rotation_xyzw, 1, 2) for pair, m in rows])
        return examine(names, edges, Settings())

    (fault,), now = examined(1.0).faults, examined(0.15)
    assert np.max(errors(fitted_poses(now), poses, range(4))) == pytest.approx(0.075)
    held = now.with_faults([Fault(fault.links, 0.3)])
    assert np.max(errors(fitted_poses(held), poses, range(4))) < 1e-12


def test_the_laplacian_aligns_the_signs():
    poses = fleets.circle_poses(6)
    measurements = fleets.measure(poses, fleets.ring(6))
    agents, matrix = laplacian(
        fleets.negate(m) if m.rotation_xyzw[3] < 0 else m for m in measurements
    )
    values, vectors = eigh(matrix)
    assert values == pytest.approx(np.outer([0, 1, 1, 3, 3, 4], [1, 0]), abs=1e-12)
    inverses = algebra.normalize(vectors[:, 0])
    found = algebra.to_pose(algebra.product(inverses[0], algebra.conjugate(inverses)))
    by_name = dict(zip(agents, zip(*found, strict=True), strict=True))
    assert np.max(errors(by_name, poses, range(6))) < 1e-12


def test_the_laplacian_has_the_eigenvalues_of_the_report():
    rng = np.random.default_rng(3)
    pairs = [(0, 2), (2, 0), (2, 4), (4, 0), (1, 3)]
    measurements = fleets.measure(fleets.random_poses(5, rng), pairs, rng, [1, 2, 3, 4, 5])
    settings = Settings(weight_sigma=6, agents=["alone"])
    agents, matrix = laplacian(measurements, settings)
    report = analyze(measurements, settings)
    assert agents == report.agents
    assert eigvalsh(matrix) == pytest.approx(report.eigenvalues, abs=1e-10)


def test_the_laplacian_of_nothing_and_of_too_much(monkeypatch):
    agents, matrix = laplacian([])
    assert (agents, matrix.shape) == ((), (0, 0, 8))
    monkeypatch.setattr(analysis, "MAX_SIZE", 2)
    with pytest.raises(ValueError, match="3 agents are over"):
        laplacian([Measurement("a", name, (1, 0, 0)) for name in "bc"])
