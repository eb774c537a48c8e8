"""`analyze` on 100 agents and 400 links, against the NumPy baseline's eigensolve alone.

OPENBLAS_NUM_THREADS=1 scripts/run python benchmarks/analyze.py
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import fleets
import numpy as np
from baseline import baseline, random_hermitian

from dq_eigen_ros.formation import analyze


def main():
    rng = np.random.default_rng(0)
    # A graph for each case, so that nothing is remembered from the call before.
    clean, shifted, turned = (
        fleets.measure(fleets.random_poses(100, rng), fleets.random_graph(100, 400, rng), rng)
        for _ in range(3)
    )
    shifted[0] = fleets.corrupt(shifted[0], shift=(0.5, 0, 0))
    turned[0] = fleets.corrupt(turned[0], turn=(0, 0, np.pi))
    matrix = random_hermitian(100, rng)
    cases = {
        "baseline eigensolve": lambda: baseline(matrix),
        "analyze, no fault": lambda: analyze(clean),
        "analyze, a 0.5 m fault": lambda: analyze(shifted),
        "analyze, a half-turn fault": lambda: analyze(turned),
    }
    times = {name: [] for name in cases}
    for _ in range(201):
        for name, case in cases.items():
            start = time.perf_counter()
            case()
            times[name].append(time.perf_counter() - start)
    reference = np.median(times["baseline eigensolve"])
    for name, samples in times.items():
        median = np.median(samples)
        print(f"{name:28} {1e3 * median:6.2f} ms  {median / reference:.2f} of the baseline")


if __name__ == "__main__":
    main()
