"""Each code has an input that gives it, and the status and the reasons follow from the list."""

import math

import fleets
import numpy as np
import pytest
from layouts import NAMED_POSES, Feed, anywhere, at, pose, tf

from dq_eigen_ros.formation import Finding, Measurement, Settings, Status, analyze
from dq_eigen_ros.formation.findings import CODES

POSES = {"pose_topics": ["/{agent}/pose"], "sensing_radius": 3}
ON_TF = {"pose_topics": ["/tf"], "sensing_radius": 3}
PLACES = {"a": (0, 0, 0), "b": (1, 0, 0), "c": (1, 1, 0), "d": (0, 1, 0), "e": (3, 2, 0)}
OF_THE_NODE = {"stopped", "clock_stopped", "analysis_overdue", "late_report"}  # in test/ros


def links(text, off=""):
    """Measurements such as "ab bc". Those that are also in `off` are 1 m wrong."""
    return [
        Measurement(a, b, np.subtract(PLACES[b], PLACES[a]) + np.eye(3)[2] * (a + b in off))
        for a, b in text.split()
    ]


def judged(text, off="", **settings):
    return analyze(links(text, off), Settings(**settings))


def sees(observer, target, x=1.0, topic="/relative_poses"):
    return tf(topic, (observer, target, at(x)))


def poses(frame="world", **places):
    return [pose(f"/{name}/pose", frame, at(x)) for name, x in places.items()]


def sent(*messages, **settings):
    return Feed(**settings).send(*messages).report()


def after(first, then, **settings):
    """`first` for a second, and `then` for the next two."""
    feed = Feed(**settings)
    feed.run(1, first)
    return feed.run(2, then)[-1]


def noisy():
    return analyze(fleets.ranging_fleet(0, False)[0], Settings(max_translation_error=0.1))


def too_early():
    feed = Feed().send(sees("a", "b"), sees("b", "c"), stamp=1.0)
    feed.now = 0.1
    return feed.send(sees("a", "c", 2.5), stamp=1.1).report()


def broken_analysis():
    feed = Feed().send(sees("a", "b"))
    return feed.pipeline.step(None).report


def lost_messages():
    feed = Feed().send(sees("a", "b"))
    feed.deliver(unread=["/relative_poses"])
    return feed.report()


def unheard_topic():
    feed = Feed().send(AB, ("/relative_poses", "std_msgs/msg/String", []))
    feed.deliver(unread=["/relative_poses"])
    return feed.report()


def facing_away():
    """d faces backwards, and no measurement says so."""
    own = [Measurement("d", m.target, np.negative(m.translation)) for m in links("da db dc")]
    return analyze([*links("ab ac ad ba bc bd ca cb cd"), *own], Settings(planar=True))


def stopped_stamp():
    feed = Feed(**POSES)
    feed.run(1, poses(a=1, b=2, c=3))
    for _ in range(15):
        report = feed.send(*poses(c=3), stamp=1.0).run(0.1, poses(a=1, b=2))[0]
    return report


def slow_topic():
    feed = Feed(**POSES)
    return [feed.send(*poses(c=3)).run(2, poses(a=1, b=2))[-1] for _ in range(2)][-1]


def out_of_turn():
    """Two links of a triangle, one of them wrong, are never fresh together."""
    feed, slow = Feed(), [sees("b", "c"), sees("a", "c", 4)]
    return [feed.send(slow[k % 2]).run(1.1, [AB])[-3] for k in range(8)][-1]


def moving(length, seconds):
    return Feed().run(seconds, lambda t: [sees("a", "b", length(t))])[-1]


def told(target_of_b, **settings):
    targets = {"a": at(1), "b": target_of_b, "c": at(3)}
    messages = [pose(f"/{n}/target", "world", m) for n, m in targets.items() if m is not None]
    feed = Feed(**POSES, target_topics=["/{agent}/target"], **settings)
    return feed.run(2, poses(a=1, b=2, c=3) + messages)[-1]


def following(path):
    return Feed(**POSES).run(5, lambda t: [*poses(a=1), pose("/b/pose", "world", path(t))])[-1]


def unequal_chain():
    chain = [
        Measurement(f"r{k}", f"r{k + 1}", (1, 0, 0), weight=1e9 if k % 2 else 1e-2)
        for k in range(4001)
    ]
    return analyze(chain, Settings(min_connectivity=0))


