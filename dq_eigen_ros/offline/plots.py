"""Pictures of a formation and of a run."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .. import algebra
from ..algebra import Floats
from ..formation import Settings, Status
from ..formation.analysis import Assessment
from ..formation.layout import arrange
from .series import Sample
from .text import printable

MAX_LABELS = 40
BLUE, RED, ORANGE, GREY = "#0072b2", "#d62728", "#e69f00", "#8c8c8c"
SHADES = {
    "STABLE": "#e3f2e1",
    "DEGRADED": "#ffe9b0",
    "UNSTABLE": "#e0c8f0",
    "DISCONNECTED": "#f8c4c0",
    "NO_DATA": "#dddddd",
}
_NAME_STYLE = {
    "textcoords": "offset points",
    "horizontalalignment": "center",
    "bbox": {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5},
}


def file_format(path: Path) -> str:
    name = path.suffix.lstrip(".").lower()
    if name not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path}: a plot's name must end in a picture type, such as .png or .svg")
    return name


@contextlib.contextmanager
def _figure(path: Path, kind: str, title: str, size: tuple[float, float]) -> Iterator[Figure]:
    # Names are text, even with a $ in them.
    style = {"text.parse_math": False, "text.usetex": False, "font.size": 10}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(printable(title), fontweight="bold")
        yield figure
        figure.savefig(path, format=kind, dpi=120)


def plot_snapshot(assessment: Assessment, name: str, path: Path, kind: str) -> None:
    report = assessment.report
    with _figure(path, kind, f"{name}: {report.status.name}", (11, 5.5)) as figure:
        axes = figure.subplot_mosaic("fs;fd", width_ratios=[3, 2], height_ratios=[2, 1])
        _draw_formation(axes["f"], assessment)
        number, size = np.arange(1, len(report.agents) + 1), 5 if len(report.agents) < 60 else 1.5
        standard, dual = report.eigenvalues.T
        axes["s"].plot(number, standard, "o", color=GREY, markersize=size)
        for k, label, colour in [
            (1, f"algebraic connectivity {report.algebraic_connectivity:.3g}", ORANGE),
            (-1, f"spectral radius {report.spectral_radius:.3g}", BLUE),
        ]:
            axes["s"].plot(number[k], standard[k], "o", color=colour, markersize=8, label=label)
        axes["s"].set(title="Eigenvalues of the Laplacian", ylabel="standard part")
        axes["s"].set_ylim(top=1.35 * report.spectral_radius)  # room for the legend
        axes["s"].legend(loc="upper left")
        axes["d"].plot(number, dual, "o", color=GREY, markersize=size)
        reach = max(1.2 * np.abs(dual).max(), 1e-3)  # rounding noise should look like zero
        axes["d"].set(
            xlabel="eigenvalue, from the lowest", ylabel="dual part", ylim=(-reach, reach)
        )
        for key in "sd":
            axes[key].xaxis.set_major_locator(MaxNLocator(integer=True))
            axes[key].grid(alpha=0.3)


def _flattened(position: Floats) -> tuple[Floats, str]:
    """The positions in the x-y plane, or in their own plane if that is far from it."""
    centred = position - position.mean(axis=0)
    spread, directions = np.linalg.eigh(centred.T @ centred)
    if centred[:, 2] @ centred[:, 2] <= spread[0] + 0.3 * spread[1] + 1e-9:
        return position[:, :2], "seen from above"
    return centred @ directions[:, :0:-1], "seen on their best-fit plane"


def _draw_formation(axes: Any, assessment: Assessment) -> None:
    report = assessment.report
    points, view = _flattened(algebra.to_pose(arrange(assessment, {}))[0])
    where = dict(zip(report.agents, points, strict=True))
    few = len(points) <= MAX_LABELS
    for label, colour, style, width, links in [
        ("link agrees", BLUE, "-", 1, [k for k in report.links if k.verifiable and not k.suspect]),
        ("link unverifiable", GREY, "--", 1, [k for k in report.links if not k.verifiable]),
        ("link suspect", RED, "-", 2.5, [k for k in report.links if k.suspect]),
    ]:
        if links:
            lines = LineCollection([[where[name] for name in link.agents] for link in links])
            lines.set(color=colour, linestyle=style, linewidth=width * (1.3 if few else 0.5))
            lines.set_label(f"{label} ({len(links)})")
            axes.add_collection(lines)
    main = set(report.components[0])
    for label, colour, names in [
        ("agent", "black", main - {*report.critical_agents}),
        ("critical agent: its loss splits the fleet", ORANGE, main & {*report.critical_agents}),
        ("agent cut off (drawn aside)", RED, where.keys() - main),
    ]:
        if names:
            x, y = np.transpose([where[name] for name in sorted(names)])
            axes.scatter(x, y, 45 if few else 2, colour, zorder=3, label=f"{label} ({len(names)})")
    for name in report.agents if few else ():
        axes.annotate(printable(name[:24]), where[name], (0, 9), **_NAME_STYLE)
    axes.set(title=f"Estimated positions, {view}", xlabel="m", ylabel="m")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.12)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False)


def plot_series(
    samples: Sequence[Sample], settings: Settings, name: str, path: Path, kind: str
) -> None:
    time = np.array([sample.time for sample in samples])
    known = np.array([sample.status != Status.NO_DATA.name for sample in samples])

    def draw(axes: Any, field: str, label: str, colour: str, limit: float | None = None) -> None:
        values = np.array([getattr(sample, field) for sample in samples])
        values = np.where(known & np.isfinite(values), values, np.nan)
        axes.plot(time, values, color=colour, label=label, drawstyle="steps-post")
        if limit is not None:
            axes.axhline(limit, color=colour, linestyle=":", label=f"its limit, {limit:g}")

    timed = bool(settings.control_delay or settings.control_period)
    with _figure(path, kind, f"{name}: the formation over time", (11, 7.5)) as figure:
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
