"""Write the demo's 50 s as a rosbag2 folder, with no ROS: `python write_demo_bag.py demo_bag`."""

import sys
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import Writer

from dq_eigen_ros.config import updated
from dq_eigen_ros.fleet.messages.cdr import RELATIVE_POSES
from dq_eigen_ros.formation import Settings
from dq_eigen_ros.offline.bags.reader import typestore
from dq_eigen_ros.offline.parameter_file import read_parameter_file
from dq_eigen_ros.ros.demo.simulation import DURATION, Simulation

START = 1_700_000_000 * 10**9
store = typestore()


def nanoseconds(time):
    return START + round(time * 1e9)


def make(type_name, *values):
    return store.types[type_name.replace("/", "/msg/")](*values)


def relative_poses(stamp, observer, seen):
    time = make("builtin_interfaces/Time", *divmod(nanoseconds(stamp), 10**9))
    header = make("std_msgs/Header", time, observer)
    poses = [
        make(
            "geometry_msgs/Pose",
            make("geometry_msgs/Point", *m.translation),
            make("geometry_msgs/Quaternion", *m.rotation_xyzw),
        )
        for m in seen
    ]
    return store.types[RELATIVE_POSES](header, [m.target for m in seen], poses, np.zeros(0))


config = Path(__file__).resolve().parents[1] / "config"
parameters = read_parameter_file(config / "demo.yaml", None).values
fleet = Simulation(
    updated(Settings(), parameters | {"target_formation": config / "demo_formation.yaml"})
)
with Writer(sys.argv[1], version=8) as bag:
    topics = {
        name: bag.add_connection(f"/{name}/relative_poses", RELATIVE_POSES, typestore=store)
        for name in fleet.names
    }
    for arrival, stamp, name, seen in fleet.run_until(DURATION):
        data = store.serialize_cdr(relative_poses(stamp, name, seen), RELATIVE_POSES)
        bag.write(topics[name], nanoseconds(arrival), data)
