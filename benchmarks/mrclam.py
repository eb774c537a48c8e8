"""Five real robots that measure each other's range and bearing: how often a link is suspect.

    scripts/run python benchmarks/mrclam.py FOLDER [--timeout 1 5 30] [--noise 0.1]

FOLDER holds one dataset of the UTIAS Multi-Robot Cooperative Localization and Mapping collection
(Leung, Halpern, Barfoot and Liu, IJRR 2011), with its Barcodes.dat and Robot*_Measurement.dat.
With --fault, every sighting of robot2 by robot1 is made too long by so many metres.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.formation import Measurement, Settings

ROBOTS = range(1, 6)


def sightings(folder, fault):
    """Of robots only, since the landmarks are no part of the formation."""
    robot_of = {code: int(k) for k, code in np.loadtxt(folder / "Barcodes.dat") if k in ROBOTS}
    for k in ROBOTS:
        for time, code, distance, bearing in np.loadtxt(folder / f"Robot{k}_Measurement.dat"):
            if robot_of.get(code, k) != k:
                distance += fault * ((k, robot_of[code]) == (1, 2))
                offset = distance * np.cos(bearing), distance * np.sin(bearing), 0.0
                yield time, Measurement(f"robot{k}", f"robot{robot_of[code]}", offset, None)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--timeout", type=float, nargs="+", default=[1.0, 5.0, 30.0])
    parser.add_argument("--noise", type=float, default=0.1)
    parser.add_argument("--fault", type=float, default=0.0)
    parser.add_argument("--rate", type=float, default=2.0)
    args = parser.parse_args()
    seen = sorted(sightings(args.folder, args.fault), key=lambda each: each[0])
    for timeout in args.timeout:
        declared = {"translation_noise": args.noise, "timeout": timeout, "rate": args.rate}
        monitor = Monitor(Settings(**declared, planar=True))
        for time, measurement in seen:
            monitor.add_measurement(time, measurement)
        reports = [monitor.report(t) for t in np.arange(seen[0][0], seen[-1][0], 1 / args.rate)]
        checked = sum(any(link.verifiable for link in report.links) for report in reports)
        counts = Counter(code for r in reports for code in {each.code for each in r.findings})
        counts.update(report.status.name for report in reports)
        print(f"timeout {timeout:g} s: {len(reports)} reports, {checked} with a link to check")
        print("  " + ", ".join(f"{k} {n / len(reports):.2%}" for k, n in counts.most_common()))


if __name__ == "__main__":
    main()
