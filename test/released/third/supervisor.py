"""A node that uses the topics and parameters that this release added. It ends with 0."""

import math
import time

import rclpy
from dq_eigen_ros.msg import Findings, Motion, RelativePoses, Stability
from geometry_msgs.msg import Point, Pose
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Header

rclpy.init()
node, last, deadline = rclpy.create_node("supervisor"), {}, time.monotonic() + 60
for kind in (Findings, Motion):
    topic = f"/formation_monitor/{kind.__name__.lower()}"
    node.create_subscription(kind, topic, lambda message: last.update({type(message): message}), 1)
seen = RelativePoses(
    header=Header(frame_id="a"), targets=["b"], poses=[Pose(position=Point(x=1.0))]
)
publisher = node.create_publisher(RelativePoses, "/a/relative_poses", 1)
node.create_timer(0.05, lambda: publisher.publish(seen))
client = node.create_client(SetParameters, "/formation_monitor/set_parameters")


def spin_until(condition):
    while not condition():
        assert time.monotonic() < deadline, last
        rclpy.spin_once(node, timeout_sec=0.1)


def set_until(name, value, status):
    # A request may be lost while the two nodes are still discovering each other.
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    timer = node.create_timer(0.3, lambda: client.call_async(request))
    spin_until(lambda: last[Findings].status == status)
    timer.cancel()
    return [(each.code, each.agents, each.ignored) for each in last[Findings].findings]


spin_until(lambda: len(last) == 2 and last[Motion].closest_pair == ["a", "b"])
spin_until(lambda: last[Findings].status == Stability.STABLE)
assert math.isclose(last[Motion].separation, 1) and last[Motion].oscillation_amplitude == 0
assert last[Findings].findings == [] and last[Findings].assumptions
assert set_until("min_separation", 1.5, Stability.DEGRADED) == [("too_close", ["a", "b"], False)]
assert set_until("ignore", ["too_close"], Stability.STABLE) == [("too_close", ["a", "b"], True)]
