"""What was written for, and by, an earlier release still works.

Each folder here was made by that release and is never edited: its parameter files, a bag, the
reports that it gave on them, and in surface.json its calls, flags and messages. `first` is commit
63afdcb, `second` is 358d566, and `third` is be900ca, which read the bag of `second`. The last two
also have two programs each and the bytes of their new messages, for which
test/ros/test_released_live.py has the tests that need ROS.
"""

import csv
import importlib
import inspect
import json
import runpy
from pathlib import Path

import pytest
import yaml

from dq_eigen_ros.config import updated
from dq_eigen_ros.formation import Settings
from dq_eigen_ros.formation.findings import CODES
from dq_eigen_ros.offline.cli import main
from dq_eigen_ros.offline.parameter_file import read_parameter_file
from dq_eigen_ros.ros.launch_plan import ARGUMENTS

ROOT = Path(__file__).resolve().parents[2]
RELEASES = [Path(__file__).with_name(name) for name in ("first", "second", "third")]
_, SECOND, THIRD = RELEASES
TEXT_COLUMNS = ("status", "suspect_links", "weakest_cut", "findings")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def surface(part):
    entries = [
        pytest.param(name, then, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, then in json.loads((release / "surface.json").read_text()).get(part, {}).items()
    ]
    return pytest.mark.parametrize(("name", "then"), entries)


@surface("calls")
def test_calls(name, then):
    module, _, function = name.partition(".")
    call = getattr(importlib.import_module(f"dq_eigen_ros.{module}"), function)
    now = [
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(call).parameters.values()
    ]
    positional = [argument for argument in then if not argument.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert [argument for argument in now if argument not in then and "=" not in argument] == []


@surface("flags")
def test_flags(name, then, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    assert set(then) <= set(capsys.readouterr().out.split())


@surface("messages")
def test_messages(name, then):
    lines = (ROOT / "msg" / f"{name}.msg").read_text().splitlines()
    fields = [" ".join(words) for line in lines if (words := line.partition("#")[0].split())]
    assert fields == then


@surface("launch_arguments")
def test_launch_arguments(name, then):
    assert ARGUMENTS[name].default == then


@surface("codes")
def test_the_codes_of_the_findings(name, then):
    assert CODES[name].status.name == then


@pytest.mark.parametrize("release", [SECOND, THIRD], ids=lambda path: path.name)
def test_the_program(release):
    assert runpy.run_path(str(release / "program.py"))["report"].agents == ("a", "b", "c")


@pytest.mark.parametrize(
    "preset",
    sorted(SECOND.parent.glob("*/presets/*.yaml")),
    ids=lambda p: f"{p.parts[-3]}-{p.stem}",
)
def test_presets(preset):
    values, _, warnings = read_parameter_file(preset, None)
    settings = updated(Settings(), values)
    written = yaml.safe_load(preset.read_text())["/**"]["ros__parameters"]
    assert json.loads(json.dumps({name: getattr(settings, name) for name in written})) == written
    assert warnings == []


def assert_holds(now, then):
    if isinstance(then, dict):
        for key in then.keys() - {"reasons", "text", "assumptions"}:  # Wording may change.
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, abs=1e-9) if isinstance(then, float) else then)


@each_release
def test_the_report_with_the_parameter_file(release, capsys):
    flags = ["--params-file", str(release / "parameters.yaml"), "--gain", "2"]
    assert (
        main(["analyze", str(release / "fleet.csv"), "--json", *flags, "--control-delay=0.05"]) == 1
    )
    out, err = capsys.readouterr()
    assert_holds(json.loads(out), json.loads((release / "report.json").read_text()))
    assert "parameter" not in err


@each_release
def test_the_series_of_the_bag(release, tmp_path):
    pytest.importorskip("rosbags")
    flags = ["--params-file", release / "demo.yaml", "--target-formation", release / "target.yaml"]
    bag = (SECOND if release == THIRD else release) / "bag"
    assert main(list(map(str, ["bag", bag, *flags, "--csv", tmp_path / "now.csv"]))) == 1
    now, then = (
        list(csv.reader(path.read_text().splitlines()))
        for path in (tmp_path / "now.csv", release / "series.csv")
    )
    assert now[0][: len(then[0])] == then[0]
    for new, old in zip(now[1:], then[1:], strict=True):
        for column, value, before in zip(then[0], new, old, strict=False):
            if column in TEXT_COLUMNS:
                assert value == before
            elif column not in ("reasons", "separation"):
                assert float(value) == pytest.approx(float(before), abs=1e-9, nan_ok=True), column
    if "separation" in then[0]:  # be900ca gave a close pass up to two reports late.
        k = then[0].index("separation")
        least = [min(float(row[k]) for row in rows[1:]) for rows in (now, then)]
        assert least[0] == pytest.approx(least[1], abs=1e-6)
