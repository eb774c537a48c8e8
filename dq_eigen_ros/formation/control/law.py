"""What a control law is given, and what it returns. A new law is one function between the two."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ...solver.limits import MAX_SIZE
from ..graph import Component, Flags
from ..settings import Settings
from ..spectrum.eigenvalues import Spectrum


class Subsystem(NamedTuple):
    """A connected component of two or more agents, some of which follow."""

    component: Component
    names: Sequence[str]
    leaders: Flags
    poses: Floats
    spectrum: Spectrum
    settings: Settings
    has_shape: bool
    """Whether the links determine the positions in `poses`."""

    def check_size(self, rows_per_agent: int) -> None:
        """Refuse a component that is too large for a law that needs a dense matrix."""
        if self.component.size > (limit := MAX_SIZE // rows_per_agent):
            raise ValueError(f"this controller can be judged for {limit} connected agents at most")

    def named(self, agents: Flags) -> tuple[str, ...]:
        return tuple(self.names[k] for k in np.flatnonzero(agents).tolist())


class Modes(NamedTuple):
    values: np.ndarray
    """Without the zero modes in which the whole fleet translates or turns. Any other motion that
    the law does not restore has a mode of exactly 0."""
    roots: tuple[tuple[str, ...], ...] = ()
    """The sets of followers that listen to nobody outside themselves."""
    lost: tuple[str, ...] = ()
    """Followers with no path to the group's leaders."""
    flexing: tuple[str, ...] = ()
    """The agents that can move with no link changing its length."""
    flat: bool = False
    """Whether the agents lie in a plane, out of which they are free to flex."""
    slow: bool = False
    """Whether the shape is only just flexible, or only just rigid, and so settles slowly."""
