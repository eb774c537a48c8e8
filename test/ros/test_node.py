"""The node's life cycle, outputs and parameters, from another process across DDS."""

import signal
import sys
import time
from dataclasses import fields, replace
from pathlib import Path

import fleets
import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

import live
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from dq_eigen_ros.msg import Attitude, Findings, Motion, Outlook, Stability
from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from dq_eigen_ros.formation import Report, Settings, Status, analyze
from dq_eigen_ros.ros.conversions import stability_message

CONFIG = Path(__file__).resolve().parents[2] / "config"
CIRCLE = fleets.measure(fleets.circle_poses(6), fleets.ring(6))
K4 = fleets.measure(fleets.circle_poses(5), [*fleets.complete(4), (3, 4)])
FAULTY = [fleets.corrupt(K4[0], (1, 0, 0)), *K4[1:]]


def test_the_message_mirrors_the_report():
    assert {status.name: getattr(Stability, status.name) for status in Status} == {
        status.name: status.value for status in Status
    }
    sent = {
        name
        for each in (Stability, Outlook, Findings, Motion, Attitude)
        for name in each.get_fields_and_field_types()
    }
    assert sent ^ {field.name for field in fields(Report)} == {
        "header",
        "rate_known",
        "eigenvalues",
        "model",
        "left_out",
        "poses",  # on ~/poses
        "modes",
        "tipped_agents",
    }


def test_from_silence_to_stable_and_back(bench):
    monitor = bench.monitor(gain=2)
    assert "/*/relative_poses" in monitor.expect(Status.NO_DATA).reasons[-1]

    bench.stream("/relative_poses", *live.transforms(CIRCLE))
    report = monitor.expect(Status.STABLE, lambda report: len(report.links) == 6)
    spectrum = monitor.spectrum(report)
    assert spectrum.agents == [fleets.name(k) for k in range(6)]
    assert list(spectrum.standard) == pytest.approx([0, 1, 1, 3, 3, 4], abs=1e-12)
    assert list(spectrum.dual) == pytest.approx([0] * 6, abs=1e-12)
    assert report.convergence_rate == pytest.approx(2)
    assert report.gain_margin == np.inf

    bench.streams.clear()
    stopped = bench.node.get_clock().now().nanoseconds * 1e-9
    monitor.expect(Status.NO_DATA)
    last = [r.header.stamp for _, r in monitor.reports if r.status == Status.STABLE][-1]
    assert last.sec + 1e-9 * last.nanosec < stopped + 1.1


def test_every_field_crosses_the_wire(bench, tmp_path):
    target = {fleets.name(k): p.tolist() for k, p in enumerate(fleets.circle_poses(5, 2.1)[0])}
    (tmp_path / "target.yaml").write_text(yaml.safe_dump({"agents": target}))
    monitor = bench.monitor(control_delay=0.1, target_formation=str(tmp_path / "target.yaml"))
    bench.stream("/relative_poses", *live.transforms(FAULTY))
    got = monitor.expect(Status.DEGRADED, lambda report: len(report.links) == 7)

    expected = analyze(FAULTY, Settings(control_delay=0.1, target_formation=target))
    for name in (
        field.name for field in fields(Report) if field.type is float and hasattr(got, field.name)
    ):
        assert getattr(got, name) == pytest.approx(getattr(expected, name), abs=1e-9)
    assert got.reasons == list(expected.reasons)
    assert fleets.suspects(got) == {("r00", "r01")}
    assert got.links[0].translation_error == pytest.approx(1)
    assert [link.verifiable for link in got.links] == [True] * 6 + [False]
    assert [group.agents for group in got.components] == [got.agents]
    assert got.critical_agents == ["r03"]
    assert [pair.agents for pair in got.critical_links] == [["r03", "r04"]]
    assert got.weakest_cut == ["r04"]
    assert {e.agent: e.distance for e in got.shape_errors} == pytest.approx(
        dict.fromkeys(target, 0.1)
    )


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_quietly(bench, how):
    monitor = bench.monitor()
    bench.stream("/relative_poses", *live.transforms(CIRCLE))
    monitor.expect(Status.STABLE)
    monitor.process.wait_for_output("STABLE: 6 agents")
    monitor.process.wait_for_output("Topics (1)")
    monitor.process.wait_for_output("From now on", live.COMPILE_PATIENCE)
    live.wait_for(lambda: "Agents (6)" in monitor.process.output)
    monitor.process.wait_for_output("Read as:")
    before = monitor.process.output
    assert monitor.process.stop(how) == 0
    assert monitor.process.output == before
    live.wait_for(lambda: monitor.reports[-1][1].reasons == ["The monitor has stopped."])


