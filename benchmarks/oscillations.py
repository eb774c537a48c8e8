"""Seeded closed loops: how soon an instability is reported, and how often a healthy fleet is.

OPENBLAS_NUM_THREADS=1 scripts/run python benchmarks/oscillations.py [--runs 120]
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import closed_loops as loops
import numpy as np


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=120, help="unstable ones, and as many healthy")
    parser.add_argument("--first-seed", type=int, default=3600)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    found, alarms = defaultdict(list), defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for seed, result in zip(seeds, pool.map(loops.detection, seeds), strict=True):
            for group in (result[0]["law"], "all") if result else ():
                found[group].append(result[1:])
            if result and not (result[1] <= 5 and abs(result[2]) < 0.1):
                print(f"missed: seed {seed}, {result}")
        for traits, flags in pool.map(loops.false_alarms, seeds):
            alarms[traits["law"]] += flags
            alarms["all"] += flags
    print("law           runs that swing  in time, period right  median cycles  false alarms")
    for law in (*loops.LAWS, "all"):
        cycles, error = np.array(found[law]).T
        right = np.count_nonzero((cycles <= 5) & (np.abs(error) < 0.1))
        print(
            f"{law:<14}{len(cycles):15}{right:23}{np.median(cycles):15.1f}"
            f"{np.mean(alarms[law]):14.2%} of {len(alarms[law])} reports"
        )


if __name__ == "__main__":
    main()