def leaving():
    measurements = [*links("ab"), Measurement("b", "c", (2, 0, 0), range_rate=1)]
    return analyze(measurements, Settings(sensing_radius=3, min_time_to_disconnect=2))


def lost_body():
    rng, feed = np.random.default_rng(0), Feed(**POSES)
    places = [at(*rng.normal(2, 1e-3, 3)) @ anywhere(rng, 0) for _ in range(12)]
    return feed.run(
        3, lambda t: [*poses(a=2), pose("/b/pose", "world", places[min(round(10 * t), 11)])]
    )[-1]


def backlog():
    feed = Feed(**POSES)
    for _ in range(30):
        report = feed.send(*poses(c=3), stamp=1 + feed.now / 5).run(0.1, poses(a=1, b=2))[0]
    return report


AB, GIMBAL = sees("a", "b"), tf("/tf", ("a/base_link", "a/camera", at()))
K5 = "ab ac ad ae bc bd be cd ce de ba ca"
SHAPE = {name: PLACES[name] for name in "abd"} | {"c": (1.8, 1.8, 0)}
# The report's status, its findings in order as code:agents, and how to get it.
CASES = [
    ("NO_DATA", "no_measurements:", lambda: judged("")),
    ("NO_DATA", "no_measurements: topic_advice:", sent),
    ("NO_DATA", "one_agent:a", lambda: sent(*poses(a=1), **POSES)),
    ("NO_DATA", "starting:", too_early),
    ("NO_DATA", "internal_error:", broken_analysis),
    (
        "NO_DATA",
        "no_measurements: unknown_frame: topic_advice:",
        lambda: sent(sees("lab", "a", topic="/tf"), **ON_TF),
    ),
    ("NO_DATA", "no_measurements: dropped: topic_advice:", lambda: sent(sees("a", "a"))),
    (
        "NO_DATA",
        "no_measurements: unused_topic: topic_advice:",
        lambda: sent(("/relative_poses", "std_msgs/msg/String", [])),
    ),
    (
        "DISCONNECTED",
        "split:cd no_mount:a suspect_link:ab",
        lambda: sent(AB, sees("a/camera", "b", 2), sees("c", "d")),
    ),
    ("DISCONNECTED", "split:de", lambda: judged("ab bc de")),
    (
        "DISCONNECTED",
        "split:e leader_unlinked:e no_path_to_leader:ab",
        lambda: judged("ab", leaders=["e"]),
    ),
    (
        "DISCONNECTED",
        "no_path_to_leader:c independent_groups:c",
        lambda: judged("ba bc", directed=True, leaders=["a"]),
    ),
    ("DISCONNECTED", "independent_groups:ac", lambda: judged("ba bc", directed=True)),
    ("DISCONNECTED", "split:c silent:c", lambda: after([AB, sees("a", "c")], [AB])),
    (
        "DISCONNECTED",
        "split:c silent:c seen_briefly:c",
        lambda: Feed().send(sees("a", "c")).run(2, [AB])[-1],
    ),
    (
        "DISCONNECTED",
        "split:c sees_nobody:c",
        lambda: sent(AB, tf("/c/seen"), relative_pose_topics=["/relative_poses", "/{agent}/seen"]),
    ),
    (
        "DISCONNECTED",
        "split:c no_pose:c",
        lambda: sent(AB, tf("/tf", ("c/base_link", "c/wheel", at())), **ON_TF),
    ),
    ("DISCONNECTED", "split:c silent:c seen_briefly:c slow_topic:c", slow_topic),
    ("DISCONNECTED", "split:c silent:c stamp_stopped:c", stopped_stamp),
    (
        "DISCONNECTED",
        "split:ab no_link_rule:",
        lambda: sent(*poses(a=1, b=2), pose_topics=["/{agent}/pose"]),
    ),
    (
        "DISCONNECTED",
        "split:c topic_advice: separate_frames:c",
        lambda: sent(*poses(a=1, b=2), *poses("map", c=3), **POSES),
    ),
    ("DISCONNECTED", "split:ab out_of_range:ab", lambda: sent(*poses(a=1, b=9), **POSES)),
    ("UNSTABLE", "unstable_loop:", lambda: judged("ab", control_delay=1)),
    (
        "UNSTABLE",
        "unstable_loop: suspect_link:ab",
        lambda: judged("ab bc ca ba", "ba", control_delay=1),
    ),
    ("DEGRADED", "over_capacity:", lambda: sent(AB, sees("a", "c"), max_agents=2)),
    ("DEGRADED", "lost_messages:", lost_messages),
    ("DEGRADED", "lost_messages: unreadable_topic:", unheard_topic),
    ("DEGRADED", "unusable_data:c", lambda: sent(*poses(a=1, b=2, c=math.nan), **POSES)),
    (
        "DEGRADED",
        "unreadable_topic:c",
        lambda: sent(AB, ("/c/pose", "std_msgs/msg/String", []), **POSES),
    ),
    (
        "DEGRADED",
        "stale_mount:ab",
        lambda: after([GIMBAL], [AB, sees("a/camera", "b")], tf_topics=["/tf"]),
    ),
    ("DEGRADED", "suspect_link:ab", lambda: judged("ab bc ca ba", "ba")),
    ("DEGRADED", "suspect_link:ab", lambda: judged("ab bc ca ba cb ac", "ab")),
    ("DEGRADED", "suspect_link:abc", lambda: judged("ab bc ca", "ab")),
    (
        "DEGRADED",
        "suspect_link:ab suspect_link:ac suspect_agent:a",
        lambda: judged(K5, "ba ca"),
    ),
    (
        "DEGRADED",
        "unfilled_orientation: suspect_link:bd suspect_link:ad suspect_link:cd suspect_agent:d",
        facing_away,
    ),
    ("DEGRADED", "suspect_link:ab no_mount:a", lambda: sent(AB, sees("a/camera", "b", 2))),
    ("DEGRADED", "weak_connectivity:e", lambda: judged("ab bc ca ce", min_connectivity=2)),
    ("DEGRADED", "unsure_spectrum:", unequal_chain),
    ("DEGRADED", "coming_split:c", leaving),
    (
        "DEGRADED",
        "flexible:e",
        lambda: judged("ab bc ca ce", control_law="distance", planar=True),
    ),
    ("DEGRADED", "out_of_position:c", lambda: judged("ab bc cd", target_formation=SHAPE)),
    ("DEGRADED", "misaligned:b", lambda: told(at(2, yaw=1), max_attitude_error=0.5)),
    ("DEGRADED", "missing_target:b", lambda: told(None)),
    ("DEGRADED", "unusable_target:b", lambda: told(at(math.nan))),
    ("DEGRADED", "tipped_over:b", lambda: following(lambda t: at(2, pitch=min(t, 2) ** 2 / 2))),
    ("DEGRADED", "pose_jumps:b", lambda: following(lambda t: at(2 + 1.5 * (t % 2 > 1)))),
    ("DEGRADED", "all_leaders:ab", lambda: judged("ab", leaders=["a", "b"])),
    ("DEGRADED", "undeclared_leader:b", lambda: judged("ab", directed=True)),
    ("DEGRADED", "shared_origin:ab", lambda: sent(*poses(a=0, b=0, c=2), **POSES)),
    (
        "DEGRADED",
        "duplicate_name:b",
        lambda: sent(
            ("/tf", NAMED_POSES, [("map", "a", at(1)), ("map", "b", at(2)), ("map", "b", at(7))]),
            **ON_TF,
        ),
    ),
    (
        "DEGRADED",
        "duplicate_name:bc",
        lambda: sent(
            *[tf(f"/{n}/tf_static", ("base_link", "tag", at())) for n in "bc"],
            *[sees("a", target) for target in ("b", "c", "tag")],
        ),
    ),
    ("DEGRADED", "zero_measurement:ab", lambda: sent(sees("a/camera", "b", 0))),
    ("DEGRADED", "pose_frozen:b", lost_body),
    ("DEGRADED", "falling_behind:c", backlog),
    (
        "DEGRADED",
        "unused_stream: unknown_frame:",
        lambda: sent(AB, sees("lab", "c", topic="/tf"), **ON_TF),
    ),
    ("DEGRADED", "missing_namespace:", lambda: sent(AB, pose("/pose", "map", at()), **POSES)),
    ("DEGRADED", "guessed_frame:tag", lambda: sent(sees("a", "tag"), sees("b", "tag"))),
    ("DEGRADED", "unchecked_loop:abc", out_of_turn),
    ("DEGRADED", "too_close:ab", lambda: judged("ab ae", min_separation=1.5)),
    ("DEGRADED", "oscillation:ab", lambda: moving(lambda t: 2 + 0.15 * math.sin(5 * t), 8)),
    ("DEGRADED", "drifting_apart:ab", lambda: moving(lambda t: 2 + 0.2 * t, 17)),
    ("STABLE", "", lambda: sent(sees("a/camera", "b"))),
]


