"""`dq-eigen bag` on bags that rosbags wrote, whole and damaged."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rosbags")

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from dq_eigen_ros.fleet.messages.cdr import ODOMETRY, POSE, RELATIVE_POSES, TF_MESSAGE
from dq_eigen_ros.offline.bags.reader import Bag
from dq_eigen_ros.offline.bags.serialization import RELATIVE_POSES_FIELDS

MSG = Path(__file__).resolve().parents[2] / "msg"
START = 1_700_000_000
CUSTOM = "acme/msg/Battery"
FLAGS = ("--pose-topics", "/mocap/{agent}/pose", "--sensing-radius", "3")
FORMATS = [
    "sqlite3",
    "mcap",
    "ros1",
    "sqlite3 file",
    "sqlite3 message",
    "mcap storage",
    "ros1 lz4",
    "ros1 bz2",
]


class Recorder:
    def __init__(self, form):
        storage, _, compression = form.partition(" ")
        self.ros1 = storage == "ros1"
        self.store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_HUMBLE)
        definitions = {
            CUSTOM: "uint8[] cells",
            RELATIVE_POSES: (MSG / "RelativePoses.msg").read_text(),
        }
        if TF_MESSAGE not in self.store.fielddefs:
            definitions[TF_MESSAGE] = "geometry_msgs/TransformStamped[] transforms"
        for name, text in definitions.items():
            self.store.register(get_types_from_msg(text, name))
        self.path, self._topics = Path("run.bag" if self.ros1 else "run"), {}
        if self.ros1:
            self.writer = rosbag1.Writer(self.path)
            if compression:
                self.writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
        else:
            plugin = rosbag2.StoragePlugin[storage.upper()]
            self.writer = rosbag2.Writer(self.path, version=8, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression.upper()]
                self.writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)

    def make(self, name, *values):
        return self.store.types[name if "/" in name else f"geometry_msgs/msg/{name}"](*values)

    def header(self, frame):
        stamp = self.make("builtin_interfaces/msg/Time", 0, 0)
        return self.make("std_msgs/msg/Header", *[0] * self.ros1, stamp, frame)

    def pose(self, x, w=1):
        return self.make("Pose", self.make("Point", x, 0, 0), self.make("Quaternion", 0, 0, 0, w))

    def transforms(self, parent, child, x):
        transform = self.make("Transform", self.make("Vector3", x, 0, 0), self.pose(0).orientation)
        stamped = self.make("TransformStamped", self.header(parent), child, transform)
        return self.make(TF_MESSAGE, [stamped])

    def write(self, seconds, topic, message, spoil=False):
        name = message.__msgtype__
        if topic not in self._topics:
            self._topics[topic] = self.writer.add_connection(topic, name, typestore=self.store)
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        data = bytes(serialize(message, name))
        self.writer.write(
            self._topics[topic], START * 10**9 + round(seconds * 1e9), data[: 9 if spoil else None]
        )


def record(form, ballast=0):
    """10 s of three robots in a line. From 4 s to 6 s the last is out of reach."""
    bag, rng = Recorder(form), np.random.default_rng(0)
    with bag.writer:
        for step in range(200):
            t = step / 20
            for name, x in {"a": 0, "b": 2, "c": 9 if 4 <= t < 6 else 4}.items():
                bag.write(
                    t, f"/mocap/{name}/pose", bag.make(POSE, bag.header("world"), bag.pose(x))
                )
            bag.write(t, "/battery", bag.make(CUSTOM, rng.integers(0, 256, ballast, np.uint8)))
    return bag.path


def changes(result):
    return [
        (float(t), status) for t, status in re.findall(r"^ *([\d.]+)s  (\w+)", result.out, re.M)
    ]


def series(path="out.csv"):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def storage_file(path):
    return path if path.is_file() else next(path.glob("run*"))


STORY = [(0.1, "STABLE"), (4.0, "DISCONNECTED"), (6.0, "STABLE")]


@pytest.mark.parametrize("form", FORMATS)
def test_timeline_and_series(cli, form):
    result = cli("bag", record(form), *FLAGS, "--csv", "out.csv")
    assert (result.code, changes(result)) == (1, STORY)
    assert "Cut off from the largest: c." in result.out
    assert result.err == f"Skipped 1 topic of other types: {CUSTOM} (1).\n"
    rows = series()
    assert [float(row["time"]) for row in rows] == pytest.approx(np.arange(1, 101) / 10)
    connectivity = [float(row["algebraic_connectivity"]) for row in rows]
    assert connectivity == pytest.approx([1] * 39 + [0] * 20 + [1] * 41)


@pytest.mark.parametrize("form", FORMATS)
def test_a_truncated_bag_gives_what_is_there(cli, form):
    file = storage_file(path := record(form, ballast=20_000))
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) * 8 // 10])
    result = cli("bag", path, *FLAGS)
    assert (result.code, changes(result)) == (1, STORY)
    reach = float(re.search(r"cut short.* up to ([\d.]+) s; the rest is lost", result.err)[1])
    assert 7 < reach < 8.2

    file.write_bytes(whole[: len(whole) * 3 // 10])
    result = cli("bag", path, *FLAGS)
    assert (result.code, changes(result)) == (3, STORY[:1])
    file.write_bytes(whole[:30])
    assert cli("bag", path, *FLAGS).code == 2


@pytest.mark.parametrize("form", ["sqlite3", "mcap storage", "ros1 lz4"])
def test_the_readers_find_what_rosbags_does(cli, form):
    file = storage_file(record(form, ballast=9000))
    with (rosbag1 if "ros1" in form else rosbag2).Reader(file) as reader:
        expected = sorted((c.topic, c.msgtype, t, bytes(d)) for c, t, d in reader.messages())
    assert len(expected) == 800
    assert sorted(r[:4] for r in Bag(file).records(lambda *_: True)) == expected

    data = bytearray(file.read_bytes())
    if form == "sqlite3":
        data[100] = 0  # the kind of the schema's page
    file.write_bytes(data if form == "sqlite3" else data[:-5])
    bag = Bag(file)
    assert sorted(r[:4] for r in bag.records(lambda *_: True)) == expected
    assert "damaged or cut short" in bag.damage[0]
    assert "uint8[] cells" in bag.definitions["/battery"]


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "ros1"])
def test_damaged_bytes_give_a_report_or_a_clear_error(cli, form):
    file, rng = storage_file(record(form)), np.random.default_rng(0)
    whole = file.read_bytes()
    for _ in range(12):
        at = rng.integers(len(whole))
        file.write_bytes(whole[:at] + rng.bytes(300) + whole[at + 300 :])
        result = cli("bag", file, *FLAGS, "--rate", "2")
        assert changes(result) or "no message on a matching topic" in result.err


def test_split_files_and_missing_parts(cli):
    bag = Recorder("mcap")
    with bag.writer:
        for name, x in {"a": 0, "b": 2, "c": 9}.items():
            bag.write(
                10.06, f"/mocap/{name}/pose", bag.make(POSE, bag.header("world"), bag.pose(x))
            )
    shutil.move(storage_file(bag.path), "later.mcap")
    shutil.rmtree("run")
    path = record("mcap")
    storage_file(path).rename("run/run_9.mcap")
    shutil.move("later.mcap", "run/run_10.mcap")
    result = cli("bag", path, *FLAGS)
    assert changes(result) == [*STORY, (10.1, "DISCONNECTED")]
    assert "run.mcap is missing" in result.err
    (path / "metadata.yaml").write_text("")
    assert "metadata.yaml is broken" in cli("bag", path, *FLAGS).err


@pytest.mark.parametrize("form", ["mcap", "ros1"])
def test_every_input_with_mounts_drops_and_a_long_gap(cli, form):
    bag = Recorder(form)
    still = bag.make("Vector3", 0, 0, 0)
    twist = bag.make("TwistWithCovariance", bag.make("Twist", still, still), np.zeros(36))
    with bag.writer:
        bag.write(0, "/tf_static", bag.transforms("a/base_link", "camera", 1))
        for t in (0.55, 1e8 + 0.55):
            bag.write(t, "/tf", bag.transforms("camera", "=1+1", 2))
            seen = bag.make(RELATIVE_POSES, bag.header("=1+1"), ["a"], [bag.pose(-3)], np.ones(1))
            bag.write(t, "/relative_poses", seen)
            bag.write(t, "/relative_poses", seen, spoil=True)
            bag.write(t, "/x/relative_poses", bag.make(CUSTOM, np.zeros(1, np.uint8)))
            for name, x in {"a": 0, "b": 1}.items():
                pose = bag.make("PoseWithCovariance", bag.pose(x), np.zeros(36))
                bag.write(
                    t, f"/{name}/odom", bag.make(ODOMETRY, bag.header("map"), "", pose, twist)
                )
    topics = ["--relative-pose-topics", "/tf,/**/relative_poses", "--pose-topics", "/*/odom"]
    result = cli("bag", bag.path, *topics, "--links", "a:b", "--csv", "out.csv")
    assert changes(result) == [(0.6, "STABLE"), (1.6, "NO_DATA"), (1e8 + 0.6, "STABLE")]
    assert result.code == 1
    assert "Dropped 2 from /relative_poses: cannot be decoded" in result.err
    assert f"/x/relative_poses matches relative_pose_topics, but its type {CUSTOM}" in result.err
    first = series()[0]
    assert (first["agents"], first["weakest_cut"]) == ("3", "'=1+1")
    assert float(first["worst_translation_error"]) < 1e-12


def test_no_matching_topic_suggests_the_flag(cli):
    Path("out.csv").write_text("precious")
    result = cli("bag", record("sqlite3"), "--csv", "out.csv")
    assert result.code == 2
    assert "  /mocap/c/pose\nTry --pose-topics '/mocap/{agent}/pose' --sensing-radius" in result.err
    assert Path("out.csv").read_text() == "precious"
    assert "is an input" in cli("bag", "run", *FLAGS, "--csv", storage_file(Path("run"))).err
    assert "not a bag" in cli("bag", "out.csv").err
    assert "No such file" in cli("bag", "nothing").err


def test_the_nodes_parameter_file(cli):
    path = record("sqlite3")
    Path("p.yaml").write_text(
        "/**:\n  ros__parameters: {sensing_radius: 1, use_sim_time: true, gian: 2}\n"
        "mocap:\n  formation_monitor:\n    ros__parameters:\n"
        "      {sensing_radius: 3, pose_topics: ['{agent}/pose'], links: ['']}\n"
        "other_node:\n  ros__parameters: {sensing_radius: 0}\n"
    )
    result = cli("bag", path, "--params-file", "p.yaml")
    assert changes(result) == STORY
    assert result.err.count("unknown parameter") == 1
    assert cli("bag", path, "--params-file", "p.yaml", "--sensing-radius", "20").code == 0
    result = cli("bag", path, "--params-file", "p.yaml", "--namespace", "/", *FLAGS[:2])
    assert changes(result) == [(0.1, "DISCONNECTED")]


def test_plot(cli):
    pytest.importorskip("matplotlib", "3.6")
    cli("bag", record("mcap"), *FLAGS, "--control-period", "0.1", "--plot", "run.svg")
    picture = Path("run.svg").read_text()
    assert all(word in picture for word in ("DISCONNECTED", "gain margin", "links unchecked"))
    assert "worst link" not in picture


def test_the_built_in_definition_is_the_message():
    text = (MSG / "RelativePoses.msg").read_text()
    built_in = RELATIVE_POSES_FIELDS
    assert get_types_from_msg(built_in, RELATIVE_POSES) == get_types_from_msg(text, RELATIVE_POSES)


def test_the_animation(cli):
    pytest.importorskip("matplotlib", "3.6")
    from PIL import Image

    flags = ("--rate", "1", "--weight-sigma", "2", "--plot", "run.gif", "--csv", "out.csv")
    assert cli("bag", record("mcap"), *FLAGS, *flags).code == 1
    with Image.open("run.gif") as animation:
        assert animation.n_frames == len(series()) == 10
    assert [float(row["time_to_disconnect"]) for row in series()[2:5]] == [np.inf, 0, 0]
