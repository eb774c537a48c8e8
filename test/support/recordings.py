"""Bags of fleets under the three control laws, with their true gain margins.

Nothing here uses the code under test. Every flight follows from its seed and its traits alone.
"""

import struct
from typing import NamedTuple

import numpy as np
from closed_loops import formation
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.linalg import expm

DT, WAIT = 0.005, 2.0  # s: a step, and the time before the controller starts
EPOCH = 1_700_000_000
LAWS = ("consensus", "distance", "squared_distance")
STORE = get_typestore(Stores.ROS2_HUMBLE)


class Traits(NamedTuple):
    law: str = "consensus"
    count: int = 4
    margin: float = 3.0
    """The true gain margin, from which the gain follows."""
    period: float = 0.1
    delay: float = 0.15
    lag: float = 0.0
    age: float = 0.0
    """Of the poses that the controller uses."""
    top_speed: float = 0.8
    gust: float = 0.02
    scatter: float = 0.4
    """How far from their slots the robots start, in m."""
    noise: float = 0.002
    rate: float = 30.0
    body: bool = False
    """Whether the commands are a Twist in the robot's frame, or a TwistStamped in `map`."""
    seconds: float = 10.0
    unicycles: bool = False
    normalize: bool = False
    leader: bool = False
    """Whether the first robot follows a path of its own."""
    grounded: bool = False
    """Whether the last robot never moves."""
    relative: bool = False
    begin: float = 0.0
    """When the recording begins."""
    missed: int | None = None
    """How many first commands the recorder misses. None if the controller sends zeros first."""


def random_traits(seed):
    rng = np.random.default_rng([seed, 1])
    return Traits(
        law=LAWS[seed % 3],
        count=int(rng.integers(3, 13)),
        margin=rng.uniform(1.3, 6),
        period=float(rng.choice([0.02, 0.05, 0.1, 0.2])),
        delay=DT * int(rng.integers(0, 80)),
        lag=rng.uniform(0.03, 0.3) * (rng.random() < 0.5),
        age=DT * int(rng.integers(0, 20)) * (rng.random() < 0.3),
        top_speed=rng.uniform(0.4, 1.5),
        gust=rng.uniform(0.01, 0.05),
        scatter=rng.uniform(0.3, 0.6),
        noise=rng.uniform(0.0005, 0.004),
        rate=float(rng.choice([10, 20, 30, 50, 100])),
        body=bool(rng.integers(2)),
    )


def critical_gain(period, delay, lag):
    """Of the mode 1, by bisection on the eigenvalues of the sampled loop."""
    whole, part = divmod(delay + 1e-12, period)
    plant = np.array([[0, 1, 0], [0, -1 / max(lag, 1e-6), 1 / max(lag, 1e-6)], [0, 0, 0]])
    early, late = expm(plant * part), expm(plant * (period - part))
    size = 3 + int(whole)  # position, velocity, and the commands of the last periods

    def radius(gain):
        step = np.zeros((size, size))
        commands = np.vstack([-gain * np.eye(size)[0], np.eye(size)[2:]])
        step[:2, :2], step[2:] = late[:2, :2] @ early[:2, :2], commands[:-1]
        step[:2] += np.outer(late[:2, :2] @ early[:2, 2], commands[-1])
        step[:2] += np.outer(late[:2, 2], commands[-2])
        return np.abs(np.linalg.eigvals(step)).max()

    low, high = 1e-3, 1e4
    for _ in range(50):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if radius(middle) < 1 else (low, middle)
    return low


