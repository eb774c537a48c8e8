"""Missions with live targets in crazyflow: healthy ones must be STABLE, and crashed ones not.

pip install crazyflow . && python benchmarks/crazyflow_missions.py [--flights 4]

Eight Crazyflies on a ring take off, turn, change their shape, dance and land. Each is told its
target plus a consensus correction. One flight is 16 missions with one type of drone. In four of
them the gain becomes far too high, and in two a drone loses its thrust.
"""

import argparse
from collections import Counter

import crazyflow  # noqa: F401  # It sets SciPy up, and so has to be imported before it.
import numpy as np
from crazyflow_fleets import DRONE_TYPES, DRONES, POSE_NOISE, TICK, WORLDS, simulator
from scipy.spatial.transform import Rotation

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.formation import Settings, Status

TAKE_OFF, TURN, RESHAPE, DANCE, LANDING, END = 2, 9, 19, 26, 46, 55  # s: when each begins
HIGH_GAIN, NO_THRUST = range(10, 14), range(14, 16)  # the worlds with each fault
HEALTHY_WORLDS = 10
CONTROL_TICKS, LATENCY_TICKS, POSE_TICKS, REPORT_TICKS = 5, 6, 2, 10
RING = np.roll(np.eye(DRONES), 1, axis=0) + np.roll(np.eye(DRONES), -1, axis=0)
LINKS = [f"cf{k}:cf{(k + 1) % DRONES}" for k in range(DRONES)]


def ease(time, start, duration):
    share = np.clip((time - start) / duration, 0, 1)
    return share**2 * (3 - 2 * share)


class Missions:
    """Each array has a row for each world."""

    def __init__(self, rng):
        def draw(low, high):
            return rng.uniform(low, high, (WORLDS, 1))

        self.radius, self.height, self.turn = draw(1.5, 2.5), draw(1.5, 2.5), draw(-3, 3)
        self.stretch, self.reshaping_time = draw(1.3, 2.0), draw(3, 6)
        self.size, self.period, self.fade = draw(0.15, 0.4), draw(2.5, 5), draw(1, 6)
        self.stagger = draw(0, 0.4) * np.arange(DRONES)
        self.gain, self.fault_time = draw(0.05, 0.15), draw(12, 30)
        self.target_ticks = rng.choice([2, 5, 10, 20], WORLDS)

    def targets(self, time):
        """The positions (worlds, drones, 3) and the headings (worlds, 1)."""
        angle, heading = 2 * np.pi * np.arange(DRONES) / DRONES, self.turn * ease(time, TURN, 10)
        wave = self.size * np.sin(2 * np.pi * time / self.period + 2 * angle)
        wave *= ease(time, DANCE, self.fade) - ease(time, LANDING - 3, 3)
        stretch = 1 + (self.stretch - 1) * ease(time, RESHAPE, self.reshaping_time)
        flat = (self.radius + wave) * (stretch * np.cos(angle) + 1j * np.sin(angle))
        flat = flat * np.exp(1j * heading) + 5 * ease(time, TURN, 15)
        lands = (np.arange(WORLDS) < HEALTHY_WORLDS)[:, None]
        aloft = ease(time, TAKE_OFF + self.stagger, 4) - lands * ease(
            time, LANDING + self.stagger, 4
        )
        return np.stack([flat.real, flat.imag, self.height * aloft + wave], axis=2), heading


