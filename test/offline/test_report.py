"""What `dq-eigen bag --report` says about a bag. test_report_browser.py opens it."""

import html
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("plotly", "5.15")
pytest.importorskip("rosbags")

from test_bags import FLAGS, Recorder, record, series

from dq_eigen_ros.display.advice import WHAT_TO_DO
from dq_eigen_ros.fleet.messages.cdr import POSE, RELATIVE_POSES
from dq_eigen_ros.formation.findings import CODES

HOSTILE = ["</script>", "<img src=x onerror=alert(1)>", "<!--", "%{x}", "<a href=x>a", "&lt;$name"]
HOSTILE_BAG, HOSTILE_FRAME, HOSTILE_TOPIC = "<img src=b>", "<img src=f>", f"/{HOSTILE[1]}/pose"


class Page:
    def __init__(self, path="run.html"):
        self.source = Path(path).read_text(encoding="utf-8")
        self.markup, _, scripts = self.source.partition('<script type="application/json"')
        self.data = re.findall(r'id="\w+-data">(.*?)</script>', scripts)[:2]
        self.charts, self.moments = map(json.loads, self.data)

    def part(self, name):
        """The markup from the element with this id to the next that has one."""
        return re.search(rf'id="{name}"[^>]*>(.*?)(<\w+ [^<>]*\bid="|$)', self.markup, re.S)[1]

    def text(self, name):
        return html.unescape(" ".join(re.sub("<.*?>", " ", self.part(name)).split()))

    def spans(self, name, colour):
        shapes = re.search(f'<path class="{colour}" d="(.*?)"', self.part(name))[1]
        return [(float(a), float(b)) for a, b in re.findall(r"M(\S+) 0H(.+?)V", shapes)]

    def at(self, time):
        (moment,) = (each for each in self.moments if each["time"] == time)
        return moment

    def curve(self, label):
        """Its times and values, with NaN for a gap."""
        groups = [*self.charts["panels"], *map(self.charts["lengths"].get, ("named", "others"))]
        group, curve = next((g, c) for g in groups for c in g["curves"] if c["label"] == label)
        return np.array(group["times"]), np.array(curve["values"], float)


def places(moment):
    return {
        a: complex(x, y) for a, x, y in zip(*map(moment.get, ("agents", "x", "y")), strict=True)
    }


def pose_bag(times, late=0.0):
    """Two robots 2 m apart. The second begins `late` s after the first."""
    bag = Recorder("sqlite3")
    with bag.writer:
        for t in times:
            for name, x in [("a", t), ("b", t + 2)][: 1 + (t >= late)]:
                pose = bag.make(POSE, bag.header("world"), bag.pose(x))
                bag.write(t, f"/mocap/{name}/pose", pose)
    return bag.path


def sightings(bag, time, observer, offsets):
    poses = [bag.pose(x) for x in offsets.values()]
    message = bag.make(RELATIVE_POSES, bag.header(observer), list(offsets), poses, np.zeros(0))
    bag.write(time, "/relative_poses", message)


def hostile_bag():
    """The arguments for 6 s of robots that all see each other. From 3 s one link is 1 m off."""
    bag = Recorder("sqlite3")
    with bag.writer:
        for t in np.arange(60) / 10:
            for k, name in enumerate(HOSTILE[:-1]):
                seen = {other: j - k for j, other in enumerate(HOSTILE) if j > k}
                seen[HOSTILE[-1]] += float(k == 0 and t >= 3)
                sightings(bag, t, name, seen)
            bag.write(t, "/tf_static", bag.transforms(HOSTILE_FRAME, "<i>", 1))
            bag.write(t, HOSTILE_TOPIC, bag.make(POSE, bag.header("world"), bag.pose(0)))
    return bag.path.rename(HOSTILE_BAG), "--agents", *HOSTILE, "--pose-topics", "/*/pose"


@pytest.fixture
def report(cli):
    def run(*arguments):
        result = cli("bag", *arguments, "--report", "run.html")
        page = Page()
        assert f"Exit code {result.code}." in page.text("status")
        return page

    return run


def test_the_page_tells_the_run(report):
    page = report(record("sqlite3").resolve(), *FLAGS)
    assert page.text("status").startswith("DISCONNECTED At its worst")
    assert page.text("shares") == "2.0 s DISCONNECTED 7.9 s STABLE"
    assert "No delay or period is declared." in page.text("assumptions")
    assert "Lowest algebraic connectivity: 0.000000, first at 4.00 s." in page.text("extremes")
    assert page.spans("status-strip", "STABLE") == [(0.1, 4), (6, 10.1)]
    assert page.spans("finding-split", "DISCONNECTED") == [(4, 6)]
    assert re.search(
        "20 reports 4.00 s .* the largest: c. What to do Bring them back",
        page.text("finding-split"),
    )
    assert len(page.moments) == 100
    assert (places(page.at(3)), page.at(3)["links"], page.at(3)["eigenvalues"]) == (
        {"a": 0, "b": 2, "c": 4},
        {"unchecked": [0, 1, 1, 2]},
        [0, 1, 3],
    )
    split = page.at(5)
    assert (places(split)["c"], split["cutOff"], split["adrift"]) == (9, [2], [])
    assert np.nanmax(page.curve("a - b")[1]) == 2
    assert set(page.curve("connectivity")[1]) == {0, 1}
    assert "c /mocap/c/pose world 20 Hz 0.00 s" in page.text("agents")
    assert "Skipped 1 topic of other types" in page.text("notes")
    assert re.findall('"Setting">(.*?)<', page.markup) == ["sensing_radius", "pose_topics"]
    assert str(Path.cwd().parent) not in page.source
    assert "<h1>run</h1>" in page.markup


