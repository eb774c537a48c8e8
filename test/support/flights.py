"""Fleets in flight, simulated with SciPy and not with the code under test."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dq_eigen_ros.fleet.messages.cdr import POSE, TF_MESSAGE, Transform
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.formation import Settings

EPOCH = 1.7e9
CULPRIT = ("r1", "r2")


class Sent(NamedTuple):
    arrival: float
    topic: str
    type_name: str
    readings: list


@dataclass
class Flight:
    """Drones on a 3.5 m grid. The grid flies a wide circle, and each drone weaves and yaws."""

    seed: int = 0
    count: int = 8
    speed: float = 3.0  # m/s, at most
    yaw_rate: float = 1.0  # rad/s, at most
    weave: float = 0.7  # m

    def __post_init__(self):
        rng = np.random.default_rng([self.seed, 1])
        self.names = [f"r{k}" for k in range(self.count)]
        self.slots = 3.5 * np.array([(k % 4, k // 4, 0.0) for k in range(self.count)])
        self._paces = rng.uniform([0.2, 0.3], [0.4, 0.7], (self.count, 2))
        self._phases = rng.uniform(0, 2 * np.pi, (self.count, 3))

    def at(self, k, times):
        """Drone k's positions and rotations."""
        (weaving, swaying), phase = self._paces[k], self._phases[k]
        along, around = 0.7 * self.speed * times / 20, weaving * self.speed * times + phase[0]
        flat = 20 * np.exp(1j * along) + self.weave * np.exp(1j * around)
        up = 2 + 0.2 * self.weave * np.sin(around)
        yaw = phase[1] + self.yaw_rate / swaying * np.sin(swaying * times + phase[2])
        tilt = 0.03 * self.speed * np.sin(around)
        rotation = Rotation.from_euler("ZY", np.column_stack([yaw, tilt]))
        return self.slots[k] + np.column_stack([flat.real, flat.imag, up]), rotation

    def _schedules(self, rng, seconds, rate, latency, stamp):
        """Each drone samples at its own phase, and its messages take their own time."""
        for k, each in enumerate(np.broadcast_to(rate, self.count)):
            times = np.arange(rng.uniform(0, 1 / each), seconds, 1 / each)
            delay = rng.uniform(0, 0.8 * latency) + rng.uniform(0, 0.2 * latency, len(times))
            yield k, times, times + delay, [float(stamp(k, t)) for t in times]

    def sightings(
        self,
        seconds=10,
        rate=10,
        view=360,
        latency=0.1,
        stamp=lambda k, t: EPOCH + t,
        fault=lambda frame, t: ((0, 0, 0), (0, 0, 0)),
        noise=lambda distance: (0.002, 0.001),
    ):
        """`fault` gives the shift and the turn with which r1 sees r2."""
        rng, sent = np.random.default_rng([self.seed, 2]), []
        for i, times, arrivals, stamps in self._schedules(rng, seconds, rate, latency, stamp):
            here, facing = self.at(i, times)
            readings = [[] for _ in times]
            for j in set(range(self.count)) - {i}:
                there, turned = self.at(j, times)
                offset, turn = facing.inv().apply(there - here), facing.inv() * turned
                distance = np.linalg.norm(offset, axis=1, keepdims=True)
                bearing = np.degrees(np.abs(np.arctan2(offset[:, 1], offset[:, 0])))
                shift, twist = (s * rng.normal(size=offset.shape) for s in noise(distance))
                if (self.names[i], self.names[j]) == CULPRIT:
                    errors = np.array([fault(*frame) for frame in enumerate(times)], dtype=float)
                    shift, twist = shift + errors[:, 0], twist + errors[:, 1]
                poses = (
                    (offset + shift).tolist(),
                    (turn * Rotation.from_rotvec(twist)).as_quat().tolist(),
                )
                for k in np.flatnonzero((distance[:, 0] < 6) & (bearing <= view / 2)):
                    pose = tuple(poses[0][k]), tuple(poses[1][k])
                    readings[k].append(Transform(f"r{i}", f"r{j}", pose, 1.0, stamps[k]))
            topic = f"/r{i}/relative_poses"
            sent += [Sent(t, topic, TF_MESSAGE, r) for t, r in zip(arrivals, readings, strict=True)]
        return sorted(sent, key=lambda message: message.arrival)

    def poses(self, seconds=10, rate=10, latency=0.1, stamp=lambda k, t: EPOCH + t, noise=0.002):
        rng, sent = np.random.default_rng([self.seed, 3]), []
        for k, times, arrivals, stamps in self._schedules(rng, seconds, rate, latency, stamp):
            position, rotation = self.at(k, times)
            position = position + rng.normal(0, noise, position.shape)
            for t, p, q, s in zip(
                arrivals, position.tolist(), rotation.as_quat().tolist(), stamps, strict=True
            ):
                reading = Transform("world", "", (tuple(p), tuple(q)), 1.0, s)
                sent.append(Sent(t, f"/r{k}/pose", POSE, [reading]))
        return sorted(sent, key=lambda message: message.arrival)


def steps(sent, **settings):
    """The time, the instant and the report of each tick, while the messages last."""
    pipeline, tick = Pipeline(Settings(**settings)), 1
    routes = {m.topic: pipeline.router.route(m.topic, m.type_name) for m in sent}
    for message in sent:
        while (time := tick / pipeline.settings.rate) < message.arrival:
            report = pipeline.step(time).report
            yield time, pipeline.instant, report
            tick += 1
        pipeline.take(routes[message.topic], message.readings, float(message.arrival))


def watch(sent, after=0.0, **settings):
    """The reports from `after` s on."""
    reports = [(time, report) for time, _, report in steps(sent, **settings)]
    failed = [r.reasons for _, r in reports if r.reasons and "failed" in r.reasons[0]]
    assert not failed, failed[0]
    return [report for time, report in reports if time >= after]


def suspects(report):
    return {link.agents for link in report.links if link.suspect}


def alarms(reports):
    return np.mean([bool(suspects(report)) for report in reports])


def named_alone(reports):
    return np.mean([suspects(report) == {CULPRIT} for report in reports])


def named(reports):
    return np.mean([CULPRIT in suspects(report) for report in reports])


def off_by(shift=(0, 0, 0), turn=(0, 0, 0), when=lambda frame, t: True):
    return lambda frame, t: np.array([shift, turn]) * when(frame, t)
