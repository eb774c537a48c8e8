"""What the outlook adds to a report on 100 moving agents: velocities, rate, gradient and forecast.

OPENBLAS_NUM_THREADS=1 scripts/run python benchmarks/outlook.py
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import numpy as np
from flights import Flight, steps

from dq_eigen_ros.fleet.motion import tracker
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.formation import conclusion

spent, whole = [], []


def timed(module, name, times=spent):
    function = getattr(module, name)

    def wrapper(*arguments):
        start = time.perf_counter()
        result = function(*arguments)
        times.append(time.perf_counter() - start)
        return result

    setattr(module, name, wrapper)


def main():
    timed(Pipeline, "step", whole)
    timed(tracker, "kinematics")
    timed(conclusion, "outlook")
    timed(conclusion, "forecast")
    flight = Flight(count=100, weave=0.3, yaw_rate=0.2, speed=1)
    flight.slots = 3.5 * np.array([(k % 10, k // 10, 0.0) for k in range(100)])
    inputs = {
        "relative poses": (flight.sightings(4), {}),
        "poses": (flight.poses(4), {"pose_topics": ["/{agent}/pose"]}),
    }
    for name, (sent, settings) in inputs.items():
        shares = []
        for tick in steps(sent, **settings, sensing_radius=6, weight_sigma=4):
            report, total = tick[2], sum(whole)
            shares.append((sum(spent), total))
            spent.clear()
            whole.clear()
        added, rest = 1e3 * np.median(shares[12:], axis=0)
        print(
            f"{name}, {len(report.links)} links, a split in {report.time_to_disconnect:.0f} s: "
            f"{added:.2f} ms on {rest:.2f} ms, which adds {added / rest:.0%}"
        )


if __name__ == "__main__":
    main()
