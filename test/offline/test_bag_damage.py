"""Split names, and garbled bytes that no checksum covers: what is noticed, and what is kept."""

import re
import shutil
import sqlite3
import struct
import zlib
from collections import Counter, defaultdict
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rosbags")

from rosbags import rosbag1, rosbag2

from dq_eigen_ros.fleet.messages.cdr import POSE
from dq_eigen_ros.offline.bags.copies import Copy, most_plausible
from dq_eigen_ros.offline.bags.reader import Bag, typestore
from dq_eigen_ros.offline.bags.storage import Channel, zstd

FLAGS = ("--pose-topics", "/{agent}/pose", "--sensing-radius", "3")
STORE = typestore()
SECOND = 10**9
EPOCH = 1_700_000_000 * SECOND
PLACES = {"robot1": 0, "robot2": 2, "robot3": 4}
FORMS = ["mcap", "mcap flat", "bag", "db3"]


def pose(x):
    def make(name, *values):
        return STORE.types[name if "/" in name else f"geometry_msgs/msg/{name}"](*values)

    header = make("std_msgs/msg/Header", make("builtin_interfaces/msg/Time", 0, 0), "world")
    where = make("Pose", make("Point", x, 0, 0), make("Quaternion", 0, 0, 0, 1))
    return bytes(STORE.serialize_cdr(make(POSE, header, where), POSE))


def fleet(start=0, seconds=6, places=PLACES):
    """Rows of time, topic and data. Each robot sends at 5 Hz, 1 ms after the one before."""
    poses = {f"/{name}/pose": pose(x) for name, x in places.items()}
    return [
        (EPOCH + start * SECOND + step * SECOND // 5 + (k + 1) * 10**6, topic, data)
        for step in range(5 * seconds)
        for k, (topic, data) in enumerate(poses.items())
    ]


def sized(data):
    return struct.pack("<I", len(data)) + data


def record(kind, body):
    return struct.pack("<BQ", kind, len(body)) + body


def mcap(rows, chunk=45, listings=True, summary=True, checksum=False, early=False):
    """As rosbag2 writes it: no chunk has a checksum. `chunk=0` is its preset `fastwrite`.

    With `early`, the first chunk describes all topics. Otherwise each is where it is first used.
    """
    magic = b"\x89MCAP0\r\n"
    numbers = {topic: k for k, topic in enumerate(dict.fromkeys(row[1] for row in rows), 1)}
    schema = record(3, b"\1\0" + sized(POSE.encode()) + sized(b"ros2msg") + sized(b"Pose pose"))
    channels = {
        topic: record(
            4, struct.pack("<HH", k, 1) + sized(topic.encode()) + sized(b"cdr") + bytes(4)
        )
        for topic, k in numbers.items()
    }
    out, index, unsaid = magic + record(1, sized(b"ros2") + sized(b"")), b"", dict(channels)
    parts = [rows[at : at + (chunk or len(rows))] for at in range(0, len(rows), chunk or len(rows))]
    for part in parts:
        body, entries = schema * (part is parts[0]), defaultdict(bytes)
        for time, topic, data in part:
            body += b"".join(unsaid.pop(t, b"") for t in (channels if early else [topic]))
            entries[numbers[topic]] += struct.pack("<QQ", time, len(body))
            body += record(5, struct.pack("<HIQQ", numbers[topic], 0, time, 0) + data)
        if not chunk:
            out += body
            continue
        span, at, offsets = struct.pack("<QQ", min(part)[0], max(part)[0]), len(out), b""
        out += record(6, span + struct.pack("<QIIQ", len(body), 0, 0, len(body)) + body)
        size = len(out) - at
        for k in entries if listings else ():
            offsets += struct.pack("<HQ", k, len(out))
            out += record(7, struct.pack("<H", k) + sized(entries[k]))
        index += record(8, span + struct.pack("<QQ", at, size) + sized(offsets) + bytes(28))
    out += record(15, bytes(4))
    counts = Counter(numbers[row[1]] for row in rows)
    totals = len(rows), 1, len(numbers), 0, 0, len(parts) * bool(chunk), min(rows)[0], max(rows)[0]
    statistics = struct.pack("<QHIIIIQQ", *totals)
    statistics += sized(b"".join(struct.pack("<HQ", *count) for count in counts.items()))
    tail = (schema + b"".join(channels.values()) + record(11, statistics) + index) * summary
    tail += struct.pack("<BQQQ", 2, 20, len(out) * summary, 0)
    return out + tail + struct.pack("<I", zlib.crc32(tail) * checksum) + magic


def write(form, rows, name=None, **options):
    """One storage file. For `db3`, the whole bag is left in the folder `whole`."""
    path = Path(name or f"x.{form.split()[0]}")
    path.parent.mkdir(exist_ok=True)
    if form.startswith("mcap"):
        path.write_bytes(mcap(rows, **({"chunk": 0} if "flat" in form else {}), **options))
        return path
    shutil.rmtree("whole", ignore_errors=True)
    ros1, topics = form == "bag", {}
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer("whole", version=8) as writer:
        if ros1:
            writer.chunk_threshold = 7000
        for time, topic, data in rows:
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, POSE, typestore=STORE)
            writer.write(topics[topic], time, STORE.cdr_to_ros1(data, POSE) if ros1 else data)
    return path if ros1 else Path(shutil.copy("whole/whole.db3", path))


