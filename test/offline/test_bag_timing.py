"""Clock resets, several files, and holes: what is read, and in which order."""

import csv
import re
import shutil
import sqlite3
import struct
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rosbags")

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from dq_eigen_ros.fleet.messages.cdr import POSE, TF_MESSAGE
from dq_eigen_ros.offline.bags.reader import Bag, typestore
from dq_eigen_ros.offline.bags.storage import zstd

FLAGS = ("--pose-topics", "/{agent}/pose", "--sensing-radius", "3")
SUFFIXES = ["db3", "mcap", "bag"]
EPOCH = 1_700_000_000
LINE = {"a": 0, "b": 2, "c": 4}
STORE = typestore()
STORY = ["STABLE", "DISCONNECTED", "STABLE"]


def make(name, *values):
    return STORE.types[name if "/" in name else f"geometry_msgs/msg/{name}"](*values)


def header(frame):
    return make("std_msgs/msg/Header", make("builtin_interfaces/msg/Time", 0, 0), frame)


def pose(x):
    upright = make("Quaternion", 0, 0, 0, 1)
    return make(POSE, header("world"), make("Pose", make("Point", x, 0, 0), upright))


def tf(parent, child, x):
    transform = make("Transform", make("Vector3", x, 0, 0), make("Quaternion", 0, 0, 0, 1))
    return make(TF_MESSAGE, [make("TransformStamped", header(parent), child, transform)])


def fleet(start=100, seconds=5, away=(0, 0), names="abc"):
    """Rows of time, topic and message. Each robot sends at 5 Hz, out of step with the others."""
    return [
        (start + t + LINE[n] / 25, f"/{n}/pose", pose(9 if n == "c" and lost else LINE[n]))
        for t in np.arange(0, seconds, 0.2)
        for lost in [away[0] <= t < away[1]]
        for n in names
    ]


def encoded(rows):
    for time, topic, message in rows:
        name = message.__msgtype__
        yield round(time * 1e9), topic, name, bytes(STORE.serialize_cdr(message, name))


def sized(data):
    return struct.pack("<I", len(data)) + data


def record(kind, body):
    return struct.pack("<BQ", kind, len(body)) + body


def mcap(rows, chunk=15, summary=True, index=True, encoding=b"unknown", pack=False):
    """With `chunk` messages in each chunk, or with no chunks."""
    magic, topics, known, listed = b"\x89MCAP0\r\n", {}, b"", b""
    out, rows = magic + record(1, sized(b"ros2") + sized(b"")), list(encoded(rows))
    for first in range(0, len(rows), chunk or len(rows)):
        part, body = rows[first : first + (chunk or len(rows))], b""
        for time, topic, name, data in part:
            if topic not in topics:
                key = topics[topic] = struct.pack("<H", len(topics) + 1)
                new = record(3, key + sized(name.encode()) + sized(encoding) + sized(b""))
                new += record(4, 2 * key + sized(topic.encode()) + sized(b"cdr") + sized(b""))
                body, known = body + new, known + new
            body += record(5, topics[topic] + struct.pack("<IQQ", 0, time, time) + data)
        if chunk:
            times = struct.pack("<QQ", min(row[0] for row in part), max(row[0] for row in part))
            head = times + struct.pack("<QI", len(body), zlib.crc32(body)) + sized(b"zstd" * pack)
            body = zstd.compress(body) if pack else body
            body = record(6, head + struct.pack("<Q", len(body)) + body)
            offsets = b"".join(sorted({topics[row[1]] + bytes(8) for row in part})) * index
            listed += record(8, times + struct.pack("<QQ", len(out), len(body)) + sized(offsets))
        out += body
    out += record(15, bytes(4))
    footer = record(2, struct.pack("<QQI", len(out) * summary, 0, 0))
    return out + (known + listed) * summary + footer + magic