def listed(report):
    return " ".join(f"{each.code}:{''.join(each.agents)}" for each in report.findings)


@pytest.mark.parametrize(("status", "findings", "make"), CASES, ids=[case[1] for case in CASES])
def test_a_case(status, findings, make):
    report = make()
    assert (report.status.name, listed(report)) == (status, findings)
    statuses = [each.status for each in report.findings]
    assert statuses == sorted(statuses) and Status.STABLE not in statuses
    assert min(statuses, default=Status.STABLE) == report.status
    assert report.reasons == tuple(each.text for each in report.findings)


def test_many_small_faults():
    report = noisy()
    assert [each.code for each in report.findings] == ["looks_like_noise", *["suspect_link"] * 11]
    named = {name for each in report.findings for name in each.agents}
    assert named == {name for pair in fleets.suspects(report) for name in pair}


def test_every_code_has_a_case():
    covered = {word.partition(":")[0] for _, findings, _ in CASES for word in findings.split()}
    assert covered | OF_THE_NODE | {"looks_like_noise"} == CODES.keys()


def test_an_ignored_finding_stays_listed():
    (found,) = judged("ab bc ca ba", "ba").findings
    assert found == Finding("suspect_link", Status.DEGRADED, ("a", "b"), found.text)
    report = judged("ab bc ca ba", "ba", ignore=["suspect_link"])
    assert (report.status, report.reasons, report.findings) == (Status.STABLE, (), (found,))
    assert report.assumptions[-1] == "Ignored: suspect_link."


