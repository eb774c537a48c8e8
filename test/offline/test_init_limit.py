"""The loop that `dq-eigen init` identifies, and the gain limit that it prints."""

import struct
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rosbags")

from drones import Fleet, converges, messages, random_fleet, record
from init_runs import init, printed_limit
from recordings import write_bag

from dq_eigen_ros.config import read_target_formation
from dq_eigen_ros.formation.control.loop import Loop
from dq_eigen_ros.offline.init import identification
from dq_eigen_ros.offline.init.limit import safe_gain

TERMS = ("slot_gain", "integral_gain", "velocity_gain")


def run(tmp_path, fleet, *flags, seconds=6):
    bag = record(fleet, tmp_path / "bag", seconds)
    result = init(bag, "--rate", 2, "--links", *fleet.link_names, *flags)
    assert result.exit == 0, result.output
    return result


def assert_is_safe(result, fleet, least=0.65):
    """The fleet converges at the printed limit, which is over the share `least` of the true one."""
    limit = printed_limit(result)
    assert limit > 0, result.output
    assert converges(fleet._replace(gain=limit))
    assert not converges(fleet._replace(gain=limit / least))
    assert "[unstable_loop]" not in result.output


@pytest.mark.parametrize("seed", range(8))
def test_a_random_fleet_converges_at_the_printed_limit(tmp_path, seed):
    fleet = random_fleet(seed)
    result = run(tmp_path, fleet)
    assert result.values["gain"] == pytest.approx(fleet.gain, rel=0.07)
    assert result.values["control_period"] == pytest.approx(fleet.slow_gap or max(fleet.gaps))
    assert_is_safe(result, fleet, least=0.55)


@pytest.mark.parametrize(
    ("changes", "terms"),
    [
        ({}, {}),
        ({"slot_gain": 0.5}, {"slot_gain": 0.5}),
        ({"slot_gain": 0.5, "graph": "complete"}, {"slot_gain": 0.5}),
        ({"integral": 0.3}, {"integral_gain": 0.09}),
        ({"derivative": 0.25}, {"velocity_gain": 0.3 * (0.25 + 0.08 + 0.02)}),
        ({"smoothing": 0.15}, {}),
        ({"circles": True, "slot_gain": 0.3}, {"slot_gain": 0.3}),
        ({"command": "slot", "gain": 0.15, "circles": True}, {}),
        ({"command": "own"}, {"slot_gain": -1}),
        ({"command": "own", "smoothing": 0.2}, {}),
    ],
    ids=str,
)
def test_the_gains_are_those_of_the_users_code(tmp_path, changes, terms):
    fleet = Fleet(**changes)
    result = run(tmp_path, fleet)
    assert result.values["gain"] == pytest.approx(fleet.gain, rel=0.05)
    found = {name: result.values[name] for name in TERMS if name in result.values}
    assert found == pytest.approx(terms, rel=0.15)
    assert_is_safe(result, fleet)
    scaled = "velocity_gain" in terms or "integral_gain" in terms
    assert ("along with the gain" in result.output) == scaled

    slots = read_target_formation(Path(result.values["target_formation"]))
    errors = np.array([slots[f"r{k}"][0] for k in range(fleet.count)]) - fleet.slots()
    assert np.abs(errors - errors.mean(axis=0)).max() < 0.02
    assert np.allclose(slots["r0"][1], (0, 0, 0, 1))


def test_the_limit_leaves_room_for_what_the_model_cannot_see(tmp_path):
    result = run(tmp_path, Fleet())
    margin = float(result.output.split("Gain margin: ")[1].split(". ")[0])
    assert 0.75 < printed_limit(result) / (margin * result.values["gain"]) < 0.88


def test_the_less_the_response_explains_the_lower_the_limit():
    """A mode of 2 with a delay of 0.25 s is stable up to a gain of pi."""
    loops, modes = [Loop(delay=0.2), Loop(delay=0.25)], np.array([2 + 0j])
    assert 0.85 * np.pi < safe_gain(loops, modes) < 0.9 * np.pi
    assert safe_gain(loops, modes, 0.64) == pytest.approx(0.8 * safe_gain(loops, modes))


