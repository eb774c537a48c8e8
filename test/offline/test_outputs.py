"""Writing one output loses nothing else, however the command ends."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytest.importorskip("rosbags")

import recordings

from dq_eigen_ros.offline.stopping import RETRY_PERIOD, stopping_on_signals

FLAGS = ["--pose-topics", "/{agent}/pose", "--sensing-radius", "5"]
MAIN = [sys.executable, "-c", "import sys, dq_eigen_ros.offline.cli as c; sys.exit(c.main())"]


def record(seconds=1):
    messages = (
        (k / 10, f"/r{r}/pose", "PoseStamped", recordings.header(k / 10, "world") + pose)
        for k in range(10 * seconds)
        for r, pose in enumerate(recordings.pose(place, 0) for place in (1, 3, 1 + 2j))
    )
    return recordings.write_bag(Path("bag"), messages)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ("--csv bag/metadata.yaml", "is an input"),
        ("--csv slots.yaml", "is an input"),
        ("--csv link.yaml", "is an input"),
        ("--csv fleet.yaml", "is an input"),
        ("--csv same.png --plot bag/../same.png", "is given for two outputs"),
    ],
)
@pytest.mark.parametrize("source", ["bag", "bag/*.db3"])
def test_no_output_takes_the_place_of_another_file(cli, source, outputs, cause):
    pytest.importorskip("matplotlib", "3.6")
    record()
    Path("slots.yaml").write_text("agents: {r0: [1, 0, 0], r1: [3, 0, 0]}")
    Path("link.yaml").symlink_to("slots.yaml")
    Path("fleet.yaml").write_text("/**: {ros__parameters: {target_formation: slots.yaml}}")
    before = files()
    result = cli(
        "bag", *Path().glob(source), *FLAGS, "--params-file", "fleet.yaml", *outputs.split()
    )
    assert result.code == 2 and cause in result.err
    assert files() == before


def test_an_output_may_lie_in_the_bag_s_folder(cli):
    record()
    for _ in range(2):
        assert cli("bag", "bag", *FLAGS, "--csv", "bag/run.csv").code == 0
    assert Path("bag/run.csv").read_text().startswith("time,")


@pytest.mark.parametrize("seconds", [1, 20], ids=["on closing", "on a row"])
def test_a_full_disk_is_told_with_the_file_s_name(cli, seconds):
    Path("run.csv").symlink_to("/dev/full")
    result = cli("bag", record(seconds), *FLAGS, "--csv", "run.csv")
    assert result.code == 2
    assert "run.csv: cannot be written: No space left on device" in result.err


def test_a_full_standard_output_is_no_verdict(cli):
    with open("/dev/full", "w") as full:
        run = subprocess.run([*MAIN, "bag", record(), *FLAGS], stdout=full, stderr=subprocess.PIPE)
    assert run.returncode == 2 and b"standard output: cannot be written" in run.stderr


each_signal = pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=["INT", "TERM", "HUP"]
)


@each_signal
def test_a_signal_leaves_no_scratch_file_and_the_old_output(cli, number):
    record(60)
    Path("run.csv").write_text("old")
    before = files()
    command = [*MAIN, "bag", "bag", *FLAGS, "--rate", "100", "--csv", "run.csv"]
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)) as run:
        while run.poll() is None and not any(map(os.path.getsize, Path().glob(".dq-eigen-*"))):
            time.sleep(0.01)
        run.send_signal(number)
    assert run.returncode == 128 + number
    assert files() == before


# The signal comes at the first report, in a place that discards its exception as NumPy may.
DISCARDING_MAIN = """
import contextlib, signal, sys
from dq_eigen_ros.offline import cli, commands

add = commands.StatusLog.add

def add_after_a_signal(*arguments):
    commands.StatusLog.add = add
    with contextlib.suppress(BaseException):
        signal.raise_signal(int(sys.argv[1]))
    add(*arguments)

commands.StatusLog.add = add_after_a_signal
sys.exit(cli.main(sys.argv[2:]))
"""


@each_signal
def test_a_signal_whose_exception_is_discarded_still_stops_the_run(cli, number):
    record(60)
    Path("run.csv").write_text("old")
    before = files()
    command = [sys.executable, "-c", DISCARDING_MAIN, str(int(number))]
    run = subprocess.run(
        [*command, "bag", "bag", *FLAGS, "--rate", "100", "--csv", "run.csv"],
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
        capture_output=True,
    )
    assert (run.returncode, run.stderr) == (128 + number, b"")
    assert files() == before


def test_a_slow_clean_up_is_not_interrupted_and_the_handlers_are_given_back():
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM
    handlers, done = [signal.getsignal(number) for number in numbers], []
    with pytest.raises(SystemExit, match="143"), stopping_on_signals():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            time.sleep(3 * RETRY_PERIOD)
            done.append("cleaned up")
    assert done == ["cleaned up"]
    assert [signal.getsignal(number) for number in numbers] == handlers
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_a_signal_is_not_taken_for_the_error_that_a_library_makes_of_it():
    with pytest.raises(SystemExit, match="143"), stopping_on_signals():
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException as error:
            raise ImportError("initialization failed") from error
