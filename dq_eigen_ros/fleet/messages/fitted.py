"""The frames in which monitors publish their fitted poses.

They can come back on /tf, or in a bag. Read as inputs, they would vouch for the links that they
were made from, and keep a silent robot alive.
"""

from collections.abc import Iterable

from .cdr import Transform

FITTED_PREFIX = "formation_monitor/"


def without_fitted(transforms: Iterable[Transform]) -> list[Transform]:
    return [each for each in transforms if not each.child.startswith(FITTED_PREFIX)]
