"""The simulator's fleets, from their parameter files, judged as they declare themselves."""

from dataclasses import replace
from pathlib import Path

import pytest
from flights import Sent, Transform, watch

from dq_eigen_ros.config import read_target_formation, updated
from dq_eigen_ros.fleet.messages.cdr import POSE, RELATIVE_POSES
from dq_eigen_ros.formation import Settings, Status
from dq_eigen_ros.offline.parameter_file import read_parameter_file
from dq_eigen_ros.ros.demo.simulation import (
    BAD_HEADING,
    DURATION,
    RESHAPING,
    TARGET_FRAME,
    TIGHT,
    Simulation,
)

CONFIG = Path(__file__).resolve().parents[2] / "config"


def run(settings, seconds):
    fleet = Simulation(settings)
    sent = [
        Sent(
            arrival,
            f"/{name}/relative_poses",
            RELATIVE_POSES,
            [
                Transform(name, m.target, (m.translation, m.rotation_xyzw), 1.0, 1 + stamp)
                for m in seen
            ],
        )
        for arrival, stamp, name, seen in fleet.run_until(seconds)
    ]
    sent += [
        Sent(t, f"/{name}/target", POSE, [Transform(TARGET_FRAME, "", tuple(pose), 1.0, 1 + t)])
        for t, name, *pose in fleet.targets_until(seconds)
    ]
    return watch(sorted(sent, key=lambda each: each.arrival), **vars(replace(settings, rate=4)))


@pytest.mark.parametrize("file", ["demo.yaml", "demo_leader.yaml", "demo_second_order.yaml"])
def test_a_fleet_settles_within_its_margin_and_flies_apart_beyond_it(file):
    settings = Settings(target_formation=read_target_formation(CONFIG / "demo_formation.yaml"))
    settings = updated(settings, read_parameter_file(CONFIG / file, None)[0])
    settled = run(settings, 7.9)[-1]
    assert settled.status == Status.STABLE
    assert abs(settled.eigenvalues[:, 1]).max() > 1e-5

    factor = 3 * settled.gain_margin
    wild = replace(
        settings, gain=factor * settings.gain, velocity_gain=factor * settings.velocity_gain
    )
    reports = run(wild, 2)
    assert reports[0].status == Status.UNSTABLE
    errors = [max(report.shape_errors.values(), default=0) for report in reports]
    assert max(errors) > 3 * errors[0]


def test_the_warning_of_the_demo_comes_in_time():
    settings = Settings(target_formation=read_target_formation(CONFIG / "demo_formation.yaml"))
    reports = run(updated(settings, read_parameter_file(CONFIG / "demo.yaml", None)[0]), 23)
    split = next(k for k, report in enumerate(reports) if report.status == Status.DISCONNECTED)
    assert all("and loses robot5" in report.reasons[0] for report in reports[split - 12 : split])


@pytest.mark.parametrize("file", ["demo.yaml", "demo_second_order.yaml"])
@pytest.mark.long
def test_the_demo_oscillates_is_cured_and_starts_again_with_no_blame(file):
    settings = Settings(target_formation=read_target_formation(CONFIG / "demo_formation.yaml"))
    reports = run(updated(settings, read_parameter_file(CONFIG / file, None)[0]), DURATION + 7)
    codes = [{each.code for each in report.findings} for report in reports]
    assert not any("oscillation" in each for each in codes[: 4 * round(TIGHT[0])])
    assert "oscillation" in codes[4 * round(TIGHT[1])]
    planned = reports[4 * round(RESHAPING[0]) : 4 * round(BAD_HEADING[0])]
    assert {report.status for report in planned} == {Status.STABLE}
    assert min(each.separation for each in planned) < 0.85 * planned[-1].separation
    (turning,) = reports[4 * round(BAD_HEADING[1])].findings
    assert " in heading " in turning.text and "robot4" in turning.agents
    assert not any("suspect_link" in each for each in codes[4 * 14 :])
    assert {report.status for report in reports[-8:]} == {Status.STABLE}
