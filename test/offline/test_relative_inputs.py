"""Bags and files of positions and ranges, in the forms in which robots send them."""

import re
import struct
from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rosbags")

from init_runs import init, margin_error
from own_types import header, make, pose, px4_setpoint, radio, range_of, turned, write
from recordings import Flight, Traits
from scipy.spatial.transform import Rotation

from dq_eigen_ros.config import updated
from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.formation import Measurement, Range, Settings
from dq_eigen_ros.offline import read_bag
from dq_eigen_ros.offline.parameter_file import read_parameter_file

CONFIG = Path(__file__).resolve().parents[2] / "config"
PLACES = {1: (0, 0, 0), 2: (4, 0, 0), 3: (4, 5, 0), 4: (-1, 4, 0), 5: (2, -3, 0), 6: (7, 2, 0)}
YAWS = {1: 0.0, 2: 1.0, 3: 2.5, 4: -1.0, 5: 3.0, 6: -2.0}
PAIRS, TIMES = list(permutations(PLACES, 2)), np.arange(0.01, 4, 0.1)
BY_PAIR = Settings(relative_pose_topics=["/{agent}/sees/{target}"], planar=True)
ROW = "radio_msgs/Frame each=nodes target=robot{id} range=dis"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def offset(a, b, rng, noise=0.003, fault=0.0):
    """Where a sees b. The link from 1 to 3 is too long by `fault`, both ways."""
    seen = Rotation.from_euler("z", -YAWS[a]).apply(np.subtract(PLACES[b], PLACES[a]))
    seen *= 1 + fault * ({a, b} == {1, 3}) / np.linalg.norm(seen)
    return seen + rng.normal(0, noise, 3)


def distance(*arguments, **options):
    return float(np.linalg.norm(offset(*arguments, **options)))


FORMS = {
    "PoseStamped": lambda t, a, b, v: make(
        "PoseStamped", header(t, f"robot{a}/base_link"), pose(v, YAWS[b] - YAWS[a])
    ),
    "PointStamped": lambda t, a, b, v: make("PointStamped", header(t), make("Point", *v)),
    "Range": lambda t, a, b, v: range_of(t, np.linalg.norm(v), frame="map"),
    "Float32": lambda t, a, b, v: make("std_msgs/Float32", np.linalg.norm(v)),
    "Float64": lambda t, a, b, v: make("std_msgs/Float64", np.linalg.norm(v)),
}


def by_pair(form, rng, topic="/robot{a}/sees/robot{b}", **options):
    return [
        (t, topic.format(a=a, b=b), FORMS[form](t, a, b, offset(a, b, rng, **options)))
        for t in TIMES
        for a, b in PAIRS
    ]


def by_radio(rng, **options):
    return [
        (t, f"/robot{a}/radio", radio(a, {b: distance(a, b, rng, **options) for b in others}))
        for t in TIMES
        for a in PLACES
        for others in [PLACES.keys() - {a}]
    ]


def verdicts(bag, settings, after=1.5):
    """The different ones: each a status, the codes and the suspect links."""
    return {
        (
            report.status.name,
            " ".join(each.code for each in report.findings),
            " ".join("-".join(link.agents) for link in report.links if link.suspect),
        )
        for time, report in read_bag(bag, settings)
        if time >= after
    }


def preset(name, **changes):
    return replace(
        updated(Settings(), read_parameter_file(CONFIG / f"{name}.yaml", "/").values), **changes
    )


HEALTHY, FAULTY = {("STABLE", "", "")}, {("DEGRADED", "suspect_link", "robot1-robot3")}


@pytest.mark.parametrize("form", FORMS)
def test_a_topic_for_each_pair(form, rng, tmp_path):
    assert verdicts(write(tmp_path / "a", by_pair(form, rng)), BY_PAIR) == HEALTHY
    assert verdicts(write(tmp_path / "b", by_pair(form, rng, fault=1.0)), BY_PAIR) == FAULTY


def test_poses_positions_and_ranges_in_one_fleet(rng, tmp_path):
    def rows(fault):
        forms = {1: "Range", 2: "PoseStamped", 3: "PointStamped", 4: "Float32", 5: "PoseStamped"}
        return [
            row
            for a, form in forms.items()
            for row in by_pair(form, rng, fault=fault)
            if row[1].startswith(f"/robot{a}/")
        ]

    assert verdicts(write(tmp_path / "a", rows(0.0)), BY_PAIR) == HEALTHY
    assert verdicts(write(tmp_path / "b", rows(1.0)), BY_PAIR) == FAULTY


