"""The formation_simulator node: publishes what the demo's robots see, once or in a loop."""

from functools import partial
from itertools import groupby
from operator import attrgetter

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Header

from dq_eigen_ros.msg import RelativePoses

from ...config import updated
from ...formation import Settings
from ..conversions import pose_message
from ..process import Finished
from .simulation import DURATION, Simulation


class FormationSimulator(Node):
    def __init__(self) -> None:
        super().__init__("formation_simulator")
        defaults = {"gain": 0.15, "control_period": 0.05, "target_formation": ""}
        values = {key: self.declare_parameter(key, value).value for key, value in defaults.items()}
        settings = updated(Settings(), values)
        if not settings.control_period:
            raise ValueError("control_period: the simulator needs a period over 0")
        self._loop = self.declare_parameter("loop", False).value
        self._new_fleet = partial(
            Simulation, settings.target_formation or {}, settings.gain, settings.control_period
        )
        self._fleet = self._new_fleet()
        self._events = self._fleet.events()
        self._outputs = {
            name: self.create_publisher(
                RelativePoses, f"{name}/relative_poses", qos_profile_sensor_data
            )
            for name in self._fleet.names
        }
        self.create_timer(settings.control_period, self._step)

    def _step(self) -> None:
        fleet = self._fleet
        if not fleet.time and not all(p.get_subscription_count() for p in self._outputs.values()):
            return  # the story waits for its monitor
        if fleet.time >= DURATION:
            if not self._loop:
                raise Finished
            self._fleet = fleet = self._new_fleet()
            self._events = fleet.events()
        while self._events and self._events[0][0] <= fleet.time:
            print(f"--- {self._events.pop(0)[1]}", flush=True)
        stamp = self.get_clock().now().to_msg()
        for name, group in groupby(fleet.step(), attrgetter("observer")):
            seen = list(group)
            message = RelativePoses(
                header=Header(stamp=stamp, frame_id=f"{name}/base_link"),
                targets=[f"{m.target}/base_link" for m in seen],
                poses=[pose_message(m.translation, m.rotation_xyzw) for m in seen],
            )
            self._outputs[name].publish(message)
