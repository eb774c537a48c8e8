"""The node finds what `Monitor` finds, and loses nothing in silence when it is stalled."""

import os
import signal
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

import eventful
import live
from dq_eigen_ros.msg import Findings
from rclpy.time import Time

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.formation import Settings, Status

NAMES = ("r0", "r1", "r2")


def watched(bench):
    """The monitor, a function that sends one pose at its time, and the findings that come."""
    monitor = bench.monitor(**eventful.SETTINGS)
    findings = bench.listen(Findings, f"{monitor.name}/findings")
    publishers = {name: bench.publisher(f"/{name}/pose", live.PoseStamped) for name in NAMES}
    live.wait_for(lambda: findings and all(p.get_subscription_count() for p in publishers.values()))
    start = time.time()

    def send(at, name, place, stamped=True):
        time.sleep(max(start + at - time.time(), 0))
        message = live.pose((place.real, place.imag, 0))
        if stamped:
            message.header.stamp = Time(nanoseconds=round(1e9 * (start + at))).to_msg()
        publishers[name].publish(message)

    return monitor, send, findings


def verdict(report):
    return Status(report.status).name, *sorted(each.code for each in report.findings)


def test_the_node_and_the_monitor_find_the_same_in_one_flight(bench):
    _, send, findings = watched(bench)
    monitor = Monitor(Settings(**eventful.SETTINGS))
    for at, name, place in eventful.flight():
        send(at, name, place)
        monitor.add_pose(at, name, (place.real, place.imag, 0))
        if at < 0.5:  # The node may hear one robot before the others.
            findings.clear()
    heard = eventful.story(verdict(message) for _, message in findings[:])
    fed = eventful.story(verdict(monitor.report(k / 10)) for k in range(5, 10 * eventful.SECONDS))
    assert heard == fed == eventful.STORY


@pytest.mark.parametrize(("stall", "stamped"), [(0.7, True), (0.7, False), (2.0, True)])
def test_a_near_miss_during_a_stall_is_not_lost_in_silence(bench, stall, stamped):
    monitor, send, findings = watched(bench)
    try:
        for k, at in enumerate(np.arange(0, 2 + stall, 0.01)):
            if k == 100:
                os.kill(monitor.process.popen.pid, signal.SIGSTOP)
                resume = time.monotonic() + stall
            if k == 100 + round(100 * stall):
                time.sleep(max(resume - time.monotonic(), 0))  # in case we were behind
                os.kill(monitor.process.popen.pid, signal.SIGCONT)
            dip = 1.7 * np.exp(-(((at - 1.25) / 0.1) ** 2))
            for name, place in zip(NAMES, [1 + 1j, 3 + 1j - dip, 1 + 3j], strict=True):
                send(at, name, place, stamped)
    finally:
        os.kill(monitor.process.popen.pid, signal.SIGCONT)
    found = {each.code for _, message in findings for each in message.findings}
    assert found & {"too_close", "lost_messages"}
