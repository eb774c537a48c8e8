"""`dq-eigen analyze` on files as people save them, and on damaged ones."""

import json
import math
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dq_eigen_ros.formation import Report
from dq_eigen_ros.offline.snapshots import reader as snapshots
from dq_eigen_ros.offline.snapshots.contents import MAX_AGENTS

# A triangle: b is 1.5 m ahead of a and turned left, and c is 2 m ahead of b.
S = "0.70710678"
HEADER = "observer,target,x,y,z,qx,qy,qz,qw"
CSV = f"{HEADER}\na,b,1.5,0,0,0,0,{S},{S}\nb,c,2,0,0,0,0,0,1\nc,a,-2,1.5,0,0,0,-{S},{S}\n"
ROWS = [line.split(",") for line in CSV.splitlines()]
G2O = "".join(f"EDGE_SE3:QUAT {' '.join(row)}\n" for row in ROWS[1:])
SE2 = "EDGE_SE2 a b 1.5 0 1.5707963268\nEDGE_SE2 b c 2 0 0\nEDGE_SE2 c a -2 1.5 -1.5707963268\n"
EUROPEAN = CSV.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-le"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in r) for r in ROWS
    ),
    "header case and spaces": CSV.replace(HEADER, " Observer , TARGET, X,Y,Z,q x,Q_Y,qz,qw "),
    "title and blank rows": 'Run 7, "x" field,,\n\n' + CSV.replace("\n", "\n,,,\n\n"),
    "column order": "\n".join(",".join(reversed(row)) for row in ROWS),
    "trailing commas": CSV.replace("\n", ",,\n"),
    "blank weights": CSV.replace("qw\n", "qw,weight\n"),
    "typographic minus": CSV.replace("-", "\N{MINUS SIGN}"),
    "g2o": G2O,
    "g2o with information": G2O.replace("\n", " 1" * 21 + " \r\n\n"),
    "g2o with vertices": "# comment\nVERTEX_SE3:QUAT a 9 9 9 0 0 0 1\nFIX a\n" + G2O,
    "g2o with decimal commas": G2O.replace(".", ",").encode("utf-16"),
    "SE2": SE2,
    "GTSAM": SE2.replace("EDGE_SE2", "ODOMETRY").replace("\n", " 1 0 0 1 0 1\n"),
    "TORO 3D": "VERTEX3 a 0 0 0 0 0 0\n"
    + re.sub(r"_SE2(.*) (.*)", r"3\1 0 0 0 \2" + " 1" * 21, SE2),
    "TORO": "VERTEX2 a 0 0 0\n" + SE2.replace("_SE2", "2").replace("\n", " 1 0 1 1 0 0\n"),
}

BROKEN = [
    ("", "f: the file is empty"),
    ("hello", "f: found neither"),
    (HEADER, "f: no edges"),
    ("VERTEX_SE2 0 0 0 0", "f: no edges"),
    (CSV.replace(",qw", ""), "f:1: the header lacks qw"),
    (CSV.replace("qw", "qw,X"), "f:1: the header has x more than once"),
    (CSV.replace("b,c,2,", "b,c,,"), "f:3: x must be a number, got ''"),
    (CSV.replace("b,c,2,", "b,c,nan,"), "f:3: x must be a number"),
    (CSV.replace("b,c,2,", "b,c,1_0,"), "f:3: x must be a number"),
    (CSV.replace("b,c,2,", "b,c,1e999,"), "f:3: translation must be finite"),
    (CSV.replace("\na,", '\n"a,').replace("\nb,", '\nb",'), "f:2: observer must be printable"),
    (CSV.replace("b,c,", "b,b,"), "f:3: observer and target are both 'b'"),
    (CSV.replace("0,0,0,1", "0,0,0,0"), "f:3: rotation_xyzw must be a unit quaternion"),
    (CSV.replace("1.5", "1,5"), "f:2: the header has 9 columns, and this row has 10"),
    (CSV[:-25], "f:4: the header has 9 columns, and this row has"),
    (EUROPEAN.replace("b;c;2;", "b;c;1.234;"), "f:3: x is '1.234', but line 2 has '1,5'"),
    (f'{HEADER}\na,b,"1,234",0,0,0,0,0,1', "f:2: '1,234' could be a fraction or 1234"),
    (CSV.replace("b,c", "b,\xe9").encode("cp1252"), "f:3: not UTF-8 text"),
    (G2O + "EDGE_SE3:QUAT a b 1 2 3", "f:4: EDGE_SE3:QUAT takes 9 or 30 fields, got 5"),
    (SE2.replace("2 0 0", "2 0 1e999"), "f:2: the angle must be finite"),
]


