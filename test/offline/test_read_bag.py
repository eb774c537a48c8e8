"""`read_bag`, and that it agrees with the command and with `Monitor`."""

import csv
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rosbags")

import eventful
import recordings

from dq_eigen_ros.fleet import Monitor
from dq_eigen_ros.formation import Settings
from dq_eigen_ros.offline import read_bag

SETTINGS = Settings(**eventful.SETTINGS)


@pytest.fixture
def bag(tmp_path):
    messages = (
        (t, f"/{name}/pose", "PoseStamped", recordings.header(t, "world") + recordings.pose(at, 0))
        for t, name, at in eventful.flight()
    )
    return recordings.write_bag(tmp_path / "bag", messages)


def verdict(report):
    return report.status.name, *sorted(each.code for each in report.findings)


def test_a_bag_and_the_monitor_give_the_same_findings_at_the_same_times(bag):
    monitor = Monitor(SETTINGS)
    for time, name, place in eventful.flight():
        monitor.add_pose(time, name, (place.real, place.imag, 0), (0, 0, 0, 1))
    read = list(read_bag(str(bag), SETTINGS))
    assert eventful.story(verdict(report) for _, report in read) == eventful.STORY
    for time, report in read:
        fed = monitor.report(time)
        assert verdict(fed) == verdict(report), time
        assert np.allclose(fed.eigenvalues, report.eigenvalues)


def test_it_gives_the_rows_of_the_command(bag, cli):
    flags = ["--pose-topics", "/{agent}/pose", "--sensing-radius", 4, "--min-separation", 0.5]
    cli("bag", bag, *flags, "--csv", "run.csv")
    rows = csv.DictReader(Path("run.csv").read_text().splitlines())
    assert [(float(row["time"]), row["status"]) for row in rows] == [
        (pytest.approx(time), report.status.name) for time, report in read_bag(bag, SETTINGS)
    ]


def test_it_says_why_there_is_nothing_to_read(bag):
    with pytest.raises(ValueError, match=r"(?s)no message on a matching topic.*/r0/pose"):
        list(read_bag(bag, Settings()))
    with pytest.raises(ValueError, match="not a bag"):
        read_bag(__file__, SETTINGS)


def test_damage_is_a_warning(bag):
    (bag / "metadata.yaml").write_text("{")
    with pytest.warns(UserWarning, match="metadata.yaml is broken"):
        assert next(read_bag(bag, SETTINGS))[1].agents == ("r0", "r1", "r2")
