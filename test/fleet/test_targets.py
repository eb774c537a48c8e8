"""Shape, drift and oscillation are judged against what the fleet was told to do."""

import math

import numpy as np
import pytest
from layouts import NAMED_POSES, Feed, anywhere, at, inv, pose, tf

from dq_eigen_ros.formation import Settings

SLOTS = {"a": (1, 1, 1), "b": (4, 1, 1), "c": (4, 4, 1), "d": (1, 4, 1)}
RING = ["a:b", "b:c", "c:d", "d:a"]
POSES = {"pose_topics": ["/{agent}/pose"], "links": RING}
TARGETS = {"target_topics": ["/{agent}/target"]}
STABLE = {("STABLE",)}
either_way = pytest.mark.parametrize("relative", [False, True], ids=["poses", "relative"])


def square(scale=1.0, **moved):
    """The slots, scaled in the plane. `moved` shifts some along x."""
    return {
        name: at(scale * x + moved.get(name, 0), scale * y, z) for name, (x, y, z) in SLOTS.items()
    }


def as_poses(fleet, leaf="pose", frame="map"):
    return [pose(f"/{name}/{leaf}", frame, matrix) for name, matrix in fleet.items()]


def as_sightings(fleet):
    pairs = [link.split(":") for link in RING if set(link.split(":")) <= fleet.keys()]
    return [tf(f"/{a}/relative_poses", (a, b, inv(fleet[a]) @ fleet[b])) for a, b in pairs]


def fly(actual, wanted, seconds, relative=False, **settings):
    """The reports, each with its time. `wanted` is None for a fleet with no targets."""
    feed = Feed(**({} if relative else POSES) | (TARGETS if wanted else {}) | settings)

    def messages(t):
        sent = (as_sightings if relative else as_poses)(actual(t))
        return sent + (as_poses(wanted(t), "target") if wanted else [])

    return [(0.1 * k, report) for k, report in enumerate(feed.run(seconds, messages), 1)]


def verdict(report):
    return report.status.name, *(f"{f.code}:{''.join(f.agents)}" for f in report.findings)


def verdicts(seen, start=0.0):
    return {verdict(report) for time, report in seen if time > start}


def late(path, lag=0.15):
    return lambda t: path(t - lag)


def widening(t):
    return square(1 + 0.07 * t)


def dance(t):
    return square(b=0.6 * np.sin(2.2 * t), d=-0.4 * np.sin(2.2 * t))


@either_way
@pytest.mark.parametrize(("plan", "code"), [(widening, "drifting_apart"), (dance, "oscillation")])
def test_what_is_planned_is_no_alarm_and_names_the_setting_if_it_is_not_told(plan, code, relative):
    assert verdicts(fly(late(plan, 0.05), plan, 20, relative)) == STABLE
    blind = fly(plan, None, 20, relative)[-1][1]
    assert (blind.status.name, [each.code for each in blind.findings]) == ("DEGRADED", [code])
    assert "target_topics" in blind.reasons[0]


@pytest.mark.parametrize(("lag", "codes"), [(0.17, set()), (0.4, {"oscillation"})])
def test_a_dance_may_be_followed_a_little_late(lag, codes):
    seen = fly(late(dance, lag), dance, 25, max_shape_error=1)
    assert {each.code for _, report in seen for each in report.findings} == codes


def test_a_dance_that_fades_in_is_no_instability():
    def plan(t):
        return square(b=0.6 * min(t / 12, 1) ** 2 * np.sin(2.2 * t))

    assert verdicts(fly(late(plan, 0.05), plan, 20)) == STABLE


@either_way
def test_a_robot_that_has_run_off_stays_an_alarm(relative):
    seen = fly(lambda t: square(c=min(2 * t, 8)), lambda t: square(), 15, relative)
    assert {found[0] for found in verdicts(seen, 2)} == {"DEGRADED"}
    (found,) = seen[-1][1].findings
    errors = seen[-1][1].shape_errors
    assert found.code == "out_of_position" and max(errors, key=errors.get) == "c"


@either_way
def test_a_swing_about_the_plan_is_measured_without_the_plan(relative):
    def actual(t):
        return square(1 + 0.1 * np.sin(t), b=0.2 * np.sin(5 * t))

    report = fly(actual, lambda t: square(1 + 0.1 * np.sin(t)), 10, relative)[-1][1]
    assert (report.status.name, [f.code for f in report.findings]) == ("DEGRADED", ["oscillation"])
    assert report.oscillation_amplitude == pytest.approx(0.2, rel=0.1)
    assert report.oscillation_period == pytest.approx(2 * np.pi / 5, rel=0.03)
    assert "targets swing" not in report.reasons[0] and "target_topics" not in report.reasons[0]


@pytest.mark.parametrize("pace", [2, 6], ids=["slow", "quick"])
def test_setpoints_of_an_unstable_law_hide_nothing(pace):
    def setpoints(t):
        return square(b=min(0.01 * np.exp(0.15 * pace * t), 0.7) * np.sin(pace * t))

    seen = fly(late(setpoints, 0.01), setpoints, 45 / pace)
    (found,) = seen[-1][1].findings
    assert (found.status.name, found.code) == ("UNSTABLE", "oscillation")
    assert "Their targets swing with them" in found.text


