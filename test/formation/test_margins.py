"""Each published limit against a simulation of the controller."""

import fleets
import numpy as np
import pytest

from dq_eigen_ros.formation import Settings, Status, analyze

RNG = np.random.default_rng(0)
PAIRS = fleets.random_graph(8, 14, RNG)
WEIGHTS = RNG.uniform(0.5, 2, len(PAIRS))
MEASUREMENTS = fleets.measure(fleets.random_poses(8, RNG), PAIRS, weights=WEIGHTS)
LAPLACIAN = fleets.plain_laplacian(8, PAIRS, WEIGHTS)


def growth(gain, step, lag, steps):
    """How the disagreement grows under x[k + 1] = x[k] - step gain L x[k - lag]."""
    history = [np.random.default_rng(1).normal(size=8)] * (lag + 1)
    for _ in range(steps):
        history.append(history[-1] - step * gain * LAPLACIAN @ history[-1 - lag])
    return np.std(history[-4 * lag - 1 :], axis=1).max() / np.std(history[0])


def delayed(gain, delay):
    """Continuous control, as 200 steps per delay, for 200 delays."""
    return growth(gain, delay / 200, 200, 40_000)


def sampled(gain, period, lag):
    return growth(gain, period, lag, 1500)


def assert_is_the_limit(simulate):
    assert simulate(0.95) < 0.05
    assert simulate(1.05) > 20


def test_delay_margin():
    margin = analyze(MEASUREMENTS, Settings(gain=2)).delay_margin
    assert_is_the_limit(lambda factor: delayed(2, factor * margin))


def test_max_control_period():
    period = analyze(MEASUREMENTS, Settings(gain=2)).max_control_period
    assert_is_the_limit(lambda factor: sampled(2, factor * period, 0))


def test_gain_margin_of_a_delayed_controller():
    margin = analyze(MEASUREMENTS, Settings(gain=2, control_delay=0.1)).gain_margin
    assert_is_the_limit(lambda factor: delayed(2 * factor * margin, 0.1))


@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (0.01, 1), (0.02, 2), (0.03, 3), (0.07, 7)])
def test_gain_margin_of_a_sampled_controller(delay, lag):
    settings = Settings(gain=2, control_delay=delay, control_period=0.01)
    margin = analyze(MEASUREMENTS, settings).gain_margin
    assert_is_the_limit(lambda factor: sampled(2 * factor * margin, 0.01, lag))


def test_a_fraction_of_a_period_counts_as_a_whole_one():
    def margin(delay):
        return analyze(MEASUREMENTS, Settings(control_delay=delay, control_period=0.1)).gain_margin

    assert margin(0.1001) == margin(0.2) < margin(0.1) == margin(1e-6) < margin(0)


def test_status_turns_at_the_margin():
    assert analyze(MEASUREMENTS, Settings(gain=1e6)).gain_margin == np.inf
    limit = analyze(MEASUREMENTS, Settings(control_delay=0.1)).gain_margin
    assert analyze(MEASUREMENTS, Settings(gain=0.99 * limit, control_delay=0.1)).reasons == ()
    report = analyze(MEASUREMENTS, Settings(gain=1.01 * limit, control_delay=0.1))
    assert report.status == Status.UNSTABLE
    assert f"under {limit:.4g} 1/s" in report.reasons[0]
