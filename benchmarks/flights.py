"""False alarms and named faults on simulated flights: the shares of all reports.

scripts/run python benchmarks/flights.py [--flights 10] [--seconds 20]
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import fleets
import numpy as np
from flights import Flight, alarms, named, named_alone, off_by, watch


def half_a_metre(seed, when=lambda frame, t: True):
    return {"fault": off_by(0.5 * fleets.direction(np.random.default_rng(seed)), when=when)}


ROWS = {
    "Healthy, all-round view: any suspect": (alarms, lambda seed: {}),
    "Healthy, 180° view: any suspect": (alarms, lambda seed: {"view": 180}),
    "Healthy, no stamps: any suspect": (alarms, lambda seed: {"stamp": lambda k, t: 0}),
    "0.5 m fault: named alone": (named_alone, half_a_metre),
    "0.5 m in one frame of five: named": (
        named,
        lambda seed: half_a_metre(seed, lambda frame, t: frame % 5 == 2),
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--flights", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=20)
    args = parser.parse_args()
    print("| | 5 Hz | 10 Hz | 30 Hz |\n| --- | --- | --- | --- |")
    for name, (share, options) in ROWS.items():
        shares = []
        for rate in (5, 10, 30):
            sent = (
                Flight(k).sightings(args.seconds, rate, **options(k)) for k in range(args.flights)
            )
            # A fault is not expected to be named in the first second.
            shares.append(share([r for each in sent for r in watch(each, share is not alarms)]))
        print(f"| {name} | {' | '.join(f'{each:.1%}' for each in shares)} |", flush=True)


if __name__ == "__main__":
    main()
