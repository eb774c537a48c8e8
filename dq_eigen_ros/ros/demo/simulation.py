"""The demo's fleet: robots that travel in formation, and the mishaps that they meet."""

import heapq
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...algebra import Complexes
from ...formation import Measurement, Settings
from ...formation.measurement import as_pose
from ...formation.settings import CONSENSUS, has_response

DURATION = 75.0  # s, after which the mishaps begin again
BAD_SENSOR = (8.0, 11.5)  # s
ASTRAY = (15.0, 22.3, 28.0)  # s: when a robot leaves, turns round, and is back
TIGHT = (30.0, 41.0)  # s: when the gains go up, and when they come down again
TIGHT_GAIN = 1.2  # meanwhile, unless it is higher anyway
CREEP, MAX_CREEP = 0.08, 0.32  # s per s, and s: the delay that is added meanwhile
MAX_COMMAND = 1.5  # m/s or m/s^2, meanwhile
RESHAPING = (48.0, 56.0)  # s: the plan narrows the formation, and widens it again
NARROWING = 0.4  # the share of its width that it then gives up
BAD_HEADING = (57.0, 66.0)  # s: one robot's heading loop is mistuned
BAD_HEADING_GAIN, BAD_HEADING_DELAY = 8.0, 0.3  # 1/s and s, meanwhile
TURNER = 3  # that robot's number
MAX_TURN_RATE = 1.5  # rad/s, of that robot
TARGET_PERIOD = 0.1  # s between two targets of a robot
TARGET_FRAME = "formation"  # It travels with the fleet. Only the targets' offsets matter.
STRAY_SPEED = 2.2  # m/s
SENSOR_FAULT = 0.8  # m
POSITION_NOISE, ROTATION_NOISE = 0.01, 0.003  # m and rad, on each axis
SPEED, TURN_RATE = 1.0, 0.15  # m/s and rad/s, of the whole formation
HEADING_GAIN = 0.5  # 1/s
TOP_SPEED = 500.0  # m/s, which keeps an unstable fleet finite
LATENCY = (0.01, 0.07)  # s: each robot's lies in this range


class Message(NamedTuple):
    arrival: float
    stamp: float
    observer: str
    measurements: list[Measurement]


class Target(NamedTuple):
    """Where a robot should be, in TARGET_FRAME."""

    stamp: float
    agent: str
    translation: tuple[float, ...]
    rotation_xyzw: tuple[float, ...]


def _heading(rotation_xyzw: tuple[float, ...]) -> float:
    return 2 * float(np.arctan2(rotation_xyzw[2], rotation_xyzw[3]))


