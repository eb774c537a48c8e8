"""The CPU time of `dq-eigen bag`, against that of only decoding the same bag with rosbags.

Both run as new processes and in turns, so imports count. Ten robots send at 30 Hz for 60 s, in
three kinds of message. The kernels are cached beforehand.
"""

import os
import resource
import struct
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
NOISE = 0.002  # m
DECODE = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""


def state(k, time):
    """A robot's place and yaw, in a ring that drives along and turns."""
    yaw = 2 * np.pi * k / ROBOTS + 0.05 * time
    return 0.2 * time + 3 * np.exp(1j * yaw), yaw


def pose_stamped(k, time, rng):
    pose = recordings.pose(*state(k, time), rng.normal(0, NOISE, 3))
    return f"/r{k}/pose", "PoseStamped", recordings.header(time, "world") + pose


def odometry(k, time, rng):
    pose = recordings.pose(*state(k, time), rng.normal(0, NOISE, 3))
    data = recordings.header(time, "world", f"r{k}/base_link") + pose + bytes(8 * (36 + 6 + 36))
    return f"/r{k}/pose", "nav_msgs/msg/Odometry", data


def measurements(k, time, rng):
    """Of the next three robots, in one TFMessage."""
    (place, yaw), data = state(k, time), struct.pack("<I", 3)
    for other in (k + np.arange(1, 4)) % ROBOTS:
        there, heading = state(other, time)
        data += recordings.header(time, f"r{k}", f"r{other}")
        data += bytes(-len(data) % 8)
        seen = (there - place) * np.exp(-1j * yaw), heading - yaw
        data += recordings.pose(*seen, rng.normal(0, NOISE, 3))
    return f"/r{k}/relative_poses", "tf2_msgs/msg/TFMessage", data


def messages(kind):
    rng = np.random.default_rng(0)
    for step, k in np.ndindex(SECONDS * FREQUENCY, ROBOTS):
        time = (step + k / ROBOTS) / FREQUENCY
        yield time, *kind(k, time, rng)


def cpu_seconds(*arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    default_method()
    os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)
    poses = ["--pose-topics", "/{agent}/pose", "--sensing-radius", "4"]
    for kind, flags in [(pose_stamped, poses), (odometry, poses), (measurements, [])]:
        with tempfile.TemporaryDirectory() as folder:
            bag = recordings.write_bag(Path(folder, "bag"), messages(kind))
            command = [ROOT / "executables" / "dq-eigen", "bag", bag, *flags]
            turns = [(cpu_seconds(*command), cpu_seconds("-c", DECODE, bag)) for _ in range(7)]
        ours, decoding = np.median(turns, axis=0)
        print(
            f"{kind.__name__}: {ours:.2f} s, which is {ours / decoding:.1f} times {decoding:.2f} s"
        )


if __name__ == "__main__":
    main()
