"""Large formations: the sparse verdict against the dense one, and against closed forms."""

import importlib.util
from dataclasses import fields, replace

import fleets
import numpy as np
import pytest

from dq_eigen_ros.formation import Measurement, Report, Settings, Status, analysis, analyze
from dq_eigen_ros.formation.faults import resistance
from dq_eigen_ros.formation.spectrum import eigenvalues as spectrum
from dq_eigen_ros.formation.spectrum import plain
from dq_eigen_ros.formation.spectrum import sparse as sparse_spectrum
from dq_eigen_ros.solver import eigh, eigvalsh
from dq_eigen_ros.solver.limits import MAX_SIZE
from dq_eigen_ros.solver.sparse.davidson import Davidson


def grid(side):
    right = [(k, k + 1) for k in range(side * side) if (k + 1) % side]
    return right + [(k, k + side) for k in range(side * (side - 1))]


def scenario(seed):
    rng, n = np.random.default_rng(seed), 225
    pairs = [
        grid(15),
        fleets.ring(n),
        fleets.random_graph(n, 500, rng),
        [(0, k) for k in range(1, n)] + fleets.ring(9),
        [*grid(15), (300, 301)],
        [(k, k + d) for k in range(n) for d in (1, 2, 3) if k + d < n],
    ][seed % 6]
    weights = rng.uniform(0.2, 3, len(pairs)) if seed % 4 else None
    measurements = fleets.measure(
        fleets.random_poses(302, rng), pairs, rng if seed % 5 else None, weights
    )
    for fault in rng.choice(list(fleets.FAULTS), seed % 3):
        fleets.inject(measurements, rng.integers(len(pairs)), fault, rng)
    controller = [
        {},
        {"leaders": ["r03"]},
        {"normalize": True, "control_order": 2, "velocity_gain": 1},
        {"weight_sigma": 9},
        {},
    ]
    settings = Settings(control_delay=0.05, min_connectivity=1e-3, **controller[seed % 5])
    return [replace(m, range_rate=rng.normal()) for m in measurements], settings


@pytest.mark.parametrize("seed", range(18))
def test_sparse_and_dense_verdicts_agree(seed, monkeypatch):
    measurements, settings = scenario(seed)
    monkeypatch.setattr(analysis, "MAX_SIZE", 100)
    sparse = analyze(measurements, settings)
    monkeypatch.undo()
    monkeypatch.setattr(resistance, "ONE_LAYER", 1000)
    monkeypatch.setattr("dq_eigen_ros.formation.faults.fit.network_of", resistance.Network)
    monkeypatch.setattr("dq_eigen_ros.formation.spectrum.eigenvalues.SPARSE_SIZE", 1000)
    dense = analyze(measurements, settings)

    assert (len(sparse.eigenvalues), len(dense.eigenvalues)) == (0, len(dense.agents))
    assert (len(sparse.left_out), dense.left_out) == (1, ())
    assert (sparse.status, fleets.suspects(sparse)) == (dense.status, fleets.suspects(dense))
    assert sparse.weakest_cut == dense.weakest_cut
    assert sparse.multiplicity == min(dense.multiplicity, 32)
    for name in (field.name for field in fields(Report) if field.type is float):
        assert getattr(sparse, name) == pytest.approx(getattr(dense, name), rel=1e-6, abs=1e-9), (
            name
        )
    assert sparse.gain_margin <= dense.gain_margin * (1 + 1e-12)
    errors = [
        [(k.translation_error, k.rotation_error) for k in each.links] for each in (sparse, dense)
    ]
    assert np.allclose(*errors, atol=1e-6)
    assert np.allclose(sparse.connectivity_gradient, dense.connectivity_gradient, atol=1e-7)


