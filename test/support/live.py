"""Real nodes in other processes, and the publishers and subscribers that talk to them."""

import contextlib
import fcntl
import json
import os
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path

# Before anything starts DDS: stay on this machine, and out of a real fleet's domain.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"


def claim_domain():
    """A domain that no other test process on this machine has, for as long as this one lives."""
    for domain in range(60, 100):
        path = Path(tempfile.gettempdir(), f"dq_eigen_ros-{os.getuid()}-domain-{domain}.lock")
        lock = os.open(path, os.O_CREAT | os.O_RDONLY, 0o600)
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return str(domain)
        os.close(lock)
    raise RuntimeError("every test domain is in use")


# A child process that imports this file joins its parent's domain.
os.environ["ROS_DOMAIN_ID"] = os.environ.get("DQ_EIGEN_TEST_DOMAIN") or claim_domain()
os.environ["DQ_EIGEN_TEST_DOMAIN"] = os.environ["ROS_DOMAIN_ID"]
for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(variable, None)

import rclpy  # noqa: E402
from ament_index_python.packages import get_package_prefix  # noqa: E402
from dq_eigen_ros.msg import Eigenvalues, RelativePoses, Stability  # noqa: E402
from geometry_msgs.msg import PoseStamped, TransformStamped  # noqa: E402
from rcl_interfaces.srv import SetParameters  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.parameter import Parameter  # noqa: E402
from rclpy.qos import QoSProfile, ReliabilityPolicy  # noqa: E402
from std_msgs.msg import Header  # noqa: E402

from dq_eigen_ros.ros.conversions import pose_message  # noqa: E402

BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
PATIENCE = 30.0  # s; only a failing test waits this long
COMPILE_PATIENCE = 600.0
UPRIGHT = (0, 0, 0, 1)


def executable(name):
    return str(Path(get_package_prefix("dq_eigen_ros"), "lib", "dq_eigen_ros", name))


def transform(parent, child, translation, rotation=UPRIGHT):
    message = TransformStamped(header=Header(frame_id=parent), child_frame_id=child)
    t = message.transform.translation
    t.x, t.y, t.z = map(float, translation)
    message.transform.rotation = pose_message(translation, rotation).orientation
    return message


def transforms(measurements):
    return [transform(m.observer, m.target, m.translation, m.rotation_xyzw) for m in measurements]


def relative_poses(measurements):
    return RelativePoses(
        header=Header(frame_id=measurements[0].observer),
        targets=[m.target for m in measurements],
        poses=[pose_message(m.translation, m.rotation_xyzw) for m in measurements],
        weights=[m.weight for m in measurements],
    )


def pose(position, rotation=UPRIGHT, frame="world"):
    return PoseStamped(header=Header(frame_id=frame), pose=pose_message(position, rotation))


def says(text):
    """A condition for `Monitor.expect`."""
    return lambda report: text in " ".join(report.reasons)


def wait_for(condition, describe=lambda: "", patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out; {describe()}"
        time.sleep(0.01)
    return result


class Process:
    """A child process in its own group, with its output kept."""

    def __init__(self, command, **environment):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.popen = subprocess.Popen(
            command,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            env=os.environ | {"PYTHONUNBUFFERED": "1"} | environment,
            start_new_session=True,
        )

    @property
    def output(self):
        return os.pread(self._log.fileno(), 1 << 24, 0).decode(errors="replace")

    def wait_for_output(self, text, patience=PATIENCE):
        wait_for(
            lambda: text in self.output or self.popen.poll() is not None,
            lambda: self.output,
            patience,
        )
        assert text in self.output, self.output

    def stop(self, how=signal.SIGINT):
        """Signal the whole group, as a terminal does, and return the exit code."""
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, how)
        try:
            return self.popen.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            os.killpg(self.popen.pid, signal.SIGKILL)
            raise


class Monitor:
    """What a subscriber sees of one monitor."""

    def __init__(self, bench, process, namespace):
        self.bench, self.process = bench, process
        self.name = f"{namespace}/formation_monitor"
        self.reports = bench.listen(Stability, f"{self.name}/stability")
        self.spectra = bench.listen(Eigenvalues, f"{self.name}/eigenvalues")

    def expect(self, status, condition=lambda report: True):
        """The first report from now on with this status that meets the condition."""
        start = len(self.reports)
        return wait_for(
            lambda: next(
                (r for _, r in self.reports[start:] if r.status == status and condition(r)), None
            ),
            lambda: f"last report: {self.reports[-1:]}\n{self.process.output}",
        )

    def spectrum(self, report):
        stamp = report.header.stamp
        return wait_for(lambda: next((s for _, s in self.spectra if s.header.stamp == stamp), None))

    def call(self, service_type, name, **request):
        client = self.bench.node.create_client(service_type, f"{self.name}/{name}")
        assert client.wait_for_service(PATIENCE)
        # A reply is lost if it is sent before the server has discovered the client.
        for _ in range(10):
            future = client.call_async(service_type.Request(**request))
            with contextlib.suppress(AssertionError):
                return wait_for(future.result, patience=3.0)
        raise AssertionError(f"{name} did not answer")

    def set(self, name, value):
        parameter = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, "set_parameters", parameters=[parameter]).results[0]


class Bench:
    """One node in this process, spun by a thread, that repeats messages and records replies."""

    def __init__(self, name="bench"):
        self.context = rclpy.Context()
        rclpy.init(context=self.context)
        self.node = rclpy.create_node(name, context=self.context)
        self.streams = {}
        """By topic, the messages that are sent 20 times a second."""
        self._publishers, self._processes = {}, []
        self.node.create_timer(0.05, self._repeat)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._running = True
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        for process in self._processes:
            process.stop()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.try_shutdown(context=self.context)

    def _spin(self):
        while self._running:
            self._executor.spin_once(timeout_sec=0.05)

    def _repeat(self):
        for topic, messages in list(self.streams.items()):
            for message in messages:
                self._publishers[topic].publish(message)

    def publisher(self, topic, message_type, qos=BEST_EFFORT):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(message_type, topic, qos)
        return self._publishers[topic]

    def stream(self, topic, *messages):
        self.publisher(topic, type(messages[0]))
        self.streams[topic] = messages

    def listen(self, message_type, topic):
        """A growing list of (monotonic time, message)."""
        received = []
        self.node.create_subscription(
            message_type, topic, lambda message: received.append((time.monotonic(), message)), 100
        )
        return received

    def start(self, command, **environment):
        self._processes.append(Process(command, **environment))
        return self._processes[-1]

    def attach(self, process, namespace=""):
        monitor = Monitor(self, process, namespace)
        process.wait_for_output("Ready", COMPILE_PATIENCE)
        wait_for(lambda: monitor.reports and monitor.spectra, lambda: process.output)
        return monitor

    def monitor(self, *arguments, namespace="", command=None, environment=None, **parameters):
        command = [*(command or [executable("formation_monitor")]), "--ros-args", *arguments]
        if namespace:
            command += ["-r", f"__ns:={namespace}"]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={json.dumps(value)}"]
        return self.attach(self.start(command, **(environment or {})), namespace)
