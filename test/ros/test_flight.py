"""A flight across DDS, in real time."""

import time

import flights
import pytest

pytest.importorskip("rclpy")

import live
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import serialize_message
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

FAULT_BEGINS, END = 5.0, 9.0


def serialized(readings):
    transforms = [live.transform(r.parent, r.child, *r.pose) for r in readings]
    for transform, reading in zip(transforms, readings, strict=True):
        transform.header.stamp = Time(nanoseconds=round(reading.stamp * 1e9)).to_msg()
    return serialize_message(TFMessage(transforms=transforms))


def test_a_healthy_flight_and_then_a_fault(bench):
    fault = flights.off_by((0, 0.5, 0), when=lambda frame, t: t > FAULT_BEGINS)
    sent = [
        (m.arrival, m.topic, serialized(m.readings))
        for m in flights.Flight().sightings(END, fault=fault)
    ]
    monitor = bench.monitor()
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    publishers = {topic: bench.publisher(topic, TFMessage) for _, topic, _ in sent}
    live.wait_for(lambda: all(each.get_subscription_count() for each in publishers.values()))
    start = time.monotonic()
    for arrival, topic, data in sent:
        time.sleep(max(start + arrival - time.monotonic(), 0))
        publishers[topic].publish(data)

    def between(begin, end):
        reports = [report for t, report in monitor.reports if begin < t - start < end]
        assert len(reports) > 5 * (end - begin)
        return [{tuple(link.agents) for link in r.links if link.suspect} for r in reports]

    assert not any(between(0, FAULT_BEGINS))
    faulty = between(FAULT_BEGINS + 0.7, END)
    assert faulty.count({flights.CULPRIT}) >= 0.95 * len(faulty)
    values = {value.key: value.value for value in diagnostics[-1][1].status[0].values}
    assert values["time_base"] == "stamps"
    assert 10 < int(values["checked_links"]) <= int(values["links"])
