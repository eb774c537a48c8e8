"""A delay that is no whole number of periods, against the eigenvalues of the sampled loop."""

import numpy as np
import pytest

pytest.importorskip("rosbags")

from recordings import critical_gain

from dq_eigen_ros.formation import Measurement, Settings, analyze

PAIR = [Measurement("a", "b", (1, 0, 0))]  # its one mode is 2


def margin(period, delay, lag, **settings):
    loop = {"control_period": period, "control_delay": delay, "response_time": lag}
    return analyze(PAIR, Settings(gain=1e-3, **loop, **settings)).gain_margin * 2e-3


def test_the_margin_is_exact():
    rng = np.random.default_rng(0)
    for k in range(150):
        period = 10 ** rng.uniform(-2, 0)
        delay = period * [rng.uniform(0, 1), rng.uniform(0, 6), rng.integers(4) / 2][k % 3]
        lag = period * 10 ** rng.uniform(-1.5, 1.5) * (k % 2)
        found = margin(period, delay, lag, fractional_delay=True)
        assert found == pytest.approx(critical_gain(period, delay, lag), rel=2e-3), (
            period,
            delay,
            lag,
        )


def test_by_default_and_for_a_second_order_it_is_rounded_up():
    assert margin(0.1, 0.12, 0) == pytest.approx(critical_gain(0.1, 0.2, 0), rel=1e-3)
    second = {"control_order": 2, "velocity_gain": 1e-2}
    assert margin(0.1, 0.12, 0, fractional_delay=True, **second) == margin(0.1, 0.2, 0, **second)