def write(path, rows):
    """One storage file, with the rows in the order given."""
    path, topics = Path(path), {}
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".mcap":
        path.write_bytes(mcap(rows))
        return path
    ros1 = path.suffix == ".bag"
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer("scratch", version=8) as writer:
        if ros1:
            writer.chunk_threshold = 2000
        for time, topic, name, data in encoded(rows):
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, name, typestore=STORE)
            writer.write(topics[topic], time, STORE.cdr_to_ros1(data, name) if ros1 else data)
    if not ros1:
        Path("scratch/scratch.db3").rename(path)
        shutil.rmtree("scratch")
    return path


def metadata(folder, *names):
    text = f"rosbag2_bagfile_information: {{relative_file_paths: {list(names)}}}"
    Path(folder, "metadata.yaml").write_text(text)


@pytest.fixture
def play(cli):
    def run(path, *flags):
        result = cli("bag", path, *(flags or FLAGS), "--csv", "out.csv")
        result.story = re.findall(r"^ *[\d.]+s  (\w+)", result.out, re.M)
        if result.code != 2:
            with open("out.csv", encoding="utf-8") as file:
                result.times = [float(row["time"]) for row in csv.DictReader(file)]
        # The first report comes before the last robot's first message.
        result.story = result.story[result.story[:1] != ["STABLE"] :]
        return result

    return run


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("starts", [(100, 100), (100, 0), (0, 0), (EPOCH, 3)])
def test_two_runs_follow_each_other(play, suffix, starts):
    result = play(write(f"x.{suffix}", fleet(starts[0], away=(2, 4)) + fleet(starts[1])))
    assert (result.code, result.story) == (1, STORY)
    assert "clock goes back after 5.00 s" in result.err
    assert result.times == sorted(set(result.times))
    assert result.times[-1] == pytest.approx(10)


def test_a_reset_is_no_alarm_even_with_a_straggler(play):
    first, second = fleet(), fleet(1)
    result = play(write("x.mcap", [*first[:-1], second[0], first[-1], *second[1:]]))
    assert (result.code, result.story) == (0, ["STABLE"])
    assert "after 5.00 s. The" in result.err


def test_silence_before_a_reset_counts(play):
    other = [(100 + t, "/other", tf("x", "y", 0)) for t in range(5, 9)]
    assert "NO_DATA" in play(write("x.mcap", fleet() + other + fleet())).story


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("order", ["jitter", "by topic", "one topic late"])
def test_other_disorder_is_sorted_out(play, suffix, order):
    rows, rng = fleet(away=(2, 4)), np.random.default_rng(0)
    key = {
        "jitter": lambda row: row[0] + rng.uniform(0, 0.8),
        "by topic": lambda row: row[1],
        "one topic late": lambda row: row[0] + 3 * (row[1] == "/b/pose"),
    }[order]
    path = write(f"x.{suffix}", sorted(rows, key=key))
    assert [r.time for r in Bag(path).records(lambda *_: True)] == [r[0] for r in encoded(rows)]
    result = play(path)
    assert (result.story, result.err) == (STORY, "")


def test_a_late_publisher_on_a_shared_topic_is_no_reset(play):
    links = [(0, "a", "b"), (-3, "b", "c")]
    rows = [(100 + t / 5 + lag, "/tf", tf(a, b, 1)) for t in range(25) for lag, a, b in links]
    result = play(write("x.mcap", rows), "--relative-pose-topics", "/tf")
    assert (result.code, "goes back" in result.err) == (0, False)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("start", [0.2, 30, EPOCH])
def test_time_zero(play, suffix, start):
    result = play(write(f"x.{suffix}", [(0, *row[1:]) for row in fleet()[:3]] + fleet(start)))
    assert (result.code, result.err) == (0, "")
    assert result.times[-1] == pytest.approx(5.2 if start < 1 else 5)


