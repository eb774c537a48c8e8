"""Bad messages, killed publishers and clock jumps, for `--soak` seconds.

Reports are judged by their stamps. The test owns the simulated clock, and notes for each of its
ticks whether the fleet may be STABLE then, so a machine that lags changes no answer.
"""

import itertools
import math
import signal
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest

pytest.importorskip("rclpy")

import live
from builtin_interfaces.msg import Time
from dq_eigen_ros.msg import Findings
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock

from dq_eigen_ros.formation import Status

ROBOT = str(Path(live.__file__).with_name("robot.py"))
TIMEOUT, RATE = 0.5, 20
SLACK = 0.25  # simulated s, for a killed robot's last message to arrive
TICK = 20_000_000  # ns
TRIANGLE = [
    live.transform(a, b, (x, 0, 0)) for a, b, x in [("a", "b", 1), ("b", "c", 1), ("a", "c", 2)]
]


def stamp(report):
    return report.header.stamp.sec * 10**9 + report.header.stamp.nanosec


class SimulatedClock:
    def __init__(self, bench):
        self.now, self.running, self.healthy = 10**15, True, True
        self.unhealthy = set()
        """The times at which the fleet must not be STABLE."""
        self._ticks, self._jumps = 0, []
        self._publisher = bench.publisher("/clock", Clock)
        bench.node.create_timer(TICK / 1e9, self._tick)

    def _tick(self):
        if self.running:
            self.now += self._jumps.pop() if self._jumps else TICK
            if not self.healthy:
                self.unhealthy.add(self.now)
            self._publisher.publish(
                Clock(clock=Time(sec=self.now // 10**9, nanosec=self.now % 10**9))
            )
            self._ticks += 1

    def sleep(self, seconds):
        end = self._ticks + seconds * 1e9 / TICK
        live.wait_for(lambda: self._ticks > end)

    def jump(self, rng):
        """By any number of nanoseconds, so that no time comes twice."""
        self._jumps.append(int(rng.choice([-1, 1]) * rng.integers(10**8, 10**12)))
        self.sleep(0.2)


def test_soak(bench, request):
    rng, serial = np.random.default_rng(0), itertools.count()
    monitor = bench.monitor(use_sim_time=True, timeout=TIMEOUT, agents=["d"], rate=RATE)
    monitor.process.wait_for_output("From now on", live.COMPILE_PATIENCE)  # which takes memory
    findings = bench.listen(Findings, f"{monitor.name}/findings")
    clock, header = SimulatedClock(bench), serialize_message(TRIANGLE[0])[:4]

    def send_rubbish():
        stranger = f"x{next(serial)}"
        bench.stream(
            "/relative_poses",
            *TRIANGLE,
            live.transform("a", stranger, (1, 0, 0), (0, 0, 0, 0)),
            live.transform("a", stranger, (math.nan, 0, 0)),
            live.transform("b", "b", (1, 0, 0)),
            header + np.random.default_rng(next(serial)).bytes(80),
        )

    def start_robot(error):
        # Each on a new topic, so that subscriptions come and go as well.
        topic = f"/d{next(serial)}/relative_poses"
        return bench.start([sys.executable, ROBOT, "d", topic, "a", "-3", "b", str(-2 + error)])

    def kill(robot):
        robot.stop(signal.SIGKILL)
        clock.sleep(TIMEOUT + SLACK)
        clock.healthy = False
        monitor.expect(Status.DISCONNECTED, live.says("Cut off from the largest: d."))

    bench.node.create_timer(0.02, send_rubbish)
    node = psutil.Process(monitor.process.popen.pid)
    stops, memory = [], []
    end = time.monotonic() + request.config.getoption("--soak")
    while time.monotonic() < end or len(memory) < 3:
        clock.healthy = True
        monitor.expect(Status.DISCONNECTED, lambda report: stamp(report) not in clock.unhealthy)
        robot = start_robot(0)
        monitor.expect(Status.STABLE)
        for _ in range(3):
            clock.jump(rng)
        monitor.expect(Status.STABLE)

        clock.running = False
        monitor.expect(Status.NO_DATA, live.says("/clock has not moved"))
        time.sleep(0.3)
        stops.append(clock.now)
        clock.running = True
        monitor.expect(Status.STABLE, lambda report: stamp(report) not in stops)

        kill(robot)
        clock.jump(rng)
        robot = start_robot(1)
        monitor.expect(Status.DEGRADED, live.says("off by 1.000 m"))
        clock.jump(rng)
        kill(robot)
        usage = node.memory_info()  # less the libraries, whose pages come and go
        memory.append((usage.rss - usage.shared) / 1e6)

    judged = [report for _, report in monitor.reports if stamp(report) in clock.unhealthy]
    print(f"{len(monitor.reports)} reports, {len(judged)} while unhealthy, {len(memory)} cycles")
    print("heap in MB:", " ".join(f"{m:.1f}" for m in memory[:: 1 + len(memory) // 20]))
    assert len(judged) > 10 * len(memory)
    assert [report for report in judged if report.status == Status.STABLE] == []
    stable = Counter(stamp(r) for _, r in monitor.reports if r.status == Status.STABLE)
    assert max(stable[stop] for stop in stops) <= TIMEOUT * RATE + 2
    assert "clock_stopped" in {each.code for _, message in findings for each in message.findings}
    assert {name for _, report in monitor.reports for name in report.agents} == set("abcd")
    assert memory[-1] - memory[len(memory) // 2] < 5
    assert monitor.process.stop() == 0
    assert "Traceback" not in monitor.process.output
