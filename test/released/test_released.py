"""What was written for, and by, an earlier release still works.

Each folder here was made by that release and is never edited: its parameter files, a bag, the
reports that it gave on them, and in surface.json its calls, flags and messages.
"""

import csv
import importlib
import inspect
import json
from pathlib import Path

import pytest

from dq_eigen_ros.offline.cli import main

ROOT = Path(__file__).resolve().parents[2]
FIRST = Path(__file__).with_name("first")
SURFACE = json.loads((FIRST / "surface.json").read_text())


@pytest.mark.parametrize("name", SURFACE["calls"])
def test_calls(name):
    module, _, function = name.partition(".")
    call = getattr(importlib.import_module(f"dq_eigen_ros.{module}"), function)
    now = [
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(call).parameters.values()
    ]
    then = SURFACE["calls"][name]
    positional = [argument for argument in then if not argument.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert [argument for argument in now if argument not in then and "=" not in argument] == []


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(SURFACE["flags"][command]) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("name", SURFACE["messages"])
def test_messages(name):
    lines = (ROOT / "msg" / f"{name}.msg").read_text().splitlines()
    fields = [" ".join(words) for line in lines if (words := line.partition("#")[0].split())]
    assert fields == SURFACE["messages"][name]


def assert_holds(now, then):
    if isinstance(then, dict):
        for key in then.keys() - {"reasons"}:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, abs=1e-9) if isinstance(then, float) else then)


def test_the_report_with_the_parameter_file(capsys):
    flags = ["--params-file", str(FIRST / "parameters.yaml"), "--gain", "2"]
    assert (
        main(["analyze", str(FIRST / "fleet.csv"), "--json", *flags, "--control-delay=0.05"]) == 1
    )
    out, err = capsys.readouterr()
    assert_holds(json.loads(out), json.loads((FIRST / "report.json").read_text()))
    assert "parameter" not in err


def test_the_series_of_the_bag(tmp_path):
    pytest.importorskip("rosbags")
    flags = ["--params-file", FIRST / "demo.yaml", "--target-formation", FIRST / "target.yaml"]
    assert main(list(map(str, ["bag", FIRST / "bag", *flags, "--csv", tmp_path / "now.csv"]))) == 1
    now, then = (
        list(csv.reader(path.read_text().splitlines()))
        for path in (tmp_path / "now.csv", FIRST / "series.csv")
    )
    assert now[0][: len(then[0])] == then[0]
    for new, old in zip(now[1:], then[1:], strict=True):
        assert new[:5] + new[15:17] == old[:5] + old[15:17]
        assert list(map(float, new[5:15])) == pytest.approx(list(map(float, old[5:15])), abs=1e-9)
