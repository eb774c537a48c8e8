"""The picture of a run."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from ...formation import Settings, Status
from ...formation.series import Sample
from .canvas import BLUE, GREY, ORANGE, saved_figure

LINK_ERRORS = ("worst_translation_error", "worst_rotation_error")
SHADES = {
    "STABLE": "#e3f2e1",
    "DEGRADED": "#ffe9b0",
    "UNSTABLE": "#e0c8f0",
    "DISCONNECTED": "#f8c4c0",
    "NO_DATA": "#dddddd",
}


def plot_series(
    samples: Sequence[Sample], settings: Settings, name: str, path: Path, kind: str
) -> None:
    time = np.array([sample.time for sample in samples])
    known = np.array([sample.status != Status.NO_DATA.name for sample in samples])
    checked = np.array([sample.checked_links > 0 for sample in samples])

    def draw(axes: Any, field: str, label: str, colour: str, limit: float | None = None) -> None:
        values = np.array([getattr(sample, field) for sample in samples])
        shown = checked if field in LINK_ERRORS else known
        values = np.where(shown & np.isfinite(values), values, np.nan)
        if field in LINK_ERRORS and not checked.any():
            note = "links unchecked: made from poses, or on no loop"
            axes.plot([], [], " ", label=note.replace(": ", ":\n"))
            return
        axes.plot(time, values, color=colour, label=label, drawstyle="steps-post")
        if limit is not None:
            axes.axhline(limit, color=colour, linestyle=":", label=f"its limit, {limit:g}")

    timed = bool(settings.control_delay or settings.control_period)
    with saved_figure(path, kind, f"{name}: the formation over time", (11, 7.5)) as figure:
        panels = link, margin, distance, angle = figure.subplots(
            4, sharex=True, height_ratios=[3, 2, 2, 2]
        )
        draw(link, "algebraic_connectivity", "connectivity", BLUE, settings.min_connectivity)
        link.set_ylabel("algebraic connectivity\n(0 = split)")
        if timed:
            draw(margin, "gain_margin", "gain margin", BLUE, 1.0)
        else:
            draw(margin, "delay_margin", "longest delay", BLUE)
            draw(margin, "max_control_period", "longest period", ORANGE)
        margin.set_ylabel(
            "largest stable gain\n/ gain" if timed else f"margins (s)\nat gain {settings.gain:g}"
        )
        draw(
            distance, "worst_translation_error", "worst link", BLUE, settings.max_translation_error
        )
        if settings.target_formation:
            draw(
                distance, "worst_shape_error", "worst shape error", ORANGE, settings.max_shape_error
            )
        distance.set_ylabel("position\nerror (m)")
        draw(angle, "worst_rotation_error", "worst link", BLUE, settings.max_rotation_error)
        angle.set(ylabel="rotation\nerror (rad)", xlabel="time from the start of the bag (s)")

        ends = np.append(time, time[-1] + 1 / settings.rate)
        for status, group in itertools.groupby(enumerate(samples), lambda item: item[1].status):
            rows = [row for row, _ in group]
            for axes in panels:
                axes.axvspan(ends[rows[0]], ends[rows[-1] + 1], color=SHADES[status], linewidth=0)
        for axes in panels:
            top = 1.08 * axes.get_ylim()[1]
            axes.set(xlim=(ends.min(), ends.max()), ylim=(-0.05 * top, top))
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        seen = {sample.status for sample in samples}
        key = [Patch(facecolor=c, edgecolor=GREY, label=s) for s, c in SHADES.items() if s in seen]
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.4), "frameon": False}
        spare = angle.twinx()  # an axes has only one legend
        spare.set_axis_off()
        spare.legend(handles=key, ncols=len(key), **below)
