"""Findings on their topic, on /diagnostics and in the terminals; and a node in trouble."""

import sys

import pytest

pytest.importorskip("rclpy")

import live
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from dq_eigen_ros.msg import Findings
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from dq_eigen_ros.formation import Status

SIDES = [("a", "b", 1), ("b", "c", 1), ("a", "c", 2), ("b", "a", -2)]
FAULTY = [live.transform(a, b, (x, 0, 0)) for a, b, x in SIDES]


def next_one(received, condition):
    start = len(received)
    return live.wait_for(lambda: next((m for _, m in received[start:] if condition(m)), None))


def formation(diagnostics, level):
    """The next entry at this level, and its values."""
    status = next_one(diagnostics, lambda array: array.status[0].level == level).status[0]
    return status.message, {value.key: value.value for value in status.values}


def codes(findings, status):
    return [each.code for each in next_one(findings, lambda m: m.status == status).findings]


def test_a_finding_is_published_and_then_ignored(bench):
    monitor = bench.monitor()
    findings = bench.listen(Findings, f"{monitor.name}/findings")
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    console = bench.start([live.executable("formation_console")])
    bench.stream("/relative_poses", TFMessage(transforms=FAULTY))
    message = next_one(findings, lambda message: message.status == Status.DEGRADED)
    (found,) = message.findings
    assert (found.code, found.status, found.agents) == ("suspect_link", Status.DEGRADED, ["a", "b"])
    assert found.text.startswith("Link a - b is off by 1.000 m") and not found.ignored
    assert monitor.spectrum(message).agents == ["a", "b", "c"]
    assert formation(diagnostics, DiagnosticStatus.WARN)[1]["findings"] == "suspect_link"
    for process in (monitor.process, console):
        process.wait_for_output("rad). [suspect_link]")

    assert "cannot be ignored" in monitor.set("ignore", ["split"]).reason
    assert monitor.set("ignore", ["suspect_link"]).successful
    assert monitor.expect(Status.STABLE).reasons == []
    message = next_one(findings, lambda message: message.status == Status.STABLE)
    assert [(each.code, each.ignored) for each in message.findings] == [("suspect_link", True)]
    assert message.assumptions[1] == "No delay or period is declared."
    assert formation(diagnostics, DiagnosticStatus.OK)[1]["findings"] == "suspect_link"
    for process in (monitor.process, console):
        process.wait_for_output(" ".join(message.assumptions))
        assert process.output.count("Ignored: suspect_link.") == 1
    monitor.process.stop()
    live.wait_for(lambda: [each.code for each in findings[-1][1].findings] == ["stopped"])


def failing(method, switch):
    """The real node, in which one method raises while a file exists."""
    code = f"""
import os, sys
from dq_eigen_ros.fleet.pipeline import Pipeline
from dq_eigen_ros.ros.inputs import Inputs
from dq_eigen_ros.ros.monitor import FormationMonitor
from dq_eigen_ros.ros.process import run
sound = {method}
def hindered(*arguments):
    if os.path.exists({str(switch)!r}):
        raise MemoryError("no room")
    return sound(*arguments)
{method} = hindered
sys.exit(run("monitor", "FormationMonitor"))
"""
    return [sys.executable, "-c", code]


@pytest.mark.parametrize("method", ["Inputs.poll", "Inputs.discover", "Pipeline.receive"])
def test_an_error_while_reading_is_no_data_on_every_output(bench, tmp_path, method):
    monitor = bench.monitor(command=failing(method, switch := tmp_path / "fail"))
    findings = bench.listen(Findings, f"{monitor.name}/findings")
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    bench.stream("/relative_poses", FAULTY[0])
    monitor.expect(Status.STABLE)
    switch.touch()
    cause = "Reading the fleet failed: MemoryError: no room"
    assert monitor.expect(Status.NO_DATA).reasons == [cause]
    assert codes(findings, Status.NO_DATA) == ["internal_error"]
    assert formation(diagnostics, DiagnosticStatus.ERROR)[0] == f"NO_DATA: {cause}"
    switch.unlink()
    monitor.expect(Status.STABLE)


def test_diagnostics_do_not_repeat_a_report_that_is_overdue(bench, tmp_path):
    command = failing("FormationMonitor._publish", switch := tmp_path / "fail")
    bench.monitor(command=command)
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    bench.stream("/relative_poses", FAULTY[0])
    formation(diagnostics, DiagnosticStatus.OK)
    switch.touch()
    message, values = formation(diagnostics, DiagnosticStatus.ERROR)
    assert message.startswith("NO_DATA: No report has gone out for ")
    assert values["findings"] == "analysis_overdue" and float(values["report_age_s"]) > 1.2
    switch.unlink()
    formation(diagnostics, DiagnosticStatus.OK)


def test_static_origins_go_and_come_with_their_topic(bench):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    origins = [live.transform("map", f"{name}/odom", (k, 0, 0)) for k, name in enumerate("ab")]
    bench.publisher("/tf_static", TFMessage, latched).publish(TFMessage(transforms=origins))
    for name in "ab":
        bench.stream(f"/{name}/pose", live.pose((1, 0, 0), frame=f"{name}/odom"))
    monitor = bench.monitor(pose_topics=["/{agent}/pose"], sensing_radius=3.0)
    monitor.expect(Status.STABLE)
    assert monitor.set("tf_topics", [""]).successful
    monitor.expect(Status.DISCONNECTED, live.says("'a/odom' (a), 'b/odom' (b)"))
    for patterns in (["/tf_static"], [""], ["/tf_static"]):  # also between two discoveries
        assert monitor.set("tf_topics", patterns).successful
    monitor.expect(Status.STABLE)
