"""Errors in attitude, swings in heading, the attitude loop's margin, and robots that tip over."""

import full_poses as loops
import numpy as np
import pytest
from layouts import Feed, anywhere, as_pose, at, inv, tf

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.formation import Measurement, Settings, analyze

SLOTS = {"a": at(1, 1, 1), "b": at(4, 1, 1, 1), "c": at(4, 4, 1, 2), "d": at(1, 4, 1, -1)}
PAIRS = ["ab", "bc", "cd", "da"]
FORMATION = {name: as_pose(matrix) for name, matrix in SLOTS.items()}
either_way = pytest.mark.parametrize("relative", [False, True], ids=["poses", "relative"])


def turned(**turns):
    return {name: matrix @ turns.get(name, at()) for name, matrix in SLOTS.items()}


def measured(fleet):
    return [Measurement(a, b, *as_pose(inv(fleet[a]) @ fleet[b])) for a, b in PAIRS]


def fly(path, seconds, relative=False, wanted=None, world=None, signs=None, **settings):
    """The reports, each with its time. `world` moves the frame, and `signs` draws those of q."""
    links = [] if relative else [":".join(pair) for pair in PAIRS]
    monitor, seen = Monitor(Settings(links=links, **settings)), []

    def written(matrix):
        translation, rotation = as_pose(matrix)
        return translation, np.multiply(rotation, signs.choice([-1, 1]) if signs else 1)

    def in_world(fleet):
        return {name: m if world is None else world @ m for name, m in fleet.items()}

    for step in range(round(20 * seconds)):
        time, fleet = step / 20, in_world(path(step / 20))
        for a, b in PAIRS:
            if relative:
                monitor.add_measurement(time, Measurement(a, b, *written(inv(fleet[a]) @ fleet[b])))
            else:
                monitor.add_pose(time, a, *written(fleet[a]))
        for name, matrix in in_world(wanted(time) if wanted else {}).items():
            monitor.add_target(time, name, *written(matrix))
        if step % 4 == 3:
            seen.append((time, monitor.report(time)))
    return seen


def verdict(report):
    return report.status.name, *(f"{f.code}:{''.join(f.agents)}" for f in report.findings)


def verdicts(seen, start=0.0):
    return {verdict(report) for time, report in seen if time > start}


@pytest.mark.parametrize("turn", [at(yaw=0.5), at(yaw=np.pi), at(pitch=0.5)])
def test_one_robots_error_is_its_own(turn):
    settings = Settings(target_formation=FORMATION, max_attitude_error=0.3)
    report = analyze(measured(turned(a=turn)), settings)
    angle = np.arccos((np.trace(turn[:3, :3]) - 1) / 2)
    assert verdict(report) == ("DEGRADED", "misaligned:a")
    assert report.attitude_errors == pytest.approx({"a": angle, "b": 0, "c": 0, "d": 0}, abs=1e-6)
    assert verdict(analyze(measured(turned(a=turn)), Settings(target_formation=FORMATION))) == (
        "STABLE",
    )


def test_robots_that_all_face_the_wrong_way_are_all_misaligned():
    fleet = turned(**dict.fromkeys(SLOTS, at(yaw=0.8)))
    report = analyze(measured(fleet), Settings(target_formation=FORMATION, max_attitude_error=0.3))
    assert verdict(report) == ("DEGRADED", "misaligned:abcd")
    assert list(report.attitude_errors.values()) == pytest.approx([0.8] * 4, abs=0.01)


def swinging(size, pace=5.0):
    return lambda t: turned(b=at(yaw=size(t) * np.sin(pace * t)))


@either_way
@pytest.mark.parametrize(
    ("size", "status"),
    [
        (lambda t: 0.1, "STABLE"),
        (lambda t: 0.3, "DEGRADED"),
        (lambda t: 0.02 * np.exp(0.35 * t), "UNSTABLE"),
    ],
    ids=["small", "steady", "growing"],
)
def test_a_swing_in_heading_is_measured(size, status, relative):
    report = fly(swinging(size), 9, relative)[-1][1]
    codes = [] if status == "STABLE" else ["oscillation"]
    assert (report.status.name, [each.code for each in report.findings]) == (status, codes)
    assert "b" in report.heading_oscillating_agents and report.oscillation_amplitude == 0
    assert report.heading_oscillation_period == pytest.approx(2 * np.pi / 5, rel=0.02)
    assert report.heading_oscillation_amplitude == pytest.approx(size(8.3), rel=0.15)


def test_two_cameras_that_sweep_at_different_paces_do_not_grow():
    def path(t):
        return turned(a=at(yaw=0.9 * np.sin(1.0 * t)), b=at(yaw=0.8 * np.sin(1.06 * t)))

    assert verdicts(fly(path, 45)) == {("STABLE",)}


def test_a_slow_swing_in_heading_that_outgrows_its_past_is_unstable():
    path = swinging(lambda t: 0.02 * np.exp(0.13 * t), pace=1.2)
    assert verdict(fly(path, 32)[-1][1])[0] == "UNSTABLE"


def test_a_swing_in_heading_can_be_allowed_or_planned():
    path = swinging(lambda t: 0.4, 3)
    assert " in heading with an amplitude of 0.40 rad" in fly(path, 12)[-1][1].reasons[0]
    assert verdicts(fly(path, 12, max_heading_oscillation=0.5)) == {("STABLE",)}
    assert verdicts(fly(path, 12, wanted=path, max_attitude_error=0.1)) == {("STABLE",)}