class Simulation:
    """Each robot sees the two before it and, unless links are directed, the two after it.

    The declared controller acts on top of the formation's planned travel. Positions and velocities
    are complex numbers. Headings follow by first-order consensus.
    """

    def __init__(self, settings: Settings) -> None:
        slots = settings.target_formation or {}
        if len(slots) < 5:
            raise ValueError("target_formation: the simulator needs five or more agents")
        if not settings.control_period:
            raise ValueError("control_period: the simulator needs a period over 0")
        if settings.control_law != CONSENSUS:
            raise ValueError("control_law: the simulator runs consensus only")
        other_gains = settings.integral_gain, settings.slot_gain, settings.rotation_gain
        if has_response(settings) or any(other_gains):
            raise ValueError(
                "response_numerator, response_denominator, integral_gain, slot_gain and "
                "rotation_gain: the simulator has none of these; leave them at their defaults"
            )
        self.names = list(slots)
        self._settings, self._period, self._steps = settings, settings.control_period, 0
        self._rng = rng = np.random.default_rng(4)
        self._slot = np.array([complex(*t[:2]) for t, _ in slots.values()])
        self._slot_heading = np.array([_heading(q) for _, q in slots.values()])
        n = len(slots)
        self._position = self._slot + 0.9 * (rng.normal(size=n) + 1j * rng.normal(size=n))
        self._heading = self._slot_heading + rng.uniform(-0.3, 0.3, n)
        self._latency = rng.uniform(*LATENCY, n)
        self._velocity = np.zeros(n, dtype=complex)  # besides the cruise
        self._command, self._turn_rate = np.zeros(n, dtype=complex), np.zeros(n)
        longest = round((settings.control_delay + MAX_CREEP) / self._period) + 1
        self._commands = [deque([0j] * longest, longest) for _ in range(n)]  # newest first
        self._in_transit: list[Message] = []
        self._mistuned_turns = deque([0.0], round(BAD_HEADING_DELAY / self._period) + 1)
        self._targets_sent = 0

    @property
    def time(self) -> float:
        return self._steps * self._period / len(self.names)

    @property
    def _story_time(self) -> float:
        return self.time % DURATION

    @property
    def _is_mistuned(self) -> bool:
        return BAD_HEADING[0] <= self._story_time < BAD_HEADING[1]

    def events(self) -> list[tuple[float, str]]:
        """What happens when, in words."""
        _, seer, seen, turner, leaver, *_ = self.names
        plan = "The plan narrows the formation for a while. The targets say so, and it is no alarm."
        return [
            (0.0, f"{len(self.names)} robots start from scattered positions, and travel a curve."),
            (BAD_SENSOR[0], f"{seer} starts to see {seen} {SENSOR_FAULT} m from where it is."),
            (BAD_SENSOR[1], f"The sensor of {seer} recovers."),
            (ASTRAY[0], f"{leaver} falls behind."),
            (ASTRAY[1], f"{leaver} catches up."),
            (
                TIGHT[0],
                "The gain goes up, and the delay starts to creep. Nobody tells the monitor.",
            ),
            (TIGHT[1], "The gain is lowered again."),
            *([(RESHAPING[0], plan)] if self._settings.target_topics else []),
            (BAD_HEADING[0], f"The heading loop of {turner} gets too high a gain."),
            (BAD_HEADING[1], f"The heading loop of {turner} is tuned again."),
        ]

    def targets_until(self, time: float) -> list[Target]:
        """Those that are due by then, and have not been given yet."""
        targets = []
        while (stamp := self._targets_sent * TARGET_PERIOD) <= time:
            self._targets_sent += 1
            places = zip(self.names, self._slots_at(stamp), self._slot_heading, strict=True)
            targets += [
                Target(stamp, name, (z.real, z.imag, 0.0), (0, 0, np.sin(a / 2), np.cos(a / 2)))
                for name, z, a in places
            ]
        return targets

    def _slots_at(self, time: float) -> Complexes:
        """The plan changes the shape only for a monitor that listens to the targets."""
        progress = np.interp(time % DURATION, RESHAPING, (0, 1))
        share = NARROWING * np.sin(np.pi * progress) ** 2 if self._settings.target_topics else 0
        return self._slot - 1j * share * (self._slot - self._slot.mean()).imag

    def run_until(self, time: float) -> list[Message]:
        """The messages that arrive by then. The robots measure in turn, each once a period."""
        while self.time < time:
            self._control(self._steps % len(self.names))
            self._move(self._period / len(self.names))
            self._steps += 1
        arrived = []
        while self._in_transit and self._in_transit[0].arrival <= time:
            arrived.append(heapq.heappop(self._in_transit))
        return arrived

    def _move(self, step: float) -> None:
        settings = self._settings
        if settings.control_order == 2:
            self._velocity += step * (self._command - settings.damping * self._velocity)
        else:
            self._velocity += (
                (self._command - self._velocity) * step / max(settings.response_time, step)
            )
        self._velocity /= np.maximum(np.abs(self._velocity) / TOP_SPEED, 1)
        course = np.exp(1j * (self._heading - self._slot_heading))
        if ASTRAY[0] <= self._story_time < ASTRAY[1]:
            self._velocity[4] = -STRAY_SPEED * course[4]
        elif ASTRAY[1] <= self._story_time < ASTRAY[2]:
            home = (
                self._position[3] + (self._slot[4] - self._slot[3]) * course[3] - self._position[4]
            )
            self._velocity[4] = home / max(abs(home) / STRAY_SPEED, 1.0)
        if self._is_mistuned:  # Its wheels let it travel sideways, so only its heading swings.
            course[TURNER] = course[TURNER - 1]
        slots, next_slots = self._slots_at(self.time), self._slots_at(self.time + step)
        cruise = SPEED + 1j * TURN_RATE * (slots - slots.mean()) + (next_slots - slots) / step
        self._position += step * (cruise * course + self._velocity)
        self._heading += step * (TURN_RATE + self._turn_rate)

    def _control(self, i: int) -> None:
        """Robot i measures, sets its command by what it sees, and sends the measurements."""
        n, settings = len(self.names), self._settings
        distance = np.abs(self._position - self._position[i])
        around = (i - 2, i - 1) if settings.directed else (i - 2, i - 1, i + 1, i + 2)
        neighbours = [
            j % n for j in around if distance[j % n] <= (settings.sensing_radius or np.inf)
        ]
        seen = [self._sense(i, j) for j in neighbours]
        command, turn_rate, total, slots = 0j, 0.0, 0.0, self._slots_at(self.time)
        heeded = [] if self.names[i] in settings.leaders else zip(neighbours, seen, strict=True)
        for j, measurement in heeded:
            wanted = (slots[j] - slots[i]) * np.exp(-1j * self._slot_heading[i])
            error = (complex(*measurement.translation[:2]) - wanted) * np.exp(1j * self._heading[i])
            weight = np.exp(-0.5 * (distance[j] / (settings.weight_sigma or np.inf)) ** 2)
            closing = self._velocity[j] - self._velocity[i]
            command += weight * (settings.gain * error + settings.velocity_gain * closing)
            total += weight
            turn = _heading(as_pose(measurement)[0][1])
            turn -= self._slot_heading[j] - self._slot_heading[i]
            turn_rate += HEADING_GAIN * np.angle(np.exp(1j * turn))
        command /= total if settings.normalize and total else 1
        if TIGHT[0] <= self._story_time < TIGHT[1]:
            command *= max(TIGHT_GAIN / settings.gain, 1)
            command /= max(abs(command) / MAX_COMMAND, 1)
        if i == TURNER:
            mean_error = turn_rate / HEADING_GAIN / max(len(neighbours), 1)
            hasty = np.clip(BAD_HEADING_GAIN * mean_error, -MAX_TURN_RATE, MAX_TURN_RATE)
            self._mistuned_turns.appendleft(hasty)
            turn_rate = self._mistuned_turns[-1] if self._is_mistuned else turn_rate
        self._commands[i].appendleft(command)
        creep = min(max(CREEP * (self._story_time - TIGHT[0]), 0), MAX_CREEP)
        lag = round((settings.control_delay + creep) / self._period)
        self._command[i], self._turn_rate[i] = self._commands[i][lag], turn_rate
        arrival = self.time + self._latency[i] + self._rng.uniform(0, 0.005)
        heapq.heappush(self._in_transit, Message(arrival, self.time, self.names[i], seen))

    def _sense(self, i: int, j: int) -> Measurement:
        shift, twist = self._rng.normal(size=(2, 3)) * [[POSITION_NOISE], [ROTATION_NOISE]]
        offset = (self._position[j] - self._position[i]) * np.exp(-1j * self._heading[i])
        if (i, j) == (1, 2) and BAD_SENSOR[0] <= self._story_time < BAD_SENSOR[1]:
            offset += SENSOR_FAULT
        twist[2] += np.angle(np.exp(1j * (self._heading[j] - self._heading[i])))
        translation = np.array([offset.real, offset.imag, 0.0]) + shift
        rotation = Rotation.from_rotvec(twist).as_quat()
        return Measurement(self.names[i], self.names[j], translation.tolist(), rotation.tolist())
