"""No alarm is lost to a setting, to another robot's motion, or to a limit of the monitor's own."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from closed_loops import codes
from layouts import Feed, at, pose

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.fleet.bulk import Batch
from dq_eigen_ros.fleet.intake import Delivery
from dq_eigen_ros.fleet.motion import signals
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.formation import Measurement, Settings, Status

CHAIN = Settings(links=[f"r{k}:r{k + 1}" for k in range(4)])
RATE, SAMPLES_PER_REPORT = 20, 5


def flown(settings, path, noise=0.002, seed=0, between=None):
    """The reports on a (times, robots, 3) path. `between(monitor, k)` follows each sample."""
    monitor, reports = Monitor(settings), []
    path = path + np.random.default_rng(seed).normal(0, noise, path.shape)
    for k, fleet in enumerate(path):
        for robot, place in enumerate(fleet):
            monitor.add_pose(k / RATE, f"r{robot}", place)
        if between:
            between(monitor, k)
        if k % SAMPLES_PER_REPORT == 0:
            reports.append(monitor.report(k / RATE))
    return reports


def statuses(reports):
    return np.array([report.status for report in reports])


def in_a_row(seconds, spacing=3.0):
    times = np.arange(0, seconds, 1 / RATE)
    row = np.column_stack([spacing * np.arange(1, 6), np.full((5, 2), 1.0)])
    return times, np.tile(row, (len(times), 1, 1))


def swing(times, start, period, growth, largest=0.3):
    """It grows from a centimetre at `start`, and then saturates."""
    since = np.maximum(times - start, 0)
    return np.minimum(0.01 * np.exp(growth * since), largest) * np.sin(2 * np.pi * since / period)


HARMLESS = {
    "a patrol": lambda t, rng: rng.uniform(0.4, 1) * np.sin(2 * np.pi * t / rng.uniform(4.5, 5.5)),
    "moving off": lambda t, rng: -rng.uniform(0.1, 0.2) * np.maximum(t - 14, 0),
    "a swing that dies down": lambda t, rng: 0.6 * np.exp(-0.1 * t) * np.sin(2 * np.pi * t / 4.6),
}


@pytest.mark.parametrize("seed", range(9))
def test_another_robot_s_harmless_motion_never_improves_the_status(seed):
    rng, (times, path) = np.random.default_rng(seed), in_a_row(28)
    path[:, 4, seed // 3] += swing(times, 17, rng.uniform(0.8, 1.6), rng.uniform(0.5, 0.8))
    alone = flown(CHAIN, path)
    path[:, 0, 0] += [*HARMLESS.values()][seed % 3](times, rng)
    both = flown(CHAIN, path)
    assert (statuses(both) <= statuses(alone)).all()
    assert set(statuses(both[: 19 * RATE // SAMPLES_PER_REPORT])) == {Status.STABLE}
    assert (both[-1].status, codes(both[-1])) == (Status.UNSTABLE, {"oscillation"})
    assert both[-1].oscillating_agents == ("r3", "r4")


def test_a_neighbour_s_patrol_on_the_same_link_hides_no_swing():
    times, path = in_a_row(30)
    path[:, 3, 0] += 0.6 * np.sin(2 * np.pi * times / 6)
    assert set(statuses(flown(CHAIN, path))) == {Status.STABLE}
    path[:, 4, 0] += 0.2 * np.sin(2 * np.pi * times / 1.1) * (times > 15)
    last = flown(CHAIN, path)[-30:]
    assert {(r.status, *codes(r), *r.oscillating_agents) for r in last} == {
        (Status.DEGRADED, "oscillation", "r3", "r4")
    }


def test_a_large_steady_swing_hides_no_small_one_that_grows():
    times, path = in_a_row(18)
    path[:, 0, 0] += 0.3 * np.sin(2 * np.pi * times / 2.5)
    path[:, 4, 0] += swing(times, 10, 1.0, 0.6, largest=0.2)
    reports = flown(CHAIN, path)
    assert (reports[50].status, reports[50].oscillating_agents) == (Status.DEGRADED, ("r0", "r1"))
    assert (reports[-1].status, codes(reports[-1])) == (Status.UNSTABLE, {"oscillation"})


@pytest.mark.parametrize("swinging", [[0], [23], range(12)], ids=["first", "last", "half"])
def test_a_swarm_with_too_many_links_has_every_robot_watched(swinging, monkeypatch):
    monkeypatch.setattr(signals, "MAX_LINKS", 30)  # of 276
    times = np.arange(0, 8, 1 / RATE)
    grid = np.column_stack([*np.divmod(np.arange(24), 5), np.ones(24)]) * 2 + 1
    path = np.tile(grid, (len(times), 1, 1))
    path[:, swinging, :2] += 0.3 * np.sin(2 * np.pi * times / 1.2)[:, None, None] * [1, 0.3]
    reports = flown(Settings(sensing_radius=30), path)
    assert any("too many links" in text for text in reports[4].assumptions)
    assert (reports[-1].status, codes(reports[-1])) == (Status.DEGRADED, {"oscillation"})


@pytest.mark.parametrize(("amplitude", "is_alarm"), [(0.003, True), (0.0015, False)])
def test_a_limit_of_millimetres_has_its_effect(amplitude, is_alarm):
    times, path = in_a_row(10, spacing=0.1)
    path[:, 4, 0] += amplitude * np.sin(2 * np.pi * times / 1.5)
    report = flown(replace(CHAIN, max_oscillation=0.002), path, noise=5e-5)[-1]
    assert codes(report) == ({"oscillation"} if is_alarm else set())
    assert report.oscillation_amplitude == pytest.approx(amplitude, rel=0.05)
    assert not is_alarm or "an amplitude of 0.003 m" in report.reasons[0]


def test_a_limit_that_is_under_the_noise_is_not_kept_quiet():
    def is_said(limit):
        report = flown(replace(CHAIN, max_oscillation=limit), in_a_row(4)[1], noise=0.01)[-1]
        return any("too noisy" in text for text in report.assumptions)

    assert is_said(0.01) and not is_said(0.1)


def with_a_slow_wrong_link(monitor, k, rng):
    """Two triangles are joined by two links at 0.5 Hz, of which one is 2 m wrong."""
    corners = np.array([(0, 0, 0), (2, 0, 0), (2, 2, 0), (5, 0, 0), (5, 2, 0), (7, 1, 0)], float)
    links = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3)]
    for a, b in links + {0: [(1, 3)], 10: [(2, 4)]}.get(k % 20, []):
        seen = corners[b] - corners[a] + (2 * ((a, b) == (2, 4)), 0, 0) + rng.normal(0, 0.002, 3)
        monitor.add_measurement(k / 10, Measurement(f"r{a}", f"r{b}", seen))


def with_a_link_that_is_wrong_now_and_then(monitor, k, rng):
    corners = np.array([(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0)], float)
    for a, b in zip(*np.triu_indices(4, 1), strict=True):
        error = rng.normal(0, 0.002, 3) + (b == 1 and k % 7 == 0)
        monitor.add_measurement(
            k / 10, Measurement(f"r{a}", f"r{b}", corners[b] - corners[a] + error)
        )


def with_a_saturated_swing(monitor, k, rng):
    places = [(1, 1, 1), (4 + swing(k / 10, 0, 1.2, 0.7), 1, 1), (1, 4, 1)]
    for robot, place in enumerate(places):
        monitor.add_pose(k / 10, f"r{robot}", place + rng.normal(0, 0.002, 3))


def with_a_distance_law_that_runs_wild(monitor, k, rng):
    """Its margin falls with the square of the size, and is over 1 whenever the shape is small."""
    size = 1 + abs(0.06 * k % 3 - 1.5)
    for robot, place in enumerate([(0, 0, 0), (size, 0, 0), (size / 2, size, 0)]):
        monitor.add_pose(k / 10, f"r{robot}", 1 + np.add(place, rng.normal(0, 0.002, 3)))


FLEETS = [
    (with_a_slow_wrong_link, Settings(), "unchecked_loop"),
    (with_a_link_that_is_wrong_now_and_then, Settings(), "suspect_link"),
    (with_a_saturated_swing, Settings(sensing_radius=6), "oscillation"),
    (
        with_a_distance_law_that_runs_wild,
        Settings(sensing_radius=6, control_law="squared_distance", control_delay=0.06),
        "unstable_loop",
    ),
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("fleet", "settings", "code"), FLEETS, ids=[each[2] for each in FLEETS])
def test_a_setting_that_says_nothing_new_never_improves_the_status(fleet, settings, code, seed):
    def reports(share):
        monitor, noise, luck = Monitor(settings), *map(np.random.default_rng, (seed, seed + 9))
        for k in range(120):
            fleet(monitor, k, noise)
            if luck.random() < share:  # the same values, or a gain that differs by rounding
                monitor.configure(replace(settings, gain=1 + seed * 1e-9 * k))
            yield monitor.report(k / 10 + 0.01)

    left_alone, meddled_with = list(reports(0)), list(reports(0.5))
    assert (statuses(meddled_with) == statuses(left_alone)).all()
    assert all(code in codes(report) for report in meddled_with[-30:])


@pytest.mark.parametrize("is_timed", [True, False], ids=["arrivals known", "all at once"])
@pytest.mark.parametrize(
    ("stall", "rate", "code"),
    [(0.7, 100, "too_close"), (3, 20, "too_close"), (8, 100, "lost_messages")],
)
def test_a_near_miss_early_in_a_late_delivery_is_not_lost_in_silence(stall, rate, code, is_timed):
    recordings = pytest.importorskip("recordings")
    settings = Settings(pose_topics=["/{agent}/pose"], sensing_radius=4, min_separation=0.5)
    pipeline, found = Pipeline(settings), set()
    polls = np.append(np.arange(11), 10 * stall + np.arange(10, 13)) / 10
    for before, now in pairwise(polls):
        times = np.arange(round(before * rate), round(now * rate)) / rate
        paths = {"a": 1 + 0 * times, "b": 3 - 1.7 * np.exp(-(((times - 1.25) / 0.1) ** 2))}
        batches = [
            Batch(
                pipeline.router.route(f"/{name}/pose", "geometry_msgs/msg/PoseStamped"),
                [
                    b"\0\1\0\0" + recordings.header(time, "world") + recordings.pose(x + 1j, 0)
                    for time, x in zip(times, path, strict=True)
                ],
                (times if is_timed else np.maximum(times, now - 0.1)).tolist(),
            )
            for name, path in paths.items()
        ]
        pipeline.receive(Delivery(now, batches))
        found |= codes(pipeline.step(now).brief)
    assert found == {code}


def test_short_lived_names_do_not_pile_up_and_hide_no_silent_robot():
    monitor, counts = Monitor(Settings()), []
    for k in range(200):
        targets = ["b", *(["lost"] if k < 10 else []), *(f"track_{k}_{j}" for j in range(2))]
        for target in targets:
            monitor.add_measurement(k / 4, Measurement("a", target, (2, 0, 0)))
        if k % 4 == 0:
            counts.append(len((report := monitor.report(k / 4)).agents))
    assert max(counts) < 200  # of 403
    assert report.status == Status.DISCONNECTED and "lost" in report.agents
    assert any("names come and go" in each.text for each in report.findings)


def test_a_large_fleet_that_falls_silent_is_remembered_whole():
    monitor = Monitor(Settings())
    for k in range(12):  # First one robot sees 80 others. Then ever more of them see each other.
        pairs = [(0, b) for b in range(1, 81)] if k < 4 else combinations(range(16 + k), 2)
        for a, b in pairs:
            monitor.add_measurement(k / 2, Measurement(f"r{a}", f"r{b}", (b - a, 0, 0)))
        report = monitor.report(k / 2)
    assert len(report.agents) == 81 and "over_capacity" not in codes(report)


@pytest.mark.parametrize(
    ("stamped", "min_separation", "expected"),
    [(True, 0.5, {"too_close"}), (False, 0.5, {"lost_messages"}), (False, 0.0, set())],
)
def test_a_near_miss_in_the_burst_after_a_stall(stamped, min_separation, expected):
    feed = Feed(pose_topics=["/{agent}/pose"], sensing_radius=4.0, min_separation=min_separation)
    stalled, reports = range(100, 170), {}
    for k in range(300):
        # The burst takes 30 ms to read.
        feed.now = k / 100 if k < stalled.start else max(k / 100, 1.7 + (k - 100) / 3000)
        if k == stalled.start:
            feed.deliver(held_up=["/a/pose", "/b/pose", "/c/pose"])
        dip = 1.7 * np.exp(-(((k - 125) / 10) ** 2))
        places = {"a": at(1, 1), "b": at(3 - dip, 1), "c": at(1, 3)}
        messages = [pose(f"/{name}/pose", "world", place) for name, place in places.items()]
        feed.send(*messages, stamp=stamped * (5 + k / 100))
        if k % 10 == 0 and k and k not in stalled:
            reports[k] = feed.report()
    after = reports[stalled.stop]
    assert {each.code for report in reports.values() for each in report.findings} == expected
    assert after.status == (Status.DEGRADED if expected else Status.STABLE)
    if "lost_messages" in expected:
        assert "/a/pose, /b/pose, /c/pose have no stamps" in after.reasons[0]
    assert reports[90].status == reports[290].status == Status.STABLE


@pytest.mark.parametrize("loss", [{"unread": ["/a/pose"]}, {"held_up": ["/a/pose"]}], ids=str)
def test_lost_messages_wait_for_a_report_that_is_late(loss):
    feed = Feed(pose_topics=["/{agent}/pose"], sensing_radius=4.0, min_separation=0.5)
    reports = []
    for k in range(1, 91):
        feed.now = k / 10
        feed.send(pose("/a/pose", "world", at(1, 1)), pose("/b/pose", "world", at(3, 1)))
        if k == 35:
            feed.deliver(**loss)
        if k % 30 == 0:
            reports.append(feed.report())
    assert [[each.code for each in r.findings] for r in reports] == [[], ["lost_messages"], []]
    assert "messages on /a/pose " in reports[1].reasons[0] and "/b/" not in reports[1].reasons[0]
