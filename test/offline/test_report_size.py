"""The page of an hour stays small and keeps its peaks. The reports are made up, to save time."""

import re
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("plotly", "5.15")
pytest.importorskip("rosbags")

from fleets import circle_poses, complete, measure, ring
from test_report import Page

from dq_eigen_ros.display.envelope import MAX_TIMES, Envelope
from dq_eigen_ros.display.series import Row
from dq_eigen_ros.display.timeline import MAX_SPANS
from dq_eigen_ros.fleet.reading import AgentReading, Reading
from dq_eigen_ros.formation import Link, Settings, Status
from dq_eigen_ros.formation.analysis import assess
from dq_eigen_ros.formation.conclusion import Assessment
from dq_eigen_ros.formation.findings import finding, with_findings
from dq_eigen_ros.formation.motion import Lengths
from dq_eigen_ros.offline.report import drawing, moments
from dq_eigen_ros.offline.report.outcome import Outcome
from dq_eigen_ros.offline.report.page import write_page
from dq_eigen_ros.offline.report.record import RunRecord

HOUR, LIMIT = 3600, 15_000_000
TRIANGLE = assess(measure(circle_poses(3), ring(3)), Settings())


def fleet(n, pairs, names=None):
    """A STABLE assessment of robots on a circle, far from the origin as in UTM."""
    names = tuple(names or (f"robot{k:04d}" for k in range(n)))
    report = replace(
        TRIANGLE.report,
        agents=names,
        components=(names,),
        links=tuple(Link((names[a], names[b]), 0.01, 0.001, True, False) for a, b in pairs),
        eigenvalues=np.linspace((0, 0), (np.pi, 0), n),
    )
    positions = circle_poses(n)[0] + np.array([512345.678, 5312345.678, 0])
    anchors = {name: (p, (0, 0, 0, 1)) for name, p in zip(names, positions, strict=True)}
    values = np.random.default_rng(0).uniform(10, 20, (len(pairs), 4))
    lengths = [Lengths(names, np.array(pairs).T, np.array([0.075, 0.05, 0.025, 0]), values)]
    return Assessment(report, np.tile(np.eye(8)[0], (n, 1)), (), lengths, anchors)


def troubled(assessment, code, agents=(), **figures):
    report = replace(assessment.report, **figures)
    return assessment._replace(report=with_findings(report, [finding(code, "Text.", agents)], ()))


def collected(rate, assessments):
    record = RunRecord(Settings(rate=rate))
    for tick, assessment in assessments:
        record.add(Row.of(tick / rate, assessment.report), assessment)
    return record


def written(record, path, names=()):
    readings = [AgentReading(n, (f"/{n}/pose",), n, ("map",), False, (), 10, 0) for n in names]
    verdict = min(status for status, _ in record.timeline.layers())
    write_page(path, record, Outcome("hour", verdict, 1, {}, Reading(readings, {})))
    assert path.stat().st_size < LIMIT
    return Page(path)


def covers(spans, time):
    return any(start <= time < end for start, end in spans)


def with_lengths(assessment, values):
    return assessment._replace(lengths=[assessment.lengths[0]._replace(values=values)])


