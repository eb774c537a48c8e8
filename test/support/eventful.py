"""One short flight with a near miss, a swing and a dropout, for comparing the ways to judge it."""

from itertools import groupby

import numpy as np

SETTINGS = {"pose_topics": ["/{agent}/pose"], "sensing_radius": 4.0, "min_separation": 0.5}
RATE, SECONDS = 50, 13
STORY = [
    ("STABLE",),
    ("DEGRADED", "too_close"),
    ("STABLE",),
    ("DEGRADED", "oscillation"),
    ("STABLE",),
    ("DISCONNECTED", "silent", "split"),
]


def flight():
    """Times, names, and places as complex numbers, in the order of time."""
    rng = np.random.default_rng(0)
    for time in np.arange(RATE * SECONDS) / RATE:
        dip = 1.7 * np.exp(-(((time - 1.5) / 0.35) ** 2))
        swing = 0.15 * np.sin(2 * np.pi * (time - 3) / 0.8) * (3 < time < 7.8)
        places = [1 + 1j, 3 + 1j - dip, 1 + 3j + 1j * swing][: 3 if time < 10.7 else 2]
        for k, place in enumerate(places):
            yield time + 0.003 * k, f"r{k}", place + complex(*rng.normal(0, 0.001, 2))


def story(verdicts):
    """The verdicts without their repeats."""
    return [verdict for verdict, _ in groupby(verdicts)]