def unequal_weights(seed, n=225):
    rng = np.random.default_rng(seed)
    pairs = [
        fleets.ring(n)[:-1],
        fleets.ring(n),
        grid(15),
        fleets.random_graph(n, 400, rng),
        [(0, k) for k in range(1, n)],
        [(int(rng.integers(k)), k) for k in range(1, n)],
    ][seed % 6]
    ranges = [
        (-9, 9),
        (rng.uniform(-3, 1), rng.uniform(1, 9)),
        *np.sort(rng.uniform(-9, 9, (3, 2))),
    ]
    low, high = ranges[seed % 5]
    few_weak = np.where(rng.random(len(pairs)) < 0.02, low, high)
    weights = 10.0 ** (rng.uniform(low, high, len(pairs)) if seed % 7 else few_weak)
    weights = weights.clip(1e-9, 1e9)  # some NumPy versions round 10 ** -9 down
    noise = rng if rng.random() < 0.5 else None
    measurements = fleets.measure(fleets.random_poses(n, rng), pairs, noise, weights)
    if rng.random() < 0.3:
        fleets.inject(measurements, rng.integers(len(pairs)), rng.choice(list(fleets.FAULTS)), rng)
    controllers = [{}, {}, {"leaders": ["r03"]}, {"normalize": True}, {"weight_sigma": 1.5}]
    return measurements, Settings(**controllers[rng.integers(5)])


@pytest.mark.parametrize("seed", range(42))
def test_the_verdicts_agree_over_the_whole_range_of_weights(seed, monkeypatch):
    measurements, settings = unequal_weights(seed)
    with monkeypatch.context() as patch:
        patch.setattr(analysis, "MAX_SIZE", 100)
        sparse = analyze(measurements, settings)
    monkeypatch.setattr(spectrum, "SPARSE_SIZE", 1000)
    dense = analyze(measurements, settings)
    assert sparse.left_out and not dense.left_out
    assert (sparse.status, fleets.suspects(sparse)) == (dense.status, fleets.suspects(dense))
    assert [each.code for each in sparse.findings] == [each.code for each in dense.findings]
    for name in ("algebraic_connectivity", "convergence_rate", "spectral_radius"):
        assert getattr(sparse, name) == pytest.approx(getattr(dense, name), rel=1e-4, abs=1e-8)


def test_usual_fleets_need_no_dense_solver(monkeypatch):
    monkeypatch.setattr(analysis, "MAX_SIZE", 100)
    monkeypatch.delattr(spectrum, "_unclustered")
    monkeypatch.delattr(spectrum, "_lowest")
    for seed in (0, 1, 2, 5, 7):
        assert analyze(*scenario(seed)).algebraic_connectivity > 0


@pytest.mark.parametrize("controller", [{}, {"leaders": ["r00"]}])
def test_an_eigenvalue_that_the_iteration_passes_over_is_caught(controller, monkeypatch):
    measurements = fleets.measure(fleets.random_poses(225, np.random.default_rng(0)), grid(15))
    measurements.append(Measurement("r07", "weak", (1, 0, 0), weight=1e-3))
    monkeypatch.setattr(spectrum, "SPARSE_SIZE", 1000)
    expected, extend = analyze(measurements, Settings(**controller)), Davidson._extend
    monkeypatch.undo()

    def blind_to_the_last_agent(search, columns):
        columns = columns.copy()
        columns[-search.width :] = 0
        extend(search, columns)

    monkeypatch.setattr(Davidson, "_extend", blind_to_the_last_agent)
    monkeypatch.setattr(plain, "_last", None)
    for module in (plain, sparse_spectrum):
        monkeypatch.setattr(module, "converge", lambda *_: True)
    monkeypatch.setattr(analysis, "MAX_SIZE", 100)
    report = analyze(measurements, Settings(**controller))
    assert [each.code for each in report.findings] == ["weak_connectivity"]
    assert report.convergence_rate == pytest.approx(expected.convergence_rate)