def test_ctrl_c_during_start_up_is_quiet(bench):
    process = bench.start([live.executable("formation_monitor")])
    process.wait_for_output("Settings")
    assert process.stop() == 0
    assert "Traceback" not in process.output


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("gain:=-1.0", "gain: expected a number from"),
        ("pose_topics:=['/a b']", "pose_topics: '/a b' is no topic pattern"),
        ("target_formation:=/nowhere.yaml", "/nowhere.yaml: No such file"),
        ("pose_topics:=['/1st']", "'/1st' is not a valid ROS topic name"),
        ("marker_frame:=7", "marker_frame"),
        ("gain", "Couldn't parse parameter override rule"),
    ],
)
def test_a_bad_parameter_stops_the_start(bench, argument, cause):
    process = bench.start([live.executable("formation_monitor"), "--ros-args", "-p", argument])
    assert process.popen.wait(live.PATIENCE) == 2
    assert cause in process.output
    assert "Traceback" not in process.output


def test_parameter_files(bench, tmp_path):
    (tmp_path / "own.yaml").write_text(
        "formation_monitor:\n  ros__parameters:\n"
        "    gain: 2\n    links: []\n    control_dealy: 1.0\n"
    )
    files = [CONFIG / "formation_monitor.yaml", tmp_path / "own.yaml"]
    monitor = bench.monitor(*(word for file in files for word in ("--params-file", str(file))))
    gain, links = monitor.call(GetParameters, "get_parameters", names=["gain", "links"]).values
    assert gain.double_value == 2.0
    assert (links.type, links.string_array_value) == (ParameterType.PARAMETER_STRING_ARRAY, [])
    assert monitor.process.output.count("unknown parameter") == 1
    assert "'control_dealy'" in monitor.process.output


def test_parameters_change_while_running(bench):
    monitor = bench.monitor(control_delay=0.1)
    names = [field.name for field in fields(Settings)]
    described = monitor.call(DescribeParameters, "describe_parameters", names=names).descriptors
    assert [d.description for d in described] == [f.metadata["doc"] for f in fields(Settings)]
    assert described[names.index("rate")].floating_point_range[0].to_value == 1000

    bench.stream("/elsewhere", *live.transforms(CIRCLE))
    assert monitor.set("relative_pose_topics", ["/elsewhere"]).successful
    monitor.expect(Status.STABLE)
    for name, value in [
        ("gain", -1),
        ("gain", -1.0),
        ("gain", "x"),
        ("rate", np.nan),
        ("links", ["a"]),
    ]:
        result = monitor.set(name, value)
        assert not result.successful
        assert name in result.reason
    assert "'/1st' is not a valid" in monitor.set("relative_pose_topics", ["/1st"]).reason
    assert monitor.set("gain", 5).successful
    assert monitor.expect(Status.UNSTABLE).gain_margin == pytest.approx(np.pi / 4)

    assert monitor.set("rate", 2.0).successful
    start = len(monitor.reports)
    live.wait_for(lambda: len(monitor.reports) > start + 3)
    assert monitor.reports[-1][0] - monitor.reports[-3][0] > 0.6
    assert monitor.set("relative_pose_topics", [""]).successful
    assert monitor.expect(Status.NO_DATA).reasons[-1] == "Watching no topics."


