"""Stability limits of the consensus controller `dx/dt = -gain L x`."""

import math


def _ratio(limit: float, load: float) -> float:
    return limit / load if load > 0 else math.inf


def delay_margin(fastest_rate: float) -> float:
    """Longest stable delay in s, for `gain * spectral_radius` (Olfati-Saber and Murray, 2004)."""
    return _ratio(math.pi / 2, fastest_rate)


def max_control_period(fastest_rate: float) -> float:
    """Longest stable sampling period in s, with no delay."""
    return _ratio(2.0, fastest_rate)


def gain_margin(fastest_rate: float, delay: float, period: float) -> float:
    """Largest stable gain over the present one. A delay counts as the next whole period."""
    if period <= delay * 1e-12:  # continuous control, or no different from it
        return _ratio(math.pi / 2, fastest_rate * delay)
    periods = math.ceil(delay / period * (1 - 1e-12))  # 0.07 / 0.01 is 7.000000000000001
    return _ratio(2 * math.sin(math.pi / (4 * periods + 2)), fastest_rate * period)