def places_of(path, text):
    return [match.start() for match in re.finditer(re.escape(text), path.read_bytes())]


def flip(path, at, mask):
    data = bytearray(path.read_bytes())
    data[at] ^= mask
    path.write_bytes(data)


def stored_time(form, time):
    """Its bytes, and which of them is worth years."""
    if form == "bag":
        return struct.pack("<II", *divmod(time, SECOND)), 3
    return (struct.pack(">q", time), 0) if form == "db3" else (struct.pack("<Q", time), 7)


def read(path):
    """The times and topics of the robots' messages, and the damage."""
    bag = Bag(path)
    records = bag.records(lambda topic, name: re.fullmatch(r"/\w+/pose", topic) and name == POSE)
    return [(record.time, record.topic) for record in records], " ".join(bag.damage)


def heads(rows):
    return [row[:2] for row in rows]


def sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


@pytest.fixture
def play(cli):
    def run(path):
        result = cli("bag", path, *FLAGS)
        result.story = re.findall(r"^ *[\d.]+s  (\w+)", result.out, re.M)
        return result

    return run


# Splits

NAMINGS = [
    "{k}_run_2026_06_01-10_{k:02}_07.mcap",
    "{k}_2_lab_7_2026_06_01-{back}_00_00.mcap",  # the wall clock goes back too
    "{k}_run_2026_06_01-10_{k:02}_07.mcap.zstd",
    "run_2026-06-01-10-{k:02}-07_{k}.mcap",
    "rosbag2_2026_06_01-10_00_07_{k}.mcap",
]


def write_split(naming, k, rows):
    path = write("mcap", rows, "bag/" + naming.format(k=k, back=23 - k))
    if path.suffix == ".zstd":
        path.write_bytes(zstd.compress(path.read_bytes()))
    return path


@pytest.mark.parametrize("naming", NAMINGS)
def test_twelve_splits_follow_each_other_across_a_reset(cli, naming):
    parts = [fleet(2 * (k % 9), 2) for k in range(12)]
    for k, rows in enumerate(parts):
        write_split(naming, k, rows)
    assert read(Path("bag")) == ([head for rows in parts for head in heads(rows)], "")


@pytest.mark.parametrize("naming", NAMINGS)
def test_a_missing_split_is_a_hole_and_no_alarm(play, naming):
    first, last = (write_split(naming, k, fleet(3 * k, 3)) for k in (0, 2))
    result = play("bag")
    assert (result.code, result.story) == (3, ["STABLE"])
    assert result.err == f"A split is missing between {first.name} and {last.name}.\n"


def test_a_recorder_may_delete_its_oldest_splits(cli):
    for k in 4, 5:
        write_split(NAMINGS[0], k, fleet())
    assert read(Path("bag")) == (2 * heads(fleet()), "")
    write_split(NAMINGS[0], 7, fleet(12))
    assert read(Path("bag"))[1].startswith("A split is missing between 5_run")


