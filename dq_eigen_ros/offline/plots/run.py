"""The picture of a run. A panel that would have nothing to show is left out."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.patches import Patch

from ...algebra import Floats
from ...display.layout import forecast_horizon
from ...display.series import Row
from ...formation import Report, Settings, Status
from ...formation.analysis import Assessment
from ...formation.verdict import severity
from ...formation.wording import link_name
from ..text import printable
from .canvas import BLUE, GREY, ORANGE, PALE_GREEN, saved_figure
from .modes import draw_modes
from .traces import LinkLengths, Trajectories

SHADES = {
    "STABLE": PALE_GREEN,
    "DEGRADED": "#ffe9b0",
    "UNSTABLE": "#e0c8f0",
    "DISCONNECTED": "#f8c4c0",
    "NO_DATA": "#dddddd",
}


class Curve(NamedTuple):
    label: str
    values: Floats
    """NaN where there is none."""
    limit: float | None = None


class RunPlot:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._rows: list[Row] = []
        self._tightest: tuple[tuple[float, float], float, Report] | None = None
        self._trajectories, self._lengths = Trajectories(), LinkLengths()
        self._worst_links: dict[tuple[str, str], float] = defaultdict(float)

    def add(self, row: Row, assessment: Assessment) -> None:
        report = assessment.report
        self._rows.append(row._replace(suspect_links="", weakest_cut="", reasons="", findings=""))
        self._trajectories.add(assessment)
        self._lengths.add(row.time, assessment)
        room = report.gain_margin, round(report.delay_margin, 6)
        if len(report.modes) and (self._tightest is None or room < self._tightest[0]):
            self._tightest = (room, row.time, report)
        if checked := [link for link in report.links if link.verifiable]:
            worst = max(checked, key=lambda link: severity(link, self._settings))
            self._worst_links[worst.agents] += severity(worst, self._settings) ** 2

    def save(self, name: str, path: Path, kind: str) -> None:
        panels = [
            (label, [c for c in curves if np.isfinite(c.values).any()])
            for label, curves in self._panels()
        ]
        panels = [panels[0], *(panel for panel in panels[1:] if panel[1])]
        time = np.array([row.time for row in self._rows])
        heights = [2] * bool(self._lengths) + [1] * len(panels)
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
                self._lengths.draw(column[0])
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
            self._shade(list(column), time)

    def _panels(self) -> Iterator[tuple[str, list[Curve]]]:
        settings = self._settings
        known = np.array([row.status != Status.NO_DATA.name for row in self._rows])
        checked = np.array([row.checked_links > 0 for row in self._rows])

        def curve(
            field: str, label: str, limit: float | None = None, shown: object = known
        ) -> Curve:
            values = np.array([getattr(row, field) for row in self._rows])
            return Curve(
                label, np.where(np.isfinite(values) & np.array(shown), values, np.nan), limit
            )

        connectivity = curve("algebraic_connectivity", "connectivity", settings.min_connectivity)
        yield "connectivity\n(0 = split)", [connectivity]
        swings = np.array([row.oscillation_period > 0 for row in self._rows])
        swing = curve("oscillation_amplitude", "amplitude", settings.max_oscillation, swings)
        yield "oscillation (m)", [swing]
        if limit := settings.min_separation:
            yield "separation (m)", [curve("separation", "closest two", limit)]
        if settings.weight_sigma:
            yield "connectivity\nrate (1/s)", [curve("connectivity_rate", "connectivity rate")]
        soon = np.array([s.time_to_disconnect <= forecast_horizon(settings) for s in self._rows])
        limit = settings.min_time_to_disconnect
        yield "time to\ndisconnect (s)", [curve("time_to_disconnect", "forecast", limit, soon)]
        if settings.control_delay or settings.control_period:
            yield "largest stable gain\n/ gain", [curve("gain_margin", "gain margin", 1.0)]
        else:
            margins = (
                curve("delay_margin", "longest delay"),
                curve("max_control_period", "longest period"),
            )
            yield f"margins (s)\nat gain {settings.gain:g}", list(margins)
        pair = max(self._worst_links, key=self._worst_links.__getitem__, default=("", ""))
        worst = f", mostly\n{printable(link_name(pair)[:40])}"
        yield (
            "position\nerror (m)",
            [
                curve(
                    "worst_translation_error",
                    f"worst link{worst}",
                    settings.max_translation_error,
                    checked,
                ),
                curve(
                    "worst_shape_error",
                    "worst shape error",
                    settings.max_shape_error,
                    known & bool(settings.target_formation),
                ),
            ],
        )
        yield (
            "rotation\nerror (rad)",
            [curve("worst_rotation_error", "worst link", settings.max_rotation_error, checked)],
        )

    def _shade(self, column: list, time: Floats) -> None:
        ends = np.append(time, time[-1] + 1 / self._settings.rate)
        for status, group in itertools.groupby(enumerate(self._rows), lambda item: item[1].status):
            span = [k for k, _ in group]
            for axes in column:
                axes.axvspan(ends[span[0]], ends[span[-1] + 1], color=SHADES[status], linewidth=0)
        unchecked = not any(row.checked_links for row in self._rows)
        note = "; links unchecked: made from poses, or on no loop" * unchecked
        column[-1].set(
            xlim=(ends.min(), ends.max()), xlabel=f"time from the start of the bag (s){note}"
        )
        seen = {row.status for row in self._rows}
        key = [Patch(facecolor=c, edgecolor=GREY, label=s) for s, c in SHADES.items() if s in seen]
        spare = column[0].twinx()  # an axes has only one legend
        spare.set_axis_off()
        spare.legend(
            handles=key, ncols=len(key), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
        )
