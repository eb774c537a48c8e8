"""Formations with known poses, built with SciPy and not with the code under test."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from dq_eigen_ros.formation import Measurement

FAULTS = {"0.5 m": (0.5, 0), "0.3 rad": (0, 0.3), "half turn": (0, np.pi)}
RANGE_NOISE = {"translation_noise": 0.02, "rotation_noise": 0.005, "noise_range": 1.0}


def name(k):
    return f"r{k:02d}"


def ring(n):
    return [(k, (k + 1) % n) for k in range(n)]


def complete(n):
    return list(itertools.combinations(range(n), 2))


def random_graph(n, links, rng, reach=1):
    """A ring, each agent joined to the next `reach`, with random chords up to `links` in all."""
    pairs = {tuple(sorted((k, (k + d) % n))) for k in range(n) for d in range(1, reach + 1)}
    while len(pairs) < links:
        pairs.add(tuple(sorted(rng.choice(n, 2, replace=False).tolist())))
    return sorted(pairs)


def random_poses(n, rng):
    return rng.uniform(-5, 5, (n, 3)), Rotation.from_quat(rng.normal(size=(n, 4)))


def circle_poses(n, radius=2.0):
    """Robots on a circle, facing along it."""
    angles = 2 * np.pi * np.arange(n) / n
    positions = radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(n)])
    return positions, Rotation.from_rotvec(np.outer(angles + np.pi / 2, [0, 0, 1]))


def measure(poses, pairs, rng=None, weights=None):
    """Exact measurements or, given `rng`, with 1 cm and 2 mrad of noise on each axis."""
    positions, rotations = poses
    first, second = np.array(pairs).T
    back = rotations[first].inv()
    offsets, turns = back.apply(positions[second] - positions[first]), back * rotations[second]
    if rng is not None:
        offsets += rng.normal(0, 0.01, offsets.shape)
        turns = turns * Rotation.from_rotvec(rng.normal(0, 0.002, offsets.shape))
    weights = np.ones(len(pairs)) if weights is None else weights
    rows = zip(first, second, offsets, turns.as_quat(), weights, strict=True)
    return [Measurement(name(i), name(j), t, q, w) for i, j, t, q, w in rows]


def ranging_fleet(seed, faulty):
    """20 agents on 10 x 10 m with 50 short links, and noise that grows with range; the culprits.

    Each agent is linked to its three nearest, and the shortest other pairs make up the number.
    """
    rng = np.random.default_rng(seed)
    while True:
        positions, rotations = random_poses(20, rng)
        positions[:, 2] /= 5
        distance = np.linalg.norm(positions[:, None] - positions, axis=2)
        pairs = {
            tuple(sorted((i, j))) for i in range(20) for j in distance[i].argsort()[1:4].tolist()
        }
        others = sorted(set(complete(20)) - pairs, key=distance.__getitem__)
        pairs = sorted([*pairs, *others[: 50 - len(pairs)]])
        if np.linalg.eigvalsh(plain_laplacian(20, pairs))[1] > 0.2:
            break
    measurements = [
        corrupt(m, *rng.normal(0, np.linalg.norm(m.translation), (2, 3)) * [[0.02], [0.005]])
        for m in measure((positions, rotations), [rng.permutation(each) for each in pairs])
    ]
    if not faulty:
        return measurements, set()
    return measurements, {inject(measurements, rng.integers(50), list(FAULTS)[seed % 3], rng)}


def inject(measurements, k, fault, rng):
    shift, turn = np.outer(FAULTS[fault], direction(rng))
    measurements[k] = corrupt(measurements[k], shift, turn)
    return pair(measurements[k])


def direction(rng):
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def corrupt(m, shift=(0, 0, 0), turn=(0, 0, 0)):
    rotation = Rotation.from_quat(m.rotation_xyzw) * Rotation.from_rotvec(turn)
    return replace(m, translation=np.add(m.translation, shift), rotation_xyzw=rotation.as_quat())


def negate(m):
    return replace(m, rotation_xyzw=np.negative(m.rotation_xyzw))


def reverse(m):
    back = Rotation.from_quat(m.rotation_xyzw).inv()
    return Measurement(m.target, m.observer, -back.apply(m.translation), back.as_quat(), m.weight)


def pair(m):
    return tuple(sorted((m.observer, m.target)))


def suspects(report):
    return {tuple(link.agents) for link in report.links if link.suspect}


def plain_laplacian(n, pairs, weights=None):
    laplacian = np.zeros((n, n))
    for (i, j), w in zip(pairs, np.ones(len(pairs)) if weights is None else weights, strict=True):
        laplacian[[i, j, i, j], [i, j, j, i]] += [w, w, -w, -w]
    return laplacian
