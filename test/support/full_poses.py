"""Fleets under a consensus on the full pose, in three dimensions, simulated with SciPy alone.

Robot i commands the twist `sum_j log(x_i^-1 x_j wanted_ij^-1)` in its own frame, with one gain on
the rotation and one on the translation. That is the usual dual quaternion law.
"""

from typing import NamedTuple

import numpy as np
from closed_loops import formation
from scipy.signal import find_peaks
from scipy.spatial.transform import Rotation

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.formation import Measurement, Settings

KINDS = ("banking drones", "turning unicycles", "sweeping cameras", "tumbling formation")
Z = np.array([0.0, 0.0, 1.0])


class Fleet(NamedTuple):
    slots: np.ndarray
    attitudes: Rotation
    listens: np.ndarray
    """(2, k): who listens to whom."""
    period: float
    lag: int
    """The delay, in periods."""
    gain: float
    rotation_gain: float
    directed: bool = False

    @property
    def names(self):
        return [f"r{k:02d}" for k in range(len(self.slots))]

    @property
    def links(self):
        return [f"r{a:02d}:r{b:02d}" for a, b in self.listens.T if self.directed or a < b]

    @property
    def declared(self):
        return {
            "gain": self.gain,
            "rotation_gain": self.rotation_gain,
            "control_period": self.period,
            "control_delay": self.period * self.lag,
            "directed": self.directed,
        }

    def scaled(self, factor, rotation_factor=None):
        rotation_gain = self.rotation_gain * (rotation_factor or factor)
        return self._replace(gain=self.gain * factor, rotation_gain=rotation_gain)


class Path(NamedTuple):
    period: float
    position: np.ndarray
    """(steps, robots, 3)."""
    rotation: np.ndarray
    """(steps, robots, 4), as x, y, z, w."""
    twist: np.ndarray | None = None
    """(steps, robots, 6): the commanded velocity and angular velocity."""


def random_fleet(rng, level=False, directed=False):
    """Both gains are near the limit of an undirected graph, and either may be the higher."""
    count = round(3 * 5 ** rng.random())
    flat, links = formation(count, rng, 3.0)
    slots = np.column_stack([flat.real, flat.imag, rng.uniform(1, 3, count)])
    attitudes = Rotation.from_quat(rng.normal(size=(count, 4)))
    if level:
        attitudes = Rotation.from_rotvec(np.outer(rng.uniform(-3, 3, count), Z))
    listens = np.hstack([links, links[::-1]])
    if directed:  # A ring keeps it strongly connected.
        ring = np.array([np.arange(count), np.roll(np.arange(count), 1)])
        listens = np.unique(np.hstack([ring, links[:, rng.random(links.shape[1]) < 0.5]]), axis=1)
    period = rng.choice([0.02, 0.05, 0.1]).item()
    lag = round(rng.uniform(0.1, 0.4) / period)
    fleet = Fleet(slots, attitudes, listens, period, lag, 1.0, 1.0, directed)
    return fleet.scaled(*(textbook_limit(fleet) * rng.uniform(0.4, 1.2, 2)).tolist())


def textbook_limit(fleet):
    """The highest gain on an undirected graph, if holding a command counts as half a period."""
    adjacency = np.zeros((len(fleet.slots),) * 2)
    adjacency[tuple(fleet.listens)] = 1
    top = abs(np.linalg.eigvals(np.diag(adjacency.sum(axis=1)) - adjacency)).max()
    return float(np.pi / (2 * fleet.period * (fleet.lag + 0.5) * top))


def fly(fleet, seconds, rng, scatter=1e-3, gusts=0.0, top=(2.0, 2.0), cruise=None):
    """`top` limits the speed and the rate of turn. `cruise(t)` is a twist of the whole fleet."""
    (i, j), count, steps = fleet.listens, len(fleet.slots), round(seconds / fleet.period)
    shift, angle = (scatter * rng.normal(size=(count, 2, 3))).transpose(1, 0, 2)
    position, rotation = fleet.slots + shift, fleet.attitudes * Rotation.from_rotvec(angle)
    undo = fleet.attitudes[j].inv() * fleet.attitudes[i]
    back = fleet.attitudes[j].inv().apply(fleet.slots[i] - fleet.slots[j])
    summing, wind = np.eye(count)[i].T, np.zeros((count, 6))
    twist, places, turns = np.zeros((steps + fleet.lag, count, 6)), [], []
    for step in range(steps):
        places.append(position), turns.append(rotation.as_quat())
        own, other = rotation[i].inv(), rotation[j]
        angle = (own * other * undo).as_rotvec()
        shift = own.apply(position[j] + other.apply(back) - position[i])
        shift -= np.cross(angle, shift) / 2  # the logarithm, to first order in the angle
        parts = fleet.gain * summing @ shift, fleet.rotation_gain * summing @ angle
        twist[step + fleet.lag] = np.hstack(
            [
                part / np.maximum(np.linalg.norm(part, axis=1, keepdims=True) / most, 1)
                for part, most in zip(parts, top, strict=True)
            ]
        )
        wind += 2 * gusts * np.sqrt(fleet.period) * rng.normal(size=wind.shape)
        wind -= 2 * fleet.period * wind
        moved = fleet.period * (twist[step] + wind)
        position = position + rotation.apply(moved[:, :3])
        rotation = rotation * Rotation.from_rotvec(moved[:, 3:])
        if cruise:
            velocity, spin = np.split(fleet.period * np.array(cruise(step * fleet.period)), 2)
            turn, centre = Rotation.from_rotvec(spin), position.mean(axis=0)
            position, rotation = centre + velocity + turn.apply(position - centre), turn * rotation
    return Path(fleet.period, np.array(places), np.array(turns), twist[fleet.lag :])


