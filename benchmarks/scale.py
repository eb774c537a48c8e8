"""Large formations: a report from a bag, where the sparse verdict pays, and 10,000 agents.

OPENBLAS_NUM_THREADS=1 scripts/run python benchmarks/scale.py

A new link has the frames worked out again for all, and l2 certified again. Where noise puts
links over their limits, the noise test on 1,000 randomly linked agents adds a second or two.
"""

import gc
import itertools
import resource
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import fleets
import numpy as np
from rosbags.rosbag2 import Writer
from scipy.spatial import cKDTree

from dq_eigen_ros.fleet.messages.cdr import RELATIVE_POSES
from dq_eigen_ros.formation import Settings, analysis, analyze
from dq_eigen_ros.formation.spectrum import eigenvalues as spectrum
from dq_eigen_ros.offline.bags.reader import Bag
from dq_eigen_ros.offline.bags.replay import Replay
from dq_eigen_ros.offline.bags.serialization import typestore
from dq_eigen_ros.offline.cli import COLLECTION_THRESHOLDS
from dq_eigen_ros.solver.backend import default_method

RNG = np.random.default_rng(0)


def lattice(n, reach):
    """Poses on a square lattice of 2 m, and the pairs within reach."""
    side = round(n**0.5 + 0.49)
    positions = 2.0 * np.array([(k % side, k // side, 0) for k in range(n)])
    pairs = cKDTree(positions).query_pairs(reach, output_type="ndarray")
    return (positions, fleets.random_poses(n, RNG)[1]), pairs


def seconds(function, turns=5):
    times = []
    for _ in range(turns):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return np.median(times)


def record(path, poses, pairs, rounds, changing):
    """Every agent sends its links once for each report. If `changing`, each has a new link."""

    def make(name, *values):
        return typestore().types[name.replace("/", "/msg/")](*values)

    with Writer(path, version=8) as bag:
        topic = bag.add_connection("/relative_poses", RELATIVE_POSES, typestore=typestore())
        for number in range(rounds):
            seen, now = {}, 10**18 + number * 10**8
            for m in fleets.measure(poses, pairs[: len(pairs) - changing * (rounds - number)], RNG):
                seen.setdefault(m.observer, []).append(m)
            for name, group in seen.items():
                header = make(
                    "std_msgs/Header", make("builtin_interfaces/Time", *divmod(now, 10**9)), name
                )
                parts = [
                    (
                        make("geometry_msgs/Point", *m.translation),
                        make("geometry_msgs/Quaternion", *m.rotation_xyzw),
                    )
                    for m in group
                ]
                message = typestore().types[RELATIVE_POSES](
                    header,
                    [m.target for m in group],
                    [make("geometry_msgs/Pose", *p) for p in parts],
                    np.zeros(0),
                )
                bag.write(topic, now, typestore().serialize_cdr(message, RELATIVE_POSES))


def from_a_bag(name, poses, pairs, changing):
    matrix = fleets.plain_laplacian(1000, pairs)
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder, "bag"), poses, pairs, 26, changing)
        reports = Replay(Bag(Path(folder, "bag")), Settings(), "/").conclusions()
        report = [next(reports) for _ in range(3)][-1][1].report
        turns = [
            (seconds(lambda: next(reports), 1), seconds(lambda: np.linalg.eigvalsh(matrix), 1))
            for _ in range(21)
        ]
    ours, lapack = np.median(turns, axis=0)
    print(
        f"{name}{', changing' * changing}, {len(report.links)} links, {report.status.name}: "
        f"{1e3 * ours:.0f} ms a report, "
        f"which is {ours / lapack:.2f} times eigvalsh's {1e3 * lapack:.0f} ms"
    )


def crossover():
    for n in (100, 150, 200, 300):
        (poses, pairs), times = lattice(n, 3), []
        graphs = itertools.cycle([fleets.measure(poses, pairs[k:], RNG) for k in (0, 1)])
        for analysis.MAX_SIZE in (0, n):
            spectrum.SPARSE_SIZE = analysis.MAX_SIZE
            times.append(seconds(lambda graphs=graphs: analyze(next(graphs)), 9))
        print(f"{n} agents: sparse {1e3 * times[0]:.1f} ms, dense {1e3 * times[1]:.1f} ms")


def main():
    default_method()
    gc.set_threshold(*COLLECTION_THRESHOLDS)  # as in `dq-eigen bag`
    measurements = fleets.measure(*lattice(10_000, 2.1), RNG)
    total, peak = (
        seconds(lambda: analyze(measurements), 1),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    print(f"A grid of 10,000 agents: {total:.1f} s, and {peak / 1e3:.0f} MB for the whole process")
    for changing in (False, True):
        from_a_bag("1,000 agents on a lattice", *lattice(1000, 3), changing)
        pairs = RNG.permutation(fleets.random_graph(1000, 3800, RNG))
        from_a_bag("1,000 agents linked at random", fleets.random_poses(1000, RNG), pairs, changing)
    crossover()


if __name__ == "__main__":
    main()
