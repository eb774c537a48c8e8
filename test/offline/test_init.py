"""`dq-eigen init` on simulated flights, whose true settings are known."""

import csv
import re
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rosbags")

from init_runs import blind_recordings, init, lateness, margin_error, overclaims, printed_limit
from layouts import Feed, at
from layouts import pose as message
from recordings import Flight, Traits, header, pose, random_traits, write_bag

from dq_eigen_ros.config import read_target_formation
from dq_eigen_ros.offline.cli import main
from dq_eigen_ros.offline.init.recording import MAX_STRETCHES, Recording
from dq_eigen_ros.offline.parameter_file import read_parameter_file

ROOT = Path(__file__).resolve().parents[2]
CONTROLLER = {"gain", "control_law", "control_delay", "response_time", "control_period"}


def run(tmp_path, *flags, seed=0, **traits):
    flight = Flight(Traits(**{"seconds": 6} | traits), seed)
    links = ["--links", *flight.link_names] * (not flags and not flight.traits.relative)
    return flight, init(flight.record(tmp_path / "bag"), *links, *flags)


def reports(bag, file):
    main(["bag", str(bag), "--params-file", str(file), "--csv", str(bag.with_suffix(".csv"))])
    return list(csv.DictReader(bag.with_suffix(".csv").read_text().splitlines()))


@pytest.mark.parametrize("seed", range(104, 110))
def test_the_margin_of_a_random_fleet(tmp_path, seed):
    flight = Flight(random_traits(seed), seed)
    result = init(flight.record(tmp_path / "bag"), "--links", *flight.link_names)
    assert (result.exit, result.values["control_law"]) == (0, flight.traits.law)
    assert result.values["control_period"] == flight.traits.period
    assert result.values.get("planar", False) == (flight.traits.law != "consensus")
    assert (abs(margin_error(result, flight)) < 0.2, overclaims(result, flight)) == (True, {})


def test_the_file_is_the_one_that_was_tried(tmp_path):
    flight, result = run(tmp_path, margin=2)
    assert result.values["pose_topics"] == ["/{agent}/pose"]
    assert (result.values["agents"], result.values["only_agents"]) == (flight.names, True)
    last = reports(tmp_path / "bag", tmp_path / "bag.yaml")[-1]
    assert (last["status"], float(last["gain_margin"])) == ("STABLE", pytest.approx(2, rel=0.05))
    assert 0.8 < printed_limit(result) / (2 * flight.gain) < 0.9
    lines = (tmp_path / "bag.yaml").read_text().splitlines()[3:]
    assert all("#" in lines[k - 1] for k, line in enumerate(lines) if re.match(r" +\w", line))


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7])
def test_a_recording_that_cannot_tell(tmp_path, seed):
    name, flight, links = blind_recordings(seed)
    result = init(flight.record(tmp_path / "bag"), "--links", *links)
    assert (result.exit, overclaims(result, flight)) == (0, {})
    left_out = "gain" if name == "a wrong graph" else "control_delay"
    assert left_out not in result.values and f"Left out: {left_out}" in result.comments
    assert (result.values["control_law"], "Keep the gain" in result.output) == ("unknown", False)
    # The recordings began in time, and with zeros. Only the wrong graph's has large first moves.
    assert "Start recording" not in result.output and "send zero" not in result.output
    assert ("half a metre or more from their slots" in result.output) == (name != "a wrong graph")


def test_a_law_that_is_not_known_gets_a_delay_and_no_limit(tmp_path):
    flight, result = run(tmp_path, law="bearing", count=5)
    assert result.values.keys() & CONTROLLER == {"control_period", "control_delay", "control_law"}
    assert lateness(result) == pytest.approx(flight.traits.delay, abs=0.02)
    assert (result.values["control_law"], "Keep the gain" in result.output) == ("unknown", False)
    assert "This recording shows no gain limit. The best of the known laws" in result.output
    assert {row["gain_margin"] for row in reports(tmp_path / "bag", tmp_path / "bag.yaml")} == {
        "nan"
    }

    flags = "--force", "--gain", flight.gain, "--links", *flight.link_names
    result = init(tmp_path / "bag", *flags)
    assert "control_law" not in result.values and printed_limit(result) > 0
    assert "That rests on the values that you gave" in result.output


