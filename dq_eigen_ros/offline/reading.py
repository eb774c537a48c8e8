"""A bag's reports, for a Python program."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from ..formation import Report, Settings
from .extras import require


def read_bag(path: str | os.PathLike[str], settings: Settings) -> Iterator[tuple[float, Report]]:
    """The reports of `dq-eigen bag`, each with its time in s from the start of the bag.

    A file that is no bag is a ValueError, and so is a bag in which no topic matches the settings.
    A damaged bag is read as far as it can be, with a warning that says what is lost.
    """
    if not isinstance(settings, Settings):
        raise ValueError(f"expected Settings, got {settings!r:.80}")
    require("bags")
    from .bags.reader import Bag
    from .bags.replay import Replay
    from .bags.survey import nothing_matches

    bag = Bag(Path(path))

    def reports() -> Iterator[tuple[float, Report]]:
        is_first = True
        for time, conclusion in Replay(bag, settings, "/").conclusions():
            for damage in bag.damage if is_first else ():
                warnings.warn(f"{path}: {damage}", stacklevel=2)
            is_first = False
            yield time, conclusion.report
        if is_first:
            raise nothing_matches(bag, settings)

    return reports()