def test_mounts_and_agents_of_time_zero_count(play):
    rows = [(0, "/tf_static", tf("a/base_link", "camera", 1))]
    for t in np.arange(30) / 10 + EPOCH:
        rows += [(t, "/relative_poses", tf(*link)) for link in [("camera", "b", 1), ("b", "a", -2)]]
    assert play(write("x.mcap", rows), "--rate", "10").code == 0
    assert {row["agents"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())} == {
        "2"
    }
    result = play(write("y.mcap", [(0, "/c/pose", pose(4)), *fleet(EPOCH, names="ab")]))
    assert (result.code, "STABLE" in result.out) == (1, False)


@pytest.mark.parametrize("name", ["{}.db3", "{}.bag", "robot_{k}.mcap", "{0}/{0}_0.mcap"])
def test_one_file_per_robot(play, name):
    for k, robot in enumerate("abc"):
        rows = fleet(away=(2, 4), names=robot) + fleet(names=robot)
        write(Path("run", name.format(robot, k=k)), rows)
    result = play("run")
    assert (result.code, result.story, result.times[-1]) == (1, STORY, pytest.approx(10))
    assert "Merged by time" in result.err


def test_robots_that_share_a_topic_are_merged(play):
    for a, b, x in [("a", "b", 1), ("b", "c", 1), ("c", "a", -3)]:
        write(f"run/{a}.mcap", [(100 + t / 5, "/tf", tf(a, b, x)) for t in range(20)])
    result = play("run", "--relative-pose-topics", "/tf")
    assert (result.code, "DEGRADED" in result.out, "goes back" in result.err) == (1, True, False)


def test_files_with_unequal_resets_are_in_doubt(play):
    write("run/x.mcap", fleet() + fleet())
    write("run/y.mcap", fleet(names="a"))
    result = play("run")
    assert (result.code, "differ in their clock resets" in result.err) == (3, True)


@pytest.mark.parametrize("names", [("r_0", "r_1", "r_2"), ("z", "y", "x")])
def test_split_files_across_a_reset(play, names):
    parts = fleet(seconds=3), fleet(103, away=(1, 3)), fleet(seconds=9)
    for name, rows in zip(names, parts, strict=True):
        write(f"run/{name}.mcap", rows)
    if "x" in names:
        metadata("run", *(f"{name}.mcap" for name in names))
    result = play("run")
    assert (result.code, result.story, result.times[-1]) == (1, STORY, pytest.approx(17))


def test_two_trials_do_not_fill_each_others_gaps(play):
    write("run/first.mcap", [r for r in fleet() if r[1] != "/c/pose" or not 101.5 < r[0] < 104])
    write("run/second.mcap", fleet())
    assert play("run").story == STORY


def test_an_unlisted_file_is_named_and_read(play):
    write("run/r_0.mcap", fleet())
    metadata("run", "r_0.mcap")
    for away, code in ((0, 0), 3), ((1, 3), 1):
        write("run/r_1.mcap", fleet(105, away=away))
        result = play("run")
        assert (result.code, "does not list r_1.mcap" in result.err) == (code, True)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("both", [True, False])
def test_decompressed_files(play, listed, both):
    file = write("run/r_0.db3", fleet())
    if both:
        Path("run/r_0.db3.zstd").write_bytes(zstd.compress(file.read_bytes()))
    if listed:
        metadata("run", "r_0.db3.zstd")
    result = play("run")
    assert (result.code, result.err, len(result.times)) == (0, "", 50)


@pytest.mark.parametrize(
    "form", [{"chunk": 0}, {"summary": False}, {"index": False}, {"encoding": b""}]
)
def test_intact_mcap_files(play, form):
    Path("x.mcap").write_bytes(mcap(fleet(), **form))
    result = play("x.mcap")
    assert (result.code, result.err, len(result.times)) == (0, "", 50)


@pytest.mark.parametrize("encoding", ["unknown", ""])
def test_odd_paths_definitions_and_empty_topics(play, encoding):
    path = write("50%25 #2?/x.db3", fleet())
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE message_definitions SET encoding = ?", [encoding])
        database.execute("DELETE FROM messages WHERE topic_id = 3")
    result, bag = play(path.parent), Bag(path)
    assert (result.code, result.err) == (0, "")
    assert len(list(bag.records(lambda *_: True))) == 50
    assert (bag.topics, bag.definitions) == ({("/a/pose", POSE), ("/b/pose", POSE)}, {})


