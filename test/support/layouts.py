"""One fleet, as each kind of stack would publish it. Poses are 4 x 4 matrices.

A layout gives the settings, and the messages of one round as (topic, type, transforms), each
transform being (parent, child, matrix). The tests feed them in directly, or send them across DDS.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from dq_eigen_ros.fleet.intake import Delivery
from dq_eigen_ros.fleet.messages.cdr import (
    DETECTIONS,
    NAMED_POSES,
    ODOMETRY,
    POSE,
    RELATIVE_POSES,
    RIGID_BODIES,
    TF_MESSAGE,
    TRANSFORM,
    VEHICLE_ODOMETRY,
    Transform,
)
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.formation import Settings

RADIUS = 4.0
inv = np.linalg.inv


def at(x=0.0, y=0.0, z=0.0, yaw=0.0, pitch=0.0):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("ZY", [yaw, pitch]).as_matrix()
    matrix[:3, 3] = x, y, z
    return matrix


def anywhere(rng, reach):
    matrix = at(*rng.uniform(-reach, reach, 3))
    matrix[:3, :3] = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    return matrix


def as_pose(matrix):
    rotation = Rotation.from_matrix(matrix[:3, :3]).as_quat()
    return tuple(matrix[:3, 3].tolist()), tuple(rotation.tolist())


def tf(topic, *transforms):
    return topic, TF_MESSAGE, transforms


def pose(topic, frame, matrix, body="", type_name=POSE):
    return topic, type_name, [(frame, body, matrix)]


class Feed:
    """A pipeline with a clock, fed with readings."""

    def __init__(self, **settings):
        self.pipeline, self.now, self.unreadable = Pipeline(Settings(**settings)), 0.0, {}

    def send(self, *messages, stamp=0.0):
        router = self.pipeline.router
        self.pipeline.advance(self.now)
        for topic, type_name, transforms in messages:
            if route := router.route(topic, type_name):
                readings = [Transform(a, b, as_pose(m), 1.0, stamp) for a, b, m in transforms]
                self.pipeline.take(route, readings, self.now)
            elif complaint := router.complaint(topic, type_name):
                self.unreadable[topic] = complaint
                self.deliver()
        return self

    def deliver(self, **parts):
        self.pipeline.receive(Delivery(self.now, unreadable=self.unreadable, **parts))
        return self

    def report(self):
        return self.pipeline.step(self.now).report

    def run(self, seconds, messages, rate=10):
        """The reports while `messages`, a list or a function of time, are sent with stamps."""
        reports = []
        for _ in range(round(seconds * rate)):
            self.now += 1 / rate
            self.send(*(messages(self.now) if callable(messages) else messages), stamp=self.now)
            reports.append(self.report())
        return reports


LAYOUTS = {}


def layout(function):
    LAYOUTS[function.__name__] = function
    return function


def by_poses(*topics, **settings):
    return {"pose_topics": list(topics), "sensing_radius": RADIUS, **settings}


def neighbours(fleet, name):
    here = fleet[name][:3, 3]
    return [n for n in fleet if n != name and np.linalg.norm(fleet[n][:3, 3] - here) <= RADIUS]


def each(fleet, rng, reach):
    return {name: anywhere(rng, reach) for name in fleet}


def one_tree(fleet, rng, joiner="/"):
    edges = []
    for name, origin in each(fleet, rng, 50).items():
        odom, foot, base, wheel = (
            f"{name}{joiner}{part}" for part in ("odom", "base_footprint", "base_link", "wheel")
        )
        edges += [("map", odom, origin), (odom, foot, inv(origin) @ fleet[name])]
        edges += [(foot, base, at(z=0.1)), (base, wheel, anywhere(rng, 0.2))]
    return edges


@layout
def a_pose_topic_each(fleet, rng):
    return by_poses("/{agent}/pose"), [pose(f"/{n}/pose", "world", m) for n, m in fleet.items()]


@layout
def bodies_on_tf(fleet, rng):
    return by_poses("/tf"), [tf("/tf", ("world", *body)) for body in fleet.items()]


@layout
def bodies_on_tf_given_as_relative(fleet, rng):
    settings = {"relative_pose_topics": ["/tf"], "sensing_radius": RADIUS}
    return settings, bodies_on_tf(fleet, rng)[1]


@layout
def bodies_in_a_namespace(fleet, rng):
    return by_poses("/*/tf"), [tf("/sim/tf", *[("world", *body) for body in fleet.items()])]


@layout
def bodies_with_base_frames_below_them(fleet, rng):
    offsets = each(fleet, rng, 0.3)
    return by_poses("/tf"), [
        tf("/tf_static", *[(f"rig_{n}", f"{n}/base_link", m) for n, m in offsets.items()]),
        tf("/tf", *[("mocap", f"rig_{n}", fleet[n] @ inv(m)) for n, m in offsets.items()]),
    ]


@layout
def bodies_mounted_on_base_frames(fleet, rng):
    offsets = each(fleet, rng, 0.3)
    return by_poses("/tf"), [
        tf("/tf_static", *[(f"{n}/base_link", f"rig_{n}", m) for n, m in offsets.items()]),
        tf("/tf", *[("mocap", f"rig_{n}", fleet[n] @ m) for n, m in offsets.items()]),
    ]


@layout
def a_transform_topic_each(fleet, rng):
    return by_poses("/vicon/{agent}/*"), [
        (f"/vicon/{n}/{n}", TRANSFORM, [("/vicon/world", f"vicon/{n}/{n}", m)])
        for n, m in fleet.items()
    ]


@layout
def transforms_that_name_their_bodies(fleet, rng):
    messages = [(f"/vicon/{n}", TRANSFORM, [("vicon", f"vicon/{n}", m)]) for n, m in fleet.items()]
    return by_poses("/vicon/*"), messages


@layout
def named_poses(fleet, rng):
    return by_poses("/poses"), [("/poses", NAMED_POSES, [("lab", *b) for b in fleet.items()])]


@layout
def rigid_bodies(fleet, rng):
    return by_poses("/bodies"), [("/bodies", RIGID_BODIES, [("", *b) for b in fleet.items()])]


@layout
def one_tree_with_prefixes(fleet, rng):
    return by_poses("/tf"), [tf("/tf", edge) for edge in one_tree(fleet, rng)]


@layout
def one_tree_given_as_relative(fleet, rng):
    settings = {"relative_pose_topics": ["/tf"], "sensing_radius": RADIUS}
    return settings, one_tree_with_prefixes(fleet, rng)[1]


@layout
def one_tree_with_underscores(fleet, rng):
    return by_poses("/tf", agents=list(fleet)), [tf("/tf", *one_tree(fleet, rng, "_"))]


def tree_in(namespace, body, rng):
    origin = anywhere(rng, 50)
    return [
        tf(f"{namespace}/tf_static", ("base_footprint", "base_link", at(z=0.1))),
        tf(f"{namespace}/tf", ("map", "odom", origin)),
        tf(f"{namespace}/tf", ("odom", "base_footprint", inv(origin) @ body)),
        tf(f"{namespace}/tf", ("base_link", "left", anywhere(rng, 0.2))),
    ]


@layout
def a_tree_each(fleet, rng):
    return by_poses("/*/tf"), [m for n in fleet for m in tree_in(f"/{n}", fleet[n], rng)]


@layout
def a_tree_each_in_a_team(fleet, rng):
    settings = by_poses("/team/{agent}/tf", tf_topics=["/**/tf_static"])
    return settings, [m for n in fleet for m in tree_in(f"/team/{n}", fleet[n], rng)]


@layout
def a_tree_each_with_no_base_frame(fleet, rng):
    return by_poses("/*/tf"), [tf(f"/{n}/tf", ("map", "body", m)) for n, m in fleet.items()]


@layout
def odometry_joined_on_tf_static(fleet, rng):
    origins, antennas = each(fleet, rng, 50), each(fleet, rng, 0.3)
    messages = [tf("/tf_static", ("map", f"{n}/odom", m)) for n, m in origins.items()]
    messages += [tf(f"/{n}/tf_static", ("base_link", "antenna", m)) for n, m in antennas.items()]
    return by_poses("/*/odom"), messages + [
        pose(f"/{n}/odom", f"{n}/odom", inv(origins[n]) @ m @ antennas[n], "antenna", ODOMETRY)
        for n, m in fleet.items()
    ]


@layout
def odometry_joined_on_each_tf(fleet, rng):
    origins = each(fleet, rng, 50)
    messages = [tf(f"/{n}/tf", ("map", "odom", m)) for n, m in origins.items()]
    return by_poses("/{agent}/odom", tf_topics=["/*/tf"]), messages + [
        pose(f"/{n}/odom", "odom", inv(origins[n]) @ m, "base_link", ODOMETRY)
        for n, m in fleet.items()
    ]


@layout
def own_maps_joined(fleet, rng):
    origins = each(fleet, rng, 50)
    messages = [tf("/tf_static", *[("earth", f"{n}/map", m) for n, m in origins.items()])]
    return by_poses("/{agent}/local/pose"), messages + [
        pose(f"/{n}/local/pose", "map", inv(origins[n]) @ m) for n, m in fleet.items()
    ]


@layout
def own_maps_with_utm_as_their_child(fleet, rng):
    origins = each(fleet, rng, 50)
    messages = [tf(f"/{n}/tf_static", ("map", "utm", inv(m))) for n, m in origins.items()]
    return by_poses("/{agent}/tf"), messages + [
        tf(f"/{n}/tf", ("map", "odom", at()), ("odom", "base_link", inv(origins[n]) @ m))
        for n, m in fleet.items()
    ]


@layout
def prefixed_maps_with_one_world_as_their_child(fleet, rng):
    origins = each(fleet, rng, 50)
    messages = [tf("/tf_static", *[(f"{n}/map", "world", inv(m)) for n, m in origins.items()])]
    return by_poses("/tf"), messages + [
        tf("/tf", (f"{n}/map", f"{n}/base_link", inv(origins[n]) @ m)) for n, m in fleet.items()
    ]


@layout
def prefixed_frames_tied_to_bare_ones(fleet, rng):
    """As in TurtleBot 4's simulator, but with a tie that is no identity."""
    origins, ties = each(fleet, rng, 50), each(fleet, rng, 1)
    return by_poses("/{agent}/tf"), [
        message
        for n, m in fleet.items()
        for message in (
            tf(f"/{n}/tf_static", ("odom", f"{n}/odom", ties[n])),
            tf(f"/{n}/tf_static", (f"{n}/base_link", "base_link", at())),
            tf(f"/{n}/tf_static", ("base_link", "rplidar_link", at(z=0.2))),
            tf(f"/{n}/tf", ("map", "odom", origins[n])),
            tf(f"/{n}/tf", (f"{n}/odom", f"{n}/base_link", inv(origins[n] @ ties[n]) @ m)),
        )
    ]


