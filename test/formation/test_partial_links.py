"""Links with no rotation, or only a range, against the fleets that they were measured from."""

from itertools import combinations, permutations

import numpy as np
import pytest
from partial_fleets import KINDS, name, random_fleet, suspects, trial
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from dq_eigen_ros.formation import Measurement, Range, Settings, Status, analyze
from dq_eigen_ros.formation.analysis import _edges
from dq_eigen_ros.formation.faults.examination import examine

PLACES = {"a": (0, 0, 0), "b": (3, 0, 0), "c": (3, 4, 0), "d": (-1, 3, 0), "e": (6, 2, 0)}
ALL = " ".join(map("".join, combinations("abcd", 2)))


def ranges(pairs, off="", places=PLACES):
    return [
        Range(a, b, np.linalg.norm(np.subtract(places[a], places[b])) + (a + b in off))
        for a, b in pairs.split()
    ]


def codes(report):
    return report.status.name, [each.code for each in report.findings]


def verifiable(report):
    return {"".join(link.agents) for link in report.links if link.verifiable}


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_is_named_and_a_healthy_link_is_not(kind):
    alarms, named, _ = np.array([trial(kind, seed) for seed in range(20)], float).T
    assert not alarms.any()
    assert np.count_nonzero(~np.isnan(named)) >= 15 and np.nanmean(named) >= 0.9


@pytest.mark.parametrize("has_fault", [False, True])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_stale_links_neither_accuse_nor_excuse_another(kind, seed, has_fault):
    """A link that is no longer measured is carried on at its last velocity, for up to `timeout`."""
    rng = np.random.default_rng([seed, 5])
    fleet = random_fleet(rng, kind, neighbours=9)
    fault = int(fleet.shares().argmax())
    measurements = fleet.measurements(rng, fault=fault if has_fault else None)
    agents, wrong = [*map(name, range(len(fleet.position)))], {*map(name, fleet.pairs[fault])}
    is_stale = np.array([{m.observer, m.target} != wrong for m in measurements])
    is_stale &= rng.random(len(measurements)) < 0.2
    settings = Settings(planar=fleet.planar, translation_noise=0.02)
    edges = _edges(measurements, agents, settings)
    edges.pose[is_stale, 4:] *= 10  # ten times as long
    found = examine(agents, edges._replace(checked=~is_stale), settings)
    fresh = examine(agents, edges.take(np.flatnonzero(~is_stale)), settings)
    # In space, the ranges of a very small fleet check nothing.
    is_expected = has_fault and any(link.verifiable for link in fresh.links)
    assert (wrong in [{*link.agents} for link in found.links if link.suspect]) == is_expected
    for flag in ("suspect", "verifiable"):
        ours, theirs = ({k.agents for k in e.links if getattr(k, flag)} for e in (found, fresh))
        assert ours == theirs, flag


def test_what_a_stale_link_pulls_is_no_error_of_the_others():
    settings, pairs = Settings(planar=True), " ".join(map("".join, combinations("abcde", 2)))
    edges = _edges(ranges(pairs), "abcde", settings)
    edges.pose[0, 4:] *= 1.3
    links = examine("abcde", edges._replace(checked=np.arange(10) > 0), settings).links
    errors = [link.translation_error for link in links if link.verifiable]
    assert len(errors) > 4 and max(errors) < 1e-5


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_the_fitted_shape_is_the_true_one(kind, seed):
    rng = np.random.default_rng([seed, 9])
    fleet = random_fleet(rng, kind, neighbours=9)
    report = analyze(fleet.measurements(rng, noise=0.0), Settings(planar=fleet.planar))
    fitted = np.array([report.poses[name(k)][0] for k in range(len(fleet.position))])
    assert pdist(fitted) == pytest.approx(pdist(fleet.position), abs=1e-3)
    assert report.separation == pytest.approx(pdist(fleet.position).min(), abs=1e-3)
    assert report.status == Status.STABLE and abs(report.frustration) < 1e-6
    if kind == "positions":  # which also show each attitude, and so rule out the mirror image
        turns = Rotation.from_quat([report.poses[name(k)][1] for k in range(len(fitted))])
        assert ((fleet.rotation[0] * turns).inv() * fleet.rotation).magnitude().max() < 1e-3


@pytest.mark.parametrize("seed", range(30))
def test_a_range_that_no_other_checks_is_never_verifiable(seed):
    rng = np.random.default_rng([seed, 10])
    fleet = random_fleet(rng, "ranges", neighbours=int(rng.integers(2, 5)))
    report = analyze(fleet.measurements(rng), Settings(planar=fleet.planar))
    unchecked = {(name(a), name(b)) for a, b in fleet.pairs[fleet.shares() < 1e-6]}
    assert unchecked.isdisjoint(link.agents for link in report.links if link.verifiable)
    assert not suspects(report)


@pytest.mark.parametrize("kind", KINDS)
def test_the_spectrum_is_that_of_the_plain_graph(kind):
    rng = np.random.default_rng(3)
    fleet = random_fleet(rng, kind)
    adjacency = np.zeros((len(fleet.position),) * 2)
    adjacency[tuple(fleet.pairs.T)] = adjacency[tuple(fleet.pairs.T[::-1])] = 1
    wanted = np.linalg.eigvalsh(np.diag(adjacency.sum(axis=1)) - adjacency)
    report = analyze(fleet.measurements(rng, noise=0.0), Settings(control_delay=0.1))
    assert report.eigenvalues[:, 0] == pytest.approx(wanted, abs=1e-6)
    assert report.gain_margin == pytest.approx(np.pi / (2 * 0.1 * wanted[-1]))