@pytest.mark.parametrize("summary", [True, False])
def test_bad_chunks_are_a_hole_and_no_alarm(play, summary):
    """The chunks hold 1 s each. Those from 2 s to 5 s say, wrongly, that c is away."""
    for away, story, code in ((0, 0), ["STABLE"], 3), ((7, 9), STORY, 1):
        data = mcap(fleet(seconds=10, away=away), summary=summary)
        parts = data.split(struct.pack("<d", 4))
        spoiled = [
            part + struct.pack("<d", 9 if 10 <= k < 25 else 4) for k, part in enumerate(parts)
        ]
        Path("x.mcap").write_bytes(b"".join(spoiled)[:-8])
        result = play("x.mcap")
        assert (result.code, result.story, result.times[-1]) == (code, story, pytest.approx(10))
        assert re.search("fails its checksum.* but for 2.0 s to 5.0 s", result.err)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_reading_goes_on_after_a_blank_stretch(play, suffix):
    path = write(f"x.{suffix}", fleet(seconds=60))
    data = path.read_bytes()
    at = len(data) // 8192 * 4096
    path.write_bytes(data[:at] + bytes(8192) + data[at + 8192 :])
    result = play(path)
    assert (result.code, result.story, result.times[-1]) == (3, ["STABLE"], pytest.approx(60))


def test_a_missing_part_and_a_robots_short_file_are_no_alarm(play):
    write("split/r_0.mcap", fleet())
    write("split/r_2.mcap", fleet(110))
    metadata("split", "r_0.mcap", "r_1.mcap", "r_2.mcap")
    write("robots/ab.mcap", fleet(names="ab"))
    data = mcap(fleet(names="c"), chunk=0)
    Path("robots/c.mcap").write_bytes(data[: len(data) // 2])
    for result in play("split"), play("robots"):
        assert (result.code, result.story) == (3, ["STABLE"])


def test_no_flipped_bit_changes_a_message_unnoticed(cli):
    data, rng = mcap(fleet(seconds=2), chunk=6, pack=True), np.random.default_rng(0)
    true = {(time, payload) for time, _, _, payload in encoded(fleet(seconds=2))}
    for at in range(8, len(data)):
        flipped = bytes([data[at] ^ 1 << rng.integers(8)])
        Path("x.mcap").write_bytes(data[:at] + flipped + data[at + 1 :])
        bag = Bag(Path("x.mcap"))
        found = {(r.time, r.data) for r in bag.records(lambda *_: True)}
        assert found == true or (found < true and bag.damage), at


def test_chunks_of_other_topics_are_not_opened(play):
    other = [(105, "/other", tf("x", "y", 7))] * 15
    data = mcap(fleet() + other).replace(struct.pack("<d", 7), bytes(8))
    Path("x.mcap").write_bytes(data)
    assert play("x.mcap").code == 0


def test_a_ros1_type_is_converted_by_its_own_definition(cli):
    name, fields = "acme/msg/Fix", "std_msgs/Header header\nstring name\nfloat64 x"
    old, new = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_JAZZY)
    for store in old, new:
        store.register(get_types_from_msg(fields, name))
    head = old.types["std_msgs/msg/Header"](
        5, old.types["builtin_interfaces/msg/Time"](1, 2), "map"
    )
    with rosbag1.Writer("x.bag") as writer:
        topic = writer.add_connection("fix", name, typestore=old)
        writer.write(topic, 1, old.serialize_ros1(old.types[name](head, "a", 1.5), name))
    bag = Bag(Path("x.bag"))
    (fix,) = bag.records(lambda *_: True)
    assert "float64 x" in bag.definitions["/fix"]
    message = new.deserialize_cdr(bag.as_cdr(fix), name)
    assert (message.header.frame_id, message.name, message.x) == ("map", "a", 1.5)
