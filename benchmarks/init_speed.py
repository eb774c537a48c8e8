"""The CPU time of `dq-eigen init` on 60 s of ten robots, as a ratio to another revision's.

python benchmarks/init_speed.py [REVISION]
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

from recordings import Flight, Traits
from revisions import ROOT, checkout

ROUNDS = 2  # after one that fills the caches
TEN_ROBOTS = Traits(count=10, seconds=58, period=0.04, lag=0.15, rate=50)
FLIGHTS = {
    "consensus": TEN_ROBOTS,
    "consensus, first commands missed": TEN_ROBOTS._replace(missed=3),
    "a distance law": TEN_ROBOTS._replace(law="distance", body=True),
    "a law that is not known": TEN_ROBOTS._replace(law="bearing"),
}


def cpu_time(sources, arguments, folder):
    program = "import sys; from dq_eigen_ros.offline.cli import main; sys.exit(main(sys.argv[1:]))"
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-c", program, "init", *arguments, "--force"],
        env=os.environ | {"PYTHONPATH": str(sources)},
        cwd=folder,
        check=True,
        capture_output=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(revision="be900ca"):
    for name, traits in FLIGHTS.items():
        with tempfile.TemporaryDirectory() as folder:
            flight = Flight(traits)
            arguments = [flight.record(Path(folder, "bag")), "--links", *flight.link_names]
            times = [
                [cpu_time(sources, arguments, folder) for sources in (ROOT, checkout(revision))]
                for _ in range(ROUNDS + 1)
            ]
        ours, theirs = np.median(times[1:], axis=0)
        print(f"{name}: {ours:.1f} s, which is {ours / theirs:.2f} times {revision}'s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
