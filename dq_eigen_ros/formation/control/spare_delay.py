"""How much delay the declared controller can still take, at its declared period.

The report's `delay_margin` is that of continuous control. A sampled loop bears less.
"""

import math
from dataclasses import replace

import numpy as np

from ...algebra import Complexes
from ..report import Report
from ..settings import DISTANCE_LAWS, Settings
from .boundary import stable_factors
from .loop import attitude_loops, declared_loops

SCANNED = 8  # delays that are tried in turn, since a longer one may happen to be stable again
HALVINGS = 7  # of the step in which it becomes unstable, which gives three digits


def spare_delay(report: Report, settings: Settings) -> float:
    """In s. It is negative if the declared delay is too long, and -inf if even none would do.

    It is NaN if the report's margins are not judged.
    """
    if not (settings.control_period and math.isfinite(report.delay_margin)):
        return report.delay_margin - settings.control_delay if report.delay_margin else -math.inf
    modes = report.modes[report.modes != 0]
    turning = _consensus_modes(report, settings) if settings.control_law in DISTANCE_LAWS else modes

    def is_stable(delay: float) -> bool:
        timed = replace(settings, control_delay=delay)
        loops = [(declared_loops(timed), modes), (attitude_loops(timed), turning)]
        return all(
            any(low < 1 < high for low, high in stable_factors(*each)) for each in loops if each[0]
        )

    delays = np.linspace(0, report.delay_margin, SCANNED + 1).tolist()
    first = next((k for k, delay in enumerate(delays) if not is_stable(delay)), None)
    if first == 0:
        return -math.inf
    low, high = (delays[-1],) * 2 if first is None else delays[first - 1 : first + 1]
    if not (settings.fractional_delay and settings.control_order == 1):
        # The delay counts in whole periods, so the last stable one is a multiple of the period.
        whole = settings.control_period * math.floor(high / settings.control_period)
        low, high = (whole, whole) if whole >= low and is_stable(whole) else (low, high)
    for _ in range(HALVINGS if low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low - settings.control_delay


def _consensus_modes(report: Report, settings: Settings) -> Complexes:
    """The attitudes' highest, or a bound on it. No normalised mode is over 2."""
    return np.array([2.0 if settings.normalize else report.spectral_radius], complex)
