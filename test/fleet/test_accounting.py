"""A robot that is out of range is never lost from the picture, however its frames are mangled."""

import os

import numpy as np
import pytest
from layouts import LAYOUTS, TF_MESSAGE, TRANSFORM, Feed, anywhere, at, inv, tf

from dq_eigen_ros.formation import Status

SEEDS = int(os.environ.get("DQ_EIGEN_SEEDS", "3"))
FAR = "robot4"
NAMES = [
    *("body", "chassis", "trunk", "base", "camera_init", "vision", "lio", "local_origin", "x"),
    *("link0", "imu", "odom_combined", "base_footprint", "odometry", "frame_b", "Spot", "pelvis"),
]
FAULTS = {
    *("split", "unused_stream", "shared_origin", "guessed_frame", "duplicate_name"),
    *("unusable_data", "no_measurements"),
}


def fleet_of(rng, far):
    places = [(1, 1), (3, 1), (3, 3), (300 if far else 1, 3)]
    return {
        f"robot{k + 1}": at(x, y, rng.uniform(0, 0.5), rng.uniform(-3, 3))
        for k, (x, y) in enumerate(places)
    }


def is_its(topic, transform):
    return any(FAR in name for name in (topic, *transform[:2]))


def its_transforms(messages):
    return [(k, n) for k, m in enumerate(messages) for n, t in enumerate(m[2]) if is_its(m[0], t)]


def mapped(messages, change):
    """With `change(topic, type, transform)` in the place of each of the far robot's transforms."""
    return [
        (topic, kind, [change(topic, kind, t) if is_its(topic, t) else t for t in transforms])
        for topic, kind, transforms in messages
    ]


def renamed(messages, rng):
    """Some of the frames that only it uses get other names, and some lose their prefixes."""
    words, new = iter(rng.permutation(NAMES)), {}

    def name(topic, frame):
        if frame not in new:
            kept = rng.random() < 0.3 or not (FAR in frame or FAR in topic) or frame == ""
            joiner = rng.choice(["/", "_", ""]) if FAR in frame else ""
            new[frame] = frame if kept else f"{FAR}{joiner}" * bool(joiner) + str(next(words))
        return new[frame] if FAR in frame or FAR in topic else frame

    return mapped(messages, lambda topic, _, t: (name(topic, t[0]), name(topic, t[1]), t[2]))


def inverted(messages, rng):
    share = rng.choice([0.5, 1])

    def turn(topic, kind, t):
        can = kind in (TF_MESSAGE, TRANSFORM) and rng.random() < share
        return (t[1], t[0], inv(t[2])) if can else t

    return mapped(messages, turn)


def one_dropped(messages, rng):
    if not (own := its_transforms(messages)):
        return messages
    k, n = own[rng.integers(len(own))]
    topic, kind, transforms = messages[k]
    rest = [t for m, t in enumerate(transforms) if m != n]
    return [*messages[:k], *[(topic, kind, rest)] * bool(rest), *messages[k + 1 :]]


def has_a_trace(messages, unchanged):
    """Whether anything that is sent again and again is the far robot's."""
    moving = [m for m in messages if not m[0].endswith("tf_static")]
    others = {t[:2] for m in unchanged for t in m[2] if not is_its(m[0], t)}
    return any(FAR in m[0] or any(t[:2] not in others for t in m[2]) for m in moving)


def jittered(messages, rng):
    def noisy(matrix):
        return matrix @ at(*rng.normal(0, 0.002, 3), *rng.normal(0, 1e-5, 2))

    return [
        (topic, kind, [(a, b, noisy(m)) for a, b, m in transforms])
        for topic, kind, transforms in messages
        if not topic.endswith("tf_static")
    ]


def run(settings, messages, rng, seconds=0.3, feed=None):
    feed = feed or Feed(**settings).send(*[m for m in messages if m[0].endswith("tf_static")])
    return feed, feed.run(seconds, lambda t: jittered(messages, rng))


def codes(report):
    return {each.code for each in report.findings}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_far_robot_with_mangled_frames_is_never_stable(layout):
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        _, reports = run(*LAYOUTS[layout](fleet_of(rng, far=False), rng), rng)
        assert {(r.status, len(r.agents)) for r in reports} == {(Status.STABLE, 4)}

        settings, messages = LAYOUTS[layout](fleet_of(rng, far=True), rng)
        for mangle in (renamed, inverted, one_dropped):
            mangled = mangle(messages, rng)
            if has_a_trace(mangled, messages):
                report = run(settings, mangled, rng)[1][-1]
                assert report.status != Status.STABLE, (seed, mangle.__name__)
                assert codes(report) & FAULTS, (seed, mangle.__name__, report.reasons)


