"""A robot as a process: `robot.py NAME TOPIC TARGET X [TARGET X ...]` sees targets X m ahead."""

import contextlib
import sys
import time

import rclpy
from dq_eigen_ros.msg import RelativePoses
from geometry_msgs.msg import Point, Pose
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Header

name, topic, *seen = sys.argv[1:]
message = RelativePoses(
    header=Header(frame_id=name),
    targets=seen[::2],
    poses=[Pose(position=Point(x=float(x))) for x in seen[1::2]],
)
rclpy.init()
publisher = rclpy.create_node(name).create_publisher(RelativePoses, topic, qos_profile_sensor_data)
with contextlib.suppress(KeyboardInterrupt):
    for _ in range(20 * 3600):
        publisher.publish(message)
        time.sleep(0.05)
