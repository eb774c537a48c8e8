"""The node under load: one topic per agent, 40 messages a second on each, four links per agent.

    scripts/run python benchmarks/node_load.py [--agents 100] [--against REVISION | --without PART]

One link's weight counts the rounds, and the eigenvalues sum to twice the weights. So each report
shows which round it includes, and latency is measured from outside: from sending a message to
receiving the first report that reflects it or a later one.

With --against or --without, the other node runs at the same time on the same messages, since a
machine's speed can drift by more between two runs than the two nodes differ.

Latency includes up to 100 ms of waiting for the next tick. The CPU time includes that of DDS.
"""

import argparse
import multiprocessing
import os
import struct
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))

import fleets
import live
import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from dq_eigen_ros.msg import Eigenvalues, RelativePoses, Stability
from rclpy.serialization import deserialize_message, serialize_message
from revisions import checkout

from dq_eigen_ros.formation import Status

ROUND_WEIGHT = 1e-5
DRAWS = 7  # of the noise, sent in turn
WITHOUT = {
    "bulk": "from dq_eigen_ros.fleet import bulk; bulk.LEAST_MESSAGES = 10**9",
    "motion": """
from dq_eigen_ros.fleet.motion.tracker import MotionTracker
MotionTracker.follow = lambda *_: None
""",
}
RUN = "from dq_eigen_ros.ros.process import run; run('monitor', 'FormationMonitor')"


def send(agents, frequency, seconds, readers, ready, results):
    """Publish evenly spread over each round, and report when each round's first message left."""
    rng = np.random.default_rng(0)
    steps = (1, 2, 7, 19)
    pairs = [(k, (k + step) % agents) for k in range(agents) for step in steps]
    poses, draws = fleets.random_poses(agents, rng), []
    for _ in range(DRAWS):
        measurements = fleets.measure(poses, pairs, rng)
        seen = [measurements[k : k + len(steps)] for k in range(0, len(pairs), len(steps))]
        draws.append([serialize_message(live.relative_poses(group)) for group in seen])

    rclpy.init()
    node = rclpy.create_node("fleet")
    publishers = [
        node.create_publisher(RelativePoses, f"/{fleets.name(k)}/relative_poses", live.BEST_EFFORT)
        for k in range(agents)
    ]
    live.wait_for(
        lambda: all(p.get_subscription_count() == readers for p in publishers), patience=300
    )
    ready.set()
    sent, start = [], time.monotonic()
    while time.monotonic() < start + seconds:
        number = len(sent)
        messages = draws[number % DRAWS]
        probe = replace(seen[0][0], weight=1 + number * ROUND_WEIGHT)
        messages[0] = serialize_message(live.relative_poses([probe, *seen[0][1:]]))
        for k, (publisher, message) in enumerate(zip(publishers, messages, strict=True)):
            early = start + (number + k / agents) / frequency - time.monotonic()
            if early > 0:
                time.sleep(early)
            if k == 0:
                sent.append(time.monotonic())
            stamp = struct.pack("<iI", *divmod(time.time_ns(), 10**9))
            publisher.publish(message[:4] + stamp + message[12:])
    results.put(sent)


