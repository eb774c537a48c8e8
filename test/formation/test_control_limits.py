"""Every controller's limits against a simulation of it, on graphs with unequal weights."""

import itertools
from dataclasses import replace

import controllers
import fleets
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dq_eigen_ros.formation import Settings, Status, analyze

LOOPS = {
    "first order": {},
    "lag": {"response_time": 0.15},
    "second order": {"control_order": 2, "velocity_gain": 1.2},
    "damped": {"control_order": 2, "damping": 4.0},
    "both": {"control_order": 2, "velocity_gain": 0.4, "damping": 1.5},
}
LEADERS = {"no leader": [], "a leader": ["r00"], "two leaders": ["r00", "r03"]}


def graph(rng, n, links, directed):
    """Who listens to whom: a ring with chords, each one way if directed."""
    pairs = fleets.ring(n) + [
        p for p in fleets.random_graph(n, links, rng) if p[1] - p[0] not in (1, n - 1)
    ]
    pairs = pairs[:n] + [tuple(rng.permutation(pair)) for pair in pairs[n:]]
    weights, matrix = rng.uniform(0.5, 2, len(pairs)), np.zeros((n, n))
    matrix[tuple(np.transpose(pairs))] = weights
    return pairs, weights, matrix if directed else matrix + matrix.T


def trials(measurements, settings):
    """For each published limit, the settings at a share of it."""
    report = analyze(measurements, settings)
    assert report.status == Status.STABLE, report.reasons
    yield lambda share: replace(settings, control_delay=share * report.delay_margin)
    yield lambda share: replace(settings, control_period=share * report.max_control_period)
    delay = 0.4 * report.delay_margin
    for timing in [(delay, 0), (0, delay), (delay, delay / 2)]:
        timed = replace(settings, control_delay=timing[0], control_period=timing[1])
        margin = analyze(measurements, timed).gain_margin
        assert margin > 1
        yield lambda share, timed=timed, margin=margin: replace(
            timed,
            gain=share * margin * timed.gain,
            velocity_gain=share * margin * timed.velocity_gain,
        )


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("leaders", LEADERS)
@pytest.mark.parametrize(
    ("directed", "normalize"), list(itertools.product([False, True], repeat=2))
)
def test_consensus(loop, leaders, directed, normalize):
    rng = np.random.default_rng([list(LOOPS).index(loop), len(leaders), directed, normalize])
    pairs, weights, matrix = graph(rng, 6, 10, directed)
    measurements = fleets.measure(fleets.random_poses(6, rng), pairs, weights=weights)
    options = {"leaders": LEADERS[leaders], "directed": directed, "normalize": normalize}
    settings = Settings(gain=0.5, **LOOPS[loop], **options)
    for at in trials(measurements, settings):
        assert controllers.consensus(matrix, at(0.95), 24)[0][-1] < 1e-6
        assert controllers.consensus(matrix, at(1.05), 24)[0][-1] > 1e6
        assert [analyze(measurements, at(share)).status.name for share in (0.95, 1.05)] == [
            "STABLE",
            "UNSTABLE",
        ]

    rate = analyze(measurements, settings).convergence_rate
    spreads, step = controllers.consensus(
        matrix, replace(settings, control_period=200 / rate / 2**22), 23, 0
    )
    assert len(spreads) == 24
    assert np.log(spreads[-2] / spreads[-1]) / (step * 2**21) == pytest.approx(rate, rel=0.04)


@pytest.mark.parametrize(
    ("law", "planar", "loop", "leaders", "normalize"),
    [
        ("distance", True, "first order", "no leader", False),
        ("distance", False, "lag", "a leader", True),
        ("distance", True, "second order", "two leaders", False),
        ("squared_distance", False, "first order", "two leaders", False),
        ("squared_distance", True, "damped", "no leader", True),
        ("squared_distance", True, "both", "a leader", False),
    ],
)
def test_distance_laws_in_their_nonlinear_form(law, planar, loop, leaders, normalize):
    rng = np.random.default_rng(len(loop))
    pairs, weights, matrix = graph(rng, 6, 12 if planar else 14, False)
    corners = fleets.circle_poses(6, 0.5)[0] + np.outer([1, -1] * 3, [0, 0, 0.3])
    shape = (corners + rng.normal(0, 0.05, (6, 3)))[:, : 3 - planar]
    poses = np.pad(shape, [(0, 0), (0, int(planar))]), Rotation.from_quat(rng.normal(size=(6, 4)))
    measurements = fleets.measure(poses, pairs, weights=weights)
    options = {"leaders": LEADERS[leaders], "planar": planar, "normalize": normalize}
    settings = Settings(gain=2, control_law=law, **LOOPS[loop], **options)
    for at in trials(measurements, settings):
        for share in (0.95, 1.05):
            errors, _ = controllers.distances(
                matrix, at(share), shape, 1500 if at(1).control_period else 9000
            )
            growth = errors[-len(errors) // 8 :].max() / errors[: len(errors) // 8].max()
            assert growth < 0.5 if share < 1 else growth > 2

    report = analyze(measurements, settings)
    period = min(0.01 * report.max_control_period, 2e-3 / report.convergence_rate)
    steps = round(22 / report.convergence_rate / period)
    errors, _ = controllers.distances(
        matrix, replace(settings, control_period=period), shape, steps, 1e-3
    )
    half, late = (errors[int(k * steps) :].max() for k in (0.5, 0.9))
    assert np.log(half / late) / 8.8 == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("loop", LOOPS)
def test_a_delay_between_two_periods_is_judged_cautiously(loop):
    """The fleet is stepped in quarters of the period, and holds its command for four of them."""
    rng = np.random.default_rng(0)
    pairs, weights, matrix = graph(rng, 5, 8, True)
    measurements = fleets.measure(fleets.random_poses(5, rng), pairs, weights=weights)
    for quarters in (1, 2, 3, 6):
        settings = Settings(
            directed=True, control_period=0.1, control_delay=quarters / 40, **LOOPS[loop]
        )
        margin = 0.999 * analyze(measurements, settings).gain_margin
        pull = margin * (matrix - np.diag(matrix.sum(axis=1)))
        robot, state, commands = controllers._robot(settings, 0.025), rng.normal(size=(3, 5)), {}
        state[1:] = 0
        for step in range(6000):
            if step % 4 == 0:
                commands[step + quarters] = pull @ (state[0] + settings.velocity_gain * state[1])
            state[2] = commands.pop(step, state[2])
            state[:2] = robot @ state
        assert margin > 0.5
        assert np.ptp(state[0]) < 0.3