def test_recorders_with_the_same_name_and_topics_are_told_apart_by_time(cli):
    for k, minute, start in (0, 1, 0), (0, 2, 60), (1, 3, 66), (1, 4, 6):
        write("mcap", fleet(start), f"bag/{k}_rosbag2_2026_06_01-10_0{minute}_00.mcap")
    assert read(Path("bag")) == (heads(fleet(0, 12) + fleet(60, 12)), "")


@pytest.mark.parametrize("names", [("left", "right"), ("rosbag2", "rosbag2")])
def test_two_recorders_in_one_folder(play, names):
    """Both see a reset. The second splits now before the first, and now after it."""
    for k in range(4):
        for name, second, robots in zip(names, (5, 8 - 2 * k), ("12", "3"), strict=True):
            rows = fleet(3 * (k % 2), 3, {f"robot{n}": PLACES[f"robot{n}"] for n in robots})
            last = write("mcap", rows, f"bag/{k}_{name}_2026_06_01-10_0{k}_0{second}.mcap")
    result = play("bag")
    assert (result.code, result.story, result.err.count("goes back")) == (0, ["STABLE"], 1)
    (lost,) = Path("bag").glob("1_*_06.mcap")
    lost.unlink()
    assert re.fullmatch(
        r"A split is missing between 0_\S+_08.mcap and 2_\S+_04.mcap.", read(last.parent)[1]
    )


def test_robots_numbered_with_gaps_are_no_splits(play):
    write("mcap", fleet(), "bag/robot_0.mcap")
    write("mcap", [(time, "/battery", data) for time, _, data in fleet()], "bag/robot_2.mcap")
    assert play("bag").code == 0


# Descriptions of topics


@pytest.mark.parametrize("form", ["mcap", "mcap flat", "bag"])
@pytest.mark.parametrize("at, mask", [(9, 1), (6, 2), (6, 0x10)], ids=["pnse", "robot1", "robot#"])
def test_a_garbled_name_loses_no_robot(play, form, at, mask):
    path = write(form, fleet())
    for place in places_of(path, b"/robot3/pose"):
        flip(path, place + at, mask)
        found, damage = read(path)
        assert found == heads(fleet())
        assert re.search("topic '/robot3/pose' is also called|of '/robot3/pose' differ", damage)
        result = play(path)
        assert (result.code, result.story, "lost" in result.err) == (3, ["STABLE"], False)
        flip(path, place + at, mask)


@pytest.mark.parametrize("form", ["mcap", "mcap flat", "bag"])
def test_a_garbled_type_loses_no_robot(cli, form):
    path = write(form, fleet())
    for place in places_of(path, b"/PoseStamped"):
        flip(path, place + 2, 1)
        found, damage = read(path)
        assert (found, "descriptions of '/robot" in damage) == (heads(fleet()), True)
        flip(path, place + 2, 1)


@pytest.mark.parametrize("form, options", [("mcap", {"checksum": True}), ("bag", {})])
def test_a_checksum_or_a_repeat_decides_between_two_good_names(cli, form, options):
    path = write(form, fleet(), **options)
    flip(path, places_of(path, b"/robot3/pose")[0] + 6, 4)
    found, damage = read(path)
    assert (found, "also called '/robot7/pose'" in damage) == (heads(fleet()), True)


