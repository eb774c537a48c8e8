"""Fleets that swing are reported, with the right figures, and fleets that only seem to are not."""

import pickle
import re
from itertools import groupby

import closed_loops as loops
import numpy as np
import pytest
from closed_loops import DT, Run, codes, messages, reports, scripted, simulate
from layouts import Feed, at, pose, tf

from dq_eigen_ros.formation import Settings, Status

TRIANGLE = [(0, 1), (1, 2), (0, 2)]
POSES = {"pose_topics": ["/{agent}/pose"], "sensing_radius": 4}
either_way = pytest.mark.parametrize("relative", [False, True], ids=["poses", "relative"])


def swinging(size, seconds=12):
    """r01 moves along its link to r00, by `size(t)`, while all three cruise."""
    return scripted(
        TRIANGLE, lambda t: np.add([(0, 0, 1), (3 + size(t), 0, 1), (0, 3, 1)], t / 2), seconds
    )


def watch(run, sensors=None, **settings):
    return reports(run, messages(run, np.random.default_rng(0), **sensors or {}), **settings)


def verdicts(seen, start=1.0, end=np.inf):
    return {(r.status.name, *sorted(codes(r))) for time, r in seen if start <= time < end}


@pytest.mark.parametrize("seed", range(6), ids=loops.LAWS)
def test_an_unstable_loop_is_reported_within_five_cycles(seed):
    _, cycles, error = loops.detection(seed)
    assert cycles <= 5 and abs(error) < 0.1


@pytest.mark.parametrize("seed", [3, 5, 6, 10, 13, 14, 18, 21])
def test_gusts_changes_of_shape_turns_and_take_offs_are_no_alarm(seed):
    assert not any(loops.false_alarms(seed)[1])


@either_way
@pytest.mark.parametrize("rate", [5, 100])
@pytest.mark.parametrize(
    ("amplitude", "period", "growth", "status"),
    [
        (0.05, 1.5, 0, "STABLE"),
        (0.13, 1.1, 0, "DEGRADED"),
        (0.3, 3.5, 0, "DEGRADED"),
        (0.3, 5, 0, "STABLE"),
        (0.3, 5, 0.08, "UNSTABLE"),
        (0.2, 2, 0.2, "UNSTABLE"),
        (0.08, 2, 0.2, "STABLE"),
        (0.12, 3, -0.12, "STABLE"),
    ],
)
def test_a_sinusoid_is_measured(amplitude, period, growth, status, rate, relative):
    end = 5 * period + 1.5

    def size(t):
        return amplitude * np.exp(growth * (t - end)) * np.sin(2 * np.pi * t / period)

    time, report = watch(swinging(size, end), {"rate": rate, "relative": relative}, rate=2)[-1]
    assert (report.status.name, codes(report)) == (
        status,
        set() if status == "STABLE" else {"oscillation"},
    )
    assert report.oscillating_agents == ("r00", "r01")
    assert report.oscillation_period == pytest.approx(period, rel=0.02)
    assert report.oscillation_growth == pytest.approx(growth, abs=0.04)
    last_swing = amplitude * np.exp(growth * (time - end - period / 2))
    assert report.oscillation_amplitude == pytest.approx(last_swing, rel=0.15)


def test_the_limit_can_be_raised_and_the_finding_ignored():
    run = swinging(lambda t: 0.2 * np.sin(5 * t))
    assert verdicts(watch(run), 7) == {("DEGRADED", "oscillation")}
    assert verdicts(watch(run, max_oscillation=0.25)) == {("STABLE",)}
    assert verdicts(watch(run, ignore=["oscillation"]), 7) == {("STABLE", "oscillation")}


def test_the_finding_gives_the_delay_the_safe_gain_and_the_margin_that_was_declared():
    run = simulate("first order", 5, 1.3, 0.2, 14, np.random.default_rng(0))
    laplacian = np.diag(np.bincount(run.links.ravel())) * 1.0
    laplacian[tuple(run.links)] = laplacian[tuple(run.links[::-1])] = -1
    top = np.linalg.eigvalsh(laplacian)[-1]
    report = watch(run, control_delay=np.pi / (32 * top))[-1][1]
    (found,) = report.findings
    assert (found.status, found.agents) == (Status.UNSTABLE, report.oscillating_agents)
    assert (
        "declared margin 16, yet it oscillates: {} swings against {} ".format(*found.agents)
        in found.text
    )
    delay, gain = map(float, re.findall(r"about ([\d.]*\d)", found.text))
    assert (delay, gain) == pytest.approx((0.21, np.pi / (0.42 * top)), rel=0.1)
    second_order = watch(run, control_order=2, velocity_gain=1)[-1][1].reasons[0]
    assert second_order.startswith("The fleet oscillates: ") and "delay" not in second_order


