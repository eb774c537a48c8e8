"""The tutorial, step by step, with its own commands and against the output that it shows.

Where `launch_ros` is missing, the node is started with the same parameter file. `ros2 topic echo`
and `ros2 param set` are a subscription and a service call.
"""

import importlib.util
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")
pytest.importorskip("plotly")

import live
from dq_eigen_ros.msg import Findings, Summary

from dq_eigen_ros.formation import Status

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def commands(start):
    return [shlex.split(line) for line in re.findall(rf"^(?:\$ )?({start}.*)", PAGE, re.MULTILINE)]


def shows(summary, block):
    fields = re.findall(r"^(\w+): (.*?)(\.\.\.)?$", block, re.MULTILINE)
    assert len(fields) > 1
    return all(
        str(getattr(summary, name)).startswith(text) if cut else str(getattr(summary, name)) == text
        for name, text, cut in fields
    )


def test_from_a_recording_to_a_safe_gain(bench, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    record, first_flight, second_flight = ([sys.executable, *c[1:]] for c in commands("python"))
    subprocess.run(record, check=True)
    for program, *arguments in commands("dq-eigen [a-z]+ flight"):  # as colcon has installed it
        subprocess.run([live.executable(program), *arguments], check=True)
    assert "robot4" in Path("flight.html").read_text(encoding="utf-8")

    ((*_, file, argument),) = commands("ros2 launch")
    if importlib.util.find_spec("launch_ros"):
        from test_launch import launch

        monitor = bench.attach(launch(bench, file, argument))
    else:
        monitor = bench.monitor("--params-file", argument.removeprefix("params_file:="))
    summaries = bench.listen(Summary, commands("ros2 topic echo")[0][-1])
    findings = bench.listen(Findings, f"{monitor.name}/findings")
    before, after = re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)

    fleet = bench.start(first_flight)
    live.wait_for(lambda: summaries and shows(summaries[-1][1], before), lambda: summaries[-1:])
    assert (fleet.stop(), fleet.output) == (0, "")

    ((*_, name, value),) = commands("ros2 param set")
    assert monitor.set(name, float(value)).successful
    monitor.expect(Status.NO_DATA)
    fleet = bench.start(second_flight)
    live.wait_for(lambda: shows(summaries[-1][1], after), lambda: summaries[-1:])
    fleet.stop()

    bench.start([*second_flight[:-1], re.search(r"with `--gain (\S+)`", PAGE)[1]])
    monitor.expect(Status.UNSTABLE)
    live.wait_for(lambda: [each.code for each in findings[-1][1].findings] == ["oscillation"])
