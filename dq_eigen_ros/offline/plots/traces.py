"""The agents' paths and the links' lengths over a run."""

from typing import Any

import numpy as np

from ...display.lengths import LinkLengths
from ...display.places import Locator, Places, paths
from ...formation.conclusion import Assessment
from ...formation.wording import link_name
from ..text import printable
from ..thinning import Thinned
from .canvas import GREY

MAX_PLACES = 200_000  # of all agents together
MAX_LINKS = 200
NAMED_LINKS, NAMED_AGENTS = 4, 30


class Trajectories:
    def __init__(self) -> None:
        self._locator, self._places = Locator(), Thinned[Places]()

    def add(self, assessment: Assessment) -> None:
        limit = max(MAX_PLACES // max(len(assessment.report.agents), 30), 100)
        self._places.add(self._locator.locate(assessment), limit)

    def draw(self, axes: Any) -> None:
        by_agent = paths(self._places.kept)
        for name, path in by_agent.items():
            x, y, _ = np.transpose(path)
            (line,) = axes.plot(x, y, linewidth=0.8)
            axes.plot(x[-1], y[-1], "o", color=line.get_color(), markersize=5)
            if len(by_agent) <= NAMED_AGENTS:
                style = {"textcoords": "offset points", "fontsize": 8}
                axes.annotate(printable(name[:24]), (x[-1], y[-1]), (4, 4), **style)
        axes.set_title(f"Trajectories, {self._locator.view}", fontsize=10)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        axes.margins(0.1)


def draw_lengths(axes: Any, lengths: LinkLengths) -> None:
    """The links that have moved most are named."""
    ranked = lengths.ranked()
    for _, values in ranked[NAMED_LINKS:]:
        axes.plot(lengths.times, values, color=GREY, linewidth=0.4)
    for pair, values in ranked[:NAMED_LINKS]:
        label = printable(link_name(pair)[:40])
        axes.plot(lengths.times, values, linewidth=0.9, label=f" {label}")
    axes.set_ylabel("link lengths (m)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
