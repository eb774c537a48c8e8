"""`dq-eigen solve`, plots, output files, parameter files and missing extras."""

import json
import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from dq_eigen_ros.solver.limits import MAX_SIZE

FLEET = Path(__file__).resolve().parents[2] / "examples" / "fleet.csv"


@pytest.mark.parametrize("options", [(), ("--method", "lapack"), ("--method", "rayleigh")])
def test_solve(cli, options):
    matrix = np.zeros((2, 2, 8))
    matrix[0, 1, [2, 6]], matrix[1, 0, [2, 6]] = (2, 3), (-2, -3)  # (2 + 3 eps) j
    matrix[[0, 1], [0, 1], 0] = 1
    np.save("m.npy", matrix)
    result = cli("solve", "m.npy", *options)
    assert result.code == 0
    assert np.allclose(np.loadtxt(result.out.splitlines()), [[-1, -3], [3, 3]])


def test_a_method_that_does_not_converge_prints_no_values(cli):
    matrix = np.zeros((2, 2, 8))
    matrix[..., 0], matrix[..., 4] = np.eye(2), [[0, 1], [1, 0]]
    np.save("m.npy", matrix)
    result = cli("solve", "m.npy", "--method", "power")
    assert (result.code, result.out) == (1, "")
    assert "did not converge" in result.err


def test_unreadable_matrices(cli):
    np.save("shape.npy", np.zeros((2, 2)))
    np.save("skew.npy", np.ones((2, 2, 8)))
    np.save("pickle.npy", np.array([{}]), allow_pickle=True)
    np.lib.format.open_memmap("huge.npy", "w+", np.int8, (MAX_SIZE + 1, MAX_SIZE + 1, 8))
    Path("cut.npy").write_bytes(Path("skew.npy").read_bytes()[:-9])
    causes = {
        "shape": "(n, n, 8)",
        "skew": "Hermitian",
        "pickle": "not a readable",
        "huge": "size limit",
        "cut": "not a readable",
        "none": "No such file",
    }
    for name, cause in causes.items():
        result = cli("solve", f"{name}.npy")
        assert result.code == 2
        assert result.err.startswith(f"dq-eigen: {name}.npy: ")
        assert cause in result.err


def test_the_plot_marks_the_suspect_and_keeps_names_as_text(cli):
    pytest.importorskip("matplotlib", "3.6")
    Path("f.csv").write_text(FLEET.read_text().replace("robot8", r"$\frac$<b>"))
    assert cli("analyze", "f.csv", "--plot", "f.svg").code == 1
    picture = Path("f.svg").read_text()
    assert "link suspect (1)" in picture
    assert "<b>" not in picture
    assert r"$\frac$&lt;b&gt;" in picture