def test_reset_forgets_a_silent_agent(bench):
    monitor = bench.monitor(timeout=0.5)
    bench.stream("/relative_poses", *live.transforms(K4))
    monitor.expect(Status.STABLE, lambda report: len(report.agents) == 5)
    bench.stream("/relative_poses", *live.transforms(K4[:-1]))
    assert "r04" in monitor.expect(Status.DISCONNECTED).reasons[0]
    assert monitor.call(Trigger, "reset").success
    assert "r04" not in monitor.expect(Status.STABLE).agents


def test_diagnostics(bench):
    monitor = bench.monitor()
    received = bench.listen(DiagnosticArray, "/diagnostics")
    bench.stream(
        "/relative_poses", *live.transforms(FAULTY), live.transform("r00", "r00", (1, 0, 0))
    )
    monitor.expect(Status.DEGRADED)
    start = len(received)
    live.wait_for(lambda: len(received) > start + 1)
    formation, inputs = received[-1][1].status
    assert (formation.name, formation.level) == (
        "formation_monitor: formation",
        DiagnosticStatus.WARN,
    )
    assert formation.message.startswith("DEGRADED: Link r00 - r01")
    assert float({v.key: v.value for v in formation.values}["solve_time_ms"]) > 0
    counts = {value.key: int(value.value) for value in inputs.values}
    assert inputs.level == DiagnosticStatus.WARN
    assert (
        counts["dropped"] == counts["dropped_self_link"] == counts["dropped on /relative_poses"] > 0
    )


