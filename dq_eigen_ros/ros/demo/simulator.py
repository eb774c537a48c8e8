"""The formation_simulator node: publishes what the demo's robots see, and their targets."""

from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from std_msgs.msg import Header

from dq_eigen_ros.msg import RelativePoses

from ...config import updated
from ...formation import Settings
from ...formation.measurement import as_pose
from ..conversions import pose_message
from ..parameters import given_settings
from ..process import Finished
from .simulation import DURATION, TARGET_FRAME, Simulation

STEP = 0.01  # s


class FormationSimulator(Node):
    def __init__(self) -> None:
        super().__init__("formation_simulator")
        # It shares the monitor's parameter files, so it takes every setting.
        given = {"gain": 0.15, "control_period": 0.05, "sensing_radius": 8.0}
        given |= given_settings(self)
        self._loop = self.declare_parameter("loop", False).value
        self._fleet, self._end = Simulation(updated(Settings(), given)), DURATION
        self._events = self._fleet.events()
        self._outputs = {
            name: self.create_publisher(
                RelativePoses, f"{name}/relative_poses", qos_profile_sensor_data
            )
            for name in self._fleet.names
        }
        self._targets = {
            name: self.create_publisher(PoseStamped, f"{name}/target", qos_profile_sensor_data)
            for name in self._fleet.names
        }
        self._start: Time | None = None
        self.create_timer(STEP, self._step)

    def _step(self) -> None:
        now = self.get_clock().now()
        if self._start is None:
            if not all(output.get_subscription_count() for output in self._outputs.values()):
                return  # the story waits for its monitor
            self._start = now
        time = (now - self._start).nanoseconds * 1e-9
        while self._events and self._events[0][0] <= time:
            print(f"--- {self._events.pop(0)[1]}", flush=True)
        for _, stamp, name, seen in self._fleet.run_until(min(time, self._end)):
            header = Header(
                stamp=(self._start + Duration(seconds=stamp)).to_msg(), frame_id=f"{name}/base_link"
            )
            message = RelativePoses(
                header=header,
                targets=[f"{m.target}/base_link" for m in seen],
                poses=[pose_message(*as_pose(m)[0]) for m in seen],
            )
            self._outputs[name].publish(message)
        for stamp, name, translation, rotation in self._fleet.targets_until(min(time, self._end)):
            header = Header(
                stamp=(self._start + Duration(seconds=stamp)).to_msg(), frame_id=TARGET_FRAME
            )
            pose = pose_message(translation, rotation)
            self._targets[name].publish(PoseStamped(header=header, pose=pose))
        if time >= self._end:
            if not self._loop:
                raise Finished
            # The robots travel on. Put back at the start, they would jump one after the other,
            # and their links would not agree.
            self._events = [(self._end + at, text) for at, text in self._fleet.events()[1:]]
            self._end += DURATION
