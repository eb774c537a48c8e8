"""Drones that overshoot, under PID consensus, each with its own times of command.

Nothing here uses the code under test. The drones have an inner loop and drag, so they are of a
higher order than any response that `dq-eigen init` fits.
"""

import struct
from typing import NamedTuple

import numpy as np
from recordings import header, write_bag

DT, START = 0.005, 2.0  # s: a step, and when the controller begins to steer
POSE_STEPS, NOISE = 4, 0.001  # between two poses, and their noise in m


class Fleet(NamedTuple):
    count: int = 5
    graph: str = "ring"
    gain: float = 0.3
    integral: float = 0.0
    derivative: float = 0.0
    """Both are shares of the gain. The derivative is behind a filter of 0.08 s."""
    slot_gain: float = 0.0
    smoothing: float = 0.0
    """The time constant of a filter on the law's sum, in s."""
    command: str = "velocity"
    """Or "slot" or "own" for a position setpoint that starts from there."""
    frequency: float = 4.0
    damping: float = 0.6
    """Of the drone's position loop, which is also told the velocity."""
    climb_delay: float = 0.0
    """If over 0, the drones start at different heights, and answer so much later along z."""
    delay: float = 0.08
    gaps: tuple = (0.04,)
    """Each gap between two commands is drawn from these, in s."""
    slow_gap: float = 0.0
    """If over 0, the gap of every robot but the first."""
    circles: bool = False
    turns_at: float = np.inf
    """From this time on, the formation turns and grows."""
    missed: int | None = None
    """How many first commands the recorder misses. None if the controller sends zeros first."""
    clock_tick: float = 0.0
    """The times of recording are rounded down to this, in s."""
    seed: int = 0

    @property
    def links(self):
        line = [(k, k + 1) for k in range(self.count - 1)]
        every = [(a, b) for b in range(self.count) for a in range(b)]
        return {"line": line, "ring": [*line, (0, self.count - 1)], "complete": every}[self.graph]

    @property
    def link_names(self):
        return [f"r{a}:r{b}" for a, b in self.links]

    def slots(self, time=0.0):
        since = max(time - self.turns_at, 0.0)
        turns = np.exp(2j * np.pi * np.arange(self.count) / self.count + 0.4j * np.sin(since))
        places = 2 * (1 + 0.2 * np.sin(0.7 * since)) * turns + 5
        places += self.circles * 0.5j * (1 - np.exp(0.6j * max(time - START, 0.0)))
        return np.column_stack([places.real, places.imag, np.ones(self.count)])


def random_fleet(seed):
    rng = np.random.default_rng([seed, 5])
    timing = [{"gaps": (0.05,)}, {"gaps": (0.04, 0.12)}, {"gaps": (0.02,), "slow_gap": 0.1}]
    law = [{}, {"slot_gain": 0.4}, {"derivative": 0.2}, {"integral": 0.2}]
    return Fleet(
        count=int(rng.integers(4, 8)),
        graph=str(rng.choice(["ring", "line"])),
        gain=rng.uniform(0.15, 0.3),
        frequency=rng.uniform(2.5, 5),
        damping=rng.uniform(0.5, 0.9),
        delay=DT * int(rng.integers(4, 30)),
        missed=[None, None, 2][int(rng.integers(3))],
        seed=seed,
        **timing[seed % 3],
        **law[seed % 4],
    )


