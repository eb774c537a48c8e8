"""Seeded fleets under a consensus on the full pose: the margin, the alarms and the false alarms.

OPENBLAS_NUM_THREADS=1 scripts/run python benchmarks/attitudes.py [--runs 80]
"""

import argparse
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import full_poses as loops
import numpy as np


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=80, help="unstable ones, and as many healthy")
    parser.add_argument("--first-seed", type=int, default=2000)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    with ProcessPoolExecutor() as pool:
        ratios = np.divide(*np.transpose(list(pool.map(loops.margins, seeds[: args.runs // 2]))))
        print(
            f"Declared margin over simulated, in {len(ratios)} fleets: {ratios.min():.3f} to "
            f"{ratios.max():.3f}.",
            flush=True,
        )
        cycles = []
        for seed, result in zip(seeds, pool.map(loops.detection, seeds), strict=True):
            cycles += result[1:] if result else []
            if result and not result[1] <= 5:
                print(f"missed: seed {seed}, {result}")
        print(
            f"Of {len(cycles)} loops that swing, {np.sum(np.array(cycles) <= 5)} are reported "
            f"within five cycles. The median is {np.median(cycles):.1f} cycles.",
            flush=True,
        )
        found = defaultdict(list)
        for kind, codes in pool.map(loops.false_alarms, seeds):
            found[kind] += codes
            found["all"] += codes
    for kind in (*loops.KINDS, "all"):
        counts = dict(Counter(code for codes in found[kind] for code in codes))
        share = np.mean(list(map(bool, found[kind])))
        print(f"{kind:<20}{share:8.2%} of {len(found[kind])} reports have a finding. {counts}")


if __name__ == "__main__":
    main()
