"""`analyze` on 30 agents under each controller, as a multiple of the default's time.

OPENBLAS_NUM_THREADS=1 scripts/run python benchmarks/controllers.py
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import fleets
import numpy as np

from dq_eigen_ros.formation import Settings, analyze

SECOND = {"control_order": 2, "velocity_gain": 2.0, "damping": 0.3}
LED = {"leaders": ["r00", "r07"], "normalize": True}
MODELS = {
    "default": {},
    "leaders, normalised": LED,
    "lag": {"response_time": 0.2},
    "second order": SECOND,
    "directed": {"directed": True},
    "directed, leaders, normalised, second order": {"directed": True, **LED, **SECOND},
    "distance, planar": {"control_law": "distance", "planar": True},
    "squared distance, leaders, normalised, second order": {
        "control_law": "squared_distance",
        **LED,
        **SECOND,
    },
}


def main():
    rng = np.random.default_rng(0)
    for links in (120, 50):  # the second flexes under the distance laws
        times = {name: [] for name in MODELS}
        settings = {
            name: Settings(gain=0.2, control_delay=0.04, control_period=0.02, **each)
            for name, each in MODELS.items()
        }
        for _ in range(200):  # each on a new graph, so that no loop's limits are remembered
            pairs = fleets.ring(30) + [
                p for p in fleets.random_graph(30, links, rng) if p[1] - p[0] not in (1, 29)
            ]
            measurements = fleets.measure(fleets.random_poses(30, rng), pairs, rng)
            analyze(measurements)
            for name in MODELS:
                start = time.perf_counter()
                analyze(measurements, settings[name])
                times[name].append(time.perf_counter() - start)
        reference = np.median(times["default"])
        print(f"{links} links; the default takes {1e3 * reference:.2f} ms")
        for name, samples in times.items():
            print(f"  {name:54} {np.median(samples) / reference:.2f}")


if __name__ == "__main__":
    main()
