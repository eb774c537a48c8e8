"""The rotation that best lays one set of points over another."""

import numpy as np

from ..algebra import Floats

TIE_WEIGHT = 1e-3  # of the points' own weight. It is enough to settle the roll of a straight line.


def best_turn(here: Floats, there: Floats, tie: Floats) -> Floats:
    """The rotation that best takes the positions `there` to `here`, by Horn's quaternion method.

    Where they leave a choice, it is the one that is nearest to the rotation `tie`.
    """
    spread = (there - there.mean(axis=0)).T @ (here - here.mean(axis=0))
    twist, trace = (spread - spread.T)[[1, 2, 0], [2, 0, 1]], np.trace(spread)
    fit = np.block([[trace, twist], [twist[:, None], spread + spread.T - trace * np.eye(3)]])
    weight = TIE_WEIGHT * float(np.linalg.norm(spread)) or 1.0
    return np.linalg.eigh(fit + weight * np.outer(tie, tie))[1][:, -1]
