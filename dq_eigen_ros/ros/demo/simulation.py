"""The demo's fleet: ground robots under consensus control, and the mishaps that they meet."""

from collections.abc import Mapping

import numpy as np

from ...formation import Measurement
from ...formation.measurement import Pose

DURATION = 30.0  # s
BAD_SENSOR = (11.0, 16.0)  # s
DROPOUT = (20.0, 25.0)  # s
SENSOR_FAULT = 0.8  # m
POSITION_NOISE, HEADING_NOISE = 0.01, 0.002  # m, rad


def _heading(rotation_xyzw: tuple[float, ...]) -> float:
    return 2 * float(np.arctan2(rotation_xyzw[2], rotation_xyzw[3]))


class Simulation:
    """Each robot sees the two before it and the two after it. Positions are complex numbers."""

    def __init__(self, slots: Mapping[str, Pose], gain: float, period: float) -> None:
        if len(slots) < 5:
            raise ValueError("target_formation: the simulator needs five or more agents")
        self.names = list(slots)
        self.period = period
        self._gain, self._steps = gain, 0
        self._rng = rng = np.random.default_rng(4)
        self._slot = np.array([complex(*t[:2]) for t, _ in slots.values()])
        self._slot_heading = np.array([_heading(q) for _, q in slots.values()])
        n = len(slots)
        self._position = self._slot + 2.0 * (rng.normal(size=n) + 1j * rng.normal(size=n))
        self._heading = self._slot_heading + rng.uniform(-0.6, 0.6, n)

    @property
    def time(self) -> float:
        return self._steps * self.period

    def events(self) -> list[tuple[float, str]]:
        """What happens when, in words."""
        _, seer, seen, _, leaver, *_ = self.names
        return [
            (0.0, f"{len(self.names)} robots start from scattered positions."),
            (BAD_SENSOR[0], f"{seer} starts to see {seen} {SENSOR_FAULT} m from where it is."),
            (BAD_SENSOR[1], f"The sensor of {seer} recovers."),
            (DROPOUT[0], f"{leaver} drops out."),
            (DROPOUT[1], f"{leaver} comes back."),
        ]

    def step(self) -> list[Measurement]:
        """Measure, and move every robot by its own measurements alone."""
        n, measurements = len(self.names), []
        velocity, turn_rate = np.zeros(n, dtype=complex), np.zeros(n)
        absent = 4 if DROPOUT[0] <= self.time < DROPOUT[1] else None
        for i, j in ((i, (i + k) % n) for i in range(n) for k in (-2, -1, 1, 2)):
            if absent in (i, j):
                continue
            offset, turn = self._sense(i, j)
            rotation = (0.0, 0.0, np.sin(turn / 2), np.cos(turn / 2))
            measurements.append(
                Measurement(self.names[i], self.names[j], (offset.real, offset.imag, 0), rotation)
            )
            wanted = (self._slot[j] - self._slot[i]) * np.exp(-1j * self._slot_heading[i])
            wanted_turn = self._slot_heading[j] - self._slot_heading[i]
            velocity[i] += self._gain * (offset - wanted)
            turn_rate[i] += self._gain * np.angle(np.exp(1j * (turn - wanted_turn)))
        self._position += self.period * velocity * np.exp(1j * self._heading)
        self._heading += self.period * turn_rate
        self._steps += 1
        return measurements

    def _sense(self, i: int, j: int) -> tuple[complex, float]:
        """Where robot i sees robot j, and how it sees it turned."""
        x, y, twist = self._rng.normal(size=3)
        offset = (self._position[j] - self._position[i]) * np.exp(-1j * self._heading[i])
        if (i, j) == (1, 2) and BAD_SENSOR[0] <= self.time < BAD_SENSOR[1]:
            offset += SENSOR_FAULT
        turn = self._heading[j] - self._heading[i]
        return offset + POSITION_NOISE * complex(x, y), turn + HEADING_NOISE * twist