def save(content):
    Path("f").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "f"


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_triangle(cli, form):
    Path("slots.yaml").write_text("agents: {a: [0, 0, 0], b: [1.5, 0, 0], c: [1.5, 2, 0]}")
    result = cli("analyze", save(SAME[form]), "--json", "--target-formation", "slots.yaml")
    report = strict_json(result.out)
    assert (result.code, report["status"], report["agents"]) == (0, "STABLE", ["a", "b", "c"])
    assert np.allclose(report["eigenvalues"], [[0, 0], [3, 0], [3, 0]], atol=1e-7)
    assert max(report["shape_errors"].values()) < 1e-7


@pytest.mark.parametrize(("content", "cause"), BROKEN, ids=[cause for _, cause in BROKEN])
def test_a_broken_file_gets_its_line_and_cause(cli, content, cause):
    result = cli("analyze", save(content))
    assert (result.code, result.out) == (2, "")
    assert result.err.startswith(f"dq-eigen: {cause}")


def test_json_has_every_field_of_the_report(cli):
    report = strict_json(cli("analyze", save(CSV), "--json").out)
    assert report.keys() == {field.name for field in fields(Report)} | {"format_version"}
    assert (report["format_version"], report["gain_margin"]) == (1, None)
    assert report["delay_margin"] == pytest.approx(math.pi / 6)
    assert report["links"][0]["agents"] == ["a", "b"]


def test_weights_and_settings(cli):
    file = save(f"Weight,{HEADER},note\n2.5,a,b,1,0,0,0,0,0,1,fine\n")
    result = cli("analyze", file, "--json", "--gain", "2", "--control-delay", "1")
    assert strict_json(result.out)["gain_margin"] == pytest.approx(math.pi / 20)
    assert (result.code, result.err) == (1, "f: Ignored the columns note.\n")
    assert "gain: expected a number" in cli("analyze", file, "--gain", "fast").err


def test_ids_stay_text(cli):
    ids = ["007", "7", "7.0", "9007199254740992", "9007199254740993"]
    file = save("".join(f"EDGE_SE2 hub {name} 1 0 0\n" for name in ids))
    assert strict_json(cli("analyze", file, "--json").out)["agents"] == [*ids, "hub"]


def test_a_file_cannot_steer_the_terminal(cli):
    result = cli("analyze", save(SE2 + "\x1b[2J"))
    assert "\x1b" not in result.err
    assert "\\x1b[2J" in result.err


@pytest.mark.parametrize(
    "record",
    [
        "EQUIV a b",
        "BR a l 0.1 2 0.01 0.1",
        "LANDMARK a l 1 2 0.4 0 0.4",
        "EDGE_SE2_XY a l 1 2 1 0 1",
        "EDGE_SE3_OFFSET a b 0 0 1 0 0 0 0 0 1",
        "RANGE a b 7.5",
    ],
)
def test_a_skipped_link_spoils_the_exit_code(cli, record):
    result = cli("analyze", save(f"{SE2}{record}\n{record}"))
    note = f"f: Skipped 2 links that are no relative poses: {record.split()[0]} (2).\n"
    assert (result.code, result.err) == (3, note)


@pytest.mark.parametrize(
    "record",
    [
        "FIX a b c 4",
        "EDGE_PRIOR_SE2 a 0 0 0 1 0 0 1 0 1",
        "EDGE_SE3_PRIOR a 0 0 0 0 0 0 0 1",
        "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1",
        "VERTEX_XY l 1 2",
        "Exported from run 7 on Monday",
    ],
)
def test_other_records_are_only_counted(cli, record):
    result = cli("analyze", save(SE2 + record))
    note = f"f: Skipped 1 records of other types: {record.split()[0]} (1).\n"
    assert (result.code, result.err) == (0, note)


