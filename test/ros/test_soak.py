"""Bad messages, killed publishers and clock jumps, for `--soak` seconds."""

import itertools
import math
import signal
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

pytest.importorskip("rclpy")

import live
from builtin_interfaces.msg import Time
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock

from dq_eigen_ros.formation import Status

ROBOT = str(Path(live.__file__).with_name("robot.py"))
TIMEOUT = 0.5
GRACE = TIMEOUT + 0.4  # a period, and delivery on a busy machine
TRIANGLE = [
    live.transform(a, b, (x, 0, 0)) for a, b, x in [("a", "b", 1), ("b", "c", 1), ("a", "c", 2)]
]


def test_soak(bench, request):
    rng, serial = np.random.default_rng(0), itertools.count()
    monitor = bench.monitor(use_sim_time=True, timeout=TIMEOUT, agents=["d"], rate=20)
    monitor.process.wait_for_output("From now on", live.COMPILE_PATIENCE)  # which takes memory
    clock = bench.publisher("/clock", Clock)
    time_now = {"seconds": 1e6, "running": True}
    header = serialize_message(TRIANGLE[0])[:4]

    def tick():
        if time_now["running"]:
            time_now["seconds"] += 0.02
            whole, part = divmod(time_now["seconds"], 1)
            clock.publish(Clock(clock=Time(sec=int(whole), nanosec=int(part * 1e9))))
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

    def jump():
        time_now["seconds"] += rng.choice([-1, 1]) * rng.uniform(0.1, 1000)

    bench.node.create_timer(0.02, tick)
    node = psutil.Process(monitor.process.popen.pid)
    unhealthy, memory = [], []
    end = time.monotonic() + request.config.getoption("--soak")
    while time.monotonic() < end or len(memory) < 3:
        robot = start_robot(0)
        monitor.expect(Status.STABLE)
        for _ in range(3):
            jump()
            time.sleep(0.2)
        monitor.expect(Status.STABLE)

        time_now["running"], since = False, time.monotonic()
        time.sleep(GRACE + 0.3)
        unhealthy.append((since + GRACE, time.monotonic()))
        time_now["running"] = True
        monitor.expect(Status.STABLE)

        robot.stop(signal.SIGKILL)
        since = time.monotonic()
        monitor.expect(Status.DISCONNECTED)
        jump()
        robot = start_robot(1)
        monitor.expect(Status.DEGRADED)
        jump()
        time.sleep(0.3)
        robot.stop(signal.SIGKILL)
        time.sleep(GRACE)
        unhealthy.append((since + GRACE, time.monotonic()))
        usage = node.memory_info()  # less the libraries, whose pages come and go
        memory.append((usage.rss - usage.shared) / 1e6)

    judged = [r for t, r in monitor.reports if any(a < t < b for a, b in unhealthy)]
    print(f"{len(monitor.reports)} reports, {len(judged)} while unhealthy, {len(memory)} cycles")
    print("heap in MB:", " ".join(f"{m:.1f}" for m in memory[:: 1 + len(memory) // 20]))
    assert len(judged) > 10 * len(memory)
    assert [r for r in judged if r.status == Status.STABLE] == []
    assert {name for _, report in monitor.reports for name in report.agents} == set("abcd")
    assert memory[-1] - memory[len(memory) // 2] < 5
    assert monitor.process.stop() == 0
    assert "Traceback" not in monitor.process.output
