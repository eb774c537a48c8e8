"""What the bag's plot keeps of the paths and the link lengths."""

import numpy as np
import pytest

pytest.importorskip("matplotlib", "3.6")

from matplotlib.figure import Figure

from dq_eigen_ros.display.envelope import MAX_TIMES
from dq_eigen_ros.display.lengths import LinkLengths
from dq_eigen_ros.formation import Measurement, Settings
from dq_eigen_ros.formation.analysis import assess
from dq_eigen_ros.formation.motion import Lengths
from dq_eigen_ros.offline.plots.traces import Trajectories, draw_lengths


def drawn(draw):
    axes = Figure().subplots()
    draw(axes)
    return [line.get_xydata() for line in axes.lines]


def test_a_long_run_keeps_the_size_of_its_swings():
    trace, ages = LinkLengths(1), np.arange(400)[::-1] / 40
    assessment = assess([Measurement("a", "b", (1, 0, 0))], Settings())
    for time in range(10, 3601, 10):
        values = 2 + (0.5 if time == 100 else 0.1) * np.sin(7 * (time - ages))
        trace.add(
            time,
            assessment._replace(lengths=[Lengths("ab", np.array([[0], [1]]), ages, values[None])]),
        )
    (points,) = drawn(lambda axes: draw_lengths(axes, trace))
    assert len(points) <= MAX_TIMES
    assert points[points[:, 1].argmax()] == pytest.approx((95, 2.5), abs=6, rel=0)
    assert (points[:, 1].min(), points[:, 1].max()) == pytest.approx((1.5, 2.5), abs=0.01)


def test_a_fleet_that_only_turns_has_no_trajectories():
    trace = Trajectories()
    for turn in np.exp(0.3j * np.arange(30)):
        offsets = {"b": 2 * turn, "c": 1j * turn}
        seen = [Measurement("a", name, (z.real, z.imag, 0)) for name, z in offsets.items()]
        trace.add(assess(seen, Settings()))
    paths = drawn(trace.draw)[::2]
    assert [len(path) for path in paths] == [30] * 3
    assert max(np.ptp(path, axis=0).max() for path in paths) < 1e-9