def test_a_low_gain_vouches_for_five_times_itself(tmp_path):
    result = run(tmp_path, Fleet(gain=0.1))
    assert printed_limit(result) == pytest.approx(0.5, rel=0.03)
    assert "To go higher, record again at half of this limit." in result.output


@pytest.mark.parametrize("missed", [0, 3, 11])
def test_missed_first_commands_are_allowed_for(tmp_path, missed):
    fleet = Fleet(missed=missed)
    result = run(tmp_path, fleet)
    assert_is_safe(result, fleet, least=0.55)
    assert "Have the controller send zero commands for its first second." in result.output
    assert "Start recording before" not in result.output


def test_a_slower_climb_sets_the_limit(tmp_path):
    fleet = Fleet(climb_delay=0.1)
    result = run(tmp_path, fleet)
    assert "This is the response along z." in result.comments
    assert "along x and y only" not in result.output
    assert_is_safe(result, fleet)


def test_a_height_that_is_steered_but_hardly_moves_is_said_to_be_untried(tmp_path):
    def with_noise_along_z(time, topic, kind, data):
        if kind == "Twist":
            data = data[:16] + struct.pack("<d", 1e-3 * np.sin(50 * time)) + data[24:]
        return time, topic, kind, data

    fleet = Fleet()
    assert "along x and y only" not in run(tmp_path, fleet).output
    bag = write_bag(tmp_path / "other", [with_noise_along_z(*each) for each in messages(fleet)])
    assert "along x and y only" in init(bag, "--rate", 2, "--links", *fleet.link_names).output


def test_a_clock_that_ticks_ten_times_a_second(tmp_path):
    """As that of Gazebo Classic does, by default."""
    fleet = Fleet(clock_tick=0.1)
    assert_is_safe(run(tmp_path, fleet), fleet, least=0.55)


def test_a_mission_gets_its_gain_and_no_target_formation(tmp_path):
    fleet = Fleet(turns_at=6.5)
    result = run(tmp_path, fleet, seconds=16)
    assert result.values["gain"] == pytest.approx(fleet.gain, rel=0.05)
    assert_is_safe(result, fleet)
    assert "target_formation" not in result.values and not list(tmp_path.glob("*formation*"))
    assert "The offsets that your law wants changed" in result.comments


def test_on_a_complete_graph_a_moving_reference_may_hide_a_pull_to_the_slots(tmp_path):
    fleet = Fleet(graph="complete", circles=True, gain=0.1, slot_gain=0.6)
    result = run(tmp_path, fleet)
    assert "gain and slot_gain cannot be told apart" in result.output
    assert converges(fleet._replace(gain=printed_limit(result)))
    result = init(
        tmp_path / "bag", "--rate", 2, "--force", "--slot-gain", 0.6, "--links", *fleet.link_names
    )
    assert result.values["gain"] == pytest.approx(0.1, rel=0.05)
    assert "cannot be told apart" not in result.output
    assert_is_safe(result, fleet)


def test_on_a_complete_graph_setpoints_may_start_from_either(tmp_path):
    result = run(tmp_path, Fleet(graph="complete", command="slot", gain=0.1, circles=True))
    assert result.values["gain"] == pytest.approx(0.1, rel=0.05)
    assert "start from each robot's own position, give --slot-gain -1" in result.output


@pytest.mark.parametrize(
    ("gain", "added_delay", "problem"),
    [(0.4, 0.4, "swings where the fleet was calm"), (1.1, -0.08, "is calm where the fleet swung")],
)
def test_a_loop_that_does_not_fly_as_recorded_gets_no_limit(
    tmp_path, monkeypatch, gain, added_delay, problem
):
    """The response is spoilt after its fit, as a fit that has gone wrong would leave it."""
    estimate = identification.estimate_responses

    def spoilt(told):
        (fit,) = estimate(told)
        return [
            fit._replace(response=fit.response._replace(delay=fit.response.delay + added_delay))
        ]

    monkeypatch.setattr(identification, "estimate_responses", spoilt)
    result = run(tmp_path, Fleet(gain=gain), seconds=8)
    assert (result.values["control_law"], problem in result.output) == ("unknown", True)
    assert "Keep the gain" not in result.output