@either_way
def test_thrashing_needs_no_rhythm(relative):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.choice([0.3, 0.6, 1.1], 30))
    places = rng.uniform(0.5, 1.2, 30) * (-1) ** np.arange(30)
    seen = watch(swinging(lambda t: np.interp(t, times, places)), {"relative": relative})
    assert verdicts(seen, 6) == {("UNSTABLE", "oscillation")}


def hexagon(gain):
    """Six robots under the squared-distance law, on a ring with three chords, at 5 Hz."""
    links = np.array([(k, (k + 1) % 6) for k in range(6)] + [(0, 2), (2, 4), (4, 0)]).T
    slots, incidence = (
        3 * np.exp(1j * np.pi / 3 * np.arange(6)),
        np.eye(6)[links[1]] - np.eye(6)[links[0]],
    )
    z, place = slots + np.array([1, 1j]) @ np.random.default_rng(0).normal(0, 0.3, (2, 6)), []
    for _ in range(100):
        offset = incidence @ z
        u = -gain * incidence.T @ ((abs(offset) ** 2 - abs(incidence @ slots) ** 2) * offset)
        path = z + np.outer(DT * np.arange(40), u / np.maximum(abs(u) / 15, 1))
        z = 2 * path[-1] - path[-2]
        place.append(np.stack([path.real, path.imag, np.ones(path.shape)], axis=2))
    return Run(links, np.vstack(place), np.zeros((4000, 6)))


@pytest.mark.parametrize(("rate", "due"), [(5, 7), (20, 4), (100, 4)])
def test_a_sampled_law_that_overshoots_at_every_step(rate, due):
    seen = watch(hexagon(0.1), {"rate": rate})
    assert verdicts(seen, due) == {("UNSTABLE", "oscillation")}
    assert verdicts(watch(hexagon(0.02), {"rate": rate})) == {("STABLE",)}


def test_a_distance_law_is_not_stable_while_its_shape_runs_wild():
    law = {"control_law": "squared_distance", "planar": True, "gain": 0.1, "control_period": 0.2}
    seen = watch(hexagon(0.1), **law, ignore=["oscillation"])
    assert any(report.gain_margin > 1 for _, report in seen)
    assert {(r.status, "unstable_loop" in codes(r)) for _, r in seen} == {(Status.UNSTABLE, True)}

    shrinking = scripted(TRIANGLE, lambda t: np.eye(3) * max(6 - 2 * t, 1) + [0, 0, 1], 5)
    seen = watch(shrinking, **law)
    assert verdicts(seen, 0, 3) == {("UNSTABLE", "unstable_loop")}
    assert verdicts(seen, 3.7) == {("STABLE",)}


def growing_into_a_limit_cycle(t):
    return min(0.01 * np.exp(0.8 * t), 0.3) * np.sin(6 * t)


def test_unstable_lasts_as_long_as_the_swing():
    feed = Feed(**POSES)

    def fleet(t):
        size = growing_into_a_limit_cycle(t) * (t < 20)
        return [pose("/a/pose", "map", at(1)), pose("/b/pose", "map", at(4 + size))]

    def statuses(seconds, sending=fleet):
        return {report.status.name for report in feed.run(seconds, sending, 20)}

    assert statuses(2) == {"STABLE"} and "UNSTABLE" in statuses(3)
    assert statuses(5) == {"UNSTABLE"}
    feed.pipeline.configure(Settings(**POSES, gain=2))
    assert statuses(2) == {"UNSTABLE"}
    assert statuses(4, []) == {"UNSTABLE", "NO_DATA"}
    assert statuses(4) == {"UNSTABLE"}
    dying = feed.run(1.8, fleet, 20)[-1]
    assert dying.oscillation_amplitude < 0.01 and "dying down" in dying.reasons[0]
    assert dying.status == Status.DEGRADED
    assert statuses(1.7) == {"DEGRADED", "STABLE"} and statuses(3) == {"STABLE"}


