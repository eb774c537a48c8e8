"""How far each agent is turned from its wanted attitude.

The whole formation may be turned, and that is no error. So that turn has to be found first, in a
way that no single robot can sway. Each agent's attitude votes for the turn that would make it
right, the best fit of the positions has one vote too, and the turn that most votes are near wins.

If the positions plainly contradict that turn, the robots all face the wrong way alike, and the fit
of the positions counts instead.
"""

import numpy as np

from .. import algebra
from ..algebra import Floats, conjugate, length, quaternion_product
from .alignment import best_turn
from .intent import Comparison

MAX_VOTERS = 32  # agents, spread over the fleet. The work grows with the square of their number.
AGREEMENT = 2.0  # times the votes' median distance from the winner, within which they are averaged
# Positions contradict the attitudes if their own fit leaves this many times less of the offsets
# between the agents. That is judged at the quantile of the pairs which a stray robot cannot reach.
CONTRADICTION, SOUND_QUANTILE = 3.0, 0.25
# Nor do they contradict a turn that they miss by less than this share of the formation's size.
LEAST_CONTRADICTION = 0.02


def attitude_errors(comparison: Comparison | None) -> dict[str, float]:
    """In rad, for the agents that have an attitude and a target with one."""
    if comparison is None or not comparison.oriented.any():
        return {}
    names, actual, wanted, oriented, _ = comparison
    votes = quaternion_product(actual[oriented, :4], conjugate(wanted[oriented, :4]))
    voters = _some(votes)
    here, there = (algebra.translation_of(_some(poses)) for poses in (actual, wanted))
    by_position = best_turn(here, there, _majority(voters))
    turn = _majority(np.vstack([voters, by_position]))
    least = LEAST_CONTRADICTION * length(there - there.mean(axis=0)).mean()
    if _misfit(here, there, turn) > CONTRADICTION * _misfit(here, there, by_position) + least:
        turn = by_position
    errors = length(algebra.rotation_vector(quaternion_product(votes, conjugate(turn))))
    chosen = [name for name, has_attitude in zip(names, oriented, strict=True) if has_attitude]
    return dict(zip(chosen, errors.tolist(), strict=True))


def _some(rows: Floats) -> Floats:
    return rows[:: -(-len(rows) // MAX_VOTERS)]


def _majority(votes: Floats) -> Floats:
    """The mean of the rotations around the one that is nearest to all others."""
    cosines = votes @ votes.T
    apart = np.arccos(np.minimum(np.abs(cosines), 1))
    best = int(apart.sum(axis=1).argmin())
    usual = np.sort(apart[best])[(len(votes) - 1) // 2]
    mean = (np.sign(cosines[best]) * (apart[best] <= AGREEMENT * usual)) @ votes
    return mean / length(mean)


def _misfit(here: Floats, there: Floats, turn: Floats) -> float:
    """How far the offsets of the pairs that fit best are from the wanted ones, in m."""
    left = here - algebra.rotate(turn, there)
    first, second = np.triu_indices(len(left), 1)
    return float(np.sort(length(left[first] - left[second]))[int(SOUND_QUANTILE * len(first))])
