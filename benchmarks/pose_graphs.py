"""Reading and analysing pose graphs, against the eigensolve inside that same run.

scripts/run python benchmarks/pose_graphs.py FILE...
"""

import sys
import time
from pathlib import Path

from dq_eigen_ros.formation import analyze
from dq_eigen_ros.formation.spectrum import eigenvalues as spectrum
from dq_eigen_ros.offline.snapshots.reader import read_snapshot
from dq_eigen_ros.solver import eigvalsh
from dq_eigen_ros.solver.backend import default_method

solves = []


def timed_eigvalsh(matrix, **options):
    start = time.perf_counter()
    values = eigvalsh(matrix, **options)
    solves.append(time.perf_counter() - start)
    return values


default_method()
spectrum.eigvalsh = timed_eigvalsh
for path in map(Path, sys.argv[1:]):
    solves.clear()
    start = time.perf_counter()
    report = analyze(read_snapshot(path).measurements)
    total = time.perf_counter() - start
    print(
        f"{path.name}: {len(report.agents)} agents, {len(report.links)} links, "
        f"{report.status.name}; {total:.1f} s, which is {total / sum(solves):.2f} times its "
        f"eigensolve of {sum(solves):.1f} s"
    )