def test_the_metadata_in_an_mcap_file_decides_between_two_good_names(cli):
    with rosbag2.Writer("run", version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
        topic = writer.add_connection("/robot3/pose", POSE, typestore=STORE)
        writer.write(topic, EPOCH, pose(0))
    path = Path("run/run.mcap")
    flip(path, places_of(path, b"/robot3/pose")[0] + 6, 4)
    found, damage = read(path)
    assert (found, "also called '/robot7/pose'" in damage) == ([(EPOCH, "/robot3/pose")], True)


@pytest.mark.parametrize("garbled", [{"topic": "/po#es"}, {"definition": "NamedPosd[] poses"}])
def test_a_valid_name_and_the_known_layout_are_believed(garbled):
    name = "motion_capture_tracking_interfaces/msg/NamedPoseArray"
    sound = Channel.of("/poses", name, "Header header\nNamedPose[] poses")
    copies = [Copy(sound._replace(**garbled), None, False, 0), Copy(sound, None, True, 0)]
    assert most_plausible(copies, bool, []) == sound


@pytest.mark.parametrize("form, field, back", [("mcap", b"/robot3/pose", 2), ("bag", b"type=", 0)])
def test_an_unreadable_description_costs_no_message(cli, form, field, back):
    path = write(form, fleet())
    flip(path, places_of(path, field)[0] - back, 1)
    found, damage = read(path)
    assert (found, "a topic's description is garbled" in damage) == (heads(fleet()), True)


def test_a_description_under_a_wrong_number(cli):
    path = write("mcap flat", fleet())
    flip(path, places_of(path, b"/robot3/pose")[0] - 8, 8)
    found, damage = read(path)
    assert (found, "description of '/robot3/pose' is lost" in damage) == (heads(fleet()), True)


def with_chunks_of_their_own(**options):
    """Chunks of robot1, of a camera twice, of robot3, and of the camera again."""
    topics = ["/robot1/pose", "/camera", "/camera", "/robot3/pose", "/camera"]
    rows = [(row[0], topics[k // 18], row[2]) for k, row in enumerate(fleet())]
    return write("mcap", rows, chunk=18, **options), [r[:2] for r in rows if "pose" in r[1]]


@pytest.mark.parametrize("early", [True, False])
def test_a_garbled_summary_hides_no_chunk(cli, early):
    path, robots = with_chunks_of_their_own(early=early)
    flip(path, places_of(path, b"/robot3/pose")[-1] + 9, 1)
    found, damage = read(path)
    assert (found, "also called '/robot3/pnse'" in damage) == (robots, True)


def test_a_description_is_fetched_from_a_skipped_chunk(cli):
    """rosbag2 may close a chunk between a topic's description and its first message."""
    rows = [
        (row[0], "/camera" if k < 45 else "/robot3/pose", row[2]) for k, row in enumerate(fleet())
    ]
    path = write("mcap", rows, chunk=15, listings=True)
    data = path.read_bytes()
    at = data.index(b"/robot3/pose") - 17
    description = data[at : at + 40]
    # It moves into the last message of the chunk before, whose data makes room for it.
    message = data.rindex(record(5, bytes(22) + rows[0][2])[:9] + b"\1\0", 0, at)
    size = 22 + len(rows[0][2])
    shorter = record(5, data[message + 9 : message + 9 + size - 40]) + description
    data = data[:message] + shorter + data[message + 9 + size : at] + b"\x80" + data[at + 1 :]
    path.write_bytes(data)
    assert read(path) == (heads(rows[45:]), "")
    flip(path, places_of(path, b"/robot3/pose")[-1] + 9, 1)
    assert read(path)[0] == heads(rows[45:])


def test_a_garbled_list_of_channels_hides_no_chunk(cli):
    path, robots = with_chunks_of_their_own()
    flip(path, places_of(path, b"\n\0\0\0\3\0")[-1] + 4, 1)  # robot3 becomes the camera
    found, damage = read(path)
    assert (found, "a chunk differs from its index" in damage) == (robots, True)


def test_the_metadata_shows_a_garbled_name_in_sqlite(play):
    write("db3", fleet())
    sql("whole/whole.db3", "DELETE FROM messages WHERE topic_id = 3")
    assert play("whole").code == 0
    path = write("db3", fleet())
    for file in path, "whole/whole.db3":
        sql(file, "UPDATE topics SET name = '/robot3/p' || char(15) || 'se' WHERE id = 3")
    result = play("whole")
    assert result.code == 3
    assert re.search(r"lists '/robot3/pose' .* but the files have '/robot3/p\\x0fse'", result.err)
    assert "the name '/robot3/p\\x0fse' is garbled" in read(path)[1]


def test_a_name_in_sqlite_that_becomes_anothers(play):
    path = write("db3", fleet())
    sql(path, "UPDATE topics SET name = '/robot2/pose' WHERE id = 3")
    result = play(path)
    assert (result.code != 0, "two topics are called '/robot2/pose'" in result.err) == (True, True)
    sql(path, "UPDATE topics SET offered_qos_profiles = 'latched' WHERE id = 3")  # as from ROS 1
    assert read(path)[1] == ""


# Times


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("k", [0, 50, 89])
def test_a_time_that_is_years_off_costs_one_message(play, form, k):
    path = write(form, rows := fleet())
    time, years = stored_time(form, rows[k][0])
    outcomes = []
    for place in places_of(path, time):
        for mask in 0x08, 0x04:
            flip(path, place + years, mask)
            found, damage = read(path)
            result = play(path)
            assert (result.code, result.story) == (3 if damage else 0, ["STABLE"])
            assert found == heads(rows) or (found == heads(rows[:k] + rows[k + 1 :]) and damage)
            outcomes.append(len(found) < len(rows) and "a message's time" in damage)
            flip(path, place + years, mask)
    assert any(outcomes)


@pytest.mark.parametrize("form", ["mcap", "bag", "db3"])
def test_a_time_that_is_seconds_off_is_no_reset(play, form):
    path = write(form, rows := fleet(seconds=12), **({"chunk": 180} if form == "mcap" else {}))
    time = stored_time(form, rows[7][0])[0]
    wrong = rows[7][0] + 2 * SECOND
    data = path.read_bytes()
    # Some builds of SQLite leave a dead copy of the first rows behind, ahead of the live one.
    at = max(p for p in places_of(path, time) if b"world" in data[p : p + 50])
    path.write_bytes(data[:at] + stored_time(form, wrong)[0] + data[at + 8 :])
    result = play(path)
    assert (result.code, result.story, "goes back" in result.err) == (3, ["STABLE"], False)
    assert "a message's time differs from its index" in result.err


def test_a_chunks_own_times_bound_it_without_any_index(cli):
    path = write("mcap", rows := fleet(), listings=False, summary=False)
    flip(path, places_of(path, struct.pack("<Q", rows[7][0]))[0] + 7, 8)
    found, damage = read(path)
    assert (found, "outside the range" in damage) == (heads(rows[:7] + rows[8:]), True)


def test_garbled_statistics_cost_no_message(cli):
    path = write("mcap flat", rows := fleet())
    flip(path, places_of(path, struct.pack("<Q", rows[-1][0]))[-1] + 7, 0x10)
    found, damage = read(path)
    assert (found, "outside the range" in damage) == (heads(rows), True)


def test_a_skipped_chunks_times_are_checked_too(play):
    rows = fleet() + [(fleet()[-1][0] + k, "/camera", b"") for k in range(1, 91)]
    path = write("mcap", rows)
    flip(path, places_of(path, struct.pack("<Q", rows[-1][0]))[-1] + 7, 8)
    result = play(path)
    assert (result.code, result.story) == (3, ["STABLE"])
    assert "a chunk's times differ from its index" in result.err


@pytest.mark.parametrize(
    "form, offset, mask, cause",
    [
        ("mcap", -6, 2, "a message's topic differs from its index"),
        ("mcap", -15, 0x80, "a chunk differs from its index"),
        ("mcap flat", -6, 2, "fewer messages than its statistics say"),
    ],
)
def test_a_message_that_changes_its_topic_or_its_kind(cli, form, offset, mask, cause):
    path = write(form, rows := fleet())
    flip(path, places_of(path, struct.pack("<Q", rows[9][0]))[0] + offset, mask)
    assert cause in read(path)[1]


def test_a_chunk_that_changes_its_kind(cli):
    path = write("mcap", rows := fleet(), summary=False)
    flip(path, places_of(path, struct.pack("<Q", rows[45][0]))[0] - 9, 4)
    assert "a record is garbled" in read(path)[1]


# SQLite's rows


def leaves(path):
    """The position of each page of messages."""
    data = path.read_bytes()
    pages = range(4096, len(data), 4096)
    return [at for at in pages if data[at] == 13 and b"world" in data[at : at + 4096]]


@pytest.mark.parametrize("page, index", [(1, True), (1, False), (-1, True)])
def test_a_page_that_loses_rows_is_a_hole(play, page, index):
    path = write("db3", fleet(seconds=10))
    sql(path, "DROP INDEX timestamp_idx" * (not index))
    data, at = path.read_bytes(), leaves(path)[page] + 4
    path.write_bytes(data[:at] + b"\2" + data[at + 1 :])  # the count of its rows
    result = play(path)
    assert (result.code, result.story) == (3, ["STABLE"])
    assert re.search(
        f"a page has lost messages.*{'but for' if page == 1 else 'rest is'}", result.err
    )


@pytest.mark.parametrize("more", ["", "VACUUM", "DROP INDEX timestamp_idx"])
def test_deleted_rows_are_no_damage_and_excuse_nothing(play, more):
    path = write("db3", fleet())
    sql(path, f"DELETE FROM messages WHERE topic_id = 1; {more}")
    result = play(path)
    assert (result.code, result.err) == (0, "")
    sql(path, "DELETE FROM messages WHERE topic_id = 3 AND id > 30")
    result = play(path)
    assert (result.code, "damaged" in result.err) == (1, False)


@pytest.mark.parametrize("mask", [0x01, 0x80])
def test_a_garbled_column_name_reads_as_a_sentence(play, mask):
    path = write("db3", fleet())
    flip(path, places_of(path, b"timestamp INTEGER")[0] + 4, mask)
    result = play(path)
    assert (result.code, result.story) == (3, ["STABLE"])
    assert "(its list of tables or of topics is garbled)" in result.err


def test_a_garbled_index_costs_no_row(cli):
    path = write("db3", fleet())
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'timestamp_idx'"
        ((page,),) = database.execute(query)
    flip(path, (page - 1) * 4096, 0x40)
    found, damage = read(path)
    assert (found, "(its index is garbled)" in damage) == (heads(fleet()), True)


def test_a_salvaged_time_that_is_years_off(cli):
    path = write("db3", rows := fleet())
    flip(path, 100, 13)
    for place in places_of(path, struct.pack(">q", rows[50][0])):
        flip(path, place, 8)
    assert read(path)[0] == heads(rows[:50] + rows[51:])


# Any byte

CAUSES = re.compile(
    "|".join(
        [
            "a (record|page|topic's description) is garbled",
            "its (index|list of tables or of topics) is garbled",
            "its (end is missing|index is incomplete)",
            "a (chunk|message's time|message's topic) differs from its index",
            "a chunk's times differ from its index",
            "a chunk (fails its checksum|has the wrong size)",
            "its summary fails its checksum",
            "a message's time is outside the range that the file gives for it",
            "a topic has fewer messages than its statistics say",
            "a topic's description is lost",
            "a page has lost messages",
            "a message has no topic or no time",
            "it is empty, or no bag file",
            "(the compression|the name|one description of) Q is (unknown|garbled|lost)",
            "its descriptions of Q differ",
            "two topics are called Q",
            "the topic Q is also called Q",
        ]
    ).replace("Q", "['\"].*?")
)


def garblings(data, count, rng):
    """Flipped bits, noise and blanks, mostly where the file is not blank."""
    filled = np.flatnonzero(np.frombuffer(data.replace(b"  ", b"\0\0"), np.uint8))
    for k in range(count):
        at = int(np.clip(rng.choice(filled) + rng.integers(-3, 4), 16, len(data) - 1))
        size = min(int(rng.integers(2, 200)), len(data) - at)
        new = [rng.bytes(size), bytes(size), bytes([data[at] ^ 1 << rng.integers(8)])][
            min(k % 8, 2)
        ]
        yield at, data[:at] + new + data[at + len(new) :]


@pytest.mark.parametrize("form", FORMS)
def test_garbling_is_harmless_or_named(play, form, count=400):
    """What a message says has no second copy, so this is about topics and times."""
    rows = fleet(seconds=4)
    path = write(form, rows, **({"chunk": 20} if form == "mcap" else {}))
    path, file = (Path("whole"), Path("whole/whole.db3")) if form == "db3" else (path, path)
    true, named = heads(rows), 0
    for at, data in garblings(file.read_bytes(), count, np.random.default_rng(0)):
        file.write_bytes(data)
        found, damage = read(path)
        if causes := re.search(r"cut short \((.*)\)\. (It was read|Nothing)", damage):
            assert re.fullmatch(f"(({CAUSES.pattern})(, )?)+( and \\d+ more)?", causes[1]), damage
        if damage:
            named += 1
            assert named % 25 or play(path).code in (1, 2, 3), at
            continue
        assert len(found) == len(true), at
        changed = set(found) - set(true)
        # Without chunks, MCAP has no copy of a time. SQLite has none of a message's topic.
        assert len(changed) <= (form in ("mcap flat", "db3")), at
        assert all(abs(time - true[30][0]) < 3 * SECOND for time, _ in changed if time), at
    assert named > count // 10