def fly(drone, missions):
    """For each tick, the positions and the quaternions of all worlds."""
    data, step = simulator(drone)
    start = missions.targets(0.0)[0].astype(np.float32)
    data = data.replace(states=data.states.replace(pos=start))
    told, positions, rotations = np.zeros((WORLDS, DRONES, 16), np.float32), [], []
    for tick in range(round(END / TICK)):
        time = TICK * tick
        positions.append(np.asarray(data.states.pos, dtype=float))
        rotations.append(np.asarray(data.states.quat, dtype=float))
        is_due = time > missions.fault_time[:, 0]
        if tick % CONTROL_TICKS == 0:
            seen = max(tick - LATENCY_TICKS, 0)
            target, heading = missions.targets(time)
            error = positions[seen] - missions.targets(TICK * seen)[0]
            gain = np.where(is_due & np.isin(np.arange(WORLDS), HIGH_GAIN), 2, missions.gain[:, 0])
            told[..., :3] = target + gain[:, None, None] * (RING @ error - 2 * error)
            told[..., 3:6] = (missions.targets(time + TICK)[0] - target) / TICK
            told[..., 11], told[..., 12] = np.sin(heading / 2), np.cos(heading / 2)
        data = step(data, told.copy())
        rotors = np.array(data.states.rotor_vel)
        rotors[is_due & np.isin(np.arange(WORLDS), NO_THRUST), 3] = 0
        data = data.replace(states=data.states.replace(rotor_vel=rotors))
    return np.array(positions), np.array(rotations)


def watch(missions, world, positions, rotations, rng, has_targets=True):
    """The times and the reports of one world, with no setting but the links."""
    monitor, names, seen = Monitor(Settings(links=LINKS)), [f"cf{k}" for k in range(DRONES)], []
    for tick in range(len(positions)):
        time = 1 + TICK * tick
        if not np.isfinite(positions[tick, world]).all():
            break
        if tick % POSE_TICKS == 0:
            measured = positions[tick, world] + rng.normal(0, POSE_NOISE, (DRONES, 3))
            for name, position, rotation in zip(
                names, measured, rotations[tick, world], strict=True
            ):
                monitor.add_pose(time, name, position, rotation)
        if has_targets and tick % missions.target_ticks[world] == 0:
            targets, headings = missions.targets(TICK * tick)
            rotation = Rotation.from_rotvec([0, 0, headings[world, 0]]).as_quat()
            for name, target in zip(names, targets[world], strict=True):
                monitor.add_target(time, name, target, rotation)
        if tick % REPORT_TICKS == 0:
            seen.append((TICK * tick, monitor.report(time)))
    return seen


def crash_time(world, positions):
    """When a drone first hits the floor, although it should be flying."""
    times = TICK * np.flatnonzero((positions[:, world, :, 2] < 0.05).any(axis=1))
    is_flying = (times > TURN) & ((times < LANDING) | (world >= HEALTHY_WORLDS))
    return times[is_flying].min(initial=np.inf)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--flights", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=100)
    args = parser.parse_args()
    stable, untold, codes, after_crash = [], [], Counter(), []
    for seed in range(args.first_seed, args.first_seed + args.flights):
        rng, drone = np.random.default_rng(seed), DRONE_TYPES[seed % len(DRONE_TYPES)]
        missions = Missions(rng)
        flown = fly(drone, missions)
        for world in range(WORLDS):
            seen, crash = watch(missions, world, *flown, rng), crash_time(world, flown[0])
            if crash < np.inf:
                later = [t for t, r in seen if t > crash and r.status == Status.STABLE]
                after_crash.append(len(later))
                outcome = (
                    f"crashes at {crash:.1f} s, then STABLE in {len(later)} reports {later[:3]}"
                )
            elif world < HEALTHY_WORLDS:
                found = Counter(each.code for _, report in seen for each in report.findings)
                stable += [report.status == Status.STABLE for _, report in seen]
                blind = watch(missions, world, *flown, rng, has_targets=False)
                untold += [report.status == Status.STABLE for _, report in blind]
                codes, outcome = codes + found, f"healthy, with the findings {dict(found)}"
            else:
                outcome = f"has a fault, stays up, and ends {seen[-1][1].status.name}"
            print(f"seed {seed}, {drone}, world {world}: {outcome}", flush=True)
    print(f"Healthy: STABLE in {np.mean(stable):.2%} of {len(stable)} reports. {dict(codes)}")
    print(f"The same with no targets: STABLE in {np.mean(untold):.2%}.")
    print(
        f"Crashed: {len(after_crash)} missions, {np.count_nonzero(after_crash)} STABLE afterwards."
    )
    raise SystemExit(int(np.mean(stable) < 0.99 or any(after_crash)))


if __name__ == "__main__":
    main()
