"""`colcon test` has only what rosdep installs, and one import error would stop all of its tests."""

import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

MESSAGES = ["mocap4r2_msgs", "motion_capture_tracking_interfaces", "px4_msgs", "vision_msgs"]
FROM_PIP = [
    *("control", "llvmlite", "matplotlib", "numba"),
    *("playwright", "plotly", "rosbags", "threadpoolctl"),
]
COLLECT = """
import sys, pytest
sys.modules.update(dict.fromkeys(sys.argv[2:]))
sys.exit(pytest.main(["--collect-only", "-qq", "-p", "no:cacheprovider", sys.argv[1]]))
"""


@pytest.mark.parametrize("missing", [MESSAGES, FROM_PIP], ids=["messages", "from_pip"])
def test_the_suite_is_collected_without_what_rosdep_leaves_out(missing, monkeypatch):
    monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)
    command = [sys.executable, "-c", COLLECT, Path(__file__).resolve().parents[1], *missing]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout
    assert any(f"could not import '{name}'" in result.stdout for name in missing)
    assert "test_node.py: " in result.stdout