def test_a_swing_against_still_targets_does_not_blame_them():
    def actual(t):
        return square(b=min(0.01 * np.exp(t), 0.4) * np.sin(6 * t))

    texts = [text for _, report in fly(actual, lambda t: square(), 8) for text in report.reasons]
    assert texts and not any("targets swing" in text for text in texts)


def test_a_target_holds_until_the_next_and_outranks_the_formation():
    feed = Feed(**POSES, **TARGETS, target_formation=SLOTS).send(*as_poses(square(2), "target"))
    assert verdict(feed.run(5, as_poses(square(2)))[-1]) == ("STABLE",)
    feed.send(*as_poses(square(), "target"))
    assert verdict(feed.run(2, as_poses(square(2)))[-1]) == ("DEGRADED", "out_of_position:abcd")


def test_targets_are_no_agents_even_where_a_pose_pattern_matches_them():
    feed = Feed(pose_topics=["/{agent}/*"], links=RING, **TARGETS)
    shifted = {name: at(7) @ matrix for name, matrix in square().items()}
    report = feed.run(2, as_poses(square()) + as_poses(shifted, "target"))[-1]
    assert (verdict(report), report.agents) == (("STABLE",), tuple("abcd"))
    assert max(report.shape_errors.values()) < 1e-9


@pytest.mark.parametrize("kind", ["named poses", "transforms", "a frame each"])
def test_targets_in_other_types_and_frames(kind):
    wanted, rng = square(c=2), np.random.default_rng(0)
    named = [("map", name, matrix) for name, matrix in wanted.items()]
    messages = [("/plan", NAMED_POSES, named)] if kind == "named poses" else [tf("/plan", *named)]
    if kind == "a frame each":
        origins = {name: anywhere(rng, 9) for name in wanted}
        messages = [tf("/tf_static", *[("map", f"{n}/odom", m) for n, m in origins.items()])]
        messages += [
            pose(f"/{n}/target", f"{n}/odom", inv(origins[n]) @ m) for n, m in wanted.items()
        ]
    feed = Feed(**POSES, target_topics=["/plan", "/{agent}/target"])
    assert verdict(feed.run(2, as_poses(wanted) + messages)[-1]) == ("STABLE",)
    report = feed.run(2, as_poses(square()) + messages)[-1]
    assert report.findings[0].code == "out_of_position" and "c" in report.findings[0].agents


@pytest.mark.parametrize(
    ("target_of_d", "finding", "words"),
    [
        ([], "missing_target:d", "No target has come on /{agent}/target for d."),
        ([pose("/d/target", "lab", at())], "unusable_target:d", "given in 'lab'"),
        ([pose("/d/target", "map", at(math.nan))], "unusable_target:d", "is unusable"),
    ],
)
def test_a_target_that_cannot_be_used_is_a_finding(target_of_d, finding, words):
    others = as_poses(square(), "target")[:3]
    report = Feed(**POSES, **TARGETS).run(2, as_poses(square()) + others + target_of_d)[-1]
    assert verdict(report) == ("DEGRADED", finding) and words in report.reasons[0]
    assert list(report.shape_errors) == ["a", "b", "c"]


def test_stable_says_whether_it_rests_on_a_target():
    def has_none(report):
        return any("no target" in each for each in report.assumptions)

    assert has_none(fly(lambda t: square(), None, 1)[-1][1])
    assert not has_none(fly(lambda t: square(), lambda t: square(), 1)[-1][1])
    assert not has_none(fly(lambda t: square(), None, 1, target_formation=SLOTS)[-1][1])


@either_way
def test_a_robot_is_taken_out_and_put_back(relative):
    settings = {"agents": list("abcd"), "target_formation": SLOTS, "leaders": ["a", "d"]}
    settings |= {} if relative else POSES
    feed, send = Feed(**settings), as_sightings if relative else as_poses
    without_d = {name: matrix for name, matrix in square().items() if name != "d"}
    assert verdict(feed.run(1, send(square()))[-1]) == ("STABLE",)
    assert feed.run(2, send(without_d))[-1].findings[0].code == "split"

    feed.pipeline.configure(Settings(**settings, inactive_agents=["d"]))
    for fleet in (without_d, square(d=30)):
        reports = feed.run(2, send(fleet))
        assert {(verdict(r), r.agents) for r in reports} == {(("STABLE",), tuple("abc"))}
    assert "Left out as inactive_agents: d." in reports[-1].assumptions

    feed.run(2, send(square()))
    feed.pipeline.configure(Settings(**settings))
    report = feed.run(1, send(square()))[-1]
    assert (verdict(report), report.agents) == (("STABLE",), tuple("abcd"))


def test_taking_a_robot_out_ends_the_alarm_about_it():
    def fleet(t):
        return as_poses(square(d=0.3 * np.sin(5 * t)))

    feed = Feed(**POSES)
    assert verdict(feed.run(8, fleet)[-1]) == ("DEGRADED", "oscillation:cd")
    feed.pipeline.configure(Settings(**POSES, inactive_agents=["d"]))
    assert {verdict(report) for report in feed.run(3, fleet)} == STABLE