def test_ignoring_one_code_silences_its_hints_and_no_other_code():
    report = judged(K5, "ba ca", ignore=["suspect_link"], min_connectivity=9)
    assert listed(report) == "suspect_link:ab suspect_link:ac weak_connectivity:"
    assert (report.status, report.reasons) == (Status.DEGRADED, (report.findings[2].text,))


def test_a_finding_about_the_inputs_can_be_ignored():
    report = sent(*poses(a=0, b=0), **POSES, ignore=["shared_origin"])
    assert (report.status, listed(report)) == (Status.STABLE, "shared_origin:ab")


def test_followers_that_can_flex_can_be_accepted():
    law = {"control_law": "distance", "planar": True, "leaders": ["a"]}
    report = judged("ab bc bd cd", **law, ignore=["flexible"])
    assert (report.status, [each.code for each in report.findings]) == (Status.STABLE, ["flexible"])


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("flexibel", "'flexibel' is no finding's code; expected flexible$"),
        ("x", "is no finding's code; expected all_leaders or coming_split or"),
        *[
            (code, f"'{code}' is about missing data, a split or the loop's margin")
            for code in ("no_measurements", "lost_messages", "split", "silent", "unstable_loop")
        ],
    ],
)
def test_what_cannot_be_ignored(code, cause):
    with pytest.raises(ValueError, match=f"^ignore: .*{cause}"):
        Settings(ignore=["flexible", code])


def test_a_loop_that_is_exactly_at_its_limit_is_unstable():
    report = judged("ab", control_period=1)  # the two swap places for ever
    assert (report.gain_margin, listed(report)) == (1, "unstable_loop:")
    assert judged("ab", control_period=0.999).status == Status.STABLE


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        ("ab", {}, ["No controller", "No delay", "No link", "No agents"]),
        ("ab bc ca ce", {"gain": 2, "agents": ["a"]}, ["No delay", "Not every"]),
        ("ab bc ca", {"control_delay": 0.1, "links": ["a:b"]}, ["No controller"]),
        ("ab bc ca", {"normalize": True, "control_period": 0.1, "agents": ["a"]}, []),
    ],
)
def test_what_stable_rests_on(text, settings, words):
    report = judged(text, **settings)
    assert (report.status, report.reasons, report.findings) == (Status.STABLE, (), ())
    assert [
        " ".join(each.split()[:2]) for each in report.assumptions if "snapshot" not in each
    ] == [*words, "There is"]
    assert "One snapshot shows no motion." in report.assumptions