def test_a_swing_that_has_died_down_is_not_unstable_again_when_another_robot_dodges():
    def fleet(t):
        size = 0.2 * np.exp(min(0.4 * (t - 10), 0.8 * (10 - t))) * np.sin(2 * np.pi * t / 1.25)
        dodge = np.interp(t, 10 + 0.9 * np.arange(5), [0, 0.15, -0.3, 0.4, 0])
        places = {"a": at(1), "b": at(4 + size), "c": at(-2 + dodge)}
        return [pose(f"/{name}/pose", "map", place) for name, place in places.items()]

    seen = Feed(**POSES).run(18, fleet, 20)[40:]
    statuses = [status.name for status, _ in groupby(report.status for report in seen)]
    assert statuses == ["STABLE", "UNSTABLE", "DEGRADED", "STABLE"]


def test_a_patrol_does_not_keep_an_alarm_alive():
    def size(t):
        return 0.3 * np.sin(6 * t) if t < 8 else 0.4 * np.sin(1.2 * (t - 8))

    seen = watch(swinging(size, 36))
    assert verdicts(seen, 6, 8) == {("DEGRADED", "oscillation")}
    assert verdicts(seen, 13) == {("STABLE",)}
    assert seen[-1][1].oscillation_period == pytest.approx(2 * np.pi / 1.2, rel=0.02)


def test_a_patrol_that_passes_close_does_not_keep_an_alarm_alive():
    def size(t):
        return -2 + (
            0.45 * np.sin(4 * t) if t < 3 * np.pi else 0.45 * np.sin(1.5 * t - 4.5 * np.pi)
        )

    seen = watch(swinging(size, 36))
    assert verdicts(seen, 8.5, 9.5) == {("UNSTABLE", "oscillation")}
    assert verdicts(seen, 23) == {("STABLE",)}


@pytest.mark.parametrize("event", ["a clock reset", "a reset"])
def test_a_new_run_begins_with_no_alarm(event):
    def fleet(t):
        size = growing_into_a_limit_cycle(t - 100) if t > 100 and not ended else 0
        return [pose("/a/pose", "map", at(1)), pose("/b/pose", "map", at(4 + size))]

    feed, ended = Feed(**POSES), False
    feed.now = 100.0
    assert feed.run(6, fleet, 20)[-1].status == Status.UNSTABLE
    ended = True
    if event == "a reset":
        feed.pipeline.reset()
    else:
        feed.now = 0.0
    assert {(r.status, r.oscillation_period) for r in feed.run(3, fleet)} == {(Status.STABLE, 0)}


def test_a_swing_across_the_sensing_radius_is_one_swing():
    seen = watch(swinging(lambda t: 0.3 * np.sin(4 * t)), sensing_radius=3.1)
    assert all("oscillation" in codes(report) for time, report in seen if time > 8)


@pytest.mark.parametrize(("axis", "way"), [(1, "sideways"), (2, "in height")])
def test_poses_show_a_swing_across_a_chain(axis, way):
    def path(t):
        zigzag = np.outer([1, -1, 1, -1], np.eye(3)[axis]) * 0.1 * np.sin(5 * t)
        line = np.outer(np.arange(4), [2, 0, 0]) + zigzag
        return line @ at(yaw=0.3 * t)[:3, :3] + 1

    report = watch(scripted([(0, 1), (1, 2), (2, 3)], path, 8))[-1][1]
    assert (report.status, codes(report)) == (Status.DEGRADED, {"oscillation"})
    assert f" {way} with" in report.reasons[0]
    assert (report.oscillation_amplitude, report.oscillation_period) == pytest.approx(
        (0.2, 1.26), rel=0.25
    )


def test_poses_show_a_shape_that_turns_to_and_fro():
    def path(t):
        return np.array([(2, 0, 1), (-1, 2, 1), (-1, -2, 1)]) @ at(yaw=0.05 * np.sin(5 * t))[:3, :3]

    report = watch(scripted(TRIANGLE, path, 8))[-1][1]
    assert (codes(report), report.oscillating_agents) == ({"oscillation"}, ("r01", "r02"))
    assert report.oscillation_amplitude == pytest.approx(4 * 0.05, rel=0.05)