@layout
def vehicles_joined(fleet, rng):
    origins = each(fleet, rng, 50)
    messages = [tf("/tf_static", *[("map", f"{n}/odom", m) for n, m in origins.items()])]
    return by_poses("/*/fmu/out/vehicle_odometry"), messages + [
        pose(f"/{n}/fmu/out/vehicle_odometry", "odom", inv(origins[n]) @ m, "", VEHICLE_ODOMETRY)
        for n, m in fleet.items()
    ]


@layout
def seen_from_the_ceiling(fleet, rng):
    camera = anywhere(rng, 5)
    return {"sensing_radius": RADIUS}, [
        tf("/tf_static", ("world", "ceiling", camera)),
        tf("/relative_poses", *[("ceiling", n, inv(camera) @ m) for n, m in fleet.items()]),
    ]


@layout
def all_see_one_tag_on_the_wall(fleet, rng):
    tag = anywhere(rng, 5)
    return {"sensing_radius": RADIUS}, [
        tf("/tf_static", ("map", "tag9", tag)),
        *(tf(f"/{n}/relative_poses", (n, "tag9", inv(m) @ tag)) for n, m in fleet.items()),
    ]


def sightings(fleet, observer, target, sensors=None, tags=None):
    """By robot, what it sees, with its frames named by the two formats."""
    sensors, tags = ({n: at() for n in fleet} | (mounts or {}) for mounts in (sensors, tags))
    return {
        a: [
            (observer.format(a), target.format(b), inv(fleet[a] @ sensors[a]) @ fleet[b] @ tags[b])
            for b in neighbours(fleet, a)
        ]
        for a in fleet
    }