def test_a_failed_run_leaves_the_output_as_it_was(cli):
    pytest.importorskip("matplotlib", "3.6")
    Path("old.png").write_text("precious")
    Path("bad.csv").write_text("rubbish")
    assert cli("analyze", "bad.csv", "--plot", "old.png").code == 2
    assert Path("old.png").read_text() == "precious"
    assert sorted(os.listdir()) == ["bad.csv", "old.png"]
    assert "picture type" in cli("analyze", FLEET, "--plot", "bad.csv").err
    assert "cannot be written" in cli("analyze", FLEET, "--plot", "no/where.png").err
    assert cli("analyze", FLEET, "--plot", "old.png").code == 1
    assert Path("old.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_extra_gets_its_install_command(cli, monkeypatch):
    for module in ("matplotlib", "rosbags.rosbag2"):
        monkeypatch.setitem(sys.modules, module, None)
    for command, wanted in [
        (("analyze", FLEET, "--plot", "f.png"), "matplotlib>=3.6"),
        (("bag", "."), "rosbags>=0.11.9"),
    ]:
        words = shlex.split(cli(*command).err.partition("with: ")[2])
        assert words[:4] == [sys.executable, "-m", "pip", "install"]
        assert words[-2:] == [wanted, f"numpy=={np.__version__}"]


@pytest.mark.parametrize(
    ("in_venv", "managed", "options"),
    [
        (True, True, "install 'mat"),
        (False, False, "install --user 'mat"),  # Ubuntu 22.04, whose pip lacks the next option
        (False, True, "install --user --break-system-packages 'mat"),
    ],
)
def test_the_install_command_suits_the_interpreter(cli, monkeypatch, in_venv, managed, options):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(sys, "base_prefix", "/elsewhere" if in_venv else sys.prefix)
    monkeypatch.setattr(sysconfig, "get_path", lambda _: ".")
    if managed:
        Path("EXTERNALLY-MANAGED").touch()
    assert options in cli("analyze", FLEET, "--plot", "f.png").err


def with_parameters(cli, text, *flags):
    Path("p.yaml").write_text(text)
    return cli("analyze", FLEET, "--params-file", "p.yaml", *flags)


def test_a_bare_section_follows_the_monitor_into_a_namespace(cli):
    text = "/**: {ros__parameters: {rate: 5}}\n"
    text += "formation_monitor: {ros__parameters: {control_delay: 9}}"
    assert "UNSTABLE" in with_parameters(cli, text, "--namespace", "team_a").out


@pytest.mark.parametrize("key", ["/*/formation_monitor", "formation_moniter", "left"])
def test_a_section_that_is_dropped_is_named(cli, key):
    text = f"{key}: {{ros__parameters: {{control_delay: 9}}}}\n/**: {{ros__parameters: "
    refused = with_parameters(cli, text + "{use_sim_time: true}}")
    assert refused.code == 2
    warned = with_parameters(cli, text + "{gain: 2}}")
    assert warned.code == 1
    for result in (refused, warned):
        assert f"{key} do not reach the node /formation_monitor" in result.err


def test_mistakes_in_a_parameter_file_are_named(cli):
    text = "/**:\n  ros__parameters: {control_dealy: 9, agents: 'x, y'}\n  gain: 2\n"
    result = with_parameters(cli, text, "--json")
    assert "'control_dealy'. Did you mean 'control_delay'?" in result.err
    assert "p.yaml:3: a value must be under" in result.err
    assert json.loads(result.out)["agents"][-2:] == ["x", "y"]


def test_a_controller_from_a_file_and_flags(cli):
    Path("f.csv").write_text(
        "observer,target,x,y,z,qx,qy,qz,qw\n"
        "a,b,1,0,0,0,0,0,1\nb,c,0,1,0,0,0,0,1\nc,a,-1,-1,0,0,0,0,1\nc,d,1,0,0,0,0,0,1\n"
    )
    Path("p.yaml").write_text(
        "/**:\n  ros__parameters: {damping: 2, leaders: [d], normalize: false}"
    )
    flags = ["--params-file", "p.yaml", "--directed", "f.csv"]
    assert "p.yaml: damping: it acts on accelerations" in cli("analyze", *flags).err
    Path("p.yaml").write_text(Path("p.yaml").read_text().replace("damping", "velocity_gain"))
    result = cli("analyze", *flags, "--control-order", "2", "--json")
    report = json.loads(result.out)
    assert (result.code, report["model"]) == (0, "second-order directed consensus with leaders")
    expected = np.sort(np.linalg.eigvals([[1, -1, 0], [0, 1, -1], [-1, 0, 2]]))
    assert np.allclose(np.array(report["modes"]) @ [1, 1j], expected)

    pytest.importorskip("matplotlib", "3.6")
    cli("analyze", *flags, "--control-order", "2", "--control-delay", "0.3", "--plot", "f.svg")
    picture = Path("f.svg").read_text()
    assert all(
        text in picture for text in ("leader (1)", "listens one way (4)", "mode, not stable")
    )


def test_a_small_input_does_not_wait_for_the_compiler(tmp_path):
    np.save(tmp_path / "m.npy", np.eye(5)[..., None] * np.eye(8)[0])
    code = "import sys; from dq_eigen_ros.offline.cli import main; sys.exit(main(sys.argv[1:]))"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    environment = os.environ | cache | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    for arguments, shown in [(["analyze", FLEET], "0.80151"), (["solve", "m.npy"], "1.0")]:
        command = [sys.executable, "-c", code, *arguments]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert shown in done.stdout, done.stderr
    assert not list(tmp_path.rglob("*.kernel"))


def test_a_response_is_the_same_from_flags_and_from_a_file(cli):
    Path("p.yaml").write_text("/**:\n  ros__parameters:\n    response_denominator: [0.2, 1]\n")
    ways = [
        ("--response-time", "0.2"),
        ("--response-denominator", "0.2", "1"),
        ("--response-denominator", "[0.2, 1]"),
        ("--params-file", "p.yaml"),
    ]
    outputs = [cli("analyze", FLEET, "--control-delay", "0.1", *way).out for way in ways]
    margins = {line for out in outputs for line in out.splitlines() if "gain margin" in line}
    assert len(margins) == 1 and "with a declared response" in outputs[-1]


def test_the_margins_of_an_unknown_law_are_not_called_unlimited(cli):
    result = cli("analyze", FLEET, "--control-law", "unknown", "--plot", "p.svg")
    assert result.out.count("not judged") == 4 and "unlimited" not in result.out
    assert "gain margin not judged" in Path("p.svg").read_text(encoding="utf-8")
