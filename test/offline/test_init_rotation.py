"""The `rotation_gain` that `dq-eigen init` finds, and the limit that it prints for it."""

import re
import struct

import numpy as np
import pytest

pytest.importorskip("rosbags")

import full_poses as loops
from init_runs import init
from recordings import header, write_bag

REST = 2.0  # s before the controller starts


def record(path, fleet, flight, turns=lambda commands: commands):
    """The robots rest at first."""
    rest, rng, messages = round(REST / fleet.period), np.random.default_rng(0), []
    for step in range(-rest, len(flight.position)):
        time, at = REST + step * fleet.period, max(step, 0)
        commands = flight.twist[at] * (step >= 0)
        commands[:, 5] = turns(commands[:, 5])
        for k, name in enumerate(fleet.names):
            position = flight.position[at, k] + rng.normal(0, 0.001, 3)
            data = header(time, "map") + struct.pack("<7d", *position, *flight.rotation[at, k])
            messages.append((time, f"/{name}/pose", "PoseStamped", data))
            twist = struct.pack("<6d", *commands[k])
            messages.append((time + 1e-3, f"/{name}/cmd_vel", "Twist", twist))
    return write_bag(path, messages)


def flown(seed):
    rng = np.random.default_rng(seed)
    fleet = loops.random_fleet(rng, level=True)._replace(period=0.05, lag=3 + seed % 3)
    limit = loops.textbook_limit(fleet)
    fleet = fleet._replace(gain=0.3 * limit, rotation_gain=rng.uniform(0.4, 0.7) * limit)
    scatter = np.array([[0.2, 0.2, 0.0], [0.0, 0.0, 0.2]])
    return fleet, loops.fly(fleet, 7, rng, scatter, top=(1.0, 1.0))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_gain_is_that_of_the_law_and_its_limit_is_safe(tmp_path, seed):
    fleet, flight = flown(seed)
    result = init(record(tmp_path / "bag", fleet, flight), "--rate", 2, "--links", *fleet.links)
    assert result.values["rotation_gain"] == pytest.approx(fleet.rotation_gain, rel=0.05)
    limit = float(re.search(r"Keep rotation_gain under ([\d.]*\d)", result.output)[1])
    assert 0.65 < limit / loops.textbook_limit(fleet) < 0.98


def test_rates_of_turn_that_follow_another_law_give_no_gain(tmp_path):
    fleet, flight = flown(1)
    bag = record(tmp_path / "bag", fleet, flight, lambda rates: np.roll(rates, 1))
    result = init(bag, "--rate", 2, "--links", *fleet.links)
    assert "rotation_gain" not in result.values and "Keep rotation_gain" not in result.output
    assert "the robots seem to steer by something else" in result.comments