@layout
def base_to_base(fleet, rng):
    seen = sightings(fleet, "{}/base_link", "/{}")
    return {}, [("/relative_poses", RELATIVE_POSES, edges) for edges in seen.values()]


@layout
def base_to_base_with_underscores(fleet, rng):
    seen = sightings(fleet, "base_link", "{}_base_link")
    settings = {"relative_pose_topics": ["/{agent}/seen"]}
    return settings, [tf(f"/{a}/seen", *edges) for a, edges in seen.items()]


@layout
def sensors_as_namespaces(fleet, rng):
    seen = sightings(fleet, "{}", "{}").values()
    return {}, [tf(f"/{s}/relative_poses", *edges) for edges in seen for s in ("uwb", "vision")]


def cameras_and_tags(fleet, rng, topic, type_name=TF_MESSAGE):
    cameras, tags = each(fleet, rng, 0.3), each(fleet, rng, 0.3)
    seen = sightings(fleet, "camera_optical", "tag36h11:{}", cameras, tags)
    messages = [(f"/{a}/{topic}", type_name, edges) for a, edges in seen.items()]
    for n in fleet:
        mounts = [("base_link", "mast", at(z=1)), ("mast", "camera_optical", at(z=-1) @ cameras[n])]
        messages += [tf(f"/{n}/tf_static", *mounts, ("base_link", f"tag36h11:{n}", tags[n]))]
    return messages


