"""What `dq-eigen bag --report` says about a bag. test_report_browser.py opens it."""

import html
import json
import re
import subprocess
import sys
from itertools import pairwise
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
    assert "recorded 2023-" in page.markup
    assert page.text("trouble") == "What went wrong 4.0 s to 6.0 s split 1 agent cut off, c"
    assert "No gain limit is known, since no delay or period is declared." in page.text("gain")
    assert "Closeness was not checked" in page.text("assumptions")
    assert "checked against others" not in page.text("assumptions")
    assert "Lowest algebraic connectivity: 0.000000, first at 4.00 s." in page.text("extremes")
    assert page.spans("status-strip", "STABLE") == [(0.1, 4), (6, 10.1)]
    assert page.spans("finding-split", "DISCONNECTED") == [(4, 6)]
    assert re.search(
        "1 episode 4.0 s to 6.0 s .* the largest: c. What to do Check that sensing_radius is",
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
    assert (page.at(start)["adrift"], page.at(start)["figures"]) == ([0, 1], [])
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


def test_a_bag_with_no_verdict_gets_a_page_that_says_what_to_try(cli):
    path = pose_bag([0])
    for name in ("run.html", "run.csv"):
        Path(name).write_text("old")
    result = cli("bag", path, "--report", "run.html", "--csv", "run.csv")
    page = html.unescape(Path("run.html").read_text())
    assert result.code == 2 and "No verdict" in page and "/mocap/b/pose" in page
    assert "--pose-topics '/mocap/{agent}/pose'" in page
    assert Path("run.csv").read_text() == "old"
    assert "run.csv was left as it was" in result.err and "run.html was left" not in result.err
    assert "is an input" in cli("bag", path, *FLAGS, "--report", next(path.glob("*.db3"))).err


def fleet_bag(places, seconds, topics=None):
    """`places(t)` gives the x of each robot that sends at that time."""
    bag = Recorder("sqlite3")
    with bag.writer:
        for t in np.arange(10 * seconds) / 10:
            for name, x in places(t).items():
                topic = (topics or {}).get(name, f"/{name}/pose")
                bag.write(t, topic, bag.make(POSE, bag.header("world"), bag.pose(x)))
    return bag.path, "--pose-topics", "/{agent}/pose"


@pytest.mark.parametrize("listed", [(), ("--agents", "robot4")])
def test_a_pose_topic_that_matches_no_pattern_is_named(cli, listed):
    topics = {"robot4": "/robot4/mocap/pose", "twin": "/robot1/amcl_pose", "goal": "/goal_pose"}
    row = {"robot1": 1, "robot2": 2, "robot3": 3, "robot4": 4, "twin": 1, "goal": 9}
    bag = fleet_bag(lambda t: row, 3, topics)
    result = cli("bag", *bag, *listed, "--sensing-radius", "5", "--report", "run.html")
    page, warning = Page(), "No pattern matches the poses on /robot4/mocap/pose. If a robot"
    assert warning in result.out and warning in page.text("unmatched")
    assert "A robot may be missing" in page.text("status")
    assert "placed by other topics: /robot1/amcl_pose." in page.text("notes")
    if listed:
        assert "What to do Add a pattern for /robot4/mocap/pose." in page.text("finding-silent")


def opening(page):
    return float(re.search('data-opening="(.+?)"', page.markup)[1])


def test_a_late_start_does_not_hide_the_real_split(report):
    def places(t):
        away = np.interp(t, [4, 6, 7, 9], [0, 4, 4, 0])
        return {"a": 1, "b": 2, **({"c": 3 + away} if t >= 0.5 else {})}

    page = report(*fleet_bag(places, 10), "--sensing-radius", "3", "--agents", "c")
    assert re.search(
        "2 episodes 0.1 s to 0.5 s .* excused at the start. 5.1 s to 8.0 s 1 agent cut off",
        page.text("finding-split"),
    )
    assert page.text("trouble") == "What went wrong 5.1 s to 8.0 s split 1 agent cut off, c"
    assert opening(page) == 5.1


def test_each_episode_has_its_start_its_end_and_its_worst_value(report):
    bag = Recorder("sqlite3")
    with bag.writer:
        for t in np.arange(100) / 10:
            error = 0.25 * (1 <= t < 2) + (2 + (t == 6.5)) * (6 <= t < 7)
            for k, name in enumerate("abcd"):
                seen = {other: j - k for j, other in enumerate("abcde") if j > k}
                sightings(bag, t, name, seen | ({"e": 4 + error} if name == "a" else {}))
    page = report(bag.path, "--csv", "out.csv")
    found = re.findall(
        r"(\S+) s to (\S+) s (\S+) m off at (\S+) s", page.text("finding-suspect_link")
    )
    changes = [
        float(row["time"])
        for before, row in pairwise(series())
        if before["status"] != row["status"]
    ]
    assert changes == pytest.approx([1, 3, 6, 8], abs=0.25)  # since a fault is held for `timeout`
    wanted = [(*changes[:2], 0.25, 1.0), (*changes[2:], 3.0, 6.5)]
    assert np.array(found, float) == pytest.approx(np.array(wanted))
    assert page.at(opening(page))["findings"][0][1].startswith("Link a - e is off by 3.000 m")


def test_the_likeliest_cause_of_a_split_comes_first(report):
    page = report(*fleet_bag(lambda t: {"a": 1, "b": 2}, 3))
    advice = page.text("finding-split").partition("What to do ")[2]
    assert advice.endswith("Set sensing_radius or links .") and "~/reset" not in page.markup


@pytest.mark.parametrize(
    ("delay", "sentence"),
    [
        (0.2, "0.3 s of delay can still be added"),
        (0.55, "No delay can be added: at this gain it is already 0.05 s too long"),
    ],
)
def test_the_delay_that_can_be_added_is_that_of_the_sampled_loop(report, delay, sentence):
    """x[k+1] = x[k] - a x[k-n] is stable up to a = 2 cos(n pi / (2n + 1)), by Levin and May."""
    flags = "--gain", "1.4", "--control-period", "0.1", "--control-delay", delay
    page = report(*fleet_bag(lambda t: {"a": 1, "b": 2}, 2), "--sensing-radius", "3", *flags)
    limits = {n: 2 * np.cos(n * np.pi / (2 * n + 1)) / (0.1 * 2) for n in (2, 5, 6)}
    assert limits[6] < 1.4 < limits[5] and sentence in page.text("gain")
    limit = float(re.search(r"Keep the gain under (\d+\.\d+)", page.text("gain"))[1])
    assert 0.99 < limit / limits[2 if delay < 0.5 else 6] <= 1
    assert f"at gain 1.4, with a delay of {delay} s and a period of 0.1 s" in page.text("gain")


def test_the_lowest_margin_of_the_run_is_the_one_that_counts(report):
    def places(t):
        return {"a": 1, "b": 3, "c": np.interp(t, [1, 2, 3, 4], [5, 3.8, 3.8, 5]), "d": 6}

    page = report(*fleet_bag(places, 5), "--sensing-radius", "3.1", "--control-delay", "0.1")
    laplacian = 4 * np.eye(4) - 1 - np.outer([1, 0, 0, -1], [1, 0, 0, -1])
    margin = np.pi / (2 * 0.1 * np.linalg.eigvalsh(laplacian)[-1])
    assert f"The lowest gain margin was {margin:.3g}" in page.text("gain")


def test_no_gain_is_advised_for_a_fleet_that_oscillates_all_the_same(report):
    bag = fleet_bag(lambda t: {"a": 1, "b": 3 + 0.4 * np.sin(4 * t)}, 12)
    page = report(*bag, "--sensing-radius", "9", "--control-delay", "0.1")
    assert "Lower the gain." in page.text("gain") and "Keep the gain" not in page.text("gain")
    assert page.at(opening(page))["links"]["swinging"] == [0, 1]


def test_a_link_that_broke_is_among_the_named_ones(report):
    def places(t):
        row = {f"r{k}": k + 0.3 * np.sin(0.5 * t + 2 * k) for k in range(1, 10)}
        return row | {"x": row["r1"] - 2.95 - 0.02 * t}

    page = report(*fleet_bag(places, 5), "--sensing-radius", "3")
    assert "r1 - x" in [curve["label"] for curve in page.charts["lengths"]["named"]["curves"]]


def test_targets_and_headings_are_drawn(report):
    slots = "".join(
        f"  {n}: {{translation: [{x}, 0, 0]}}\n" for n, x in zip("abc", (0, 1, 2), strict=True)
    )
    Path("slots.yaml").write_text(f"format_version: 1\nagents:\n{slots}")
    bag = fleet_bag(lambda t: {"a": 5, "b": 6, "c": 8.5}, 2)
    moment = report(*bag, "--sensing-radius", "9", "--target-formation", "slots.yaml").at(1)
    assert moment["targets"] == [[0, 5.5, 0], [1, 6.5, 0], [2, 7.5, 0]]
    assert moment["headings"] == [0, 0, 0]
    assert ["Furthest from its target", "1.00 m"] in moment["figures"]


def test_the_page_of_init_has_the_fit_against_the_recording(cli):
    from recordings import Flight, Traits

    flight = Flight(Traits(lag=0.2))
    flags = "--links", *flight.link_names, "--report", "run.html"
    printed = cli("init", flight.record(Path("bag")), *flags).out
    page = Page()
    assert re.search(r"Keep the gain under [\d.]+", printed)[0] in page.text("gain")
    assert len(page.charts["responses"]) == 3
    for each in page.charts["responses"]:
        commanded, recorded, fitted = (
            np.array(each[name], float) for name in ("commanded", "recorded", "fitted")
        )
        assert np.nanstd(recorded - fitted) < 0.4 * np.nanstd(recorded - commanded)


def test_the_manual_gives_the_same_advice():
    manual = (Path(__file__).resolve().parents[2] / "docs/findings.md").read_text(encoding="utf-8")
    table = re.sub(r"\[(.+?)\]\(.+?\)", r"\1", manual.partition("## Codes")[2])
    assert dict(re.findall(r"^\| `(\w+)` \| .+ \| (.+) \|$", table, re.M)) == WHAT_TO_DO
    assert WHAT_TO_DO.keys() == CODES.keys()
