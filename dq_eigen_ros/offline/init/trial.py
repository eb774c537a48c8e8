"""What a set of settings makes of the bag."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...formation import Settings, Status
from ...formation.wording import listing
from ..bags.reader import Bag
from ..bags.replay import Replay
from ..thinning import Thinned

MAX_KEPT = 2000  # reports' margins
LAST = 0.2  # of the run, in which a fleet is nearest to the shape that it settles in


class Trial:
    def __init__(self, bag: Bag, settings: Settings, namespace: str) -> None:
        self.settings = settings
        self._statuses: Counter[Status] = Counter()
        self._codes: Counter[str] = Counter()
        self._texts: dict[str, str] = {}
        margins = Thinned[tuple[float, float]]()
        for _, (report, *_) in Replay(bag, settings, namespace).assessments():
            self._statuses[report.status] += 1
            texts = {each.code: each.text for each in reversed(report.findings)}
            self._codes.update(texts.keys())
            self._texts = texts | self._texts  # the first of each
            if report.links and len(report.modes):
                margins.add((report.gain_margin, report.delay_margin), MAX_KEPT)
        self._margins = np.array(margins.kept).reshape(-1, 2)

    @property
    def suspect_share(self) -> float:
        """Of the reports, those with a suspect link."""
        return self._codes["suspect_link"] / max(self._statuses.total(), 1)

    def lines(self, knows_gain: bool, knows_delay: bool) -> Iterator[str]:
        """The verdicts, the commonest findings, the margin, and the gain to stay under."""
        total, settings = self._statuses.total(), self.settings
        shares = [
            f"{status.name} {count / total:.0%}" for status, count in self._statuses.most_common()
        ]
        yield f"With this file, the bag's reports are {listing(shares)}."
        for code, count in self._codes.most_common(3):
            yield f"  In {count / total:.1%}: {self._texts[code]} [{code}]"
        if not len(self._margins):
            return
        settled = self._margins[-max(round(LAST * len(self._margins)), 1) :]
        margin, delay = np.sort(settled, axis=0)[len(settled) // 2].tolist()
        limit = margin * settings.gain
        if not knows_delay:
            if knows_gain:
                yield f"The delay is not known. At this gain it must be under {delay:.3g} s."
        elif not math.isfinite(margin):
            yield "With no delay and no period, no gain is too high."
        elif not knows_gain:
            law = settings.control_law.replace("_", " ")
            yield f"The gain is not known. If your law is {law}, keep it under {limit:.3g}."
        else:
            gain = settings.gain
            yield f"Gain margin: {margin:.3g}. Keep the gain under {limit:.3g}; it is {gain:g}."
            if (least := self._margins[:, 0].min()) < 0.9 * margin:
                yield f"That is at the end of the run. On the way, the margin fell to {least:.3g}."