def test_odometry_closes_a_loop(cli):
    assert cli("analyze", save(SE2 + "ODOMETRY a c 9 0 0 1 0 0 1 0 1")).code == 1


def test_the_angles_of_toro_3d_are_roll_pitch_and_yaw(tmp_path):
    (tmp_path / "f").write_text("EDGE3 a b 1 2 3 0.3 -0.7 2.1")
    (edge,) = snapshots.read_snapshot(tmp_path / "f").measurements
    expected = Rotation.from_euler("ZYX", [2.1, -0.7, 0.3]).as_quat()
    assert abs(np.dot(edge.rotation_xyzw, expected)) == pytest.approx(1)


def test_a_vertex_with_no_edge_is_cut_off(cli):
    assert "Cut off from the largest: z." in cli("analyze", save(SE2 + "VERTEX_SE2 z 0 0 0")).out


def test_oversized_input(cli):
    with open("big", "wb") as file:
        file.truncate(snapshots.MAX_BYTES + 1)
    assert "limit of 50 MB" in cli("analyze", "big").err
    chain = "".join(f"EDGE_SE2 {k} {k + 1} 1 0 0\n" for k in range(MAX_AGENTS + 9))
    assert f"f:{MAX_AGENTS}: more agents than the limit" in cli("analyze", save(chain)).err


def damaged(data, rng):
    junk = [
        b"\0",
        b"\xff",
        b'"',
        b",",
        b";",
        b"\n",
        b" ",
        b"-",
        b"e400",
        b"9" * 30,
        b".",
        b"#",
        b"\t",
    ]
    for _ in range(rng.integers(1, 4)):
        at, size = rng.integers(len(data) + 1), rng.integers(0, 12)
        insert = [b"", junk[rng.integers(len(junk))], rng.bytes(2), data[at // 2 : at]]
        data = data[:at] + insert[rng.integers(4)] + data[at + size * rng.integers(2) :]
    return data


def test_damaged_text_gives_a_report_or_a_clear_error(cli):
    rng, codes = np.random.default_rng(0), set()
    for content in 40 * list(SAME.values()):
        data = damaged(content if isinstance(content, bytes) else content.encode(), rng)
        result = cli("analyze", save(data), "--json")
        codes.add(result.code)
        if result.code == 2:
            assert re.fullmatch(r"dq-eigen: f(:\d+)?: .+\n", result.err), data
        else:
            assert (strict_json(result.out)["status"] == "STABLE") == (result.code != 1)
    assert codes >= {0, 1, 2}


def test_damaged_yaml_gives_a_report_or_a_clear_error(cli):
    rng, codes = np.random.default_rng(1), set()
    files = {
        "--target-formation": b"agents:\n  a: [0, 0, 0]\n  b: {translation: [1.5, 0, 0]}\n",
        "--params-file": b"/**:\n  ros__parameters:\n    gain: 2\n    agents: [a, b]\n",
    }
    for flag, content in 150 * list(files.items()):
        Path("y.yaml").write_bytes(damaged(content, rng))
        result = cli("analyze", save(CSV), flag, "y.yaml")
        codes.add(result.code)
        assert result.code != 2 or "y.yaml" in result.err.splitlines()[-1]
    assert codes == {0, 1, 2}


def test_past_the_dense_limit_the_verdict_says_what_it_left_out(cli):
    path = save("".join(f"EDGE_SE2 {k} {k + 1} 1 0 0\n" for k in range(4999)))
    report = json.loads(cli("analyze", path, "--json").out)
    assert report["algebraic_connectivity"] == pytest.approx(2 - 2 * np.cos(np.pi / 5000), rel=1e-5)
    assert (report["status"], report["eigenvalues"]) == ("DEGRADED", [])
    assert report["left_out"][0] in cli("analyze", path).out
