"""Bad values get an error that names the cause."""

import math
from dataclasses import fields
from pathlib import Path

import pytest
import yaml

from dq_eigen_ros.config import read_target_formation, updated
from dq_eigen_ros.formation import Measurement, Settings

CONFIG = Path(__file__).resolve().parents[2] / "config"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("a", "a", (1, 0, 0)), "both 'a'"),
        (("", "b", (1, 0, 0)), "observer"),
        (("a", 7, (1, 0, 0)), "target"),
        (("a", "b", (1, 0)), "translation must be 3 numbers"),
        (("a", "b", "123"), "translation must be 3 numbers"),
        (("a", "b", (math.nan, 0, 0)), "translation must be finite"),
        (("a", "b", (1e300, 0, 0)), "translation must be finite"),
        (("a", "b", (1, 0, 0), (0, 0, 0, 0)), "norm 0"),
        (("a", "b", (1, 0, 0), (0, 0, 0, 1.011)), "norm 1.011"),
        (("a", "b", (1, 0, 0), (0, 0, 0, 1), 0), "weight"),
        (("a", "b", (1, 0, 0), (0, 0, 0, 1), None), "weight"),
    ],
)
def test_bad_measurements(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Measurement(*arguments)


def test_rounding_is_normalised():
    assert Measurement("a", "b", (1, 0, 0), (0, 0, 0, 1.009)).rotation_xyzw == (0, 0, 0, 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gain", 0),
        ("gain", True),
        ("gain", "2"),
        ("control_delay", math.nan),
        ("timeout", math.inf),
        ("max_agents", 2.5),
        ("agents", [1, 2]),
        ("links", ["a:a"]),
        ("links", ["a-b"]),
        ("pose_topics", ["/{robot}/pose"]),
        ("pose_topics", ["/{agent}/{agent}"]),
        ("target_formation", "file.yaml"),
        ("target_formation", {"a": (0, 0, 0), "b": (1, 0)}),
    ],
)
def test_bad_settings(name, value):
    with pytest.raises(ValueError, match=f"^{name}: "):
        Settings(**{name: value})


def test_the_example_file_holds_every_default():
    values = yaml.safe_load((CONFIG / "formation_monitor.yaml").read_text())["/**"][
        "ros__parameters"
    ]
    del values["marker_frame"]
    assert values.keys() == {field.name for field in fields(Settings)}
    assert updated(Settings(), values) == Settings()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_target_formation(tmp_path, encoding):
    text = "agents:\r\n  007: [1e1, 2, 3]\r\n"
    text += "  no: {translation: [0, 0, 0], rotation_xyzw: [0, 0, 1, 0]}"
    (tmp_path / "t.yaml").write_bytes(text.encode(encoding))
    assert read_target_formation(tmp_path / "t.yaml") == {
        "007": ((10, 2, 3), (0, 0, 0, 1)),
        "no": ((0, 0, 0), (0, 0, 1, 0)),
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected `agents:`"),
        ("agents:\n a: [0, 0, 0]\n a: [1, 0, 0]", ":3: 'a' appears twice"),
        ("agents:\n a: [0, 0\n", ":3: expected"),
        ("agents: {a: [0, 0, 0], b: [0, x, 0]}", "agent 'b': translation must be 3 numbers"),
        (
            "agents: {a: [0, 0, 0], b: [1, 0]}",
            "agent 'b': translation must be 3 numbers, got .'1', '0'",
        ),
        ("agents: {a: [0, 0, 0], b: {position: [0, 0, 0]}}", "got position"),
        ("format_version: 2\nagents: {}", "format_version is '2'"),
    ],
)
def test_bad_target_formations(tmp_path, text, cause):
    (tmp_path / "t.yaml").write_text(text)
    with pytest.raises(ValueError, match=f"t.yaml.*{cause}"):
        read_target_formation(tmp_path / "t.yaml")
