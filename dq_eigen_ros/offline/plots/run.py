"""The picture of a run. A panel that would have nothing to show is left out.

The modes are drawn where the margin was least, and the four links that moved most are named. With
no poses, the trajectories leave out the motion of the whole fleet.
"""

import itertools
from collections import defaultdict
from pathlib import Path

from matplotlib.patches import Patch

from ...display.curves import Curves
from ...display.lengths import LinkLengths
from ...display.series import Row
from ...display.timeline import Timeline
from ...formation import Report, Settings
from ...formation.conclusion import Assessment
from ...formation.settings import UNKNOWN
from ...formation.verdict import severity
from ...formation.wording import link_name
from ..text import printable
from .canvas import BLUE, GREY, ORANGE, PALE_GREEN, saved_figure
from .modes import draw_modes
from .traces import MAX_LINKS, Trajectories, draw_lengths

SHADES = {
    "STABLE": PALE_GREEN,
    "DEGRADED": "#ffe9b0",
    "UNSTABLE": "#e0c8f0",
    "DISCONNECTED": "#f8c4c0",
    "NO_DATA": "#dddddd",
}


class RunPlot:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._curves, self._timeline = Curves(settings), Timeline(settings.rate)
        self._tightest: tuple[tuple[float, float], float, Report] | None = None
        self._trajectories, self._lengths = Trajectories(), LinkLengths(MAX_LINKS)
        self._worst_links: dict[tuple[str, str], float] = defaultdict(float)

    def add(self, row: Row, assessment: Assessment) -> None:
        report = assessment.report
        self._curves.add(row)
        self._timeline.add(row.time, report.status)
        self._trajectories.add(assessment)
        self._lengths.add(row.time, assessment)
        room = report.gain_margin, round(report.delay_margin, 6)
        judged = len(report.modes) and self._settings.control_law != UNKNOWN
        if judged and (self._tightest is None or room < self._tightest[0]):
            self._tightest = (room, row.time, report)
        if checked := [link for link in report.links if link.verifiable]:
            worst = max(checked, key=lambda link: severity(link, self._settings))
            self._worst_links[worst.agents] += severity(worst, self._settings) ** 2

    def save(self, name: str, path: Path, kind: str) -> None:
        pair = max(self._worst_links, key=self._worst_links.__getitem__, default=("", ""))
        panels = self._curves.panels(f"worst link, mostly\n{printable(link_name(pair)[:40])}")
        time = self._curves.times
        heights = ([2] if self._lengths else []) + [1] * len(panels)
        size = (15 if self._tightest else 10, max(7, 1.5 + 1.3 * sum(heights)))
        with saved_figure(path, kind, f"{name}: the formation over time", size) as figure:
            left = figure
            if self._tightest:
                left, right = figure.subfigures(1, 2, width_ratios=[2, 1])
                plan, side = right.subplots(2, height_ratios=[2, 1])
                plan.set_box_aspect(1)
                side.set_box_aspect(0.5)
                self._trajectories.draw(plan)
                draw_modes(side, self._tightest[2], self._settings, f" at {self._tightest[1]:g} s")
            column = left.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[
                :, 0
            ]
            if self._lengths:
                draw_lengths(column[0], self._lengths)
            for axes, (label, curves) in zip(column[-len(panels) :], panels, strict=True):
                for (text, values, limit), colour in zip(curves, (BLUE, ORANGE), strict=False):
                    axes.plot(time, values, color=colour, label=text, drawstyle="steps-post")
                    if limit:
                        axes.axhline(
                            limit, color=colour, linestyle=":", label=f"its limit, {limit:g}"
                        )
                low, top = axes.get_ylim()
                axes.set(ylabel=label, ylim=(min(low, -0.05 * top), top))
                if curves:
                    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
            self._shade(list(column))

    def _shade(self, column: list) -> None:
        timeline = self._timeline
        for status, spans in timeline.layers():
            for axes, (start, end) in itertools.product(column, spans.kept):
                axes.axvspan(start, end, color=SHADES[status.name], linewidth=0)
        is_checked = self._curves.links_checked
        note = "" if is_checked else "; links unchecked: made from poses, or on no loop"
        column[-1].set(
            xlim=(timeline.start, timeline.end), xlabel=f"time from the start of the bag (s){note}"
        )
        seen = {status.name for status, _ in timeline.layers()}
        key = [Patch(facecolor=c, edgecolor=GREY, label=s) for s, c in SHADES.items() if s in seen]
        spare = column[0].twinx()  # an axes has only one legend
        spare.set_axis_off()
        spare.legend(
            handles=key, ncols=len(key), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
        )