class Flight:
    def __init__(self, traits, seed=0):
        self.traits, self._rng = traits, np.random.default_rng([seed, 2])
        self.slots, self.links = formation(traits.count, self._rng)
        self.names = [f"r{k}" for k in range(traits.count)]
        self._incidence = np.eye(traits.count)[self.links[1]] - np.eye(traits.count)[self.links[0]]
        self._share = (
            1 / np.abs(self._incidence).sum(axis=0) if traits.normalize else np.ones(traits.count)
        )
        limit = critical_gain(traits.period, traits.delay + traits.age, traits.lag)
        self.gain = limit / self._top_mode() / traits.margin
        self._fly()

    def _pulls(self, place):
        """The commands at a gain of 1."""
        offset, goal = self._incidence @ place, self._incidence @ self.slots
        error = {
            "consensus": offset - goal,
            "distance": offset * (1 - abs(goal) / abs(offset)),
            "squared_distance": offset * (abs(offset) ** 2 - abs(goal) ** 2),
            "bearing": offset - goal * (offset / goal).real,
        }[self.traits.law]
        return -self._share * (self._incidence.T @ error)

    def _top_mode(self):
        """By finite differences of the law, at the slots."""
        nudges = 1e-6 * np.vstack([np.eye(len(self.slots)), 1j * np.eye(len(self.slots))])
        columns = np.array([self._pulls(self.slots + nudge) for nudge in nudges]) / 1e-6
        return np.abs(np.linalg.eigvals(np.hstack([columns.real, columns.imag]))).max()

    def _fly(self):
        traits, rng, count = self.traits, self._rng, self.traits.count
        steps, start = round((WAIT + traits.seconds) / DT), round(WAIT / DT)
        each, delay, age = (round(time / DT) for time in (traits.period, traits.delay, traits.age))
        here = self.slots + 5 + [1, 1j] @ rng.normal(0, traits.scatter, (2, count))
        heading, velocity, turn, wind = (
            rng.uniform(-3, 3, count),
            0j * here,
            0 * here.real,
            0j * here,
        )
        self.place, self.heading = np.zeros((steps, count), complex), np.zeros((steps, count))
        self.told, self.turns = np.zeros((steps, count), complex), np.zeros((steps, count))
        skipped = -round(1 / traits.period) if traits.missed is None else traits.missed
        self.command_steps = range(start + skipped * each, steps, each)
        kicks = [1, 1j] @ rng.normal(0, traits.gust * np.sqrt(4 * DT), (steps, 2, count))
        follows = 1 - np.exp(-DT / traits.lag) if traits.lag else 1
        for k in range(steps):
            self.place[k], self.heading[k] = here, heading
            if k >= start and (k - start) % each == 0:
                ahead = 0.3 * traits.unicycles * np.exp(1j * heading)
                told = self.gain * self._pulls(self.place[k - age] + ahead)
                if traits.leader:
                    told[0] = (0.3 + 0.2 * np.sin(k * DT)) * np.exp(0.7j * k * DT)
                told /= np.maximum(abs(told) / traits.top_speed, 1)
                if traits.unicycles:  # they steer a point 0.3 m ahead
                    local = told * np.exp(-1j * heading)
                    told, self.turns[k : k + each] = local.real, local.imag / 0.3
                self.told[k : k + each] = told
            before = velocity, turn
            velocity = velocity + follows * (self.told[max(k - delay, 0)] - velocity)
            turn = turn + follows * (self.turns[max(k - delay, 0)] - turn)
            mean = (before[0] + velocity) / 2 if traits.lag else velocity
            wind += (kicks[k] - 2 * DT * wind) * (k >= start)
            step = DT * (mean * (np.exp(1j * heading) if traits.unicycles else 1) + wind)
            here, heading = (
                here + step * (np.arange(count) < count - traits.grounded),
                heading + DT * turn,
            )

    def messages(self):
        """Each as its time, topic, type and bytes."""
        traits, rng = self.traits, np.random.default_rng(3)
        for k, name in enumerate(self.names):
            for time in np.arange(
                rng.uniform(0, 1 / traits.rate), WAIT + traits.seconds - DT, 1 / traits.rate
            ):
                step = round(time / DT)
                here, yaw = self.place[step, k], self.heading[step, k]
                if not traits.relative:
                    data = header(DT * step, "map") + pose(
                        here, yaw, rng.normal(0, traits.noise, 3)
                    )
                    yield DT * step, f"/{name}/pose", "PoseStamped", data
                for other in self.links[1, self.links[0] == k] if traits.relative else ():
                    offset = (self.place[step, other] - here) * np.exp(-1j * yaw)
                    seen = pose(
                        offset, self.heading[step, other] - yaw, rng.normal(0, traits.noise, 3)
                    )
                    data = header(DT * step, name, self.names[other]) + seen
                    yield DT * step, f"/{name}/relative_poses", "TransformStamped", data
            for step in self.command_steps:
                told = self.told[step, k]
                if traits.body and not traits.unicycles:
                    told = told * np.exp(-1j * self.heading[step, k])
                data = struct.pack("<6d", told.real, told.imag, 0, 0, 0, self.turns[step, k])
                if traits.body or traits.unicycles:
                    yield DT * step, f"/{name}/cmd_vel", "Twist", data
                else:
                    yield (
                        DT * step,
                        f"/{name}/cmd_vel",
                        "TwistStamped",
                        header(DT * step, "map") + data,
                    )

    def record(self, path):
        return write_bag(path, [m for m in self.messages() if m[0] >= self.traits.begin])

    @property
    def link_names(self):
        return [f"r{a}:r{b}" for a, b in self.links.T]


def header(time, *frames):
    """In CDR, padded for the doubles that follow."""
    data = struct.pack("<iI", *divmod(EPOCH * 10**9 + round(time * 1e9), 10**9))
    for frame in frames:
        data += (
            bytes(-len(data) % 4)
            + struct.pack("<I", len(frame.encode()) + 1)
            + frame.encode()
            + b"\0"
        )
    return data + bytes(-len(data) % 8)


def pose(place, yaw, error=(0, 0, 0)):
    position = place.real + error[0], place.imag + error[1], error[2]
    return struct.pack("<7d", *position, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2))


def write_bag(path, messages):
    """Each message is a time, a topic, a type and CDR. A bare type is one of geometry_msgs."""
    with rosbag2.Writer(path, version=8) as writer:
        connections = {}
        for time, topic, name, data in sorted(messages, key=lambda message: message[0]):
            if topic not in connections:
                kind = name if "/" in name else f"geometry_msgs/msg/{name}"
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(connections[topic], EPOCH * 10**9 + round(time * 1e9), b"\0\1\0\0" + data)
    return path


def vicon_message(time, places, markers=4):
    """RigidBodies in CDR, as mocap4r2's Vicon driver sends it: each body has all markers so far."""
    data = bytearray(struct.pack("<iI", *divmod(round(time * 1e9), 10**9)))

    def add(alignment, *parts):
        data.extend(b"".join([bytes(-len(data) % alignment), *parts]))

    def text(name):
        return struct.pack("<I", len(name) + 1) + name.encode() + b"\0"

    add(4, text("vicon_world"))
    add(4, struct.pack("<II", 0, len(places)))
    heads = []  # of the markers: all before the translation
    for k, place in enumerate(places):
        heads += [struct.pack("<bxxxi", 1, 0) + text(f"robot{k}{m}") for m in range(markers)]
        add(4, text(f"robot{k}.robot{k}"))
        add(4, struct.pack("<I", len(heads)))
        if heads:
            add(4, heads[0])
            add(8, bytes(24), *(head + bytes(-len(head) % 8 + 24) for head in heads[1:]))
        add(8, struct.pack("<7d", *place, 0, 0, 0, 1))
    return b"\0\1\0\0" + bytes(data)