def test_the_camera_mount_counts_for_a_position(rng, tmp_path):
    lever, turn = np.array([0.6, 0.0, 0.0]), Rotation.from_euler("z", 0.7)
    mounts = [
        make("TransformStamped", header(0, f"robot{a}/base_link"), f"robot{a}/camera", transform)
        for a in PLACES
        for transform in [make("Transform", make("Vector3", *lever), turned(0.7))]
    ]
    rows = [
        (t, f"/robot{a}/sees/robot{b}", make("PointStamped", header(t, f"robot{a}/camera"), point))
        for t in TIMES
        for a, b in PAIRS
        for point in [make("Point", *turn.inv().apply(offset(a, b, rng) - lever))]
    ]
    mounted = [(0.0, "/tf_static", make("tf2_msgs/TFMessage", mounts)), *rows]
    assert verdicts(write(tmp_path / "a", mounted), BY_PAIR) == HEALTHY
    assert all(
        "no_mount" in codes for _, codes, _ in verdicts(write(tmp_path / "b", rows), BY_PAIR)
    )


def test_positions_only_takes_a_quaternion_of_zeros(rng, tmp_path):
    rows = by_pair("PoseStamped", rng)
    for *_, message in rows:
        message.pose.orientation = make("Quaternion", 0, 0, 0, 0)
    assert verdicts(write(tmp_path / "a", rows), replace(BY_PAIR, positions_only=True)) == HEALTHY


def test_a_radio_that_repeats_its_last_range(rng, tmp_path):
    rows, frozen = by_pair("Range", rng, noise=0.02), "/robot1/sees/robot2"
    for time, topic, message in rows:
        message.range = 4.0 if topic == frozen and time > 1.5 else message.range
    assert verdicts(write(tmp_path / "a", rows), BY_PAIR, 3) == {("DEGRADED", "pose_frozen", "")}


def test_bad_ranges_are_dropped_and_counted(rng, cli):
    rows = by_pair("Range", rng)
    spoilt = [m for _, topic, m in rows if topic == "/robot1/sees/robot2"][20:24]
    for message, value in zip(spoilt, (np.inf, -1.0, np.nan, 80.0), strict=True):
        message.range, message.max_range = value, 50.0
    result = cli(
        "bag", write(Path("bag"), rows), "--relative-pose-topics", "/{agent}/sees/{target}"
    )
    assert result.code == 0
    assert "Dropped 4 from /robot1/sees/robot2: a range must be" in result.out + result.err


def test_the_suggested_row_reads_the_bag(rng, cli):
    bag, topics = write(Path("bag"), by_radio(rng)), ("--relative-pose-topics", "/{agent}/radio")
    assert f"add it to message_fields: '{ROW}'" in cli("bag", bag, *topics).err
    assert f"'/{{agent}}/radio' --message-fields '{ROW}'" in cli("bag", bag).err
    assert cli("bag", bag, *topics, "--message-fields", ROW).code == 0
    settings = Settings(relative_pose_topics=topics[1:], message_fields=[ROW], planar=True)
    assert verdicts(write(Path("faulty"), by_radio(rng, fault=1.0)), settings) == FAULTY


def test_a_row_that_does_not_fit_is_refused_at_the_start(rng, cli):
    flags = "--relative-pose-topics", "/{agent}/radio", "--message-fields", f"{ROW}tance"
    result = cli("bag", write(Path("bag"), by_radio(rng)), *flags)
    assert (result.code, result.out) == (2, "")
    assert re.search("no field distance.*Node has uint8 id, float32 dis, float32 rssi", result.err)


def test_a_range_on_a_topic_that_names_no_target(cli):
    bag = write(Path("bag"), [(t, "/a/relative_poses", range_of(t, 1.0)) for t in TIMES])
    assert "as in /{agent}/sees/{target}" in cli("bag", bag).err


@pytest.mark.parametrize("form", ["Range", "Float64", "PointStamped"])
def test_init_finds_the_pairs_and_their_noise(form, rng, tmp_path):
    rows = by_pair(form, rng, "/uwb/robot{a}/robot{b}/range", noise=0.1)
    rows += by_pair("Float32", rng, "/uwb/robot{a}/robot{b}/rssi")
    once = [row for row in rows if form == "PointStamped" or row[1][10] < row[1][17]]
    result = init(write(tmp_path / "bag", once), "--planar")
    assert result.values["relative_pose_topics"] == ["/uwb/{agent}/{target}/range"]
    assert result.values["agents"] == [f"robot{k}" for k in PLACES]
    assert result.values["translation_noise"] == pytest.approx(0.1, rel=0.2)


def test_init_finds_the_topics_of_a_row(rng, tmp_path):
    result = init(write(tmp_path / "bag", by_radio(rng)), "--message-fields", ROW)
    assert result.values["relative_pose_topics"] == ["/{agent}/radio"]
    assert result.values["message_fields"] == [ROW] and "STABLE 100%" in result.output


