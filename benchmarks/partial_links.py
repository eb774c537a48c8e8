"""Fleets with only positions or ranges: how often a fault of 1 m is named, and a healthy link.

OPENBLAS_NUM_THREADS=1 scripts/run python benchmarks/partial_links.py [--runs 500]
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import numpy as np
from partial_fleets import KINDS, trial


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    print("links      healthy with a suspect  faults  named  named alone")
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            results = np.array(list(pool.map(partial(trial, kind), seeds, chunksize=10)), float)
            alarms, named, alone = np.nanmean(results, axis=0)
            faults = np.count_nonzero(~np.isnan(results[:, 1]))
            print(f"{kind:<11}{alarms:22.1%}{faults:8}{named:7.1%}{alone:13.1%}", flush=True)


if __name__ == "__main__":
    main()
