"""Healthy fleets in flight raise no alarm, and their faults are still named."""

import numpy as np
import pytest
from flights import CULPRIT, EPOCH, Flight, alarms, named, named_alone, off_by, steps, watch
from layouts import TF_MESSAGE, Feed, Transform, as_pose, at, inv, tf

from dq_eigen_ros.fleet.messages.stream import MAX_SAMPLES
from dq_eigen_ros.formation import Status

SKEWS = np.array([0.3, -0.5, -0.9, -1.0, 0.6, 0.8, 0.2, 0.5])
STILL = Flight(count=4, speed=0, yaw_rate=0)
STAMPS = {
    "zero": lambda k, t: 0,
    "constant": lambda k, t: 5,
    "weeks behind": lambda k, t: EPOCH + t - 5e6,
    "one ahead": lambda k, t: EPOCH + t + 40 * (k == 1),
    "one without": lambda k, t: (EPOCH + t) * (k != 1),
    "free clocks": lambda k, t: EPOCH + t + 3 * SKEWS[k],
    "0.4 s apart": lambda k, t: EPOCH + t + 0.2 * SKEWS[k],
    "jumping": lambda k, t: EPOCH + t + (k % 3 == 1) * (-1) ** k * 7 * (t // 1.5),
    "running back": lambda k, t: EPOCH - t,
    "random": lambda k, t: EPOCH + (1e4 * (t + k)) ** 2 % 1e3,
    "whole seconds": lambda k, t: EPOCH + int(t),
}


@pytest.mark.parametrize("view", [180, 360])
@pytest.mark.parametrize("rate", [5, 10, 30])
def test_a_healthy_flight(rate, view):
    reports = [r for seed in range(2) for r in watch(Flight(seed).sightings(8, rate, view))]
    assert alarms(reports) <= 0.02
    assert np.mean([link.verifiable for report in reports for link in report.links]) > 0.7
    assert np.quantile([report.frustration for report in reports], 0.95) < 1e-3


@pytest.mark.parametrize("rate", [5, 10, 30])
def test_half_a_metre_is_named_alone(rate):
    for seed, shift in enumerate(0.5 * np.eye(3)):
        assert named_alone(watch(Flight(seed).sightings(4, rate, fault=off_by(shift)), 1)) >= 0.95


@pytest.mark.parametrize("stamps", STAMPS)
def test_bad_stamps_lose_no_link_and_hide_no_gross_fault(stamps):
    healthy = watch(Flight().sightings(5, stamp=STAMPS[stamps]), 1.5)
    tidy = watch(Flight().sightings(5), 1.5)
    assert [len(report.links) for report in healthy] == [len(report.links) for report in tidy]
    assert alarms(healthy) <= 0.02
    assert (
        named(watch(Flight().sightings(3, stamp=STAMPS[stamps], fault=off_by((2, 0, 0))), 1)) == 1
    )


def test_messages_out_of_order():
    def shuffled(sent):
        late = np.random.default_rng(0).uniform(0, 0.15, len(sent))
        return sorted(m._replace(arrival=m.arrival + d) for m, d in zip(sent, late, strict=True))

    assert alarms(watch(shuffled(Flight().sightings(4, 30)))) <= 0.02
    assert (
        named_alone(watch(shuffled(Flight().sightings(4, 30, fault=off_by((0, 0.5, 0)))), 1)) > 0.9
    )


@pytest.mark.parametrize(
    ("options", "settings", "base"),
    [
        ({"latency": 0.5}, {}, "stamps"),
        ({"stamp": lambda k, t: EPOCH + t + 0.025 * SKEWS[k]}, {"clock_tolerance": 0.05}, "stamps"),
        ({"stamp": lambda k, t: EPOCH + t + 0.1 * SKEWS[k], "latency": 0.01}, {}, "arrival times"),
        ({"stamp": STAMPS["zero"]}, {}, "arrival times"),
        ({"stamp": STAMPS["one ahead"]}, {}, "stamps, and arrival times for "),
    ],
)
def test_latency_is_told_from_skew(options, settings, base):
    sent = Flight().sightings(4, **options)
    seen = [(s.time_base, report) for _, s, report in steps(sent, **settings)][20:]
    assert alarms([report for _, report in seen]) == 0
    assert {text.rstrip("0123456789 of") for text, _ in seen} == {base.rstrip()}


def test_a_slow_observer_holds_nobody_back_and_is_still_checked():
    rates = [10, 1, *[10] * 6]
    sent = Flight().sightings(5, rates)
    assert alarms(watch(sent, timeout=2)) == 0
    lags = [t - s.streams.aligned.common_time for t, s, _ in steps(sent, timeout=2)]
    assert max(lags[10:]) < 0.45
    assert (
        named_alone(watch(Flight().sightings(5, rates, fault=off_by((0, 0.5, 0))), 2, timeout=2))
        == 1
    )


def test_the_links_of_a_dead_observer_stay_unchecked_and_disturb_nothing():
    def alive(message):
        return message.topic != "/r1/relative_poses" or message.arrival < 2

    sent = [
        m._replace(readings=[r for r in m.readings if r.child != "r1"])
        for m in Flight(yaw_rate=3).sightings(2.85, 30)
        if alive(m)
    ]
    reports = watch(sent)
    assert {report.status for report in reports[2:]} == {Status.STABLE}
    own = [[link.verifiable for link in r.links if "r1" in link.agents] for r in reports]
    assert all(own[15]) and len(own[-1]) > 2 and not any(own[-1])
    assert reports[-1].frustration < 1e-5


@pytest.mark.parametrize("rate", [10, 20, 30, 200])
@pytest.mark.parametrize("every", [2, 5])
@pytest.mark.parametrize("fault", [{"turn": (0, 0.7, 0)}, {"shift": (0.25, 0, 0)}])
def test_a_fault_in_some_frames(rate, every, fault):
    flicker = off_by(**fault, when=lambda frame, t: frame % every == 1)
    for stamp in (STAMPS["zero"], STAMPS["weeks behind"]):
        assert named_alone(watch(STILL.sightings(2.5, rate, fault=flicker, stamp=stamp), 1)) >= 0.95


@pytest.mark.parametrize("rate", [5, 30])
def test_a_fault_in_one_frame_of_five_in_flight(rate):
    flicker = off_by((0, 0.5, 0), when=lambda frame, t: frame % 5 == 2)
    assert named(watch(Flight().sightings(5, rate, fault=flicker), 1)) >= 0.8


@pytest.mark.parametrize("report_rate", [1, 10])
def test_one_wrong_frame_is_reported_soon_and_held_for_timeout(report_rate):
    once = off_by((0, 0.5, 0), when=lambda frame, t: frame == 45)  # at 1.5 s
    reports = watch(Flight().sightings(6, 30, fault=once), rate=report_rate, timeout=2)
    marked = [(k + 1) / report_rate for k, report in enumerate(reports) if named([report])]
    assert 1.5 < marked[0] <= 1.75 + 1 / report_rate
    assert 2 <= len(marked) / report_rate <= 2.2
    assert f"{CULPRIT[0]} - {CULPRIT[1]} was off by 0." in reports[3 * report_rate - 1].reasons[0]


def test_declared_noise_in_flight():
    def noise(distance):
        return 0.02 * distance, 0.005 * distance

    model = {"translation_noise": 0.02, "rotation_noise": 0.005, "noise_range": 1}
    sent = Flight().sightings(4, noise=noise)
    assert alarms(watch(sent, **model)) <= 0.02
    assert "looks like noise" in watch(sent[:80])[-1].reasons[0]
    assert (
        named(watch(Flight().sightings(4, noise=noise, fault=off_by((0, 1, 0))), 1, **model)) > 0.9
    )


@pytest.mark.parametrize("rate", [5, [30, 30, 30, 2, 30, 30, 5, 30]])
def test_shape_errors_hold_in_flight(rate):
    flight = Flight(weave=0, speed=4)
    settings = {"pose_topics": ["/{agent}/pose"], "sensing_radius": 4}
    slots = dict(zip(flight.names, flight.slots, strict=True))
    reports = watch(flight.poses(5, rate), 1.2, **settings, target_formation=slots)
    assert max(max(report.shape_errors.values()) for report in reports) < 0.15
    slots["r3"] = slots["r3"] + (0.8, 0, 0)
    reports = watch(flight.poses(3, rate), 1.2, **settings, target_formation=slots)
    assert all("Out of position (limit 0.5 m): r3 by" in report.reasons[0] for report in reports)


def test_a_gimbal_that_is_sent_at_other_moments_than_its_camera():
    def gimbal(t):
        return at(0.2, yaw=2 * t)

    feed, statuses = Feed(tf_topics=["/tf"]), set()
    others = tf("/relative_poses", ("b", "a", at(-5)))
    for step in range(1, 60):
        feed.now = t = step / 20
        mount = tf("/tf", ("a/base_link", "a/camera", gimbal(t)))
        seen = tf("/a/relative_poses", ("a/camera", "b", inv(gimbal(t)) @ at(5)))
        feed.send(*([mount] if step % 2 else [seen, others]), stamp=t)
        report = feed.report()
        statuses |= {(report.status, report.links[0].verifiable)} if step > 5 else set()
    assert statuses == {(Status.STABLE, True)}
    assert report.links[0].translation_error < 0.05


def test_a_triangle_that_is_typed_once_is_checked():
    feed = Feed(timeout=5)
    for feed.now, edge in enumerate([("a", "b", at(1)), ("b", "c", at(1)), ("a", "c", at(3))]):
        feed.send(tf("/relative_poses", edge))
    feed.now = 4.6
    assert feed.report().status == Status.DEGRADED


@pytest.mark.parametrize("step", [0.001, 0])
def test_history_is_bounded(step):
    pipeline = Feed(rate=0.01, timeout=1e3).pipeline
    route = pipeline.router.route("/relative_poses", TF_MESSAGE)
    for k in range(5000):
        reading = Transform("a", "b", as_pose(at(1)), 1.0, 1 + k / (1000 if step else 10))
        pipeline.take(route, [reading], k * step)
    assert 100 < len(pipeline.align(5 * bool(step)).streams.aligned.buffer.rows) <= MAX_SAMPLES


@pytest.mark.parametrize("joins", [0, 1])
@pytest.mark.parametrize("stamped", [False, True])
def test_a_robot_that_joins_with_a_gross_fault_is_never_stable(joins, stamped):
    feed = Feed(agents=["d"])
    others = tf("/relative_poses", ("a", "b", at(1)), ("b", "c", at(1)), ("a", "c", at(2)))
    newcomer = tf("/d/relative_poses", ("d", "a", at(-3)), ("d", "b", at(-1)))
    for step in range(80):
        feed.now = step / 40
        if step % 2 == 0 or feed.now > joins:
            feed.send(newcomer if step % 2 else others, stamp=stamped * (5 + feed.now))
        assert feed.report().status != Status.STABLE


@pytest.mark.parametrize("seed", range(8))
def test_a_fault_is_never_stable_whatever_the_stalls_and_the_clock_do(seed):
    rng, feed = np.random.default_rng(seed), Feed(agents=["c", "d"], timeout=0.5)
    others = tf("/relative_poses", ("a", "b", at(1)), ("b", "c", at(1)), ("a", "c", at(2)))
    faulty = tf("/d/relative_poses", ("d", "a", at(-3)), ("d", "b", at(-1)))
    for _ in range(400):
        feed.now += rng.choice(
            [0, 0.02, 0.05, 0.2, 0.4, 9, -9], p=[0.2, 0.4, 0.25, 0.07, 0.04, 0.02, 0.02]
        )
        feed.send(*[message for message in (others, faulty) if rng.random() < 0.5])
        assert feed.report().status != Status.STABLE
