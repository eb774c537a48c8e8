"""One fleet of three, as each stack publishes it. Each gives messages by topic.

The robots stand in a row, each in reach of the next alone, or with the last one `far` off.
"""

import foreign
import live
import numpy as np
from foreign import header
from geometry_msgs.msg import PointStamped
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage


def at(x=0.0, y=0.0, z=0.0, yaw=0.0, roll=0.0):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("xz", [roll, yaw]).as_matrix(), (x, y, z)
    return matrix


def split(matrix):
    return matrix[:3, 3], Rotation.from_matrix(matrix[:3, :3]).as_quat()


def seen(observer, target):
    return np.linalg.inv(observer) @ target


def tf(*edges):
    return TFMessage(transforms=[live.transform(a, b, *split(matrix)) for a, b, matrix in edges])


def row(names, step, far):
    places = [0, step, 300 if far else 2 * step]
    return {name: at(1 + places[k], 2, 0.5, yaw=0.3 + k) for k, name in enumerate(names)}


CRAZYFLIES, ROBOTS = ["cf1", "cf2", "cf231"], ["robot1", "robot2", "robot3"]
BODIES, VEHICLES = ["1", "2", "3"], ["px4_1", "px4_2", "px4_3"]
UAVS = ["uav1", "uav2", "uav3"]
OPTICAL = at(0.1, 0, 0.2, yaw=-np.pi / 2, roll=-np.pi / 2)


def crazyswarm2(far):
    poses = row(CRAZYFLIES, 1.5, far)
    tracked = {name: (pose[:3, 3], [np.nan] * 4) for name, pose in poses.items()}  # one marker
    return {
        **{f"/{name}/pose": [live.pose(*split(pose))] for name, pose in poses.items()},
        "/poses": [foreign.named_poses(header("mocap"), tracked)],
        "/tf": [
            *(tf(("world", name, pose)) for name, pose in poses.items()),
            tf(*(("mocap", f"{name}_mocap", pose) for name, pose in poses.items())),
        ],
    }


def crazyswarm2_simulator(far):
    return {"/tf": [tf(*(("world", *body) for body in row(CRAZYFLIES, 1.5, far).items()))]}


def nav2(far):
    topics = {}
    for k, (name, pose) in enumerate(row(ROBOTS, 4, far).items()):
        origin = at(10 * k, -3, yaw=k)
        topics[f"/{name}/tf_static"] = [
            tf(("base_footprint", "base_link", at(z=0.01)), ("base_link", "base_scan", at(z=0.1)))
        ]
        topics[f"/{name}/tf"] = [
            tf(("map", "odom", origin)),
            tf(("odom", "base_footprint", seen(origin, pose))),
            tf(*(("base_link", f"wheel_{side}_link", at(y=0.1)) for side in ("left", "right"))),
        ]
    return topics


def _bodies(names, far):
    return {name: split(pose) for name, pose in row(names, 2, far).items()}


def mocap4r2(far):
    return {"/rigid_bodies": [foreign.rigid_bodies(header("map"), _bodies(BODIES, far))]}


def mocap4r2_vicon(far):
    bodies = _bodies([f"{name}.{name}" for name in ROBOTS], far)
    return {"/rigid_bodies": [foreign.rigid_bodies(header("vicon_world"), bodies)]}


def motion_capture_tracking(far):
    return {"/poses": [foreign.named_poses(header("world"), _bodies(ROBOTS, far))]}


def single_markers(far):
    bodies = {
        name: (position, [np.nan] * 4) for name, (position, _) in _bodies(ROBOTS, far).items()
    }
    return {"/poses": [foreign.named_poses_v2(header("world"), bodies)]}


def points(far):
    return {
        f"/{name}/pose": [
            PointStamped(header=header("world"), point=live.pose(*split(m)).pose.position)
        ]
        for name, m in row(CRAZYFLIES, 1.5, far).items()
    }


def _fixes(topic, names, far):
    """On the equator, across the date line."""
    east = {name: 179.9999 + pose[0, 3] / 111_319.5 for name, pose in row(names, 15, far).items()}
    return {topic.format(n): [foreign.gps_fix(0.0, (e + 180) % 360 - 180)] for n, e in east.items()}


def mavros(far):
    local = {
        f"/{name}/mavros/local_position/pose": [live.pose((0, 0, 0), frame="map")] for name in UAVS
    }
    return local | _fixes("/{}/mavros/global_position/global", UAVS, far)


def mavros_as_the_namespace(far):
    return _fixes("/{}/global_position/global", UAVS, far)


def ardupilot(far):
    return _fixes("/ap/{}/navsat", ["v1", "v2", "v3"], far)


def vrpn_mocap(far):
    return {f"/vrpn_mocap/{n}/pose": [live.pose(*p)] for n, p in _bodies(ROBOTS, far).items()}


def _tags_in_view(far):
    """By robot, the numbers of the tags within 3 m, and their poses in its camera."""
    poses = row(ROBOTS, 2, far)
    return {
        name: {
            k: seen(pose @ OPTICAL, other @ at(-0.1, 0, 0.1 * k))
            for k, other in enumerate(poses.values())
            if 0 < np.linalg.norm((other - pose)[:3, 3]) < 3
        }
        for name, pose in poses.items()
    }


def _mounts(k, prefix, tag):
    base = f"{prefix}base_link"
    return tf((base, f"{prefix}camera_optical_frame", OPTICAL), (base, tag, at(-0.1, 0, 0.1 * k)))


def apriltag_ros(far):
    """On one /tf, beside the odometry."""
    topics = {"/tf_static": [], "/tf": []}
    for k, (name, tags) in enumerate(_tags_in_view(far).items()):
        camera = f"{name}/camera_optical_frame"
        topics["/tf_static"].append(_mounts(k, f"{name}/", f"tag36h11:{k}"))
        topics["/tf"].append(tf((f"{name}/odom", f"{name}/base_link", at(0.5))))
        topics["/tf"].append(tf(*((camera, f"tag36h11:{n}", pose) for n, pose in tags.items())))
    return topics


def apriltag_ros_in_namespaces(far):
    topics = {}
    for k, (name, tags) in enumerate(_tags_in_view(far).items()):
        topics[f"/{name}/tf_static"] = [_mounts(k, "", f"tag36h11:{k}")]
        topics[f"/{name}/tf"] = [
            tf(("odom", "base_link", at(0.5))),
            tf(*(("camera_optical_frame", f"tag36h11:{n}", pose) for n, pose in tags.items())),
        ]
    return topics


def marker_detector(far):
    topics = {}
    for k, (name, tags) in enumerate(_tags_in_view(far).items()):
        found = [foreign.detection("", [(str(n), 1.0, split(pose))]) for n, pose in tags.items()]
        topics[f"/{name}/tf_static"] = [_mounts(k, "", str(k))]
        topics[f"/{name}/detections_3d"] = [
            foreign.detections(header("camera_optical_frame"), *found)
        ]
    return topics


def px4(far):
    """Each has flown from its own pad, and the pads lie on a north-south line."""
    topics = {"/tf_static": []}
    for k, (name, pose) in enumerate(row(VEHICLES, 15, far).items()):
        east, north, up = pose[:3, 3] - (0, 30 * k, 0)
        topics["/tf_static"].append(tf(("map", f"{name}/odom", at(y=30 * k))))
        topics[f"/{name}/fmu/out/vehicle_odometry"] = [foreign.vehicle_odometry((north, east, -up))]
    return topics
