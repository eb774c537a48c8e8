"""Formations of Crazyflies in crazyflow, a simulator that shares nothing with this package.

Each seed gives one combination of drone, command type, controller, graph and timing. Its true gain
limit is found by flying it again at many gains, from a disturbance of 2 cm.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

TICK, PHYSICS_STEPS = 0.01, 5  # s between two looks at the fleet, and the physics steps in that
WORLDS, DRONES = 16, 8  # Every simulation has this size, so that it compiles once for each drone.
HOVER, START = 3.0, 2.0  # s: to settle before the recording, and from there to the controller
POSE_NOISE, HEIGHT = 0.001, 2.0  # m
TOP_COMMAND = 1.0  # m/s
DRONE_TYPES = ("cf21B_500", "cf2x_L250", "cf2x_P250", "cf2x_T350")
COMMANDS = ("velocity", "velocity and its integral", "position", "position from its own")
CONTROLLERS = ("P", "P and slot", "PD", "PI", "P, circling", "P, smoothed")
GRAPHS = ("ring", "line", "star", "random", "complete")


class Combination(NamedTuple):
    drone: str
    command: str
    controller: str
    graph: str
    count: int
    period: float
    pose_period: float
    pose_latency: float
    command_latency: float
    missed: int | None
    """How many first commands the recorder misses. None if the controller sends zeros first."""
    share: float
    """The gain of the recorded flight, as a share of the true limit."""
    seed: int

    @property
    def sends_positions(self):
        return self.command.startswith("position")


def combination(seed):
    rng = np.random.default_rng([seed, 0])
    command = COMMANDS[(0, 1, 2, 0, 1, 3, 0)[seed % 7]]
    controller = CONTROLLERS[seed % 6]
    if command.startswith("position") and controller in ("P and slot", "PI"):
        controller = "P"  # A setpoint already pulls to the slot.
    return Combination(
        drone=str(rng.choice(DRONE_TYPES)),
        command=command,
        controller=controller,
        graph=GRAPHS[seed % 5],
        count=int(rng.integers(4, DRONES + 1)),
        period=float(rng.choice([0.02, 0.04, 0.05, 0.1])),
        pose_period=float(rng.choice([0.01, 0.02, 0.03])),
        pose_latency=TICK * int(rng.integers(0, 13)),
        command_latency=TICK * int(rng.integers(0, 9)),
        missed=int(rng.integers(0, 5)) if rng.random() < 0.25 else None,
        share=float(rng.uniform(0.25, 0.7)),
        seed=seed,
    )


def links(case):
    n, rng = case.count, np.random.default_rng([case.seed, 1])
    line, every = [(k, k + 1) for k in range(n - 1)], list(itertools.combinations(range(n), 2))
    return {
        "ring": [*line, (0, n - 1)],
        "line": line,
        "star": [(0, k) for k in range(1, n)],
        "random": [pair for pair in every if pair in line or rng.random() < 0.3],
        "complete": every,
    }[case.graph]


def laplacian(case):
    incidence = np.array([np.eye(DRONES)[a] - np.eye(DRONES)[b] for a, b in links(case)])
    return incidence.T @ incidence


def slots(case):
    angles = 2 * np.pi * np.arange(DRONES) / case.count
    return np.column_stack([2 * np.cos(angles), 2 * np.sin(angles), np.full(DRONES, HEIGHT)])


class Controller:
    """The formation controller of every world at once. Each world has its own gain."""

    def __init__(self, case, gains):
        self._case, self._gains = case, np.reshape(gains, (-1, 1, 1))
        self._laplacian, self._slots = laplacian(case), slots(case)
        self._last, self._rate, self._integral, self._smooth = None, 0.0, 0.0, 0.0

    def command(self, time, seen, circles):
        case, period = self._case, self._case.period
        turn = 0.6 * time * circles
        centre = 0.5 * np.array([np.sin(turn), 1 - np.cos(turn), 0])
        feed_forward = 0.3 * circles * np.array([np.cos(turn), np.sin(turn), 0])
        error = seen - self._slots - centre
        pull = -self._laplacian @ error
        total = pull
        if case.controller == "PD":
            change = (pull - (pull if self._last is None else self._last)) / period
            self._last = pull
            self._rate += period / (0.06 + period) * (change - self._rate)
            total = pull + 0.2 * self._rate
        if case.controller == "PI":
            self._integral += period * pull
            total = pull + 0.25 * self._integral
        push = self._gains * total - 0.4 * error * (case.controller == "P and slot")
        if case.controller == "P, smoothed":
            self._smooth += period / (0.15 + period) * (push - self._smooth)
            push = self._smooth
        if case.command == "position":
            return self._slots + centre + push
        push = push + feed_forward
        if case.command == "position from its own":
            return np.where([True, True, False], seen + push, HEIGHT)  # It holds its height.
        return push / np.maximum(np.linalg.norm(push, axis=-1, keepdims=True) / TOP_COMMAND, 1)


@cache
def simulator(drone):
    import jax
    from crazyflow.control import Control
    from crazyflow.drones import Drone
    from crazyflow.sim import Dynamics, Sim
    from crazyflow.sim.functional import state_control

    sim = Sim(WORLDS, DRONES, Drone(drone), Dynamics.first_principles, Control.state, freq=500)
    step = sim.build_step_fn()
    return sim.data, jax.jit(lambda data, told: step(state_control(data, told), PHYSICS_STEPS))


def fly(case, gains, offsets, seconds, noise=0.0, circles=False):
    """For each tick from START before the controller: the true and the measured positions.

    Also returns the ticks at which commands were sent, and the commands.
    """
    data, step = simulator(case.drone)
    rng, controller = np.random.default_rng([case.seed, 2]), Controller(case, gains)
    home = np.broadcast_to(slots(case) + offsets, (WORLDS, DRONES, 3))
    data = data.replace(states=data.states.replace(pos=home.astype(np.float32)))
    told = np.zeros((WORLDS, DRONES, 16), np.float32)
    told[..., :3], told[..., 12] = home, 1.0
    for _ in range(round(HOVER / TICK)):
        data = step(data, told.copy())

    each, pose_each, pose_late, command_late, start = (
        round(time / TICK)
        for time in (case.period, case.pose_period, case.pose_latency, case.command_latency, START)
    )
    true, measured, sent = [], [], {}
    acting = home if case.sends_positions else np.zeros_like(home)
    rest = acting
    for tick in range(start + round(seconds / TICK)):
        true.append(np.asarray(data.states.pos, dtype=float))
        measured.append(true[-1] + rng.normal(0, noise, (DRONES, 3)))
        if tick >= start / 2 and (tick - start) % each == 0:
            seen = measured[(tick - pose_late) // pose_each * pose_each]
            time = TICK * (tick - start)
            sent[tick] = controller.command(time, seen, circles) if time >= 0 else rest
        acting = sent.get(tick - command_late, acting)
        if case.sends_positions:
            told[..., :3] = acting
        else:
            told[..., 3:6] = acting
            told[..., :3] += TICK * acting
            if case.command == "velocity":  # Only the height is then held by a position.
                told[..., :2] = true[-1][..., :2]
        data = step(data, told.copy())
    return np.array(true), np.array(measured), np.array(list(sent)), np.array(list(sent.values()))


def _unstable(case, gains):
    """For each gain, whether a disturbance of 2 cm fails to decay."""
    offsets = np.random.default_rng([case.seed, 3]).normal(0, 0.02, (DRONES, 3))
    true = fly(case, gains, offsets, 32)[0][:, :, : case.count]
    shape = true - true.mean(axis=2, keepdims=True)
    speed = np.sqrt(np.square(np.diff(shape[::10], axis=0) / (10 * TICK)).mean(axis=(2, 3)))
    early, late = (
        np.sqrt(np.square(speed[a:b]).mean(axis=0)) for a, b in [(100, 180), (-80, None)]
    )
    crashed = ~(np.abs(true - true[0]).max(axis=(0, 2, 3)) < HEIGHT / 2)
    return crashed | ((late > 0.95 * early) & (late > 1e-3))


def true_limit(case):
    """The highest gain under the first unstable one, to 1.5%; NaN if no gain is stable."""
    top = np.linalg.eigvalsh(laplacian(case))[-1]
    gains = np.geomspace(0.3, 10, WORLDS) / top
    first = _unstable(case, gains).argmax()
    if not first:
        return np.nan
    gains = np.geomspace(gains[first - 1], gains[first], WORLDS)
    return float(gains[max(_unstable(case, gains).argmax() - 1, 0)])


def recorded_flight(case):
    """The true limit, and 14 s at `case.share` of it from a scattered start, as arrays."""
    limit = true_limit(case)
    spread = 0.12 if case.sends_positions else 0.25
    offsets = np.random.default_rng([case.seed, 4]).normal(0, spread, (DRONES, 3)) * [1, 1, 0.4]
    gains, circles = np.full(WORLDS, case.share * limit), case.controller == "P, circling"
    _, measured, ticks, commands = fly(case, gains, offsets, 14, POSE_NOISE, circles)
    each = round(case.pose_period / TICK)
    return {
        "limit": limit,
        "pose_times": TICK * np.arange(len(measured))[::each],
        "positions": measured[::each, 0, : case.count],
        "command_times": TICK * ticks,
        "commands": commands[:, 0, : case.count],
    }
