"""The controller example of the manual, against the real monitor."""

import math
import re
import signal
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

import live
from std_msgs.msg import Float64

PAGE = Path(__file__).resolve().parents[2] / "docs" / "controller.md"


def test_the_example_backs_its_gain_off(bench):
    code = re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    monitor = bench.monitor(gain=2.0, control_delay=0.1)
    gains = bench.listen(Float64, "/gain")
    controller = bench.start([sys.executable, "-c", code])

    def expect(gain):
        live.wait_for(
            lambda: gains and gains[-1][1].data == pytest.approx(gain), lambda: controller.output
        )

    expect(0)
    bench.stream("/relative_poses", live.transform("a", "b", (1, 0, 0)))
    expect(2)
    # A star of 10 has spectral radius 10, so the largest stable gain is pi / (2 * 10 * 0.1).
    bench.stream("/relative_poses", *(live.transform("a", k, (1, 0, 0)) for k in "bcdefghij"))
    expect(math.pi / 4)
    monitor.process.stop(signal.SIGKILL)
    expect(0)