def fly(fleet, seconds):
    """The positions (steps, robots, 3), and each command as its step, its robot and its value."""
    rng, n = np.random.default_rng([fleet.seed, 6]), fleet.count
    incidence = np.array([np.eye(n)[a] - np.eye(n)[b] for a, b in fleet.links])
    laplacian, sends_positions = incidence.T @ incidence, fleet.command != "velocity"
    position = fleet.slots() + rng.normal(0, 0.25, (n, 3)) * [1, 1, bool(fleet.climb_delay)]
    setpoint = position.copy()
    velocity, acceleration, integral, smooth, rate, last = np.zeros((6, n, 3))
    steps, start = round((START + seconds) / DT), round(START / DT)
    path, told = np.zeros((steps, n, 3)), np.zeros((steps, n, 3)) + position * sends_positions
    due, before, commands = start // 2 + rng.integers(0, 4, n), np.zeros(n, int), []
    late = np.round((fleet.delay + np.array([0, 0, fleet.climb_delay])) / DT).astype(int)
    for step in range(steps):
        path[step], told[step] = position, told[step - 1]
        for k in np.flatnonzero(due == step):
            gap = fleet.slow_gap if k and fleet.slow_gap else rng.choice(fleet.gaps)
            due[k] += round(gap / DT)
            slots, elapsed = fleet.slots(DT * step), DT * (step - before[k])
            pull = -laplacian[k] @ (position - slots)
            rate[k] += -np.expm1(-elapsed / 0.08) * ((pull - last[k]) / elapsed - rate[k])
            last[k], before[k] = pull, step
            if step >= start:
                integral[k] += elapsed * pull
                total = pull + fleet.integral * integral[k] + fleet.derivative * rate[k]
                smooth[k] += elapsed / (fleet.smoothing + elapsed) * (total - smooth[k])
                base = {
                    "velocity": (fleet.slots(DT * step + 0.01)[k] - slots[k]) / 0.01,
                    "slot": slots[k],
                    "own": position[k],
                }[fleet.command]
                to_slot = fleet.slot_gain * (slots[k] - position[k])
                told[step, k] = base + fleet.gain * smooth[k] + to_slot
            commands.append((step, k, told[step, k].copy()))
        acting = told[np.maximum(step - late, 0), :, np.arange(3)].T
        setpoint = acting if sends_positions else setpoint + DT * acting
        speed_error = (0 if sends_positions else acting) - velocity
        wanted = fleet.frequency * (
            fleet.frequency * (setpoint - position) + 2 * fleet.damping * speed_error
        )
        acceleration += DT / 0.04 * (wanted - acceleration)
        velocity += DT * (acceleration - 0.2 * velocity)
        position = position + DT * velocity
    return path, commands


def converges(fleet):
    """Whether the formation's swing has died down to half, in 24 s."""
    path = fly(fleet._replace(circles=False, turns_at=np.inf), 24)[0]
    speeds = np.abs(np.diff(path - path.mean(axis=1, keepdims=True), axis=0)).max(axis=(1, 2))
    early, late = speeds[round(6 / DT) : round(10 / DT)], speeds[-round(4 / DT) :]
    return bool(late.max() < 0.5 * early.max())


def messages(fleet, seconds=6, topic=None):
    """Each as its time, topic, type and bytes."""
    (path, commands), rng = fly(fleet, seconds), np.random.default_rng(0)

    def recorded(step):
        return (
            (DT * step + 1e-9) // fleet.clock_tick * fleet.clock_tick
            if fleet.clock_tick
            else DT * step
        )

    def stamped(step, position):
        return "PoseStamped", header(DT * step, "map") + struct.pack("<7d", *position, 0, 0, 0, 1)

    for step in range(0, len(path), POSE_STEPS):
        for k, position in enumerate(path[step] + rng.normal(0, NOISE, (fleet.count, 3))):
            yield recorded(step), f"/r{k}/pose", *stamped(step, position)
    steering = np.zeros(fleet.count, int)
    for step, k, told in commands:
        steering[k] += step >= round(START / DT)
        if fleet.missed is not None and steering[k] <= fleet.missed:
            continue
        if fleet.command == "velocity":
            name = (topic or "/{agent}/cmd_vel").format(agent=f"r{k}")
            yield recorded(step), name, "Twist", struct.pack("<6d", *told, 0, 0, 0)
        else:
            name = (topic or "/{agent}/cmd_position").format(agent=f"r{k}")
            yield recorded(step), name, *stamped(step, told)


def record(fleet, path, seconds=6):
    return write_bag(path, messages(fleet, seconds))