def test_a_simulator_at_a_tenth_of_real_time():
    run = swinging(lambda t: 0.2 * np.sin(8 * t), 5)
    report = watch(run, {"slowed": 10, "rate": 50}, rate=2)[-1][1]
    assert (report.status, codes(report)) == (Status.DEGRADED, {"oscillation"})
    assert report.oscillation_period == pytest.approx(2 * np.pi / 8, rel=0.02)


UPSETS = {
    "one jump": lambda t: 1.5 * (t > 4),
    "a jump there and back each second": lambda t: 1.5 * (t % 1 > 0.5),
    "a wrong sample in every five": lambda t: 1.5 * (round(20 * t) % 5 == 0),
    "a flip in every sample": lambda t: 1.5 * (int(20 * t) % 2),
    "odometry that is corrected": lambda t: 0.5 * (t % 0.9),
}


@either_way
@pytest.mark.parametrize("upset", UPSETS)
def test_a_localiser_that_jumps_is_no_oscillation(upset, relative):
    run = swinging(UPSETS[upset])._replace(links=np.array([(0, 0), (1, 2)]))
    seen = watch(run, {"relative": relative})
    if "every sample" in upset:  # no robot is in two places by turns
        assert verdicts(seen, 1) == {("DEGRADED", "duplicate_name")}
    elif "every five" in upset:
        assert verdicts(seen, 2) == {("DEGRADED", "duplicate_name", "pose_jumps")}
    elif "each second" in upset:
        assert verdicts(seen, 2) == {("DEGRADED", "pose_jumps")}
    else:
        assert verdicts(seen) == {("STABLE",)}


@either_way
@pytest.mark.parametrize("rate", [1, 5, 50])
def test_noise_that_is_not_declared_is_no_oscillation(rate, relative):
    run = scripted([(0, 1), (1, 2)], lambda t: [(0, 0, 1), (1, 0, 1), (2, 0, 1)], 30)
    seen = watch(run, {"rate": rate, "noise": 0.15, "relative": relative}, timeout=3, rate=4)
    assert verdicts(seen, 2) == {("STABLE",)}


@either_way
def test_dropouts_and_links_that_come_and_go_are_no_oscillation(relative):
    run, rng = swinging(lambda t: 0.04 * t, 20), np.random.default_rng(0)
    sent = messages(run, rng, relative=relative)
    sent = [m for m in sent if (m.arrival + int(m.topic[3]) / 3) % 1.3 > 0.6 and rng.random() > 0.2]
    seen = reports(run, sent)
    assert verdicts(seen, 2) == {("STABLE",)}
    assert {report.oscillation_amplitude for _, report in seen} == {0}


def test_a_spinning_observer_shortens_no_link():
    still = swinging(lambda t: 0)
    run = still._replace(
        links=still.links[:, :1], heading=np.outer(5 * DT * np.arange(2400), [1, 0, 0])
    )
    seen = watch(run, {"rate": 5, "relative": True})
    assert verdicts(seen) == {("STABLE",)}
    assert min(report.separation for _, report in seen) > 2.98


def test_a_suspect_link_is_no_motion():
    def fleet(t):
        wrong = ("b", "a", at(-2 - 0.4 * np.sin(5 * t)))
        return [
            tf("/relative_poses", ("a", "b", at(2)), ("b", "c", at(2)), ("a", "c", at(4)), wrong)
        ]

    assert {tuple(codes(r)) for r in Feed().run(10, fleet, 20)[20:]} == {("suspect_link",)}


@pytest.mark.parametrize(
    ("agents", "seconds", "turn_rate", "megabytes"),
    [(4, 400, 0, 0.3), (1000, 3, 0, 35), (1000, 3, 0.1, 50)],
)
def test_memory_is_bounded(agents, seconds, turn_rate, megabytes):
    feed = Feed(pose_topics=["/tf"], sensing_radius=1.5, min_connectivity=0, rate=1, timeout=2)

    def grid(t):
        places = [(1 + k % 32, k // 32, k % 2 / 10, k % 2 * turn_rate * t) for k in range(agents)]
        return [tf("/tf", *[("map", f"r{k}", at(*place)) for k, place in enumerate(places)])]

    assert feed.run(seconds, grid, 1)[-1].status == Status.STABLE
    assert 0 < len(pickle.dumps(feed.pipeline._motion)) < 1e6 * megabytes
