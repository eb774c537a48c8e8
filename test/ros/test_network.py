"""Robots in network namespaces of their own. Needs root, `ip` and `--netns`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

import live

ROBOT = str(Path(live.__file__).with_name("robot.py"))
HOSTS = {"monitor": "10.0.0.1", "r1": "10.0.0.2", "r2": "10.0.0.3", "r3": "10.0.0.4"}


def namespace(host):
    return f"dq{os.getpid()}-{host}"


def ip(host, arguments):
    subprocess.run(["ip", "-n", namespace(host), *arguments.split()], check=True)


@pytest.fixture
def start_on(request):
    """Hosts around a bridge that has its own namespace, so that no packet can leave."""
    if not request.config.getoption("--netns"):
        pytest.skip("opt-in: run as root with --netns")
    for host in ["switch", *HOSTS]:
        subprocess.run(["ip", "netns", "add", namespace(host)], check=True)
        delete = ["ip", "netns", "delete", namespace(host)]
        request.addfinalizer(lambda delete=delete: subprocess.run(delete, check=True))
    ip("switch", "link add name hub up type bridge")
    for host, address in HOSTS.items():
        ip("switch", f"link add name {host} up type veth peer name eth0 netns {namespace(host)}")
        ip("switch", f"link set dev {host} master hub")
        ip(host, f"address add {address}/24 dev eth0")
        ip(host, "link set dev eth0 up")
        ip(host, "link set dev lo up")

    def start(host, *command):
        # Shared memory would get round the cut, so each host has its own.
        private = ["sh", "-c", 'mount -t tmpfs none /dev/shm && exec "$@"', "sh"]
        process = live.Process(
            ["ip", "netns", "exec", namespace(host), *private, *command],
            ROS_STATIC_PEERS=";".join(HOSTS.values()),
        )
        request.addfinalizer(process.stop)
        return process

    return start


def test_a_robot_is_cut_off_and_comes_back(start_on):
    start_on(
        "monitor", live.executable("formation_monitor"), "--ros-args", "-p", "agents:=[r1,r2,r3]"
    )
    console = start_on("r1", live.executable("formation_console"))
    for robot, seen in [("r1", "r2 1"), ("r2", "r1 -1"), ("r3", "r1 -2 r2 -1")]:
        start_on(robot, sys.executable, ROBOT, robot, f"/{robot}/relative_poses", *seen.split())

    def expect(text, patience=60):
        start = len(console.output)
        live.wait_for(lambda: text in console.output[start:], lambda: console.output, patience)

    expect(" STABLE ", live.COMPILE_PATIENCE)
    ip("switch", "link set dev r3 nomaster")
    expect("Cut off from the largest: r3.")
    for _ in range(13):  # long enough for DDS to give the robot up
        expect(" DISCONNECTED ", 5)
    ip("switch", "link set dev r3 master hub")
    expect(" STABLE ")
