"""The CPU time of `dq-eigen bag`, against that of only decoding the same bag with rosbags.

Both run as new processes and in turns, so imports count. Ten robots send their poses at 30 Hz for
60 s. The kernels are cached beforehand.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import numpy as np
import recordings

from dq_eigen_ros.solver.backend import default_method

ROOT = Path(__file__).resolve().parents[1]
ROBOTS, SECONDS, FREQUENCY = 10, 60, 30
DECODE = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""


def messages():
    """A ring that drives along and turns, with 2 mm of noise."""
    rng = np.random.default_rng(0)
    for step, k in np.ndindex(SECONDS * FREQUENCY, ROBOTS):
        time = (step + k / ROBOTS) / FREQUENCY
        yaw = 2 * np.pi * k / ROBOTS + 0.05 * time
        pose = recordings.pose(0.2 * time + 3 * np.exp(1j * yaw), yaw, rng.normal(0, 0.002, 3))
        yield time, f"/r{k}/pose", "PoseStamped", recordings.header(time, "world") + pose


def cpu_seconds(*arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    default_method()
    os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)
    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder, "bag")
        recordings.write_bag(bag, messages())
        command = [ROOT / "executables" / "dq-eigen", "bag", bag]
        command += ["--pose-topics", "/{agent}/pose", "--sensing-radius", "4"]
        turns = [(cpu_seconds(*command), cpu_seconds("-c", DECODE, bag)) for _ in range(7)]
    ours, decoding = np.median(turns, axis=0)
    print(f"dq-eigen bag: {ours:.2f} s, which is {ours / decoding:.1f} times {decoding:.2f} s")


if __name__ == "__main__":
    main()
