"""The programs, parameter files and messages in test/released, with today's node."""

import json
import sys
from pathlib import Path

import fleets
import numpy as np
import pytest

pytest.importorskip("rclpy")

import live
from rclpy.serialization import deserialize_message

from dq_eigen_ros import msg
from dq_eigen_ros.formation import Status

RELEASED = Path(__file__).resolve().parents[1] / "released"
CIRCLE = fleets.measure(fleets.circle_poses(6), fleets.ring(6))
MESSAGES = {
    name: recorded
    for path in sorted(RELEASED.glob("*/messages.json"))
    for name, recorded in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("release", ["first", "second", "third"])
def test_the_parameter_file(bench, release):
    monitor = bench.monitor("--params-file", str(RELEASED / release / "parameters.yaml"))
    bench.stream("/r00/relative_poses", *live.transforms(CIRCLE))
    assert (
        monitor.expect(Status.STABLE, lambda report: len(report.links) == 6).gain_margin == np.inf
    )
    assert "WARN" not in monitor.process.output


@pytest.mark.parametrize("release", ["second", "third"])
def test_the_supervisor(bench, release):
    bench.monitor()
    supervisor = bench.start([sys.executable, str(RELEASED / release / "supervisor.py")])
    assert supervisor.popen.wait(90) == 0, supervisor.output


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return {name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()}
    return value if isinstance(value, str | int | float) else list(map(plain, value))


@pytest.mark.parametrize("name", MESSAGES)
def test_a_recorded_message(name):
    message = deserialize_message(bytes.fromhex(MESSAGES[name]["cdr"]), getattr(msg, name))
    assert plain(message) == MESSAGES[name]["fields"]
