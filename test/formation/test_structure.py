"""Critical agents and links, the weakest cut, and the shape."""

import fleets
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from dq_eigen_ros.formation import Settings, Status, analyze


def report_on(pairs, n, **settings):
    return analyze(fleets.measure(fleets.circle_poses(n), pairs), Settings(**settings))


def count_groups(n, pairs):
    return connected_components(fleets.plain_laplacian(n, pairs) != 0)[0]


@pytest.mark.parametrize("seed", range(30))
def test_critical_parts_against_removing_each(seed):
    rng, n = np.random.default_rng(seed), 12
    pairs = [fleets.complete(n)[k] for k in sorted(rng.choice(66, 14, replace=False))]
    report = report_on(pairs, n, agents=[fleets.name(k) for k in range(n)])
    groups = count_groups(n, pairs)
    assert len(report.components) == groups
    bridges = [p for p in pairs if count_groups(n, [q for q in pairs if q != p]) > groups]
    assert report.critical_links == tuple((fleets.name(a), fleets.name(b)) for a, b in bridges)
    assert tuple(link.agents for link in report.links if not link.verifiable) == (
        report.critical_links
    )
    hubs = [k for k in range(n) if count_groups(n, [p for p in pairs if k not in p]) > groups + 1]
    assert report.critical_agents == tuple(map(fleets.name, hubs))


def test_weakest_cut():
    barbell = [*fleets.complete(5), (4, 5), (5, 6), (6, 7), (5, 7)]
    assert report_on(barbell, 8).weakest_cut == ("r05", "r06", "r07")
    assert report_on([(0, 1), (1, 2), (3, 4)], 5).weakest_cut == ("r03", "r04")
    assert report_on([(0, 1)], 2).weakest_cut == ("r00",)


@pytest.mark.parametrize("pairs", [fleets.ring(6), fleets.complete(6)])
def test_no_cut_is_weakest_in_an_even_graph(pairs):
    assert report_on(pairs, 6).weakest_cut == ()


def shape_report(positions, slots, rotations=None):
    n = len(positions)
    rotations = fleets.circle_poses(n)[1] if rotations is None else rotations
    measurements = fleets.measure((np.array(positions, float), rotations), fleets.complete(n))
    target = {fleets.name(k): slot for k, slot in enumerate(slots)}
    return analyze(measurements, Settings(target_formation=target))


def test_shape_errors_match_scipy():
    rng = np.random.default_rng(0)
    slots = rng.uniform(-5, 5, (9, 3))
    positions = fleets.Rotation.from_rotvec([0, 0, 2]).apply(slots) + 40
    positions[3] += (0, 1, 0)
    a, b = positions - positions.mean(0), slots - slots.mean(0)
    expected = np.linalg.norm(a - fleets.Rotation.align_vectors(a, b)[0].apply(b), axis=1)
    report = shape_report(positions, slots)
    assert list(report.shape_errors.values()) == pytest.approx(expected)
    assert report.status == Status.DEGRADED
    assert f"r03 by {expected[3]:.2f} m" in report.reasons[0]


@pytest.mark.parametrize("bump", [0, 0.01])
def test_a_mirror_image_of_a_flat_formation_is_out_of_shape(bump):
    slots = np.array([[0, 0, 0], [3, 0, 0], [0, 2, 0], [3, 3, bump]])
    assert shape_report(slots, slots).status == Status.STABLE
    assert shape_report(slots * [1, -1, 1], slots).status == Status.DEGRADED


def test_a_tilted_line_and_an_inverted_formation_are_in_shape():
    line = np.outer(np.arange(4), [1, 0, 0])
    assert (
        max(shape_report(np.outer(np.arange(4), [0, 0.6, 0.8]), line).shape_errors.values()) < 1e-6
    )
    slots = np.array([[0, 0, 0], [3, 0, 0], [0, 2, 0]])
    over = fleets.Rotation.from_rotvec([[np.pi, 0, 0]] * 3)
    assert max(shape_report(over.apply(slots), slots, over).shape_errors.values()) < 1e-6


def test_an_agent_with_a_slot_is_expected():
    slots = {"r00": (0, 0, 0), "r01": (4, 0, 0), "absent": (0, 4, 0)}
    report = report_on([(0, 1)], 2, target_formation=slots)
    assert report.status == Status.DISCONNECTED
    assert report.shape_errors == pytest.approx({"r00": 0, "r01": 0}, abs=1e-9)