def simulated_margin(fleet, precision=0.01):
    """The factor on both gains at which a tiny disturbance no longer dies out, by bisection."""

    def converges(factor):
        seconds = 120 * fleet.period * (fleet.lag + 0.5)
        path = fly(fleet.scaled(factor), seconds, np.random.default_rng(0), 1e-7)
        _, _, third, last = np.array_split(np.square(path.twist).sum(axis=1), 4)
        parts = [(last[:, k : k + 3].sum(), third[:, k : k + 3].sum()) for k in (0, 3)]
        return all(late < max(early, 1e-22) and late < 1e-3 for late, early in parts)

    low, high = 0.2, 5.0
    while high > (1 + precision) * low:
        middle = np.sqrt(low * high)
        low, high = (middle, high) if converges(middle) else (low, middle)
    return float(np.sqrt(low * high))


def watch(fleet, path, rng, relative=False, noise=0.003, **settings):
    """Each report of a `Monitor`, with its time. `noise` is in m and in rad."""
    monitor = Monitor(Settings(links=[] if relative else fleet.links, **settings))
    names, seen, (i, j) = fleet.names, [], fleet.listens
    for step, (position, quaternion) in enumerate(zip(path.position, path.rotation, strict=True)):
        time, rotation = 1 + step * path.period, Rotation.from_quat(quaternion)
        if relative:
            own = rotation[i].inv()
            position, rotation = own.apply(position[j] - position[i]), own * rotation[j]
        shift, twist = noise * rng.normal(size=(2, *position.shape))
        poses = (position + shift).tolist(), (rotation * Rotation.from_rotvec(twist)).as_quat()
        for k, pose in enumerate(zip(*poses, strict=True)):
            if relative:
                monitor.add_measurement(time, Measurement(names[i[k]], names[j[k]], *pose))
            else:
                monitor.add_pose(time, names[k], *pose)
        if step % round(0.2 / path.period) == 0:
            seen.append((time - 1, monitor.report(time)))
    return seen


def relative_headings(fleet, path):
    """(links, steps): how far each link's ends have turned against each other, about z."""
    steps, count, _ = path.rotation.shape
    later, earlier = (
        Rotation.from_quat(part.reshape(-1, 4)) for part in (path.rotation[1:], path.rotation[:-1])
    )
    turned = (later * earlier.inv()).as_rotvec()[:, 2].reshape(steps - 1, count).cumsum(axis=0)
    return (turned[:, fleet.listens[1]] - turned[:, fleet.listens[0]]).T


def detection(seed):
    """For an unstable attitude loop: its traits, and the cycles until a swing is reported.

    They count from when a link's heading first swings there and back with twice the default
    `max_heading_oscillation` as its amplitude. None if it never does.
    """
    rng = np.random.default_rng([seed, 5])
    fleet = random_fleet(rng, level=True)
    limit, delay = textbook_limit(fleet), fleet.period * (fleet.lag + 0.5)
    fleet = fleet._replace(gain=0.3 * limit, rotation_gain=limit * rng.uniform(1.1, 1.8))
    path = fly(fleet, 10 + 100 * delay, rng, 0.01, 0.003, (2.0, rng.uniform(0.5, 1.0) / delay))
    onset, period = np.inf, 0.0
    for heading in relative_headings(fleet, path):
        turns = np.sort(np.hstack([find_peaks(s * heading, prominence=0.05)[0] for s in (1, -1)]))
        large = np.abs(np.diff(heading[turns])) > 0.8
        if (both := large[:-1] & large[1:]).any() and path.period * turns[
            both.argmax() + 1
        ] < onset:
            before, onset, after = path.period * turns[both.argmax() :][:3]
            period = after - before
    end = onset + 6 * period
    if end > path.period * len(path.position):
        return None
    path = Path(path.period, *(part[: round(end / path.period)] for part in path[1:3]))
    traits = {"count": len(fleet.slots), "relative": bool(seed % 2), "delay": delay}
    seen = watch(fleet, path, rng, traits["relative"], rng.uniform(0.001, 0.01))
    times = [t for t, report in seen if any(" in heading " in text for text in report.reasons)]
    return traits, (min(times, default=np.inf) - onset) / period