def test_one_range_too_many_shows_a_fault_and_cannot_say_where():
    report = analyze(ranges(ALL, off="ac"), Settings(planar=True))
    assert codes(report) == ("DEGRADED", ["suspect_link"])
    assert ("a", "c") in suspects(report) and "cannot be told apart" in report.reasons[0]
    assert " rad" not in report.reasons[0]


def test_four_robots_in_space_have_no_range_to_spare():
    assert verifiable(analyze(ranges(ALL), Settings(planar=True))) == set(ALL.split())
    assert verifiable(analyze(ranges(ALL))) == set()


def test_what_the_ranges_leave_open_has_no_pose():
    """e has two ranges, and so may lie on either side of the line from b to c."""
    report = analyze(ranges(f"{ALL} be ce"), Settings(planar=True))
    assert sorted(report.poses) == ["a", "b", "c", "d"] and verifiable(report) == set(ALL.split())
    assert np.isnan([rotation for _, rotation in report.poses.values()]).all()
    assert any("some agents have no pose" in text for text in report.assumptions)
    fitted = np.array([report.poses[agent][0] for agent in "abcd"])
    true = np.array([PLACES[agent] for agent in "abcd"], float)
    assert fitted @ orthogonal_procrustes(fitted, true)[0] == pytest.approx(true, abs=1e-4)


def test_a_distance_law_has_the_margin_that_full_poses_give():
    settings = Settings(control_law="distance", planar=True, control_delay=0.2)
    offsets = {pair: np.subtract(PLACES[pair[1]], PLACES[pair[0]]) for pair in ALL.split()}
    full = analyze([Measurement(*pair, offset) for pair, offset in offsets.items()], settings)
    assert analyze(ranges(ALL), settings).gain_margin == pytest.approx(full.gain_margin, rel=1e-5)


@pytest.mark.parametrize("e", [(6, 2, 0), (0, 2, 0)])
def test_a_shape_that_may_be_folded_has_a_margin_that_is_safe_for_both(e):
    places, pairs = PLACES | {"e": e}, f"{ALL} be ce"
    settings = Settings(control_law="distance", planar=True, control_delay=0.2)
    offsets = [Measurement(a, b, np.subtract(places[b], places[a])) for a, b in pairs.split()]
    true = analyze(offsets, settings).gain_margin
    assert 0.6 * true < analyze(ranges(pairs, places=places), settings).gain_margin <= true


def test_a_ring_of_ranges_holds_no_shape():
    report = analyze(ranges("ab bc cd da"), Settings(control_law="distance", planar=True))
    assert codes(report) == ("DEGRADED", ["flexible"])


def test_ranges_fit_a_target_formation_and_its_mirror_image():
    slots = {agent: PLACES[agent] for agent in "abcd"}
    mirrored = {agent: (x, -y, z) for agent, (x, y, z) in slots.items()}
    for formation in (slots, mirrored):
        report = analyze(ranges(ALL), Settings(planar=True, target_formation=formation))
        assert report.status == Status.STABLE and max(report.shape_errors.values()) < 1e-3
    moved = analyze(ranges(ALL), Settings(planar=True, target_formation=slots | {"c": (3, 7, 0)}))
    assert codes(moved) == ("DEGRADED", ["out_of_position"])


def test_a_chain_of_ranges_is_still_held_against_its_slots():
    settings = Settings(target_formation={"a": (0, 0, 0), "b": (3, 0, 0), "c": (3, 1, 0)})
    assert codes(analyze(ranges("ab bc"), settings)) == ("DEGRADED", ["out_of_position"])


def test_orientations_that_were_never_filled_in():
    yaws = {"a": 0.0, "b": 1.0, "c": 2.5, "d": -1.0}
    seen = [
        Measurement(a, b, Rotation.from_euler("z", -yaws[a]).apply(np.subtract(*ends)))
        for a, b in permutations(yaws, 2)
        for ends in [(PLACES[b], PLACES[a])]
    ]
    report = analyze(seen)
    assert {"suspect_link", "unfilled_orientation"} <= {each.code for each in report.findings}
    assert codes(analyze(seen, Settings(positions_only=True))) == ("STABLE", [])


@pytest.mark.parametrize(("size", "is_hinted"), [(30, True), (31, False)])
def test_a_large_fleet_gets_its_alarm_without_waiting_for_that_hint(size, is_hinted):
    rng = np.random.default_rng(0)
    places = rng.uniform(-5, 5, (size, 3)) * [1, 1, 0]
    turns = Rotation.from_euler("z", rng.uniform(-3, 3, (size, 1)))
    pairs = [(i, (i + step) % size) for i in range(size) for step in (-3, -2, -1, 1, 2, 3)]
    report = analyze(
        [Measurement(f"r{i}", f"r{j}", turns[i].apply(places[j] - places[i])) for i, j in pairs]
    )
    found = {each.code for each in report.findings}
    assert report.status.name == "DEGRADED" and "suspect_link" in found
    assert ("unfilled_orientation" in found) == is_hinted


@pytest.mark.parametrize("distance", [0, -1, np.inf, np.nan, "3", None])
def test_a_range_is_a_distance(distance):
    with pytest.raises(ValueError, match="a range must be a finite distance over 0"):
        Range("a", "b", distance)
