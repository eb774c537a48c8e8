"""Seeded fleets that measure positions or ranges, with the truth worked out by NumPy and SciPy."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dq_eigen_ros.formation import Measurement, Range, Settings, analyze

KINDS = ("ranges", "positions", "mixed")
NOISE = 0.02  # m, on each axis
REDUNDANT = 0.15  # the share of a link's error in length that the fit to all lengths leaves in it


class Fleet(NamedTuple):
    position: np.ndarray
    rotation: Rotation
    pairs: np.ndarray
    kinds: list
    """Of each pair: "ranges", "positions" or "poses"."""
    planar: bool

    def measurements(self, rng, noise=NOISE, fault=None):
        """Positions are measured both ways. `fault` is a pair's number: it is 1 m off one way."""
        found = []
        for number, ((a, b), kind) in enumerate(zip(self.pairs, self.kinds, strict=True)):
            for i, j in [(a, b), (b, a)][: 2 if kind == "positions" else 1]:
                offset = self.rotation[i].inv().apply(self.position[j] - self.position[i])
                error = rng.normal(size=3) * [1, 1, not self.planar]
                error *= (number == fault and i == a) / np.linalg.norm(error)
                if kind == "ranges":
                    distance = np.linalg.norm(offset) + np.sign(error[0]) + rng.normal(0, noise)
                    found.append(Range(name(i), name(j), distance))
                    continue
                turn = (self.rotation[i].inv() * self.rotation[j]).as_quat()
                offset += error + rng.normal(0, noise, 3)
                found.append(
                    Measurement(name(i), name(j), offset, turn if kind == "poses" else None)
                )
        return found

    def shares(self):
        """How much of an error in each pair's length the other lengths reveal, from 0 to 1."""
        offset = self.position[self.pairs[:, 1]] - self.position[self.pairs[:, 0]]
        ends = np.eye(len(self.position))
        incidence = ends[self.pairs[:, 1]] - ends[self.pairs[:, 0]]
        along = offset / np.linalg.norm(offset, axis=1, keepdims=True)
        rigidity = (incidence[..., None] * along[:, None]).reshape(len(along), -1)
        return 1 - np.diag(rigidity @ np.linalg.pinv(rigidity, 1e-9))


def name(k):
    return f"r{k:02d}"


def random_fleet(rng, kind, planar=None, neighbours=None):
    """5 to 20 robots, at least 1.5 m apart. Each is linked to its nearest `neighbours`."""
    count, planar = int(rng.integers(5, 21)), bool(rng.integers(2)) if planar is None else planar
    side, position = 3 * count ** (1 / (2 if planar else 3)), []
    while len(position) < count:
        place = rng.uniform(0, side, 3) * [1, 1, not planar]
        if all(np.linalg.norm(place - other) > 1.5 for other in position):
            position.append(place)
    position = np.array(position)
    turns = (
        np.outer(rng.uniform(-3, 3, count), [0, 0, 1]) if planar else rng.normal(size=(count, 3))
    )
    neighbours = neighbours or int(rng.integers(4 if planar else 6, 11))
    nearest = np.argsort(np.linalg.norm(position[:, None] - position, axis=2))[
        :, 1 : neighbours + 1
    ]
    pairs = sorted({(min(a, b), max(a, b)) for a, row in enumerate(nearest.tolist()) for b in row})
    kinds = [
        rng.choice(["ranges", "positions", "poses"]) if kind == "mixed" else kind for _ in pairs
    ]
    return Fleet(position, Rotation.from_rotvec(turns), np.array(pairs), kinds, planar)


def suspects(report):
    return {link.agents for link in report.links if link.suspect}


def trial(kind, seed):
    """Whether a healthy fleet has a suspect; and if a link is redundant, whether a fault on it is
    named, and whether it is named alone. Every other fleet declares its noise."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    fleet = random_fleet(rng, kind)
    settings = Settings(planar=fleet.planar, translation_noise=NOISE * (seed % 2))
    alarm = bool(suspects(analyze(fleet.measurements(rng), settings)))
    if not (redundant := np.flatnonzero(fleet.shares() > REDUNDANT)).size:
        return alarm, None, None
    fault = rng.choice(redundant)
    named = suspects(analyze(fleet.measurements(rng, fault=fault), settings))
    wrong = tuple(map(name, fleet.pairs[fault]))
    return alarm, wrong in named, named == {wrong}
