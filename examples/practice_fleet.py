"""Four simulated robots for the tutorial. They form a square by consensus, and answer late.

python3 examples/practice_fleet.py --gain 1.2                    # on ROS topics, until Ctrl-C
python3 examples/practice_fleet.py --gain 1.2 --record flight    # 15 s of that as a bag
"""

import argparse
import signal
from collections import deque
from pathlib import Path

import numpy as np

STEP, PERIOD, DELAY = 0.025, 0.05, 0.25  # s: of the poses, of the controller, and the robots'
START, ZEROS = 1.0, 1.0  # s before the controller starts, and for which it then sends zeros
TOP_SPEED = 0.8  # m/s
SLOTS = np.array([(1, 1, 1), (3, 1, 1), (3, 3, 1), (1, 3, 1)], dtype=float)


def fly(gain):
    """For each step: the time, the measured positions, and the commands if there are new ones."""
    rng = np.random.default_rng(1)
    position = SLOTS + rng.normal(0, 0.3, SLOTS.shape) * (1, 1, 0)
    position[:, 2] += (0.1, -0.15, 0.15, -0.1)  # so that the recording also shows how they climb
    command, wind = np.zeros_like(SLOTS), np.zeros_like(SLOTS)
    on_the_way = deque([command] * round(DELAY / STEP))
    for step in range(10**9):
        measured = position + rng.normal(0, 0.001, SLOTS.shape)
        due = step * STEP >= START and step % round(PERIOD / STEP) == 0
        if due and step * STEP >= START + ZEROS:  # each robot listens to all the others
            error = measured - SLOTS
            command = gain * (error.sum(axis=0) - len(SLOTS) * error)
            command /= np.maximum(np.linalg.norm(command, axis=1, keepdims=True) / TOP_SPEED, 1)
        yield step * STEP, measured, command if due else None
        on_the_way.append(command)
        wind = 0.95 * wind + rng.normal(0, 0.002, SLOTS.shape) * (1, 1, 0)
        position = position + STEP * (on_the_way.popleft() + wind)


def messages(make, stamp, positions, commands):
    """Topics with their messages. `make` builds one from its type's name and its fields."""

    def vector(kind, values):
        return make(f"geometry_msgs/{kind}", **dict(zip("xyzw", map(float, values), strict=False)))

    header = make("std_msgs/Header", stamp=stamp, frame_id="world")
    for k, position in enumerate(positions):
        parts = {
            "position": vector("Point", position),
            "orientation": vector("Quaternion", (0, 0, 0, 1)),
        }
        pose = make("geometry_msgs/Pose", **parts)
        yield f"/robot{k + 1}/pose", make("geometry_msgs/PoseStamped", header=header, pose=pose)
        if commands is not None:
            parts = {
                "linear": vector("Vector3", commands[k]),
                "angular": vector("Vector3", (0, 0, 0)),
            }
            yield f"/robot{k + 1}/cmd_vel", make("geometry_msgs/Twist", **parts)


def record(gain, path):
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    store, connections = get_typestore(Stores.ROS2_HUMBLE), {}

    def make(name, **fields):
        return store.types[name.replace("/", "/msg/")](**fields)

    with Writer(path, version=8) as writer:
        for time, *state in fly(gain):
            if time >= 15:
                return
            now = 1_800_000_000 * 10**9 + round(time * 1e9)
            stamp = make("builtin_interfaces/Time", sec=now // 10**9, nanosec=now % 10**9)
            for topic, message in messages(make, stamp, *state):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=store)
                writer.write(connections[topic], now, store.serialize_cdr(message, kind))


def publish(gain):
    import importlib

    import rclpy
    from rclpy.signals import SignalHandlerOptions

    def make(name, **fields):
        package, kind = name.split("/")
        return getattr(importlib.import_module(f"{package}.msg"), kind)(**fields)

    def step():
        for topic, message in messages(make, node.get_clock().now().to_msg(), *next(flight)[1:]):
            if topic not in publishers:
                publishers[topic] = node.create_publisher(type(message), topic, 10)
            publishers[topic].publish(message)

    # rclpy's own handler would shut down from another thread, in the middle of a step.
    interrupts = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, flight, publishers = rclpy.create_node("practice_fleet"), fly(gain), {}
    node.create_timer(STEP, step)
    while not interrupts:
        rclpy.spin_once(node, timeout_sec=0.5)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gain", type=float, default=1.2)
    parser.add_argument("--record", type=Path, metavar="FOLDER", help="write a bag, with no ROS")
    arguments = parser.parse_args()
    if arguments.record:
        record(arguments.gain, arguments.record)
    else:
        publish(arguments.gain)