def listen_raw(bench, message_type, topic):
    """Decoding waits until the end, to leave the cores to the node and the sender."""
    received = []
    bench.node.create_subscription(
        message_type, topic, lambda data: received.append((time.monotonic(), data)), 10, raw=True
    )
    return lambda start, end: [
        (t, deserialize_message(data, message_type)) for t, data in received if start < t < end
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--agents", type=int, default=100, help="30, or 40 or more")
    parser.add_argument("--frequency", type=float, default=40, help="of each topic, in Hz")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--timeout", type=float, default=1.0, help="the node's parameter")
    parser.add_argument("--min-separation", type=float, default=0.0, help="the node's parameter")
    other = parser.add_mutually_exclusive_group()
    other.add_argument("--against", metavar="REVISION", help="measure that commit's node too")
    other.add_argument("--without", choices=WITHOUT, help="measure a node that lacks this part too")
    args = parser.parse_args()
    measure(args)


def start_monitor(bench, args, namespace, change="", **environment):
    """Its process, and its reports, spectra and diagnostics."""
    # Not from the present folder, whose package would hide that of another revision.
    code = f"import sys; sys.path.remove('')\n{change}\n{RUN}"
    command = [sys.executable, "-c", code, "--ros-args", "-r", f"__ns:={namespace}"]
    command += ["-r", "/diagnostics:=diagnostics", "-p", f"timeout:={args.timeout}"]
    command += ["-p", f"min_separation:={args.min_separation}"]
    monitor = bench.start(command, OPENBLAS_NUM_THREADS="1", **environment)
    monitor.wait_for_output("From now on solving by", live.COMPILE_PATIENCE)
    return (
        psutil.Process(monitor.popen.pid),
        listen_raw(bench, Stability, f"{namespace}/formation_monitor/stability"),
        listen_raw(bench, Eigenvalues, f"{namespace}/formation_monitor/eigenvalues"),
        listen_raw(bench, DiagnosticArray, f"{namespace}/diagnostics"),
    )


def measure(args):
    settling = 3 + 2 * args.timeout

    with live.Bench() as bench:
        node, reports, spectra, diagnostics = start_monitor(bench, args, "/ours")
        nodes = [node]
        if args.against or args.without:
            ahead = [str(checkout(args.against))] if args.against else []
            path = os.pathsep.join([*ahead, os.environ["PYTHONPATH"]])
            change = WITHOUT.get(args.without, "")
            other, their_reports, *_ = start_monitor(
                bench, args, "/theirs", change, PYTHONPATH=path
            )
            nodes.append(other)

        context = multiprocessing.get_context("spawn")
        ready, results = context.Event(), context.Queue()
        work = (
            args.agents,
            args.frequency,
            settling + args.seconds + 1,
            len(nodes),
            ready,
            results,
        )
        sender = context.Process(target=send, args=work, daemon=True)
        sender.start()
        if not ready.wait(330):
            sys.exit("A node did not subscribe to every topic.")
        time.sleep(settling)
        start = time.monotonic()
        for each in nodes:
            each.cpu_percent()
        memory = []
        while time.monotonic() < start + args.seconds:
            memory.append(node.memory_info().rss)
            time.sleep(0.25)
        (cores, *theirs), end = [each.cpu_percent() / 100 for each in nodes], time.monotonic()
        sent = np.array(results.get(timeout=60))
        sender.join()

    links = 4 * args.agents
    reports = [report for _, report in reports(start, end)]
    solved = [report for report in reports if report.status != Status.NO_DATA]
    shown = [
        (t, round((sum(s.standard) / 2 - links) / ROUND_WEIGHT)) for t, s in spectra(start, end)
    ]
    shown = [(t, number) for t, number in shown if number >= 0]
    values = [
        (t, {v.key: v.value for status in array.status for v in status.values})
        for t, array in diagnostics(start, end)
    ]
    if len(values) < 2:
        sys.exit("The node sent fewer than two diagnostics: measure for more seconds.")
    (first_time, first), (last_time, last) = values[0], values[-1]
    offered = args.agents * np.count_nonzero((sent > start) & (sent < end)) / (end - start)
    taken = (int(last["received"]) - int(first["received"])) / (last_time - first_time)

    print(f"agents, links      {args.agents}, {links} (solved by {last['method']})")
    print(f"messages a second  {offered:.0f} sent, {taken:.0f} read")
    print(f"reports a second   {len(solved) / (end - start):.2f}")
    print(f"statuses           {dict(Counter(Status(report.status).name for report in reports))}")
    print(f"reports short of a link  {sum(len(report.links) < links for report in solved)}")
    print(f"analysis, median   {np.median([float(v['solve_time_ms']) for _, v in values]):.1f} ms")
    print(f"cores, memory      {cores:.3f}, {max(memory) / 1e6:.0f} MB")
    if len(shown) > 1:
        times, numbers = np.array(shown).T
        rounds = np.arange(numbers[0] + 1, numbers[-1] + 1).astype(int)
        latency = 1e3 * (times[numbers.searchsorted(rounds)] - sent[rounds])
        print(
            "latency            median {:.0f} ms, 99th percentile {:.0f} ms".format(
                *np.percentile(latency, [50, 99])
            )
        )
    if theirs:
        whole = sum(len(report.links) == links for _, report in their_reports(start, end))
        if not whole:
            sys.exit("No report of the other node had all links, so its CPU time says nothing.")
        print(f"the other node     {whole / (end - start):.2f} reports a second with all links")
        print(f"the other node     {theirs[0]:.3f} cores; ours over those {cores / theirs[0]:.2f}")


if __name__ == "__main__":
    main()
