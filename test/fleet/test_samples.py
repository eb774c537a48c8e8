"""Streams that cannot be true, each beside the healthy ones that look like it."""

import numpy as np
import pytest
from layouts import NAMED_POSES, Feed, anywhere, at, inv, pose, tf
from scipy.spatial.transform import Rotation

POSES = {"pose_topics": ["/{agent}/pose", "/poses"], "sensing_radius": 20}
OTHERS = {"a": at(1, 1), "b": at(3, 1)}
STABLE = ("STABLE", ())


def verdict(report):
    return report.status.name, tuple(f"{f.code}:{''.join(f.agents)}" for f in report.findings)


def jitter(rng, size=1e-4):
    matrix = at(*rng.normal(0, size, 3))
    matrix[:3, :3] = Rotation.from_rotvec(rng.normal(0, size, 3)).as_matrix()
    return matrix


def verdicts(path, seconds, rate, rng, **settings):
    """Of a fleet in which c follows `path`, by the time of each report."""
    feed, found = Feed(**POSES, **settings), {}
    for step in range(1, round(seconds * rate) + 1):
        feed.now = step / rate
        places = {name: place @ jitter(rng) for name, place in OTHERS.items()} | {
            "c": path(feed.now)
        }
        feed.send(*[pose(f"/{n}/pose", "world", m) for n, m in places.items()], stamp=5 + feed.now)
        if step % max(rate // 10, 1) == 0:
            found[round(feed.now, 2)] = verdict(feed.report())
    return found


def held_from(time, path):
    last = path(time)
    return lambda t: path(t) if t < time else last


@pytest.mark.parametrize("rate", [6, 10, 100])
@pytest.mark.parametrize("seed", range(4))
def test_a_lost_body_that_keeps_its_pose(seed, rate):
    rng = np.random.default_rng(seed)
    speed = seed % 2

    def path(t):
        return at(2 + speed * np.sin(t), 3, 1, yaw=speed * t) @ jitter(rng, 3e-4)

    lost = held_from(2, path)
    found = verdicts(lambda t: lost(t) if t < 4 else path(t - 2), 4.6, rate, rng)
    assert {v for t, v in found.items() if t < 3 or t >= 4} == {STABLE}
    assert {v for t, v in found.items() if 3.2 < t < 4} == {("DEGRADED", ("pose_frozen:c",))}


def wheel_odometry(rng):
    """Noisy steps in a plane, which is tilted in the world."""
    tilt, poses = at(2, 3) @ anywhere(rng, 0), [at()]

    def path(t):
        poses.append(poses[-1] @ at(0.01 + rng.normal(0, 1e-3), yaw=rng.normal(0, 1e-2)))
        return tilt @ poses[-1]

    return held_from(2, path)


def simulator(rng):
    def path(t):
        matrix = at(2 + np.sin(t), 3 + np.cos(1.5 * t), 1 + np.sin(2 * t + 1))
        matrix[:3, :3] = Rotation.from_rotvec(np.sin([t, 1.7 * t + 1, 2.3 * t + 2])).as_matrix()
        return matrix.astype(np.float32).astype(float)

    return held_from(2, path)


def republished(rng):
    """A tracker of 5 Hz, sent on at the full rate."""
    poses = [at(2, 3) @ jitter(rng) for _ in range(99)]
    return lambda t: poses[int(5 * t)]


@pytest.mark.parametrize("rate", [10, 50])
@pytest.mark.parametrize(
    "make", [wheel_odometry, simulator, republished, lambda rng: lambda t: at(2)]
)
def test_poses_that_repeat_and_are_not_lost(make, rate):
    rng = np.random.default_rng(0)
    assert set(verdicts(make(rng), 4, rate, rng).values()) == {STABLE}


@pytest.mark.parametrize(
    ("size", "expected"), [(1e-4, ("DEGRADED", ("pose_frozen:c",))), (0, STABLE)]
)
def test_a_body_that_was_lost_from_the_start(size, expected):
    rng = np.random.default_rng(0)

    def messages(t):
        bodies = {name: place @ jitter(rng, size) for name, place in OTHERS.items()} | {
            "c": at(2, 2)
        }
        return [("/poses", NAMED_POSES, [("world", *body) for body in bodies.items()])]

    assert verdict(Feed(**POSES).run(1.5, messages)[-1]) == expected


@pytest.mark.parametrize(
    ("rates", "phase", "apart", "speed"),
    [
        ((50, 50), 0.01, 8, 0),
        ((10, 10), 0.05, 1.5, 0),
        ((100, 10), 0.001, 2, 0),
        ((30, 30), 0, 3, 5),
    ],
)
def test_two_senders_on_one_topic(rates, phase, apart, speed):
    rng, feed, found = np.random.default_rng(0), Feed(**POSES), []
    events = [(t, 0, k) for k in (0, 1) for t in np.arange(0, 2, 1 / rates[k]) + k * phase]
    for feed.now, reports, k in sorted(events + [(t, 1, 0) for t in np.arange(0.105, 2, 0.1)]):
        if reports:
            found.append(
                feed.send(*[pose(f"/{n}/pose", "world", m) for n, m in OTHERS.items()]).report()
            )
        else:
            feed.send(
                pose(
                    "/c/pose", "world", at(2 + speed * feed.now, 2 + k * apart) @ jitter(rng, 0.01)
                )
            )
    assert all("duplicate_name:c" in verdict(report)[1] for report in found[5:])


@pytest.mark.parametrize("rate", [1.5, 2, 3])
def test_two_slow_senders_on_one_topic(rate):
    rng = np.random.default_rng(0)
    feed, statuses = Feed(**POSES), set()
    for step in range(1, 100):
        feed.now = step / 10
        if (turn := int(2 * rate * feed.now)) > int(2 * rate * (feed.now - 0.1)):
            feed.send(pose("/c/pose", "world", at(2, 2 + 8 * (turn % 2)) @ jitter(rng, 0.01)))
        report = feed.send(*[pose(f"/{n}/pose", "world", m) for n, m in OTHERS.items()]).report()
        if step > 60:
            statuses.add((report.status.name, report.findings and report.findings[0].code))
    assert statuses == {("UNSTABLE", "oscillation")}


@pytest.mark.parametrize(
    ("path", "keeps_leaping"),
    [
        (lambda t, rng: at(*rng.normal([2, 3, 1], 1)), False),
        (lambda t, rng: at(rng.normal(2, 1), 3), False),
        (lambda t, rng: at(2 + 3 * (t > 1), 3), False),
        (lambda t, rng: at(2 + 3 * (round(50 * t) % 60 == 0), 3), True),
        (lambda t, rng: at(2 + (round(50 * t) % 4 == 0) * rng.uniform(2.5, 4), 3), True),
        (lambda t, rng: at(15 * np.sin(t), 15 * np.cos(t)), False),
    ],
    ids=[
        "noise",
        "noise on one axis",
        "a localiser's jump",
        "a rare outlier",
        "wild outliers",
        "15 m/s",
    ],
)
def test_large_steps_of_one_sender(path, keeps_leaping):
    rng = np.random.default_rng(0)
    ignore = ["oscillation", "drifting_apart", "pose_jumps"]
    found = verdicts(lambda t: path(t, rng), 4, 50, rng, ignore=ignore)
    assert ("pose_jumps:c" in found[4][1]) == keeps_leaping
    later = [(status, "duplicate_name:c" in codes) for t, (status, codes) in found.items() if t > 1]
    assert set(later) == {("STABLE", False)}


def with_clocks(stamp_of_c, pace=1.0, seconds=8, slow=1):
    """`slow` is how many rounds a takes for each message."""
    rng, feed, found = np.random.default_rng(0), Feed(**POSES), {}
    for step in range(1, 10 * seconds):
        feed.now = t = step / 10
        for name, place in (OTHERS | {"c": at(2, 3)}).items():
            stamp = stamp_of_c(t) if name == "c" else 100 + pace * t
            if name != "a" or step % slow == 0:
                feed.send(pose(f"/{name}/pose", "world", place), stamp=stamp - rng.uniform(0, 0.01))
        found[t] = verdict(feed.report())
    return found


@pytest.mark.parametrize(("offset", "share"), [(0, 0.2), (0, 0.6), (5000, 0.2)])
def test_a_backlog(offset, share):
    def stamp(t):  # it grows from 1 s on, stands from 5 s on, and is gone at 7 s
        return 100 + offset + t - (1 - share) * np.clip(t - 1, 0, 4) * (t < 7)

    found = with_clocks(stamp, seconds=10)
    assert {v for t, v in found.items() if t < 2 or t > 7.4} == {STABLE}
    behind = {v for t, v in found.items() if 1.4 + 1.15 / (1 - share) < t < 7}
    assert behind == {("DEGRADED", ("falling_behind:c",))}


@pytest.mark.parametrize(
    ("stamp", "pace", "slow"),
    [
        (lambda t: 90 + t, 1, 1),
        (lambda t: 100 + t - 3 * (t > 2), 1, 1),
        (lambda t: 100 + t + 3 * (t > 2), 1, 1),
        (lambda t: 104 + t - 0.5 * min(t, 8), 1, 1),
        (lambda t: 90 + 0.2 * t, 0.2, 1),
        (lambda t: 100 + 0.2 * t, 0.2, 9),
        (lambda t: 100 + 3 * t, 3, 1),
    ],
    ids=["behind", "set back", "set forward", "slewed", "slow", "slow, with a slow robot", "fast"],
)
def test_clocks_that_are_no_backlog(stamp, pace, slow):
    found = with_clocks(stamp, pace, 10, slow)
    slewing = stamp(0) == 104  # until it has arrived, that is just what a backlog looks like
    assert {v for t, v in found.items() if t > (8.5 if slewing else 1)} == {STABLE}


CAMERA = at(0.1, 0, 0.2, -1.57)


@pytest.mark.parametrize("camera", ["a/camera", "a/eye"])
def test_a_detection_at_exactly_zero(camera):
    feed = Feed().send(tf("/tf_static", ("a/base_link", camera, CAMERA)))
    report = feed.run(0.3, [tf("/relative_poses", (camera, "b", at()))])[-1]
    assert verdict(report) == ("DEGRADED", ("zero_measurement:ab",))
    calibrated = [tf("/relative_poses", (camera, "b", inv(CAMERA) @ at(1)))]
    assert verdict(feed.run(2, calibrated)[-1]) == STABLE


def test_robots_that_have_met_are_no_detection_at_zero():
    assert verdict(Feed().run(0.3, [tf("/relative_poses", ("a", "b", at()))])[-1]) == STABLE
