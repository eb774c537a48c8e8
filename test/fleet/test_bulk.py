"""Messages that are read many at once leave the same streams as those read one by one."""

from dataclasses import astuple

import numpy as np
import pytest

pytest.importorskip("rosbags")

from dq_eigen_ros.fleet.bulk import Batch, BulkReader
from dq_eigen_ros.fleet.checks.advice import best_patterns
from dq_eigen_ros.fleet.intake import Delivery
from dq_eigen_ros.fleet.messages.cdr import ODOMETRY, RELATIVE_POSES, TF_MESSAGE, read
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.formation import Settings
from dq_eigen_ros.offline.bags.serialization import typestore

SETTINGS = Settings(pose_topics=["/{agent}/odom", "/*/tf"], sensing_radius=5, forget_after=2)


def make(name, *values):
    return typestore().types[name if "/" in name else f"geometry_msgs/msg/{name}"](*values)


def serialized(kind, stamp, observer, targets, numbers):
    time = make("builtin_interfaces/msg/Time", *divmod(round(stamp * 1e9), 10**9))
    header = make("std_msgs/msg/Header", time, observer if kind == RELATIVE_POSES else "map")
    point = "Vector3" if kind == TF_MESSAGE else "Point"
    parts = [(make(point, *row[:3]), make("Quaternion", *row[3:7])) for row in numbers]
    if kind == RELATIVE_POSES:
        values = header, targets, [make("Pose", *part) for part in parts], numbers[:, 7].copy()
    elif kind == TF_MESSAGE:
        values = (
            [
                make("TransformStamped", header, t, make("Transform", *p))
                for t, p in zip(targets, parts, strict=True)
            ],
        )
    else:
        still = make("Twist", *[make("Vector3", 0, 0, 0)] * 2)
        values = (
            header,
            "base_link",
            make("PoseWithCovariance", make("Pose", *parts[0]), np.zeros(36)),
            make("TwistWithCovariance", still, np.zeros(36)),
        )
    return bytes(typestore().serialize_cdr(make(kind, *values), kind))


@pytest.mark.parametrize("stamped", [False, True])
@pytest.mark.parametrize(
    ("kind", "topic"), [(RELATIVE_POSES, "relative_poses"), (TF_MESSAGE, "tf"), (ODOMETRY, "odom")]
)
def test_the_same_streams_whatever_goes_wrong(kind, topic, stamped, monkeypatch):
    rng, at_once, one_by_one = np.random.default_rng(0), Pipeline(SETTINGS), Pipeline(SETTINGS)
    routes = [at_once.router.route(f"/r{k}/{topic}", kind) for k in range(10)]
    quick, take = [], BulkReader._take
    monkeypatch.setattr(BulkReader, "_take", lambda *a: quick.append(take(*a)) or quick[-1])
    now = 10.0
    for poll in range(60):
        now += {25: -5, 40: 3}.get(poll, 0.1)
        batches = []
        for k, route in enumerate(routes):
            arrivals, messages = now - np.array([0.08, 0.05, 0.02]) + rng.uniform(0, 0.01, 3), []
            for arrival in arrivals:
                stamp, targets = stamped * (100 + arrival), [f"r{(k + 1) % 10}", f"r{(k + 2) % 10}"]
                numbers = np.array([1, 2, 3, 0, 0, 0, 1, 2]) + rng.normal(0, 0.002, (2, 8))
                match rng.integers(150):
                    case 0 | 1 | 2:
                        numbers[rng.integers(2), rng.integers(8)] = rng.choice(
                            [np.nan, -1e5, 1e300]
                        )
                    case 3:
                        targets[1] = rng.choice([targets[0], "zz", "long_name"])
                    case 4 | 5:
                        stamp = rng.choice([0, 100, stamp + 9])
                messages.append(serialized(kind, stamp, f"r{k}", targets, numbers))
            batches.append(Batch(route, messages, arrivals.tolist()))
        at_once.receive(Delivery(now, batches))
        each = [(t, b.route, m) for b in batches for m, t in zip(*b[1:3], strict=True)]
        for arrival, route, data in sorted(each, key=lambda message: message[0]):
            one_by_one.receive(Delivery(now, [Batch(route, [data], [arrival])]))

        reports = [each.step(now).report for each in (at_once, one_by_one)]
        assert (
            len({(r.agents, tuple(f[:3] for f in map(astuple, r.findings))) for r in reports}) == 1
        )
        first, second = at_once.instant, one_by_one.instant
        assert (at_once.received, at_once.drops.by_kind) == (
            one_by_one.received,
            one_by_one.drops.by_kind,
        )
        histories = [each.streams.aligned.buffer for each in (first, second)]
        for name in ("fresh", "weight"):
            assert np.array_equal(*(getattr(history, name) for history in histories))
        assert np.allclose(
            *(each.streams.aligned.recent()[2].position[:, -6:] for each in (first, second))
        )
        assert np.allclose(
            *(history.rows[history.starts + history.counts - 1] for history in histories)
        )
    assert sum(map(len, quick)) > 250


@pytest.mark.parametrize("event", ["reset", "forget_after"])
def test_streams_that_were_forgotten_are_opened_again(event):
    pipeline, numbers = (
        Pipeline(Settings(forget_after=0.1, timeout=0.5)),
        np.array([[1, 0, 0, 0, 0, 0, 1, 1.0]]),
    )
    route = pipeline.router.route("/relative_poses", RELATIVE_POSES)
    for poll in range(4):
        times = 0.2 * poll + 0.01 * np.arange(20)
        if poll == 3 and event == "reset":
            pipeline.reset()
        elif poll == 3:  # a report that comes before the messages are read
            assert pipeline.align(1.2).agents == []
        messages = [serialized(RELATIVE_POSES, 100 + t, "a", ["b"], numbers) for t in times]
        pipeline.receive(
            Delivery(1.2 if poll == 3 else times[-1], [Batch(route, messages, times.tolist())])
        )
    assert pipeline.align(1.2).agents == ["a", "b"]


def test_a_recording_of_the_fitted_poses_is_neither_read_nor_advised():
    numbers = np.tile([1.0, 0, 0, 0, 0, 0, 1, 1], (2, 1))
    data = serialized(TF_MESSAGE, 5.0, "", ["formation_monitor/a", "formation_monitor/b"], numbers)
    topic = "/formation_monitor/poses"
    pipeline = Pipeline(Settings(pose_topics=["/{agent}/poses"], sensing_radius=5))
    pipeline.receive(
        Delivery(5.0, [Batch(pipeline.router.route(topic, TF_MESSAGE), [data], [5.0])])
    )
    assert (list(pipeline.align(5.0).agents), pipeline.drops.by_kind.total()) == ([], 0)
    assert best_patterns([(topic, TF_MESSAGE)], Settings(), {topic: read(TF_MESSAGE, data)}) == {}
