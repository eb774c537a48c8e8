"""How near `dq-eigen init` gets to the true gain margin, in simulated fleets under the three laws.

    python benchmarks/init_accuracy.py [FIRST_SEED] [COUNT]

For each seed it also tries three recordings that cannot tell, and counts the values that are
written all the same and lie further from the truth than their stated uncertainty.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

from init_runs import blind_recordings, init, margin_error, overclaims
from recordings import Flight, random_traits


def main(first=3000, count=40):
    errors, blind = [], {}
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            flight = Flight(random_traits(seed), seed)
            result = init(flight.record(Path(folder, "bag")), "--links", *flight.link_names)
            errors.append(margin_error(result, flight))
            if not abs(errors[-1]) <= 0.2 or overclaims(result, flight):
                print(
                    seed,
                    f"{errors[-1]:+.2f}",
                    overclaims(result, flight),
                    flight.traits,
                    flush=True,
                )
            name, flight, links = blind_recordings(seed)
            result = init(flight.record(Path(folder, "blind")), "--links", *links)
            written = {"gain", "control_delay"} & result.values.keys()
            blind.setdefault(name, []).append(
                [1, len(written), len(wrong := overclaims(result, flight))]
            )
            if wrong:
                print(seed, name, wrong, flush=True)
    errors = np.array(errors)
    print(f"Margin within 20%: {np.sum(np.abs(errors) <= 0.2)} of {count}")
    print(f"No margin: {np.isnan(errors).sum()}. Median error: {np.nanmedian(np.abs(errors)):.1%}")
    print(f"Most optimistic: {np.nanmax(errors):+.1%}")
    for name, rows in blind.items():
        print(
            "{}: {} recordings, {} values written, {} of them wrong".format(name, *np.sum(rows, 0))
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
