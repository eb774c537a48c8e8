"""The examples in the manual run, and print what the manual shows."""

import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

from dq_eigen_ros.config import parse_setting, read_target_formation, updated
from dq_eigen_ros.display.series import Row
from dq_eigen_ros.formation import Report, Settings
from dq_eigen_ros.formation.findings import CODES
from dq_eigen_ros.offline.cli import main
from dq_eigen_ros.ros.launch_plan import ARGUMENTS, plan_launch

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.name: path for path in sorted(ROOT.glob("docs/*.md"))}
PAGES["../README.md"] = ROOT / "README.md"


def blocks(page, language):
    text = PAGES[page].read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def pages_with(language):
    need_ros = ("controller.md", "launch.md")  # test/ros runs their examples
    return [page for page in PAGES if blocks(page, language) and page not in need_ros]


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    for folder in ("config", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples(page, workplace):
    """The examples carry their own assertions."""
    code = "\n".join(blocks(page, "python"))
    assert "assert " in code
    exec(code, names := {})
    for name, value in names.items():
        if name.startswith("test_"):
            value()


@pytest.mark.parametrize("page", pages_with("console"))
def test_console_examples(page, workplace, capsys):
    """Each `$` line is followed by its output, in which a line `...` stands for any lines."""
    pytest.importorskip("rosbags")
    pytest.importorskip("matplotlib", "3.6")
    pytest.importorskip("plotly")
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        command, *shown = example.replace("\\\n", "").splitlines()
        program, *arguments = shlex.split(command)
        if program == "python":
            subprocess.run([sys.executable, *arguments], check=True)
            continue
        assert program == "dq-eigen"
        assert main(arguments) in (0, 1)
        pattern = "".join("(.*\n)*" if line == "..." else re.escape(line) + "\n" for line in shown)
        printed = capsys.readouterr().out
        assert re.fullmatch(pattern, printed), printed


def test_launch_examples_use_valid_settings():
    settings = {setting.name: setting for setting in fields(Settings)}
    text = "".join(block for page in PAGES for block in blocks(page, "bash")).replace("\\\n", "")
    commands = re.findall(r"formation_monitor\.launch\.py (.*:=.*)", text)
    assert commands
    for command in commands:
        given = dict(word.split(":=") for word in shlex.split(command, comments=True))
        given.pop("params_file", None)
        assert plan_launch(given, included=False).warnings == []
        names = given.keys() & settings.keys()
        updated(Settings(), {name: parse_setting(settings[name], given[name]) for name in names})


def test_the_target_formation_example(tmp_path):
    (tmp_path / "t.yaml").write_text(blocks("targets.md", "yaml")[0])
    assert read_target_formation(tmp_path / "t.yaml")["robot2"] == ((0, 1.5, 0), (0, 0, 0, 1))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("node.md", [setting.name for setting in fields(Settings)]),
        ("launch.md", sorted(ARGUMENTS.keys() - {setting.name for setting in fields(Settings)})),
        ("indicators.md control-laws.md oscillation.md", [field.name for field in fields(Report)]),
        ("command-line.md", Row._fields),
    ],
)
def test_every_name_is_documented(page, names):
    text = "".join(PAGES[each].read_text(encoding="utf-8") for each in page.split())
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_table_of_codes():
    text = PAGES["findings.md"].read_text(encoding="utf-8").partition("## Codes")[2]
    rows = re.findall(
        r"^\| `(\w+)` \| `?(\w+)`?(?: or `UNSTABLE`)? \| (\w+) \| .+ \| .+ \|$", text, re.MULTILINE
    )
    assert rows == [
        (
            code,
            "hint" if kind.explains else kind.status.name,
            "yes" if kind.can_be_ignored else "no",
        )
        for code, kind in CODES.items()
    ]


def test_the_architecture_names_files_that_exist():
    names = re.findall(r"`([\w/]+\.py)`", PAGES["architecture.md"].read_text(encoding="utf-8"))
    folders = [ROOT / name for name in ("dq_eigen_ros", "test", "benchmarks")]
    files = [path.as_posix() for folder in folders for path in folder.rglob("*.py")]
    files += [path.as_posix() for path in ROOT.glob("*.py")]
    assert len(names) > 30
    assert [name for name in names if not any(file.endswith(f"/{name}") for file in files)] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", PAGES[page].read_text(encoding="utf-8"))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def anchors(path):
    """Those that GitHub makes of the headings."""
    text = re.sub(r"^```.*?^```", "", path.read_text(encoding="utf-8"), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.+)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_anchors_exist(page):
    path = PAGES[page]
    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", path.read_text(encoding="utf-8"))
    missing = [
        f"{target}#{anchor}"
        for target, anchor in links
        if anchor not in anchors(path.parent / (target or path.name))
    ]
    assert missing == []


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\(([^)#]+)", PAGES["README.md"].read_text(encoding="utf-8"))
    assert {path.name for path in ROOT.glob("docs/*.md")} - set(listed) == {"README.md"}


@pytest.mark.parametrize("page", sorted(PAGES.keys() - {"architecture.md"}))
def test_a_users_page_names_no_module_and_no_commit(page):
    text = PAGES[page].read_text(encoding="utf-8")
    modules = {
        path.relative_to(ROOT / "dq_eigen_ros") for path in ROOT.glob("dq_eigen_ros/*/**/*.py")
    }
    assert [module for module in modules if module.as_posix() in text] == []
    assert re.findall(r"\b(?=[a-f]*\d)(?=\d*[a-f])[0-9a-f]{7}\b", text) == []