def with_its_own_origin(messages, origin):
    """The far robot gives its poses from `origin`, and still calls that by the common name."""

    def move(topic, _, transform):
        parent, child, matrix = transform
        is_top = parent.strip("/") in COMMON and not topic.endswith("tf_static")
        return parent, child, inv(origin) @ matrix if is_top else matrix

    return mapped(messages, move)


COMMON = ("map", "world", "mocap", "lab", "", "vicon", "vicon/world")
IN_A_COMMON_FRAME = [
    name
    for name, layout in LAYOUTS.items()
    for rng in [np.random.default_rng(0)]
    for topic, _, transforms in layout(fleet_of(rng, far=True), rng)[1]
    if any(is_its(topic, t) and t[0].strip("/") in COMMON for t in transforms)
    and not topic.endswith("tf_static")
    and not name.startswith("own_maps")
]


@pytest.mark.parametrize("layout", IN_A_COMMON_FRAME)
def test_a_far_robot_that_restarts_on_the_origin_is_never_stable(layout):
    rng = np.random.default_rng(0)
    fleet = fleet_of(rng, far=True)
    settings, messages = LAYOUTS[layout](fleet, rng)
    for silence in (0, 1.5):
        feed, _ = run(settings, messages, rng)
        run(
            settings,
            [(*m[:2], [t for t in m[2] if not is_its(m[0], t)]) for m in messages],
            rng,
            silence,
            feed,
        )
        for report in run(settings, with_its_own_origin(messages, fleet[FAR]), rng, 0.5, feed)[1]:
            assert [(f.code, f.agents) for f in report.findings] == [("shared_origin", (FAR,))]


@pytest.mark.parametrize("layout", IN_A_COMMON_FRAME)
def test_an_origin_that_is_joined_under_the_robots_name_is_its_own(layout):
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        far = seed % 2 == 0
        fleet = fleet_of(rng, far)
        settings, messages = LAYOUTS[layout](fleet, rng)
        (frame,) = {t[0].strip("/") for m in messages for t in m[2]} & set(COMMON)
        origin, above = fleet[FAR] @ anywhere(rng, 1), anywhere(rng, 50)
        joins = tf(
            "/tf_static",
            ("earth", frame or "odom", above),
            ("earth", f"{FAR}/{frame}", above @ origin),
        )
        if "tf_topics" in settings:
            settings["tf_topics"].append("/tf_static")
        if frame in ("map", "world"):
            report = run(settings, [joins, *with_its_own_origin(messages, origin)], rng)[1][-1]
            assert report.components[1:] == ((FAR,),) * far
            assert report.status == (Status.DISCONNECTED if far else Status.STABLE)


# The bridge takes `map` to be shared, and cannot tell a bare frame from its prefixed double.
UNBRIDGEABLE = ("own_maps_with_utm_as_their_child", "prefixed_frames_tied_to_bare_ones")


def bridged(messages):
    """Every transform of a namespace's tree once more on `/tf`, under the namespace's name."""

    def prefixed(namespace, frame):
        return frame if frame == "map" or frame.startswith("tag") else f"{namespace}/{frame}"

    return [
        tf(f"/{name}", *[(prefixed(space, a), prefixed(space, b), m) for a, b, m in transforms])
        for topic, _, transforms in messages
        for space, _, name in [topic[1:].rpartition("/")]
        if name in ("tf", "tf_static") and space.startswith("robot")
    ]


def summary(report):
    return (
        report.status,
        report.agents,
        [(each.code, each.agents, each.text) for each in report.findings],
        [(link.agents, link.verifiable, link.suspect) for link in report.links],
        report.eigenvalues.round(9).tolist(),
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_order_of_arrival_plays_no_part(layout):
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        settings, messages = LAYOUTS[layout](fleet_of(rng, far=seed % 3 == 1), rng)
        # Of two static parents on one topic the last holds, as in tf, and that layout has them.
        if seed % 3 == 2 and layout != "one_camera_name_mounted_on_every_robot":
            messages = rng.choice([renamed, inverted, one_dropped])(messages, rng)
        variants = [(settings, messages)]
        if copies := bridged(messages) if seed % 3 != 2 and layout not in UNBRIDGEABLE else []:
            (setting,) = [s for s in settings if "/*/tf" in np.ravel(settings[s])] or ["tf_topics"]
            topics = [
                *settings.get(setting, ()),
                "/tf",
                *["/tf_static", "/*/tf_static"] * (setting not in settings),
            ]
            variants.append((settings | {setting: topics}, messages + copies))
        found = []
        for each, sent in variants * 3:
            feed = Feed(**each)
            for _ in range(2):
                for k in rng.permutation(len(sent)):
                    feed.send(sent[k])
                    if rng.random() < 0.2:
                        feed.report()
            found.append(summary(feed.report()))
        assert found == found[:1] * len(found), seed
