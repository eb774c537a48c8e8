"""Naming the wrong link on noisy fleets, beside GTSAM's graduated non-convexity (GNC).

    pip install gtsam   # for this benchmark only
    OPENBLAS_NUM_THREADS=1 python benchmarks/outliers.py [--trials 100]

Both sides are told the true noise. GTSAM gets its chordal initialisation, the truncated least
squares loss, and two inlier thresholds: its default, and ours, which allows for the many links.
"""

import argparse
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import fleets
import gtsam
import numpy as np

from dq_eigen_ros.formation import Settings, analyze

SETTINGS = Settings(**fleets.RANGE_NOISE)


def ours(measurements):
    return fleets.suspects(analyze(measurements, SETTINGS))


def gnc(measurements, confidence=None):
    graph = gtsam.NonlinearFactorGraph()
    for m in measurements:
        x, y, z, w = m.rotation_xyzw
        pose = gtsam.Pose3(gtsam.Rot3.Quaternion(w, x, y, z), np.array(m.translation))
        sigmas = np.repeat([SETTINGS.rotation_noise, SETTINGS.translation_noise], 3)
        noise = gtsam.noiseModel.Diagonal.Sigmas(sigmas * np.linalg.norm(m.translation))
        graph.add(gtsam.BetweenFactorPose3(int(m.observer[1:]), int(m.target[1:]), pose, noise))
    graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), gtsam.noiseModel.Isotropic.Sigma(6, 1e-4)))
    parameters = gtsam.GncLMParams()
    parameters.setKnownInliers([len(measurements)])
    optimizer = gtsam.GncLMOptimizer(graph, gtsam.InitializePose3.initialize(graph), parameters)
    if confidence:
        optimizer.setInlierCostThresholdsAtProbability(confidence)
    optimizer.optimize()
    return {
        fleets.pair(m)
        for m, w in zip(measurements, optimizer.getWeights(), strict=False)
        if w < 0.5
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100, help="clean, and as many with a fault")
    trials = parser.parse_args().trials
    cases = [
        fleets.ranging_fleet(seed, faulty) for faulty in (False, True) for seed in range(trials)
    ]
    methods = {
        "`analyze`": ours,
        "GNC, default threshold": gnc,
        "GNC, threshold at 1% / links": lambda measurements: gnc(measurements, 1 - 0.01 / 50),
    }
    ours(cases[0][0])  # compiles
    print("| | Exactly right, clean | Exactly right, one fault | Precision | Recall | Time, ms |")
    print("| --- " * 6 + "|")
    for name, method in methods.items():
        found, seconds = [], []
        for measurements, _ in cases:
            start = time.perf_counter()
            found.append(method(measurements))
            seconds.append(time.perf_counter() - start)
        pairs = list(zip(found, (culprits for _, culprits in cases), strict=True))
        exact, hits = [a == b for a, b in pairs], sum(len(a & b) for a, b in pairs)
        print(
            f"| {name} | {sum(exact[:trials])} | {sum(exact[trials:])} "
            f"| {hits / sum(map(len, found)):.2f} | {hits / trials:.2f} "
            f"| {1e3 * np.median(seconds):.1f} |"
        )


if __name__ == "__main__":
    main()
