"""What a set of settings makes of the bag."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ...algebra import Complexes
from ...formation import Settings, Status
from ...formation.settings import DISTANCE_LAWS
from ...formation.wording import listing
from ..bags.reader import Bag
from ..bags.replay import Replay
from ..thinning import Thinned

MAX_KEPT = 2000  # reports' margins
# A share of the run. In the last such part a fleet is nearest to the shape that it settles in, and
# a graph that lasts this long is one that the fleet has to be stable on.
LASTING_SHARE = 0.2


class Margin(NamedTuple):
    gain_margin: float
    modes: Complexes


class Trial:
    def __init__(self, bag: Bag, settings: Settings, namespace: str) -> None:
        self.settings = settings
        self.separation = math.inf
        """The least distance between any two robots, in m."""
        self._statuses: Counter[Status] = Counter()
        self._codes: Counter[str] = Counter()
        self._texts: dict[str, str] = {}
        margins = Thinned[Margin]()
        for _, conclusion in Replay(bag, settings, namespace).conclusions():
            report = conclusion.brief
            self._statuses[report.status] += 1
            texts = {each.code: each.text for each in reversed(report.findings)}
            self._codes.update(texts.keys())
            self._texts = texts | self._texts  # the first of each
            if report.closest_pair:
                self.separation = min(self.separation, report.separation)
            if report.links and len(report.modes) and not math.isnan(report.gain_margin):
                margins.add(Margin(report.gain_margin, report.modes), MAX_KEPT)
        self._margins = margins.kept

    @property
    def suspect_share(self) -> float:
        """Of the reports, those with a suspect link."""
        return self._codes["suspect_link"] / max(self._statuses.total(), 1)

    @property
    def margin(self) -> Margin | None:
        """The margin at the end of the run, or that of a graph on the way that had a lower one.

        A distance law's margin changes with the shape, and only the settled shape counts.
        """
        count = max(round(LASTING_SHARE * len(self._margins)), 1)
        every, last = (
            sorted(margins, key=lambda each: each.gain_margin)
            for margins in (self._margins, self._margins[-count:])
        )
        if not every:
            return None
        if self.settings.control_law in DISTANCE_LAWS:
            return last[count // 2]
        return min(last[count // 2], every[count - 1], key=lambda each: each.gain_margin)

    @property
    def least_margin(self) -> float:
        return min(each.gain_margin for each in self._margins)

    def lines(self) -> Iterator[str]:
        """The verdicts and the commonest findings."""
        total = self._statuses.total()
        shares = [
            f"{status.name} {count / total:.0%}" for status, count in self._statuses.most_common()
        ]
        yield f"With this file, the bag's reports are {listing(shares)}."
        for code, count in self._codes.most_common(3):
            yield f"  In {count / total:.1%}: {self._texts[code]} [{code}]"