def test_noisy_poses_lower_the_limit(tmp_path):
    shares = []
    for noise in (0.001, 0.008):
        (tmp_path / str(noise)).mkdir()
        flight, result = run(tmp_path / str(noise), noise=noise, margin=5)
        shares.append(printed_limit(result) / (5 * flight.gain))
    assert 0.5 < shares[1] < shares[0] < 1


def test_a_recording_that_begins_in_flight_is_told_to_begin_sooner(tmp_path):
    _, result = run(tmp_path, begin=2.3, margin=1.2)
    assert "Start recording before the controller. Have the controller send zero" in result.output


def test_unicycles_get_their_delay(tmp_path):
    _, result = run(tmp_path, unicycles=True, delay=0.2, lag=0.1, margin=5)
    assert (lateness(result), "gain" in result.values) == (pytest.approx(0.3, abs=0.03), False)


def test_unicycles_that_only_steer(tmp_path):
    times, messages = np.arange(0, 8, 0.02), []
    for k in range(2):
        turn = 0.8 * np.sign(np.sin(0.2 * (np.arange(len(times)) // 5) + k + 0.1))
        yaw = 0.02 * np.cumsum(np.append(np.zeros(11), turn[:-11]))  # 0.2 s late
        place = 3 * k + 1 + 0.02 * 0.3 * np.cumsum(np.exp(1j * yaw))
        for n, time in enumerate(times):
            messages.append(
                (time, f"/r{k}/pose", "PoseStamped", header(time, "map") + pose(place[n], yaw[n]))
            )
            if n % 5 == 0:
                rate = turn[n]
                messages.append(
                    (time, f"/r{k}/cmd_vel", "Twist", struct.pack("<6d", 0.3, 0, 0, 0, 0, rate))
                )
    result = init(write_bag(tmp_path / "bag", messages))
    assert (lateness(result), "rates of turn" in result.comments) == (
        pytest.approx(0.2, abs=0.01),
        True,
    )


@pytest.mark.parametrize(
    ("traits", "value", "comment"),
    [
        ({"age": 0.1}, {}, "includes the 0.1 s by which the poses are old"),
        ({"normalize": True, "count": 6}, {"normalize": True}, "divided by its robot's links"),
        ({"grounded": True}, {}, "Not following their commands, and left out: r3."),
        ({"leader": True, "count": 5}, {}, "Those of r0 do not follow it"),
        (
            {"relative": True, "body": True},
            {"relative_pose_topics": ["/relative_poses", "/*/relative_poses"]},
            "own frame",
        ),
        ({"begin": 2.3, "margin": 1.2}, {}, "the world's frame"),
        (
            {"margin": 0.9, "count": 6, "law": "squared_distance", "delay": 0, "period": 0.2},
            {},
            "5 Hz",
        ),
    ],
    ids=[
        "old poses",
        "normalised",
        "on the ground",
        "a leader",
        "relative",
        "begun late",
        "a limit cycle",
    ],
)
def test_untidy_fleets(tmp_path, traits, value, comment):
    flight, result = run(tmp_path, **traits)
    assert value.items() <= result.values.items() and comment in result.comments
    assert (abs(margin_error(result, flight)) < 0.15, overclaims(result, flight)) == (True, {})


def rewritten(tmp_path, change, *flags, **traits):
    """`change` takes the time, the topic, the type and the bytes, and returns a list of those."""
    flight = Flight(Traits(**{"seconds": 5} | traits))
    bag = write_bag(tmp_path / "bag", [new for old in flight.messages() for new in change(*old)])
    return flight, init(bag, "--links", *flight.link_names, *flags)


def test_poses_alone_give_no_controller(tmp_path):
    _, result = rewritten(tmp_path, lambda *m: [m] * m[1].endswith("pose"))
    assert (result.exit, result.values.keys() & CONTROLLER) == (0, {"control_law"})
    assert "The bag has no velocity or setpoint that looks like" in result.comments
    assert (result.values["control_law"], "Gain margin" in result.output) == ("unknown", False)


def test_commands_on_other_topics(tmp_path):
    def moved(time, topic, *rest):
        return [(time, re.sub(r"/(\w+)/cmd_vel", r"/drive/\1", topic), *rest)]

    flight, result = rewritten(tmp_path, moved, "--command-topics", "/drive/{agent}")
    assert abs(margin_error(result, flight)) < 0.1
    result = init(tmp_path / "bag", "--force", "--command-topics", "/drive/r{agent}")
    assert "The commands are for 0, 1, 2, 3, and the agents are r0" in result.comments


def test_commands_that_are_sent_again_or_are_bad(tmp_path):
    def repeated(time, topic, kind, data):
        if "cmd_vel" not in topic:
            return [(time, topic, kind, data)]
        bad = [data[:20], data[:-8] + struct.pack("<d", np.nan)] * (time == 3)
        return [
            (time + 0.025 * k, topic, kind, each)
            for k, each in [*enumerate([data] * 4), *enumerate(bad)]
        ]

    flight, result = rewritten(tmp_path, repeated)
    assert (result.values["control_period"], abs(margin_error(result, flight)) < 0.1) == (0.1, True)
    assert "Dropped 2 commands from /r0/cmd_vel" in result.output


def test_a_simulator_that_is_recorded_on_the_wall_clock(tmp_path):
    _, result = rewritten(tmp_path, lambda time, *rest: [(1.5 * time, *rest)])
    assert result.values.keys() & CONTROLLER == {"control_law"}
    assert (result.values["control_law"], "--use-sim-time" in result.comments) == ("unknown", True)


def test_with_no_links_it_gives_the_radius_and_asks(tmp_path):
    flight, result = run(tmp_path, "--rate", "10")
    radius = float(re.search(r"A sensing_radius of (\S+) m", result.output)[1])
    assert result.values.keys().isdisjoint(["sensing_radius", "links", "gain"])
    assert lateness(result) == pytest.approx(flight.traits.delay, abs=0.02)
    for share, split in [(1, False), (0.98, True)]:
        init(tmp_path / "bag", "--force", "--sensing-radius", share * radius)
        statuses = {row["status"] for row in reports(tmp_path / "bag", tmp_path / "bag.yaml")}
        assert ("DISCONNECTED" in statuses) == split


def test_given_values_stand(tmp_path):
    (tmp_path / "start.yaml").write_text(
        "/**:\n  ros__parameters:\n    gain: 7\n    ignore: [flexible]\n"
    )
    flags = "--params-file", tmp_path / "start.yaml", "--sensing-radius", "1e-7", "--links"
    flight, result = run(tmp_path, *flags, *Flight(Traits()).link_names)
    assert "    gain: 7.0\n" in (text := (tmp_path / "bag.yaml").read_text())
    assert "sensing_radius: 0.0000001\n" in text and result.values["ignore"] == ["flexible"]
    said = re.search(r"As given. The recording says ([\d.]*\d)", result.comments)[1]
    assert float(said) == pytest.approx(flight.gain, rel=0.03)
    again = init(tmp_path / "bag", *flags[:2], "--force", output=tmp_path / "start.yaml")
    assert (again.exit, "is an input of this run" in again.output) == (2, True)


def test_an_existing_file_is_replaced_only_when_asked(tmp_path):
    bag = Flight(Traits(seconds=0.5)).record(tmp_path / "bag")
    for name, flags in [("bag.yaml", []), ("bag_formation.yaml", ["--shape-at", 1])]:
        (file := tmp_path / name).write_text("mine")
        result = init(bag, *flags)
        assert (result.exit, file.read_text()) == (2, "mine") and "add --force" in result.output
        assert init(bag, *flags, "--force").exit == 0 and "init" in file.read_text()
        (tmp_path / "bag.yaml").unlink()
    assert main(["init", str(bag), "--force", "--output", str(next(bag.glob("*.db3")))]) == 2


def test_the_laws_target_formation_replaces_only_one_of_its_kind(tmp_path):
    flight, result = run(tmp_path, seconds=4)
    file, flags = tmp_path / "bag_formation.yaml", ["--rate", 2, "--links", *flight.link_names]
    assert result.values["target_formation"] == str(file)
    assert init(tmp_path / "bag", *flags, "--force").values["target_formation"] == str(file)
    (tmp_path / "bag.yaml").unlink()
    for text, force in [(file.read_text() + "# mine", []), ("mine", ["--force"])]:
        file.write_text(text)
        result = init(tmp_path / "bag", *flags, *force)
        assert (result.exit, file.read_text()) == (0, text)
        assert "target_formation" not in result.values
        assert "bag_formation.yaml exists already, and is kept" in result.comments


def test_no_target_formation_is_written_beside_a_device(tmp_path):
    flight = Flight(Traits(seconds=4))
    (device := tmp_path / "out.yaml").symlink_to("/dev/null")
    bag = flight.record(tmp_path / "bag")
    result = init(bag, "--rate", 2, "--links", *flight.link_names, output=device)
    assert (result.exit, "Keep the gain under" in result.output) == (0, True)
    assert not list(tmp_path.glob("*formation*"))


def test_half_the_closest_approach_is_suggested_as_min_separation(tmp_path):
    flight, result = run(tmp_path, seconds=2)
    apart = np.abs(flight.place[:, :, None] - flight.place[:, None]) + 99 * np.eye(4)
    suggested = float(re.search(r"set min_separation: ([\d.]*\d)", result.comments)[1])
    assert suggested == pytest.approx(apart.min() / 2, rel=0.05)


@pytest.mark.parametrize("relative", [False, True])
def test_the_shape_at_a_time(tmp_path, relative):
    flight, result = run(tmp_path, "--shape-at", "7.5", "--sensing-radius", "4", relative=relative)
    slots = read_target_formation(Path(result.values["target_formation"]))
    found = np.array([complex(*slots[name][0][:2]) for name in flight.names])
    truth = flight.place[round(7.5 / 0.005)]
    assert np.allclose(abs(found - found[:, None]), abs(truth - truth[:, None]), atol=0.02)
    rows = reports(tmp_path / "bag", tmp_path / "bag.yaml")
    assert float(rows[0]["worst_shape_error"]) > 0.2 > 0.05 > float(rows[-1]["worst_shape_error"])
    for time in ("99", "-1", "nan"):
        late = init(tmp_path / "bag", f"--shape-at={time}", output=tmp_path / "late.yaml")
        assert (late.exit, "expected a time from 0 to" in late.output) == (2, True)
    assert list(tmp_path.glob("late*")) + list(tmp_path.glob(".dq*")) == []


def links_between(tmp_path, names, extra=(), noise=lambda: (0, 0, 0), seconds=2, rate=10):
    places = dict(
        zip(names, np.exp(2j * np.pi * np.arange(len(names)) / len(names)) * 3, strict=True)
    )
    messages = [
        (
            t,
            "/relative_poses",
            "TransformStamped",
            header(t, a, b) + pose(places[b] - places[a], 0, noise()),
        )
        for t in np.arange(0, seconds, 1 / rate)
        for a in names
        for b in names
        if a < b
    ]
    return write_bag(tmp_path / "bag", [*messages, *extra]).rename(tmp_path / "a # b\nc: d")


def test_names_stay_text(tmp_path):
    names = ["007", "1e3", "no", 'a"b\\', "x: [y], #z", "*é\U0001f916", "a\u2028b", "n" * 200]
    file = tmp_path / "out.yaml"
    assert init(links_between(tmp_path, names), "--shape-at", 1, output=file).exit == 0
    values, _, warnings = read_parameter_file(file, None)
    assert (values["agents"], warnings) == (sorted(names), [])
    assert sorted(read_target_formation(Path(values["target_formation"]))) == sorted(names)


def test_a_phantom_is_left_out_and_a_robot_that_dies_is_not(tmp_path):
    def sighting(time, name):
        return (
            time,
            "/relative_poses",
            "TransformStamped",
            header(time, "a", name) + pose(1 + 0j, 0),
        )

    extra = [sighting(1, "tag9"), *(sighting(time, "d") for time in np.arange(0, 1, 0.1))]
    result = init(links_between(tmp_path, "abc", extra, seconds=6), output=tmp_path / "out.yaml")
    assert result.values["agents"] == list("abcd") and "left out: tag9" in result.comments


def test_a_name_that_is_heard_for_a_small_part_of_the_run_is_no_robot(tmp_path):
    seen = [
        (time, "/relative_poses", "TransformStamped", header(time, "a", name) + pose(1 + 0j, 0))
        for time in np.arange(5, 5.8, 0.1)
        for name in ("tag9", "d")
    ]
    bag = links_between(tmp_path, "abc", seen, seconds=12, rate=5)
    result = init(bag, "--leaders", "d", "--rate", 5, output=tmp_path / "out.yaml")
    assert result.values["agents"] == list("abcd")
    assert "Heard for a small part of the run, and left out: tag9" in result.comments


def test_a_robot_with_its_own_topic_is_no_phantom(tmp_path):
    sent = [m for m in Flight(Traits(seconds=3)).messages() if m[1] != "/r3/pose" or m[0] < 0.05]
    assert "r3" in init(write_bag(tmp_path / "bag", sent)).values["agents"]


def test_only_agents_does_not_hide_a_robot(tmp_path):
    _, result = rewritten(
        tmp_path,
        lambda t, topic, *rest: [(t, topic.replace("/r3/", "/"), *rest)],
        "--pose-topics",
        "/{agent}/pose",
    )
    assert "only_agents" not in result.values
    assert "It would hide this: A robot on /pose is not read" in result.comments


def test_poses_that_are_not_read_are_named(tmp_path):
    _, result = rewritten(
        tmp_path,
        lambda t, topic, *rest: [(t, topic.replace("/r3/pose", "/r3"), *rest)],
        seconds=0.5,
    )
    assert "Left out: the poses on /r3. If those are further robots" in result.comments


def test_slow_links_get_a_longer_timeout(tmp_path):
    result = init(links_between(tmp_path, "abc", seconds=8, rate=0.8), output=tmp_path / "out.yaml")
    assert result.values["timeout"] == pytest.approx(2.5 / 0.8, rel=0.02)
    assert "reports are STABLE 100%" in result.output


@pytest.mark.parametrize(("tails", "fault"), [(100, False), (5, False), (100, True)])
def test_the_noise_is_checked_on_the_bag(tmp_path, tails, fault):
    rng = np.random.default_rng(0)
    wrong = [
        (t, "/x/relative_poses", "TransformStamped", header(t, "a", "b") + pose(9j, 0))
        for t in np.arange(3, 4, 0.1)
    ]
    bag = links_between(tmp_path, "abcde", wrong * fault, lambda: 0.1 * rng.standard_t(tails, 3), 8)
    result = init(bag, output=tmp_path / "out.yaml")
    assert 0.08 < result.values["translation_noise"] < (0.12 if tails == 100 else 0.3)
    share = np.mean([bool(row["suspect_links"]) for row in reports(bag, tmp_path / "out.yaml")])
    assert (share > 0.02, "which is more than the 2% of a healthy" in result.output) == (
        fault,
        fault,
    )


def test_nothing_to_read(tmp_path):
    _, result = rewritten(tmp_path, lambda *m: [m] * m[1].endswith("cmd_vel"))
    assert (result.exit, result.values) == (2, {})
    assert "The bag has no topic of a pose or transform type" in result.output


def test_a_damaged_bag(tmp_path):
    bag = Flight(Traits(seconds=3)).record(tmp_path / "bag")
    file = next(bag.glob("*.db3"))
    file.write_bytes(file.read_bytes()[:-20_000])
    result = init(bag)
    assert (result.exit, len(result.values["agents"]), "damaged" in result.output) == (3, 4, True)
    assert "The bag is damaged, and this is from what could be read." in result.comments


def test_memory_is_bounded_and_the_liveliest_stretch_is_kept():
    feed, recording = Feed(pose_topics=["/{agent}/pose"], rate=1, timeout=3), Recording()
    tracemalloc.start()
    for second in range(1, 401):
        feed.now = float(second)
        feed.send(
            *[message(f"/{n}/pose", "map", at(k + 1)) for k, n in enumerate("ab")], stamp=feed.now
        )
        for k in range(10):
            recording.add_command("a", second + k / 10, (k * (9 if second == 333 else 1), 0, 0, 0))
        recording.add_instant(feed.pipeline.align(feed.now))
        if second == 200:
            before = tracemalloc.get_traced_memory()[0]
    grown = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert len(recording.stretches) == MAX_STRETCHES and grown < 300_000
    assert max(each.commands["a"][:, 1].max() for each in recording.stretches) == 81


def test_the_version(capsys):
    with pytest.raises(SystemExit) as stopped:
        main(["--version"])
    released = re.search("<version>(.*)</version>", (ROOT / "package.xml").read_text())[1]
    assert (stopped.value.code, capsys.readouterr().out) == (0, f"dq-eigen {released}\n")