def test_markers(bench):
    monitor = bench.monitor(timeout=0.5, forget_after=0.5)
    received = bench.listen(MarkerArray, f"{monitor.name}/markers")

    def picture(agents, links):
        def drawn():
            markers = received[-1][1].markers if received else []
            fits = len(markers) == 2 + 2 * agents and len(markers[-1].points) == 2 * links
            return markers if fits else None

        markers = live.wait_for(drawn)
        assert markers[0].action == Marker.DELETEALL
        return markers

    bench.stream("/relative_poses", *live.transforms(FAULTY))
    markers = picture(5, 7)
    drawn = [[(p := m.pose.position).x, p.y, p.z] for m in markers if m.ns == "agents"]
    positions, rotations = fleets.circle_poses(5)
    assert np.allclose(drawn, rotations[0].inv().apply(positions - positions[0]))
    colours = [(c.r > 0.8, c.g > 0.7) for c in markers[-1].colors[::2]]
    assert colours == [(True, False)] + [(False, True)] * 5 + [(False, False)]  # red, green, grey

    bench.stream("/relative_poses", *live.transforms(K4[:-1]))
    assert [m.text for m in picture(4, 6) if m.ns == "names"] == ["r00", "r01", "r02", "r03"]
    view = yaml.safe_load((CONFIG / "formation_monitor.rviz").read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == markers[1].header.frame_id
    assert view["Displays"][1]["Topic"]["Value"] == f"{monitor.name}/markers"


def test_monitors_side_by_side(bench):
    left = bench.monitor(namespace="/left", relative_pose_topics=["relative_poses"])
    right = bench.monitor(
        "-r",
        "/relative_poses:=/other",
        namespace="/right",
        relative_pose_topics=["/relative_poses"],
    )
    bench.stream("/left/relative_poses", *live.transforms(CIRCLE))
    bench.stream("/other", *live.transforms(FAULTY))
    left.expect(Status.STABLE, lambda report: len(report.links) == 6)
    right.expect(Status.DEGRADED, lambda report: len(report.links) == 7)


def test_without_numba(bench, tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise ImportError('No module named numba')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    monitor = bench.monitor()
    bench.stream("/relative_poses", *live.transforms(CIRCLE))
    report = monitor.expect(Status.STABLE, lambda report: len(report.links) == 6)
    assert list(monitor.spectrum(report).standard) == pytest.approx([0, 1, 1, 3, 3, 4], abs=1e-12)
    monitor.process.wait_for_output("From now on solving by lapack")
    assert sum("numba" in line for line in monitor.process.output.splitlines()) == 1


def with_solver(statement):
    """The real node, with a statement run before each solve of six agents."""
    code = f"""
import sys, time
from dq_eigen_ros.formation.spectrum import eigenvalues as spectrum
from dq_eigen_ros.ros.process import run
solve = spectrum.eigvalsh
def hindered(a, **options):
    if len(a) == 6:
        {statement}
    return solve(a, **options)
spectrum.eigvalsh = hindered
sys.exit(run("monitor", "FormationMonitor"))
"""
    return [sys.executable, "-c", code]


def test_an_error_in_the_analysis_is_published(bench):
    monitor = bench.monitor(command=with_solver("raise MemoryError('no room')"), forget_after=1)
    bench.stream("/relative_poses", *live.transforms(CIRCLE))
    monitor.expect(Status.NO_DATA, lambda report: "MemoryError: no room" in report.reasons[0])
    bench.stream("/relative_poses", *live.transforms(K4))
    monitor.expect(Status.STABLE)


def test_a_slow_solve_blocks_nothing_and_queues_nothing(bench):
    monitor = bench.monitor(command=with_solver("time.sleep(2.5)"), forget_after=1)
    bench.stream("/relative_poses", *live.transforms(CIRCLE))
    findings = bench.listen(Findings, f"{monitor.name}/findings")
    monitor.expect(Status.NO_DATA, lambda report: "has been running" in report.reasons[0])
    assert "over timeout" in monitor.expect(Status.DEGRADED).reasons[0]
    codes = {"analysis_overdue", "late_report"}
    live.wait_for(lambda: codes <= {each.code for _, m in findings for each in m.findings})

    time.sleep(0.3)  # the next slow solve has begun
    start = len(monitor.reports)
    bench.stream("/relative_poses", *live.transforms(K4))
    asked = time.monotonic()
    assert monitor.set("gain", 2.0).successful and time.monotonic() - asked < 1.5
    monitor.expect(Status.STABLE)
    assert sum(len(report.links) == 6 for _, report in monitor.reports[start:]) == 1


def test_a_large_fleet_gets_its_verdict_and_its_whole_spectrum(bench):
    n = 260
    measurements = fleets.measure(fleets.circle_poses(n, 40.0), fleets.ring(n))
    monitor = bench.monitor(min_connectivity=1e-4, timeout=5.0, rate=4.0)
    bench.stream("/relative_poses", TFMessage(transforms=live.transforms(measurements)))
    report = monitor.expect(Status.STABLE, lambda report: len(report.links) == n)
    exact = np.sort(2 - 2 * np.cos(2 * np.pi * np.arange(n) / n))
    assert report.algebraic_connectivity == pytest.approx(exact[1], rel=1e-6)
    spectrum = live.wait_for(lambda: next((s for _, s in monitor.spectra if any(s.standard)), None))
    assert spectrum.agents == report.agents
    assert list(spectrum.standard) == pytest.approx(exact, abs=1e-10)
    assert spectrum.header.stamp in [r.header.stamp for _, r in monitor.reports]


@pytest.mark.parametrize("length", range(1, 9))
def test_a_report_survives_serialisation(length):
    def name(agent):
        return "é" + agent.rjust(length + 2, "x") * (1 + int(agent[-1]) % 2)

    measurements = [replace(m, observer=name(m.observer), target=name(m.target)) for m in FAULTY]
    slots = {name(fleets.name(k)): (k, k * k, 0) for k in range(5)}
    report = analyze(measurements, Settings(target_formation=slots))
    header = Header(frame_id="f" * length)
    header.stamp.sec, header.stamp.nanosec = -5, 999_999_999
    got = deserialize_message(serialize_message(stability_message(report, header)), Stability)
    assert (got.header, got.status, got.reasons) == (header, report.status, list(report.reasons))
    assert (got.spectral_radius, got.gain_margin) == (report.spectral_radius, np.inf)
    assert [(tuple(k.agents), k.translation_error, k.verifiable, k.suspect) for k in got.links] == [
        (k.agents, k.translation_error, k.verifiable, k.suspect) for k in report.links
    ]
    assert [tuple(pair.agents) for pair in got.critical_links] == list(report.critical_links)
    assert {e.agent: e.distance for e in got.shape_errors} == report.shape_errors
