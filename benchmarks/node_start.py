"""From starting the node to its first verdict, with an empty cache and with a warm one.

scripts/run python benchmarks/node_start.py
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import fleets
import live
import numpy as np

from dq_eigen_ros.formation import Status

TURNS = 5


def start(cache, until_compiled=False):
    """In s: the first report, the first STABLE, the kernels if asked for, and Ctrl-C."""
    with live.Bench() as bench:
        fleet = fleets.measure(fleets.circle_poses(6), fleets.ring(6))
        bench.stream("/relative_poses", *live.transforms(fleet))
        monitor, begun = live.Monitor(bench, None, ""), time.monotonic()
        monitor.process = bench.start([live.executable("formation_monitor")], NUMBA_CACHE_DIR=cache)
        monitor.expect(Status.STABLE)
        times = [monitor.reports[0][0] - begun, time.monotonic() - begun]
        if until_compiled:
            monitor.process.wait_for_output("From now on", live.COMPILE_PATIENCE)
        signalled = time.monotonic()
        monitor.process.stop()
        return [*times, signalled - begun, time.monotonic() - signalled]


def main():
    with tempfile.TemporaryDirectory() as folder:
        warm = f"{folder}/warm"
        print(f"empty cache: the kernels take over after {start(warm, True)[2]:.1f} s")
        turns = [[start(f"{folder}/{k}"), start(warm)] for k in range(TURNS)]
    medians = np.median(turns, axis=0)
    for name, (report, stable, _, end) in zip(("empty", "warm"), medians, strict=True):
        print(f"{name}: first report {report:.2f} s, STABLE {stable:.2f} s, Ctrl-C {end:.2f} s")
    print("empty over warm: first report {:.2f}, STABLE {:.2f}".format(*medians[0] / medians[1]))


if __name__ == "__main__":
    main()
