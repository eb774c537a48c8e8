"""The control period, from the times at which the commands came."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .estimate import CannotTell, rounded
from .recording import Recording

MIN_INTERVALS = 10
# The gaps that fill the longest tenth of the time count as dropouts, which a loop rides out.
USUAL_SHARE_OF_TIME = 0.9
SIMILAR_GAP = 1.5  # Gaps within this factor of each other are one period with jitter.
# Commands that are sent again count as a slower controller only if they change in at least this
# share of its periods. Otherwise the fleet was just standing or saturated.
MIN_CHANGING_SHARE = 0.3


class Periods(NamedTuple):
    """In s."""

    longest: float
    """The long gaps of the slowest robot."""
    how: str
    """How that was found."""
    shortest: float
    """The usual gap of the fastest robot."""


def control_periods(recording: Recording, agents: Sequence[str]) -> Periods:
    """Raises CannotTell."""
    found = {
        agent: _of_agent(recording.intervals[agent], recording.changes[agent])
        for agent in agents
        if len(recording.intervals[agent]) >= MIN_INTERVALS and sum(recording.intervals[agent]) > 0
    }
    if not found:
        raise CannotTell(f"No robot has more than {MIN_INTERVALS} commands. Record for longer.")
    slowest = max(found, key=lambda agent: found[agent][0])
    period, how = found[slowest]
    if period > SIMILAR_GAP * min(each for each, _ in found.values()):
        how += f" That is {slowest}, the slowest robot."
    shortest = min(float(np.median(list(recording.intervals[agent]))) for agent in found)
    is_even = shortest * SIMILAR_GAP > period
    return Periods(rounded(period), how, rounded(period if is_even else shortest))


def _of_agent(intervals: Collection[float], changes: Collection[float]) -> tuple[float, str]:
    sent = _long_gap(intervals)
    changed = float(np.median(list(changes))) if len(changes) >= MIN_INTERVALS else 0.0
    if changed > SIMILAR_GAP * sent and len(changes) * changed > MIN_CHANGING_SHARE * sum(
        intervals
    ):
        changed = float(np.mean([gap for gap in changes if abs(gap - changed) <= changed / 2]))
        return (
            changed,
            f"The commands come at {1 / sent:.3g} Hz, and change at {1 / changed:.3g} Hz.",
        )
    if sent > 1.1 * sum(intervals) / len(intervals):
        return sent, "The commands come unevenly, and this is the length of their long gaps."
    return sent, f"The commands come at {1 / sent:.3g} Hz."


def _long_gap(intervals: Collection[float]) -> float:
    """The mean of the longest gaps that are usual. A pause of the controller is no gap."""
    gaps = np.sort(list(intervals))
    gaps = gaps[gaps <= SIMILAR_GAP * gaps[-3]]  # Two pauses may be of any length.
    if not gaps.any():
        return float(max(intervals))
    longest = gaps[np.searchsorted(gaps.cumsum(), USUAL_SHARE_OF_TIME * gaps.sum())]
    return float(gaps[(longest / SIMILAR_GAP <= gaps) & (gaps <= longest * SIMILAR_GAP)].mean())