@pytest.mark.long
def test_one_bad_report_in_an_hour_of_flicker_shows_everywhere(tmp_path):
    good = fleet(3, ring(3))
    flicker = troubled(good, "out_of_position")
    bad = troubled(good, "unstable_loop", algebraic_connectivity=0.25, spectral_radius=77.0)
    bad = with_lengths(bad, good.lengths[0].values + 50)
    rare = {4937: bad, 9383: bad, 12000: flicker, 12001: troubled(good, "late_report")}
    ticks = ((k, rare.get(k, flicker if k % 2 else good)) for k in range(4 * HOUR))
    page = written(collected(4, ticks), tmp_path / "run.html")

    for part in ("status-strip", "finding-unstable_loop"):
        assert page.spans(part, "UNSTABLE") == [(1234.25, 1234.5), (2345.75, 2346)]
    painted = [status for status, _ in page.charts["statuses"]]
    assert painted == ["STABLE", "DEGRADED", "UNSTABLE"]
    flickers = page.spans("status-strip", "DEGRADED")
    assert len(flickers) <= MAX_SPANS
    assert all(covers(flickers, k / 4) for k in range(1, 4 * HOUR, 1002))

    assert len(page.moments) < 3 * HOUR
    assert page.at(1234.25)["status"] == page.at(2345.75)["status"] == "UNSTABLE"
    assert page.at(3000.25)["findings"] == [["late_report", "Text."]]
    assert (page.moments[0]["time"], page.moments[-1]["time"]) == (0, 3599.75)

    longest = round(bad.lengths[0].values[0].max(), 3)
    peaks = {"connectivity": 0.25, "largest eigenvalue": 77, "robot0000 - robot0001": longest}
    for label, peak in peaks.items():
        times, values = page.curve(label)
        assert sorted(set(times[values == peak] // 8)) == [1234 // 8, 2345 // 8]


def test_thirty_robots_that_are_all_linked(tmp_path):
    """A report every 3 s fills the slider and the lengths to their bounds."""
    good = fleet(30, complete(30))
    values = good.lengths[0].values.copy()
    values[:6] += 0, 500, 0, 0
    values[-1, 1] = 99
    ticks = ((k, with_lengths(good, values) if k == 777 else good) for k in range(HOUR // 3))
    page = written(collected(1 / 3, ticks), tmp_path / "run.html")
    assert len(page.data[1]) < 1.01 * moments.MAX_BYTES
    assert page.charts["lengths"]["complete"]
    named = sorted(curve["label"] for curve in page.charts["lengths"]["named"]["curves"])
    assert named == [f"robot0000 - robot000{k}" for k in range(1, 7)]
    assert page.curve("robot0028 - robot0029")[1].max() == 99
    assert len(page.moments[0]["links"]["agrees"]) == 2 * 435


def test_a_thousand_agents(tmp_path):
    good = fleet(1000, [(k, (k + step) % 1000) for step in (1, 2, 3) for k in range(1000)])
    *links, last = good.report.links
    bad = troubled(good, "suspect_link", links=(*links, replace(last, suspect=True)))
    ticks = ((k, bad if k == 77 else good) for k in range(HOUR // 25))
    page = written(collected(0.04, ticks), tmp_path / "run.html", good.report.agents)
    assert not page.charts["lengths"]["complete"]
    assert sum(len(path["x"]) for path in page.charts["paths"]) <= 100_000
    assert page.at(1925)["links"]["suspect"] == [999, 2]
    assert len(page.at(1925)["links"]["agrees"]) == 2 * (drawing.MAX_LINKS - 1)


def test_ever_new_long_names_fill_neither_the_page_nor_memory(tmp_path):
    def names(tick):
        return [f"{'<' * 240}{tick:05d}.{k}" for k in range(8)]

    def ticks(count):
        for tick in range(count):
            yield tick, troubled(fleet(8, ring(8), names(tick)), "too_close", names(tick)[:2])

    record = collected(0.5, ticks(HOUR // 2))
    page = written(record, tmp_path / "run.html", [n for k in range(HOUR // 2) for n in names(k)])
    assert len(set(page.moments[-1]["agents"])) == 8
    assert len(page.charts["paths"]) == 1000
    assert "It also concerned " in page.text("finding-too_close")
    assert " more.</td>" in page.part("agents")
    assert len(record.locator._last_seen) == 8


def test_a_hole_in_the_bag_has_no_status_and_no_curve(tmp_path):
    good = fleet(3, ring(3))
    page = written(collected(1, ((k, good) for k in (1, 2, 8, 9))), tmp_path / "run.html")
    assert page.spans("status-strip", "STABLE") == [(1, 3), (8, 10)]
    for label in ("connectivity", "robot0000 - robot0001"):
        times, values = page.curve(label)
        assert list(times[np.isnan(values)]) == [3]


def test_a_finding_that_gets_worse_is_shown_at_its_worst(tmp_path):
    good = fleet(3, ring(3))
    swings = [finding("oscillation", s.name, "ab", s) for s in (Status.DEGRADED, Status.UNSTABLE)]
    ticks = enumerate(good._replace(report=with_findings(good.report, [f], ())) for f in swings)
    text = written(collected(1, ticks), tmp_path / "run.html").text("finding-oscillation")
    assert re.search("UNSTABLE · 1 episode 0.0 s to 2.0 s .* at 1.0 s UNSTABLE", text)


def test_thinning_keeps_a_gap_open():
    table = Envelope(1)
    for time in (*range(100), *range(5000, 5000 + 3 * MAX_TIMES)):
        table.add(np.array([time]), np.array([[np.nan if time == 99 else 1.0]]))
    assert np.isnan(table.values[table.times.searchsorted(2000) - 1, 0])