@layout
def mounts_in_each_namespace(fleet, rng):
    return {}, cameras_and_tags(fleet, rng, "relative_poses")


@layout
def detections(fleet, rng):
    messages = cameras_and_tags(fleet, rng, "front/detections", DETECTIONS)
    return {"relative_pose_topics": ["/**/detections"]}, messages


@layout
def tags_on_each_tf(fleet, rng):
    wheels = [tf(f"/{n}/tf", ("base_link", "wheel_left", anywhere(rng, 0.2))) for n in fleet]
    return {"relative_pose_topics": ["/*/tf"]}, cameras_and_tags(fleet, rng, "tf") + wheels


@layout
def one_camera_name_mounted_on_every_robot(fleet, rng):
    cameras = each(fleet, rng, 0.3)
    seen = sightings(fleet, "camera", "{}", cameras)
    mounts = [tf("/tf_static", (f"{n}/base_link", "camera", m)) for n, m in cameras.items()]
    return {}, mounts + [tf(f"/{a}/relative_poses", *edges) for a, edges in seen.items()]


@layout
def gimbals_and_tags_on_one_tf(fleet, rng):
    gimbals, lenses, tags = (each(fleet, rng, 0.3) for _ in range(3))
    cameras = {n: gimbals[n] @ lenses[n] for n in fleet}
    seen = sightings(fleet, "{}/camera", "tag_{}", cameras, tags)
    messages = [tf("/tf", *edges) for edges in seen.values()]
    for n in fleet:
        messages += [tf("/tf", (f"{n}/base_link", f"{n}/gimbal", gimbals[n]))]
        messages += [tf("/tf_static", (f"{n}/gimbal", f"{n}/camera", lenses[n]))]
        messages += [tf("/tf_static", (f"{n}/base_link", f"tag_{n}", tags[n]))]
    return {"relative_pose_topics": ["/tf"], "tf_topics": ["/tf", "/tf_static"]}, messages


@layout
def gimbals_on_each_tf(fleet, rng):
    gimbals = each(fleet, rng, 0.3)
    seen = sightings(fleet, "camera", "{}", gimbals)
    messages = [tf(f"/{n}/tf", ("base_link", "camera", m), *seen[n]) for n, m in gimbals.items()]
    messages += [tf(f"/{a}/relative_poses", *edges) for a, edges in seen.items()]
    return {"tf_topics": ["/*/tf"]}, messages
