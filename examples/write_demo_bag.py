"""Write the demo's 75 s as a rosbag2 folder, with no ROS: `python write_demo_bag.py demo_bag`."""

import sys
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import Writer

from dq_eigen_ros.config import updated
from dq_eigen_ros.fleet.messages.cdr import POSE, RELATIVE_POSES
from dq_eigen_ros.formation import Settings
from dq_eigen_ros.offline.bags.reader import typestore
from dq_eigen_ros.offline.parameter_file import read_parameter_file
from dq_eigen_ros.ros.demo.simulation import DURATION, TARGET_FRAME, Simulation

START = 1_700_000_000 * 10**9
store = typestore()


def nanoseconds(time):
    return START + round(time * 1e9)


def make(type_name, *values):
    return store.types[type_name.replace("/", "/msg/")](*values)


def header(stamp, frame):
    time = make("builtin_interfaces/Time", *divmod(nanoseconds(stamp), 10**9))
    return make("std_msgs/Header", time, frame)


def pose(of):
    position = make("geometry_msgs/Point", *of.translation)
    return make("geometry_msgs/Pose", position, make("geometry_msgs/Quaternion", *of.rotation_xyzw))


def messages(fleet):
    """Each with its time of arrival and its topic."""
    for arrival, stamp, name, seen in fleet.run_until(DURATION):
        fields = header(stamp, name), [m.target for m in seen], [*map(pose, seen)], np.zeros(0)
        yield arrival, f"/{name}/relative_poses", store.types[RELATIVE_POSES](*fields)
    for target in fleet.targets_until(DURATION):
        message = store.types[POSE](header(target.stamp, TARGET_FRAME), pose(target))
        yield target.stamp, f"/{target.agent}/target", message


config = Path(__file__).resolve().parents[1] / "config"
parameters = read_parameter_file(config / "demo.yaml", None).values
fleet = Simulation(
    updated(Settings(), parameters | {"target_formation": config / "demo_formation.yaml"})
)
with Writer(sys.argv[1], version=8) as bag:
    topics = {}
    for arrival, topic, message in sorted(messages(fleet), key=lambda each: each[0]):
        if topic not in topics:
            topics[topic] = bag.add_connection(topic, message.__msgtype__, typestore=store)
        data = store.serialize_cdr(message, message.__msgtype__)
        bag.write(topics[topic], nanoseconds(arrival), data)