@pytest.mark.parametrize("seed", range(4))
def test_an_unstable_attitude_loop_is_reported_within_five_cycles(seed):
    assert loops.detection(seed)[1] <= 5


@pytest.mark.parametrize("seed", range(4), ids=loops.KINDS)
def test_banking_turning_and_sweeping_are_no_swing(seed):
    assert not any(loops.false_alarms(seed)[1])


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_margin_is_that_of_the_simulated_law(seed):
    declared, simulated = loops.margins(seed)
    assert declared == pytest.approx(simulated, rel=0.05)


def test_the_margin_is_the_lower_of_the_two_loops():
    def judged(**settings):
        return analyze(measured(SLOTS), Settings(control_delay=0.1, **settings))

    limit = np.pi / (2 * 0.1 * 4)  # 4 is the top mode of a ring of four
    assert judged(gain=2, rotation_gain=1).gain_margin == pytest.approx(limit / 2)
    report = judged(gain=1, rotation_gain=5)
    assert report.gain_margin == pytest.approx(limit / 5)
    assert verdict(report) == ("UNSTABLE", "unstable_loop:")
    assert "rotation_gain of 5 1/s is too high for a delay of 0.1 s" in report.reasons[0]
    moving, turning = (judged(response_time=0.3, **{g: 3}) for g in ("gain", "rotation_gain"))
    assert turning.gain_margin == pytest.approx(moving.gain_margin)


def falling(t):
    return turned(c=at(pitch=np.clip(6 * (t - 2), 0, 3)))


@either_way
def test_a_drone_falls_on_its_back(relative):
    seen = fly(falling, 8, relative)
    assert verdicts([each for each in seen if each[0] < 2]) == {("STABLE",)}
    assert verdicts(seen, 3.6) == {("DEGRADED", "tipped_over:c")}


@pytest.mark.parametrize(
    ("path", "wanted"),
    [
        (falling, falling),
        (lambda t: turned(c=at(pitch=np.clip(12 * (t - 2), 0, 2 * np.pi))), None),
        (lambda t: turned(c=at(pitch=np.pi)), None),
        (lambda t: {name: at(pitch=0.4 * t) @ m for name, m in SLOTS.items()}, None),
    ],
    ids=["as it is told", "a flip", "a frame that is upside down", "the whole formation"],
)
def test_what_has_not_tipped_over(path, wanted):
    assert verdicts(fly(path, 7, wanted=wanted)) == {("STABLE",)}


@either_way
@pytest.mark.parametrize("leap", [at(40), at(yaw=2)], ids=["in position", "in attitude"])
def test_a_pose_that_keeps_leaping(leap, relative):
    seen = fly(lambda t: turned(c=leap if t % 4 > 2 and t < 11 else at()), 18, relative)
    who = "bcd" if relative else "c"
    assert verdicts([each for each in seen if each[0] < 6]) == {("STABLE",)}
    assert verdicts([each for each in seen if each[0] < 11], 6.8) == {
        ("DEGRADED", f"pose_jumps:{who}")
    }
    assert verdicts(seen, 17) == {("STABLE",)}


def test_a_localiser_that_turns_a_distant_robot_a_little_does_not_leap():
    def messages(t):
        robot = at(60, 1)
        correction = robot @ at(yaw=0.03 * (t % 2 > 1)) @ inv(robot)
        edges = ("map", "a/odom", correction), ("a/odom", "a/base_link", robot)
        return [tf("/tf", *edges, ("map", "b/base_link", at(60, 3)))]

    reports = Feed(pose_topics=["/tf"], sensing_radius=4).run(8, messages)
    assert set(map(verdict, reports)) == {("STABLE",)}


STORIES = {
    "oscillation": swinging(lambda t: min(0.02 * np.exp(0.6 * t), 0.5)),
    "tipped_over": falling,
    "misaligned": lambda t: turned(d=at(yaw=0.1 * t)),
    "pose_jumps": lambda t: turned(a=at(yaw=1.5 * (t % 2 > 1))),
    "out_of_position": lambda t: turned(a=at(0.15 * t)),
}


@pytest.mark.parametrize("seed", range(10))
def test_the_verdict_depends_on_no_frame_and_no_sign(seed):
    rng, code = np.random.default_rng(seed), list(STORIES)[seed % len(STORIES)]
    story = STORIES[code], 7, seed >= len(STORIES), lambda t: SLOTS
    plain = fly(*story, max_attitude_error=0.6)
    moved = fly(*story, anywhere(rng, 1000), rng, max_attitude_error=0.6)
    assert code in {each.code for each in plain[-1][1].findings}
    assert [verdict(report) for _, report in moved] == [verdict(report) for _, report in plain]
    for (_, one), (_, other) in zip(plain, moved, strict=True):
        assert other.attitude_errors == pytest.approx(one.attitude_errors, abs=1e-6)
        assert other.heading_oscillation_amplitude == pytest.approx(
            one.heading_oscillation_amplitude, abs=1e-6
        )


def test_a_position_alone_has_no_attitude_to_be_wrong():
    settings = Settings(sensing_radius=5, target_formation=FORMATION, max_attitude_error=0.1)
    monitor = Monitor(settings)
    for name, matrix in SLOTS.items():
        monitor.add_pose(0, name, matrix[:3, 3])
    report = monitor.report(0)
    assert (verdict(report), report.attitude_errors) == (("STABLE",), {})
