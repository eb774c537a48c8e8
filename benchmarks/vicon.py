"""What the marker lists of mocap4r2's Vicon driver cost, live and from a bag.

30 bodies with four markers each are sent at 100 Hz, with the lists and without. Two nodes run at
the same time, one on each kind, and the two bags are read in turns.
"""

import struct
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import foreign
import live
import numpy as np
import psutil
from bag_speed import ROOT, cpu_seconds
from mocap4r2_msgs.msg import RigidBodies
from recordings import EPOCH, vicon_message
from rosbags.rosbag2 import Writer

from dq_eigen_ros.fleet.messages.cdr import RIGID_BODIES
from dq_eigen_ros.formation import Status

BODIES, FREQUENCY, SECONDS, DRAWS = 30, 100, 20, 97
MARKERS = (4, 0)


def messages(markers):
    """A grid that stands still, with 0.2 mm of noise."""
    places = 1 + np.array([(k % 6, k // 6, 0) for k in range(BODIES)])
    noise = np.random.default_rng(0).normal(0, 2e-4, (DRAWS, BODIES, 3))
    return [vicon_message(0, places + each, markers) for each in noise]


def stamped(message, nanoseconds):
    return message[:4] + struct.pack("<iI", *divmod(nanoseconds, 10**9)) + message[12:]


def in_the_node():
    with live.Bench() as bench:
        sides = []
        for markers in MARKERS:
            topic = f"/with{markers}/rigid_bodies"
            monitor = bench.monitor(
                namespace=f"/with{markers}", pose_topics=[topic], sensing_radius=1.5
            )
            monitor.process.wait_for_output("From now on", live.COMPILE_PATIENCE)
            sides.append((monitor, bench.publisher(topic, RigidBodies, 10), messages(markers)))
        processes = [psutil.Process(monitor.process.popen.pid) for monitor, *_ in sides]
        begin = time.monotonic()
        for step in range((3 + SECONDS) * FREQUENCY):
            if step == 3 * FREQUENCY:
                start, _ = time.monotonic(), [each.cpu_percent() for each in processes]
            time.sleep(max(begin + step / FREQUENCY - time.monotonic(), 0))
            for _, publisher, drawn in sides:
                publisher.publish(stamped(drawn[step % DRAWS], time.time_ns()))
        ours, bare = (each.cpu_percent() / 100 for each in processes)
        statuses = Counter(Status(r.status).name for t, r in sides[0][0].reports if t > start)
    print(f"live: {ours:.3f} cores, {ours / bare:.2f} times {bare:.3f}; {dict(statuses)}")


def from_a_bag():
    with tempfile.TemporaryDirectory() as folder:
        commands = []
        for markers in MARKERS:
            path, drawn = Path(folder, f"with{markers}"), messages(markers)
            with Writer(path, version=8) as bag:
                topic = bag.add_connection("/bodies", RIGID_BODIES, typestore=foreign.typestore())
                for step in range(SECONDS * FREQUENCY):
                    now = EPOCH * 10**9 + step * 10**9 // FREQUENCY
                    bag.write(topic, now, stamped(drawn[step % DRAWS], now))
            flags = ["--pose-topics", "/bodies", "--sensing-radius", "1.5"]
            commands.append([ROOT / "executables" / "dq-eigen", "bag", path, *flags])
        turns = [[cpu_seconds(*command) for command in commands] for _ in range(5)]
    ours, bare = np.median(turns, axis=0)
    print(f"bag: {ours:.2f} s, {ours / bare:.2f} times {bare:.2f} s")


if __name__ == "__main__":
    in_the_node()
    from_a_bag()
