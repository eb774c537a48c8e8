"""Other projects' messages, and their definitions as a bag stores them."""

from pathlib import Path

import live
import numpy as np
import pytest

# rosdep installs none of these for this package. `scripts/run` builds stand-ins for the messages.
pytest.importorskip("mocap4r2_msgs")
pytest.importorskip("motion_capture_tracking_interfaces")
pytest.importorskip("px4_msgs")
pytest.importorskip("rosbags")
pytest.importorskip("vision_msgs")

from mocap4r2_msgs.msg import Marker, RigidBodies, RigidBody
from motion_capture_tracking_interfaces.msg import (
    LatencyInfo,
    NamedPose,
    NamedPoseArray,
    NamedPoseArrayV2,
)
from px4_msgs.msg import VehicleOdometry
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Header
from vision_msgs.msg import Detection3D, Detection3DArray, ObjectHypothesisWithPose

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"


def typestore(edit=lambda text: text):
    """Of the packages under scripts/, with `edit` applied to each file."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    types = {}
    for path in SCRIPTS.glob("*/msg/*.msg"):
        types |= get_types_from_msg(edit(path.read_text()), f"{path.parts[-3]}/msg/{path.stem}")
    store.register({name: types[name] for name in types.keys() - store.fielddefs.keys()})
    return store


def type_name(message):
    return f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"


def header(frame, seconds=0):
    message = Header(frame_id=frame)
    message.stamp.sec = seconds
    return message


def named_poses(header, poses):
    return NamedPoseArray(
        header=header,
        poses=[NamedPose(name=name, pose=live.pose(*pose).pose) for name, pose in poses.items()],
    )


def named_poses_v2(header, poses):
    latencies = [LatencyInfo(source=name, latency=900) for name in poses]
    bodies = named_poses(header, poses).poses
    return NamedPoseArrayV2(header=header, timestamp=2**60, latencies=latencies, poses=bodies)


def gps_fix(latitude, longitude, altitude=480.0, status=0):
    message = NavSatFix(header=header("base_link"))
    message.latitude, message.longitude, message.altitude = latitude, longitude, altitude
    message.status.status, message.status.service = status, 1
    return message


def rigid_bodies(header, poses):
    bodies = [
        RigidBody(
            rigid_body_name=name,
            markers=[Marker(id_type=2, marker_index=k, marker_name="m" * k) for k in range(count)],
            pose=live.pose(*pose).pose,
        )
        for count, (name, pose) in enumerate(poses.items())
    ]
    return RigidBodies(header=header, frame_number=4_000_000_000, rigidbodies=bodies)


def detection(name="", results=(), box=None, **fields):
    """Each result is a class, a score and a pose or None."""
    message = Detection3D(id=name, **fields)
    for label, score, pose in results:
        result = ObjectHypothesisWithPose()
        result.hypothesis.class_id, result.hypothesis.score = label, score
        if pose:
            result.pose.pose = live.pose(*pose).pose
        message.results.append(result)
    if box:
        message.bbox.center = live.pose(*box).pose
    return message


def detections(header, *found):
    return Detection3DArray(header=header, detections=list(found))


def vehicle_odometry(position, rotation_wxyz=(1, 0, 0, 0), pose_frame=1, **fields):
    return VehicleOdometry(
        pose_frame=pose_frame,
        position=np.array(position, np.float32),
        q=np.array(rotation_wxyz, np.float32),
        **fields,
    )