def test_the_verdict_excuses_a_late_start_as_the_exit_code_does(report):
    page = report(pose_bag(np.arange(30) / 10, late=0.5), *FLAGS)
    assert re.match("STABLE .* first 1 s are excused. Exit code 0", page.text("status"))
    assert "excused at the start" in page.text("finding-one_agent")


def test_an_ignored_finding_is_marked(report):
    flags = "--min-separation", "3", "--ignore", "too_close"
    page = report(pose_bag(np.arange(20) / 10), *FLAGS, *flags)
    assert page.text("status").startswith("STABLE")
    assert "DEGRADED · ignored ·" in page.text("finding-too_close")
    assert "Ignored: too_close." in page.text("assumptions")


def test_damage_stands_beside_the_verdict(report):
    path = pose_bag(np.arange(20) / 10).resolve()
    (path / "metadata.yaml").write_text("broken")
    page = report(path / "metadata.yaml", *FLAGS)
    assert re.match("STABLE .* The bag is damaged.* Exit code 3", page.text("status"))
    assert "metadata.yaml is broken" in page.text("damage")
    assert "<h1>run</h1>" in page.markup
    assert str(path.parent) not in page.source


def test_a_silence_lasts_until_the_next_report(report):
    page = report(pose_bag([*np.arange(20) / 10, *np.arange(80, 100) / 10]), *FLAGS)
    ((start, end),) = page.spans("status-strip", "NO_DATA")
    assert (start, end) == pytest.approx((3, 8.1), abs=0.11)
    assert page.spans("finding-no_measurements", "NO_DATA")[0][1] == pytest.approx(end, abs=0.11)
    assert (page.at(start)["adrift"], page.at(start)["margins"]) == ([0, 1], [])
    times, values = page.curve("connectivity")
    assert np.isnan(values[times.searchsorted(5) - 1])


def test_a_clock_reset_is_marked_and_breaks_the_paths(report):
    page = report(pose_bag([*np.arange(30) / 10] * 2), *FLAGS)
    ((reset, _),) = page.spans("status-strip", "reset")
    assert f"goes back after {reset:.2f} s" in page.text("notes")
    for path in page.charts["paths"]:
        assert path["x"].count(None) == 1
        assert np.nanmin(np.diff(np.array(path["x"], float))) >= 0


def test_a_single_report(report):
    page = report(pose_bag([0]), *FLAGS)
    assert [moment["status"] for moment in page.moments] == ["STABLE"]
    assert [list(each) for each in page.curve("connectivity")] == [[0.1, 0.2], [2, 2]]


def test_a_group_with_no_poses_stays_where_it_was_cut_off(report):
    bag = Recorder("sqlite3")
    with bag.writer:
        for t in np.arange(40) / 10:
            sightings(bag, t, "a", {"b": 1, "c": 2, **({"d": 5} if t < 1 else {})})
            sightings(bag, t, "d", {"e": 1})
            sightings(bag, t, "x", {"y": 2})
    page = report(bag.path)
    before, after = places(page.at(0.5)), places(page.at(3))
    assert after["d"] - after["a"] == pytest.approx(5)
    assert [after[name] for name in "abcde"] == pytest.approx([before[name] for name in "abcde"])
    assert (after["x"] - after["e"], after["y"] - after["x"]) == pytest.approx((1.5, 2))
    assert sorted(page.at(3)["adrift"]) == sorted(page.at(3)["cutOff"]) == [3, 4, 5, 6]


def test_names_stay_text(report):
    page = report(*hostile_bag())
    assert page.at(5)["agents"] == sorted(HOSTILE)
    assert [sorted(HOSTILE)[k] for k in page.at(5)["links"]["suspect"]] == [
        "&lt;$name",
        "</script>",
    ]
    assert (page.at(1)["x"], page.at(1)["adrift"]) == ([2, 4, 1, -1, 3, 0], [])
    assert "<" not in "".join(page.data)
    assert re.findall("<img|<!--|</script|<a href=x|<i>", page.markup) == []
    for name in (*HOSTILE, HOSTILE_BAG, HOSTILE_FRAME, HOSTILE_TOPIC):
        assert html.escape(name) in page.markup


def test_it_goes_with_the_other_outputs(report):
    pytest.importorskip("matplotlib", "3.6")
    page = report(pose_bag([0, 0.1, 0.2]), *FLAGS, "--csv", "out.csv", "--plot", "run.svg")
    assert [moment["time"] for moment in page.moments] == [float(row["time"]) for row in series()]
    assert "Trajectories" in Path("run.svg").read_text()


def test_it_needs_no_matplotlib():
    code = "import sys, dq_eigen_ros.offline.report.page; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_missing_extra_is_told_before_the_work(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    result = cli("bag", pose_bag([0]), *FLAGS, "--report", "run.html")
    assert (result.code, result.out) == (2, "")
    assert re.search("the `report` extra.*plotly>=", result.err)


def test_no_verdict_leaves_the_old_page_and_no_input_is_overwritten(cli):
    path = pose_bag([0])
    Path("run.html").write_text("old")
    assert cli("bag", path, "--report", "run.html").code == 2
    assert Path("run.html").read_text() == "old"
    assert "is an input" in cli("bag", path, *FLAGS, "--report", next(path.glob("*.db3"))).err


def test_the_manual_gives_the_same_advice():
    manual = (Path(__file__).resolve().parents[2] / "docs/findings.md").read_text(encoding="utf-8")
    table = re.sub(r"\[(.+?)\]\(.+?\)", r"\1", manual.partition("## Codes")[2])
    assert dict(re.findall(r"^\| `(\w+)` \| .+ \| (.+) \|$", table, re.M)) == WHAT_TO_DO
    assert WHAT_TO_DO.keys() == CODES.keys()