def full_state(time, place, velocity):
    twist = make("Twist", make("Vector3", *velocity), make("Vector3", 0, 0, 0))
    return make("crazyflie_interfaces/FullState", header(time), pose(place), twist, twist.angular)


def flight_with(command, topic, path):
    """A flight whose velocities go out as `command(time, vx, vy)`."""
    flight, rows = Flight(Traits()), []
    for time, name, kind, data in flight.messages():
        if kind == "PoseStamped":
            x, y, z = struct.unpack("<3d", data[-56:-32])
            rows.append((time, name, make(kind, header(time, "map"), pose((x, y, z)))))
        else:
            message = command(time, *struct.unpack("<2d", data[-48:-32]))
            rows.append((time, name.replace("cmd_vel", topic), message))
    return flight, write(path, rows)


@pytest.mark.parametrize(
    ("topic", "command", "flags"),
    [
        ("fmu/in/trajectory_setpoint", lambda t, x, y: px4_setpoint(velocity=(y, x, 0)), ()),
        ("velocity", lambda t, x, y: make("Vector3", x, y, 0), ()),
        (
            "command",
            lambda t, x, y: make("lab_msgs/Drive", 100 * x, 100 * y),
            ("--message-fields", "lab_msgs/Drive velocity=vx,vy scale=0.01"),
        ),
    ],
)
def test_init_reads_the_commands_of_other_stacks(topic, command, flags, tmp_path):
    flight, bag = flight_with(command, topic, tmp_path / "bag")
    assert abs(margin_error(init(bag, "--links", *flight.link_names, *flags), flight)) < 0.1


def test_init_names_no_limit_for_a_setpoint_with_feed_forward(tmp_path):
    def command(time, x, y):
        return full_state(time, (x, y, 0), (x, y, 0))

    flight, bag = flight_with(command, "cmd_full_state", tmp_path / "bag")
    output = init(bag, "--links", *flight.link_names).output
    assert "hold both a position and a velocity" in output and "Keep the gain" not in output


def test_the_preset_for_uwb(rng, tmp_path):
    def bag(name, fault):
        topic = "/robot{a}/range/robot{b}"
        return write(tmp_path / name, by_pair("Range", rng, topic, noise=0.05, fault=fault))

    assert verdicts(bag("a", 0.5), preset("uwb")) == HEALTHY
    assert verdicts(bag("b", 3.0), preset("uwb")) == FAULTY


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_lines_that_a_preset_suggests_are_valid(path, tmp_path):
    text = re.sub(r"# (target_topics|message_fields): \[", r"\1: [", path.read_text())
    if text != path.read_text():
        (tmp_path / "p.yaml").write_text(text)
        settings = updated(Settings(), read_parameter_file(tmp_path / "p.yaml", "/").values)
        assert settings.target_topics or settings.message_fields
    else:
        assert path.stem.startswith(("demo", "formation_monitor", "apriltags"))


def place_on_earth(east, altitude=500.0):
    return 47.0, 8.0 + east / 76_056, altitude


def fix(time, east, frame="", status=0, altitude=500.0):
    state = make("sensor_msgs/NavSatStatus", status, 1)
    place = place_on_earth(east, altitude)
    return make("sensor_msgs/NavSatFix", header(time, frame), state, *place, np.zeros(9), 0)


def last_report(rows, path, **changes):
    return list(read_bag(write(path, rows), preset("gps", **changes)))[-1][1]


def test_the_fused_pose_goes_before_the_raw_fix(tmp_path):
    rows = []
    for t in TIMES:
        for k in (1, 2):
            place = make("geographic_msgs/GeoPoint", *place_on_earth(8 * k))
            fused = make("geographic_msgs/GeoPose", place, turned(0.5 * k))
            stamped = make("geographic_msgs/GeoPoseStamped", header(t, "base_link"), fused)
            rows += [(t, f"/ap/v{k}/geopose/filtered", stamped)]
            rows += [(t + 0.05, f"/ap/v{k}/navsat", fix(t + 0.05, 11 * k))]
    report = last_report(rows, tmp_path / "bag")
    assert (report.status.name, report.separation) == ("STABLE", pytest.approx(8, abs=0.01))
    assert report.poses["v2"][1] == pytest.approx(Rotation.from_euler("z", 0.5).as_quat(), abs=1e-4)


def test_a_second_receiver_is_a_spare(tmp_path):
    def rows(first_until):
        return [
            (t + 0.03 * n, f"/ap/v{k}/navsat", fix(t + 0.03 * n, 8 * k + 1.2 * n * (k - 1), str(n)))
            for t in TIMES
            for k in (1, 2)
            for n in (0, 1)
            if n or t < first_until
        ]

    assert verdicts(write(tmp_path / "a", rows(9)), preset("gps")) == HEALTHY
    assert last_report(rows(9), tmp_path / "b").separation == pytest.approx(8, abs=0.01)
    assert verdicts(write(tmp_path / "c", rows(1)), preset("gps")) == HEALTHY
    assert last_report(rows(1), tmp_path / "d").separation == pytest.approx(9.2, abs=0.01)


