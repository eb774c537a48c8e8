"""The gain limit that `dq-eigen init` prints, against the true one of Crazyflies in crazyflow.

    pip install crazyflow '.[bags]'
    python benchmarks/init_limits.py [FIRST_SEED] [COUNT]

The flights are kept in `.ros-env/crazyflow`, and are flown only once.
"""

import re
import struct
import sys
import tempfile
from pathlib import Path

import crazyflow  # noqa: F401  # It sets SciPy up, and so has to be imported before it.
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

from crazyflow_fleets import START, combination, links, recorded_flight
from init_runs import init, printed_limit
from recordings import header, write_bag
from revisions import ROOT


def flight(case):
    path = ROOT / ".ros-env" / "crazyflow" / f"{case.seed}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **recorded_flight(case))
    return dict(np.load(path))


def messages(case, data):
    def stamped(time, position):
        return "PoseStamped", header(time, "world") + struct.pack("<7d", *position, 0, 0, 0, 1)

    for time, fleet in zip(data["pose_times"], data["positions"], strict=True):
        for k, position in enumerate(fleet):
            yield time + case.pose_latency, f"/cf{k}/pose", *stamped(time, position)
    times = data["command_times"]
    first = 0 if case.missed is None else times.searchsorted(START - 1e-6) + case.missed
    for time, fleet in zip(times[first:] + 0.001, data["commands"][first:], strict=True):
        for k, told in enumerate(fleet):
            if case.sends_positions:
                yield time, f"/cf{k}/cmd_position", *stamped(time, told)
            else:
                yield time, f"/cf{k}/cmd_vel", "Twist", struct.pack("<6d", *told, 0, 0, 0)


def main(first=2000, count=48):
    shares, margins, alarms = [], [], 0
    for case in map(combination, range(first, first + count)):
        data = flight(case)
        limit = float(data["limit"])
        if np.isnan(limit):
            print(f"{case.seed}: no gain is stable, so there is nothing to record.")
            continue
        with tempfile.TemporaryDirectory() as folder:
            bag = write_bag(Path(folder, "bag"), messages(case, data))
            result = init(bag, "--links", *(f"cf{a}:cf{b}" for a, b in links(case)))
        shares.append(printed_limit(result) / limit)
        margin = re.search(r"Gain margin: ([\d.]*\d)", result.output)
        margins.append(float(margin[1]) * case.share if margin else np.nan)
        alarms += "[unstable_loop]" in result.output
        gain = result.values.get("gain", np.nan) / (case.share * limit)
        print(
            f"{case.seed}: over the true value, limit {shares[-1]:.2f}, margin {margins[-1]:.2f}, "
            f"gain {gain:.2f}; {case.drone}, {case.command}, {case.controller}, {case.graph} of "
            f"{case.count}, missed {case.missed}",
            flush=True,
        )
    shares = np.array(shares)
    print(f"{len(shares)} combinations. Limits above the true one: {np.sum(shares > 1)}.")
    print(f"Within 30% of it: {np.sum((shares >= 0.7) & (shares <= 1))}.")
    print(f"Lower than that: {np.sum(shares < 0.7)}. No limit: {np.isnan(shares).sum()}.")
    for name, values in [("Printed limit", shares), ("The file's margin", margins)]:
        low, middle, high = np.nanquantile(values, [0, 0.5, 1])
        print(f"{name} over the true one: {low:.2f} to {high:.2f}, median {middle:.2f}.")
    print(f"Files that call their own flight's loop unstable: {alarms}.")
    return int(np.any(shares > 1) or np.mean(shares >= 0.7) < 0.8)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
