"""What a control law is given, and what it returns. A new law is one function between the two."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ..graph import Component, Flags
from ..settings import Settings


class Group(NamedTuple):
    """A connected component of two or more agents, some of which follow."""

    component: Component
    names: Sequence[str]
    leaders: Flags
    poses: Floats
    aligned: Floats
    """The edges' poses, as they enter the Laplacian."""
    spectrum: Floats
    """The standard parts of that Laplacian's eigenvalues."""
    settings: Settings

    def named(self, agents: Flags) -> tuple[str, ...]:
        return tuple(self.names[k] for k in np.flatnonzero(agents).tolist())


class Modes(NamedTuple):
    values: np.ndarray
    """Less those of moving as a whole. One that nothing restores is exactly 0."""
    roots: tuple[tuple[str, ...], ...] = ()
    """The sets of followers that listen to nobody outside themselves."""
    lost: tuple[str, ...] = ()
    """Followers with no path to the group's leaders."""
    flexing: tuple[str, ...] = ()
    flat: bool = False
    """Whether the agents lie in a plane, out of which they are free to flex."""