def test_a_status_that_was_never_set(tmp_path):
    rows = [
        (t, f"/ap/v{k}/navsat", fix(t, 8 * k, status=-2 * (k == 3)))
        for t in TIMES
        for k in (1, 2, 3)
    ]
    (found,) = last_report(rows, tmp_path / "bag").findings
    assert (found.code, found.agents) == ("unusable_data", ("v3",))
    assert "left the status of its fix unset" in found.text


def test_altitudes_over_the_ellipsoid_and_over_the_sea(tmp_path):
    topics = {"/ap/v1/navsat": 500.0, "/ap/v2/navsat": 501.0, "/v3/global_position/global": 548.0}
    rows = [
        (t, topic, fix(t, 5 * k, altitude=altitude))
        for t in TIMES
        for k, (topic, altitude) in enumerate(topics.items())
    ]
    report = last_report(rows, tmp_path / "bag")
    assert report.status.name == "DISCONNECTED"
    assert any("are 47 m above those on /ap/{agent}/navsat" in text for text in report.reasons)


def test_a_target_with_no_frame_is_not_taken_for_a_place_by_gps(tmp_path):
    rows = [(t, f"/ap/v{k}/navsat", fix(t, 8 * k)) for t in TIMES for k in (1, 2)]
    rows += [(1, f"/v{k}/target", make("PoseStamped", header(1), pose((0, 0, 5)))) for k in (1, 2)]
    report = last_report(rows, tmp_path / "bag", target_topics=["/{agent}/target"])
    assert [each.code for each in report.findings] == ["unusable_target"]


@pytest.mark.parametrize(
    "text",
    [
        "observer,target,range\na,b,3\nb,c,4\na,c,5\n",
        "observer,target,x,y,z\na,b,3,0,0\nb,c,0,4,0\nc,a,0,5,0\n",
        "observer;target;x;y;z;qx;qy;qz;qw;range\na;b;3;0;0;0;0;0;1\nb;c;0;4;0;;;;;\na;c;;;;;;;;5,0\n",
    ],
)
def test_a_csv_of_positions_and_ranges(text, cli):
    Path("fleet.csv").write_text(text)
    result = cli("analyze", "fleet.csv", "--min-separation", "3.5")
    assert result.code == 1 and re.search(r"a and b .* 3\.00? m", result.out), result.out
    assert "(0 suspect" in result.out


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,b,,,,,,,,", "needs x, y and z, or else a range"),
        ("a,b,1,0,0,0,0,,1,", "qz"),
        ("a,b,,,,,,,,-1", "a range must be a finite distance over 0"),
    ],
)
def test_a_csv_row_that_is_none_of_the_three(row, cause, cli):
    Path("fleet.csv").write_text(f"observer,target,x,y,z,qx,qy,qz,qw,range\n{row}\n")
    result = cli("analyze", "fleet.csv")
    assert result.code == 2 and cause in result.err


def test_ranges_forecast_a_split_and_show_a_near_miss():
    def codes(length, **settings):
        monitor, found = Monitor(Settings(**settings)), set()
        for time in np.arange(0, 4, 0.05):
            monitor.add_measurement(time, Range("a", "b", length(time)))
            monitor.add_measurement(time, Range("a", "c", 3.0))
            if time > 1.5:
                report = monitor.report(time)
                found |= {each.code for each in report.findings}
        return found, report

    found, report = codes(lambda t: 3 + t / 2, sensing_radius=6, min_time_to_disconnect=3)
    assert found == {"coming_split"} and report.time_to_disconnect == pytest.approx(2.05, abs=0.1)
    assert codes(lambda t: np.hypot(0.3, 3 - t), min_separation=0.5)[0] == {"too_close"}


def test_robots_that_see_each_other_now_and_then_are_not_held_to_old_sightings(rng):
    """Two robots stand, and the third stands for a while, drives off unseen, and is seen again."""
    monitor, suspects = Monitor(Settings(timeout=30, rate=2, planar=True)), []
    for time in np.arange(0, 20, 0.25):
        places = {"a": 0j, "b": 4 + 0j, "c": 2 + 3j + 0.4j * np.clip(time - 5, 0, 6)}
        for a, b in combinations("abc", 2):
            if (a, b) == ("a", "b") or (time < 5 if a == "a" else time > 12):
                seen = places[b] - places[a] + complex(*rng.normal(0, 0.001, 2))
                monitor.add_measurement(time, Measurement(a, b, (seen.real, seen.imag, 0)))
        suspects += [link for link in monitor.report(time).links if link.suspect]
    assert suspects == []
