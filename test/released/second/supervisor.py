"""A node that uses every topic and service of this release's monitor. It ends with 0."""

import math
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from dq_eigen_ros.msg import Eigenvalues, Modes, Outlook, RelativePoses, Stability, Summary
from geometry_msgs.msg import Point, Pose
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

rclpy.init()
node, last, deadline = rclpy.create_node("supervisor"), {}, time.monotonic() + 60
topics = {kind: kind.__name__.lower() for kind in (Eigenvalues, Modes, Outlook, Stability, Summary)}
for kind, name in (topics | {MarkerArray: "markers", DiagnosticArray: "/diagnostics"}).items():
    topic = name if name.startswith("/") else f"/formation_monitor/{name}"
    node.create_subscription(kind, topic, lambda message: last.update({type(message): message}), 1)
seen = RelativePoses(
    header=Header(frame_id="a"), targets=["b"], poses=[Pose(position=Point(x=1.0))], weights=[2.0]
)
publisher = node.create_publisher(RelativePoses, "/a/relative_poses", 1)
node.create_timer(0.05, lambda: publisher.publish(seen))


def spin_until(condition):
    while not condition():
        assert time.monotonic() < deadline, last
        rclpy.spin_once(node, timeout_sec=0.1)


def call(kind, name, **request):
    client, futures = node.create_client(kind, f"/formation_monitor/{name}"), []
    # A reply is lost if it is sent before the server has discovered the client.
    timer = node.create_timer(
        0.3, lambda: futures.append(client.call_async(kind.Request(**request)))
    )
    spin_until(lambda: any(future.done() for future in futures))
    timer.cancel()
    return next(future.result() for future in futures if future.done())


def diagnosed():
    return {each.key: each.value for each in last[DiagnosticArray].status[0].values}


spin_until(lambda: len(last) == 7 and last[Stability].status == Stability.STABLE)
last.clear()
spin_until(lambda: len(last) == 7 and diagnosed()["status"] == last[Summary].status == "STABLE")
assert math.isclose(last[Eigenvalues].standard[1], 4) and math.isclose(last[Modes].real[0], 4)
assert last[Outlook].agents == last[Stability].links[0].agents == ["a", "b"]
assert (diagnosed()["agents"], diagnosed()["checked_links"]) == ("2", "0")

delay = Parameter("control_delay", value=1.0).to_parameter_msg()
assert call(SetParameters, "set_parameters", parameters=[delay]).results[0].successful
spin_until(lambda: last[Stability].status == Stability.UNSTABLE)
assert math.isclose(last[Stability].gain_margin, math.pi / 8) and last[Stability].reasons
assert call(Trigger, "reset").success