def test_heavy_links_do_not_blur_a_weak_one_with_its_neighbours():
    heavy = fleets.measure(fleets.circle_poses(30), fleets.complete(30), weights=[1e9] * 435)
    weak = [
        Measurement("r00", name, (1, 0, 0), weight=w) for name, w in [("a", 0.008), ("b", 0.027)]
    ]
    report = analyze(heavy + weak)
    assert [each.code for each in report.findings] == ["weak_connectivity"]
    assert report.algebraic_connectivity == pytest.approx(0.008 * 32 / 31, rel=0.01)


def test_past_the_limit_there_is_a_verdict_and_a_note():
    side, rng = 64, np.random.default_rng(0)
    measurements = fleets.measure(fleets.random_poses(side**2, rng), grid(side))
    culprit = fleets.inject(measurements, 2000, "0.5 m", rng)
    report = analyze(measurements, Settings(min_connectivity=0))
    assert len(report.agents) > MAX_SIZE
    assert (report.status, fleets.suspects(report)) == (Status.DEGRADED, {culprit})
    assert report.algebraic_connectivity == pytest.approx(2 - 2 * np.cos(np.pi / side))
    assert report.spectral_radius == pytest.approx(4 + 4 * np.cos(np.pi / side))
    assert "eigenvalues is empty" in report.left_out[0]
    with pytest.raises(ValueError, match="can be judged for 4000 connected agents at most"):
        analyze(measurements, Settings(directed=True))


def test_resistances_against_the_pseudo_inverse():
    rng = np.random.default_rng(0)
    pairs = rng.permutation(400)[np.array(grid(20) + grid(20)[::7])]
    # Rounding can put the zero eigenvalue over pinv's default cut-off.
    inverse, (i, j) = np.linalg.pinv(fleets.plain_laplacian(400, pairs), 1e-10), pairs.T
    network = resistance.Network(400, i, j)
    assert np.allclose(network.resistance, inverse[i, i] + inverse[j, j] - 2 * inverse[i, j])
    currents = rng.normal(size=(400, 3))
    assert np.allclose(network.potentials(currents - currents.mean(axis=0)), inverse @ currents)


def test_a_graph_that_changes_link_by_link_is_updated_and_stays_right(monkeypatch):
    rng, n, built = np.random.default_rng(0), 300, []
    chords = rng.permutation(fleets.random_graph(n, 700, rng)).tolist()
    factorise = resistance.Network.__init__
    monkeypatch.setattr(resistance.Network, "__init__", lambda *a: built.append(factorise(*a)))
    for step in range(24):
        pairs = np.array(sorted(fleets.ring(n)[:-1] + list(map(tuple, chords[step : 600 + step]))))
        (i, j), matrix = pairs.T.copy(), fleets.plain_laplacian(n, pairs)
        inverse, network = np.linalg.pinv(matrix), resistance.network_of(n, i, j)
        assert np.allclose(network.resistance, inverse[i, i] + inverse[j, j] - 2 * inverse[i, j])
        assert np.allclose(network.potentials(matrix[:, :3]), np.eye(n)[:, :3] - 1 / n)
        found = plain.lowest_plain(i, j, np.ones(len(i)), matrix.diagonal(), 3)
        assert found.certified
        assert found.values[:4] == pytest.approx(np.linalg.eigvalsh(matrix)[:4], abs=1e-10)
    assert len(built) == 2


def test_the_solver_can_start_from_the_identity(monkeypatch):
    rotations = []

    def counting(matrix, **options):
        rotations.append(eigh(matrix, **options).iterations)
        return eigvalsh(matrix, **options)

    monkeypatch.setattr(spectrum, "eigvalsh", counting)
    rng = np.random.default_rng(0)
    measurements = fleets.measure(fleets.random_poses(8, rng), fleets.complete(8), rng)
    usual, papers = (analyze(measurements, Settings(solver_start=s)) for s in ("auto", "identity"))
    assert papers.eigenvalues[:, 0] == pytest.approx(usual.eigenvalues[:, 0], abs=1e-11)
    if importlib.util.find_spec("numba"):
        assert rotations[0] == 0 < rotations[1]