def _with_turns(path, vectors):
    """The path, with each robot turned on by these rotation vectors of the world."""
    turn = Rotation.from_rotvec(vectors.reshape(-1, 3))
    rotation = turn * Rotation.from_quat(path.rotation.reshape(-1, 4))
    return path._replace(rotation=rotation.as_quat().reshape(path.rotation.shape))


def healthy_run(kind, rng, seconds=30):
    """A fleet at 20% to 60% of its limits, and its path."""
    fleet = random_fleet(rng, level=kind != "tumbling formation")
    fleet = fleet._replace(gain=1.0, rotation_gain=1.0)
    fleet = fleet.scaled(*(textbook_limit(fleet) * rng.uniform(0.2, 0.6, 2)).tolist())
    pace, spin = rng.uniform(0.8, 2), rng.uniform(-0.3, 0.3, 3)
    if kind == "tumbling formation":
        return fleet, fly(fleet, seconds, rng, 0.1, 0.02, cruise=lambda t: (0.5, 0, 0, *spin))

    def weaving(t):
        return 1.5, 2 * np.sin(pace * t), 0, 0, 0, spin[2]

    path = fly(fleet, seconds, rng, 0.05, 0.03, cruise=weaving)
    time, count = fleet.period * np.arange(len(path.position))[:, None], len(fleet.slots)
    if kind == "banking drones":  # for the weaving, and quickly to and fro against turbulence
        acceleration = np.zeros(path.position.shape)
        acceleration[..., 1] = 2 * pace * np.cos(pace * time)
        for axis in (0, 1):
            size, rate, phase = rng.uniform([0.5, 3, 0], [3, 9, 7], (count, 3)).T
            acceleration[..., axis] += size * np.sin(rate * time + phase)
        return fleet, _with_turns(path, np.cross(Z, acceleration) / 9.81)
    if kind == "sweeping cameras":
        size, period, phase = rng.uniform([0.3, 5, 0], [1.2, 12, 7], (count, 3)).T
        return fleet, _with_turns(
            path, (size * np.sin(2 * np.pi * time / period + phase))[..., None] * Z
        )
    # Unicycles face the way that they travel, through bends that take 6 to 15 s.
    course = rng.uniform(0.5, 1.5) * np.sin(2 * np.pi * time / rng.uniform(6, 15)) + spin[2] * time
    centre = np.cumsum(fleet.period * np.exp(1j * course), axis=0)
    slots = fleet.slots[:, 0] + 1j * fleet.slots[:, 1]
    flat = centre + slots * np.exp(0.1j * spin[2] * time) + 0j
    heading = np.unwrap(np.angle(np.gradient(flat, axis=0)), axis=0)
    heading += 0.1 * np.sin(rng.uniform(2, 6, count) * time) * rng.uniform(0, 0.8, count)
    position = np.stack([flat.real, flat.imag, 0 * heading], axis=2)
    rotation = np.stack(
        [0 * heading, 0 * heading, np.sin(heading / 2), np.cos(heading / 2)], axis=2
    )
    return fleet, Path(fleet.period, position, rotation)


def false_alarms(seed):
    """For a healthy run: its kind, and the codes of the findings of each report."""
    rng, kind = np.random.default_rng([seed, 6]), KINDS[seed % len(KINDS)]
    fleet, path = healthy_run(kind, rng)
    seen = watch(
        fleet, path, rng, bool(seed // len(KINDS) % 2), rng.uniform(0.001, 0.01), **fleet.declared
    )
    return kind, [{each.code for each in report.findings} for time, report in seen if time > 1]


def margins(seed):
    """The declared gain margin, and the simulated one. Every third graph is directed."""
    rng = np.random.default_rng([seed, 7])
    fleet = random_fleet(rng, directed=seed % 3 == 2)
    path = fly(fleet, 0.5, rng)
    report = watch(fleet, path, rng, bool(seed % 2), 0.0, **fleet.declared)[-1][1]
    return report.gain_margin, simulated_margin(fleet)
