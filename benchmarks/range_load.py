"""The node on a moving fleet in which every robot ranges every other, ten times a second.

    scripts/run python benchmarks/range_load.py [--agents 30] [--pair-topics]

Each robot sends its ranges in one message, which is read by a row of `message_fields`. With
--pair-topics, each range is a `sensor_msgs/Range` on a topic of its own. The CPU time includes
that of DDS.
"""

import argparse
import multiprocessing
import sys
import time
from collections import Counter
from itertools import permutations
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import live
import numpy as np
import psutil
import rclpy
from dq_eigen_ros.msg import Stability
from node_load import listen_raw
from radio_msgs.msg import Peer, Peers
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Range

from dq_eigen_ros.formation import Status

RATE, ROUNDS, NOISE = 10, 100, 0.05  # Hz; how many rounds are made beforehand and repeated; m
ROW = "radio_msgs/Peers each=peers target=robot{id} range=millimetres scale=0.001"


def rounds(agents, pair_topics):
    """Each is a list of topics with their messages. The fleet swells and shrinks every 10 s."""
    rng, side = np.random.default_rng(0), int(np.ceil(np.sqrt(agents)))
    place = 3.0 * np.column_stack(np.divmod(np.arange(agents), side))
    place = np.column_stack(
        [place + rng.uniform(-0.7, 0.7, place.shape), rng.uniform(1, 5, agents)]
    )
    for number in range(ROUNDS):
        distance = np.linalg.norm(place[:, None] - place, axis=2)
        distance *= 1 + 0.02 * np.sin(2 * np.pi * number / ROUNDS)
        distance += rng.normal(0, NOISE, distance.shape)
        if pair_topics:
            pairs = permutations(range(agents), 2)
            yield [(f"/robot{a}/range/robot{b}", Range(range=distance[a, b])) for a, b in pairs]
            continue
        peers = [
            [Peer(id=b, millimetres=round(1000 * d)) for b, d in enumerate(row) if b != a]
            for a, row in enumerate(distance.tolist())
        ]
        yield [(f"/robot{a}/radio", Peers(id=a, peers=each)) for a, each in enumerate(peers)]


def send(agents, pair_topics, ready):
    rclpy.init()
    node, made = rclpy.create_node("fleet"), list(rounds(agents, pair_topics))
    publishers = [node.create_publisher(type(m), t, live.BEST_EFFORT) for t, m in made[0]]
    made = [[serialize_message(message) for _, message in each] for each in made]
    live.wait_for(lambda: all(each.get_subscription_count() for each in publishers), patience=300)
    ready.set()
    start = time.monotonic()
    for number in range(10_000):
        time.sleep(max(start + number / RATE - time.monotonic(), 0))
        for publisher, data in zip(publishers, made[number % ROUNDS], strict=True):
            publisher.publish(data)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--agents", type=int, default=30)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--pair-topics", action="store_true")
    args = parser.parse_args()
    with live.Bench() as bench:
        command = [live.executable("formation_monitor"), "--ros-args"]
        command += ["-p", "relative_pose_topics:=['/{agent}/radio', '/{agent}/range/{target}']"]
        command += ["-p", f"message_fields:=['{ROW}']", "-p", f"translation_noise:={NOISE}"]
        monitor = bench.start(command, OPENBLAS_NUM_THREADS="1")
        monitor.wait_for_output("From now on solving by", live.COMPILE_PATIENCE)
        received = listen_raw(bench, Stability, "/formation_monitor/stability")
        context = multiprocessing.get_context("spawn")
        work = args.agents, args.pair_topics, (ready := context.Event())
        (sender := context.Process(target=send, args=work, daemon=True)).start()
        if not ready.wait(330):
            sys.exit("The node did not subscribe to every topic.")
        time.sleep(5)
        node, start = psutil.Process(monitor.popen.pid), time.monotonic()
        cores = node.cpu_percent(args.seconds) / 100
        sender.kill()
        reports = [report for _, report in received(start, start + args.seconds)]
    print(f"reports a second   {len(reports) / args.seconds:.2f}")
    print(f"statuses           {dict(Counter(Status(report.status).name for report in reports))}")
    print(f"fewest links       {min(len(report.links) for report in reports)}")
    print(f"cores              {cores:.3f}")


if __name__ == "__main__":
    main()
