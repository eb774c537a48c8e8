"""A first start, with nothing compiled."""

import os
import signal
import time

import fleets
import psutil
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("numba")

import live
from diagnostic_msgs.msg import DiagnosticArray

from dq_eigen_ros.formation import Status

CIRCLE = fleets.measure(fleets.circle_poses(6), fleets.ring(6))


def methods(diagnostics, monitor):
    return [
        value.value
        for _, array in diagnostics
        for status in array.status
        for value in status.values
        if value.key == "method" and status.hardware_id == monitor.name
    ]


@pytest.mark.long
def test_monitors_judge_at_once_and_change_to_the_kernels_together(bench, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    bench.stream("/relative_poses", *live.transforms(CIRCLE))
    first = bench.monitor(namespace="/a", environment=cache)
    assert first.set("gain", 3.0).successful
    early = first.expect(Status.STABLE, lambda r: len(r.links) == 6 and r.convergence_rate > 2)
    assert "From now on" not in first.process.output
    assert live.wait_for(lambda: methods(diagnostics, first))[0] == "lapack"

    second = bench.monitor(namespace="/b", environment=cache)
    for monitor in (first, second):
        monitor.process.wait_for_output("solving by three_step", live.COMPILE_PATIENCE)
        live.wait_for(lambda monitor=monitor: "three_step" in methods(diagnostics, monitor))
    late = first.expect(Status.STABLE)
    for report in (early, late):
        assert list(first.spectrum(report).standard) == pytest.approx([0, 1, 1, 3, 3, 4], abs=1e-12)

    third = bench.monitor(namespace="/c", environment=cache)
    third.process.wait_for_output("solving by three_step")
    assert "compile" not in third.process.output
    assert list(tmp_path.rglob("*.kernel"))


def test_ctrl_c_ends_the_compile_too(bench, tmp_path):
    monitor = bench.monitor(environment={"NUMBA_CACHE_DIR": str(tmp_path)})
    monitor.process.wait_for_output("while the kernels compile")
    node = psutil.Process(monitor.process.popen.pid)
    (compiler,) = node.children()
    time.sleep(1.0)
    node.send_signal(signal.SIGINT)  # to the node alone, as ros2 launch does
    assert monitor.process.popen.wait(live.PATIENCE) == 0
    live.wait_for(lambda: not compiler.is_running() or compiler.status() == psutil.STATUS_ZOMBIE)
    assert not list(tmp_path.rglob("*.kernel"))
    assert "Traceback" not in monitor.process.output


def test_kernels_that_cannot_load_leave_the_node_on_lapack(bench, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import numba\ndel numba.core.codegen.JITCodeLibrary"
    )
    path = os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])
    bench.stream("/relative_poses", *live.transforms(CIRCLE))
    monitor = bench.monitor(environment={"PYTHONPATH": path})
    monitor.process.wait_for_output("From now on solving by lapack")
    report = monitor.expect(Status.STABLE, lambda r: len(r.links) == 6)
    assert list(monitor.spectrum(report).standard) == pytest.approx([0, 1, 1, 3, 3, 4], abs=1e-12)
    assert monitor.process.output.count("JITCodeLibrary") == 1
    assert "Traceback" not in monitor.process.output
