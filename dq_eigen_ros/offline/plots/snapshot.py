"""The picture of one formation and its spectrum."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ... import algebra
from ...algebra import Floats
from ...formation import Settings
from ...formation.analysis import Assessment
from ...formation.layout import arrange
from ..text import printable
from .canvas import BLUE, GREEN, GREY, ORANGE, RED, saved_figure
from .modes import draw_modes

MAX_LABELS = 40
_ARROW_STYLE = {"angles": "xy", "scale_units": "xy", "scale": 1, "color": GREEN, "zorder": 2.5}
_NAME_STYLE = {
    "textcoords": "offset points",
    "horizontalalignment": "center",
    "bbox": {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5},
}


def plot_snapshot(
    assessment: Assessment, settings: Settings, name: str, path: Path, kind: str
) -> None:
    report = assessment.report
    with saved_figure(path, kind, f"{name}: {report.status.name}", (11, 7)) as figure:
        axes = figure.subplot_mosaic("fs;fd;fm", width_ratios=[3, 2], height_ratios=[2, 1, 2.5])
        draw_modes(axes["m"], report, settings)
        _draw_formation(axes["f"], assessment, settings)
        number, size = np.arange(1, len(report.agents) + 1), 5 if len(report.agents) < 60 else 1.5
        standard, dual = report.eigenvalues.T
        axes["s"].plot(number, standard, "o", color=GREY, markersize=size)
        for k, label, colour in [
            (1, f"algebraic connectivity {report.algebraic_connectivity:.3g}", ORANGE),
            (-1, f"spectral radius {report.spectral_radius:.3g}", BLUE),
        ]:
            axes["s"].plot(number[k], standard[k], "o", color=colour, markersize=8, label=label)
        axes["s"].set(title="Eigenvalues of the Laplacian", ylabel="standard part")
        axes["s"].set_ylim(top=1.6 * report.spectral_radius)  # room for the legend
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


def _draw_formation(axes: Any, assessment: Assessment, settings: Settings) -> None:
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
    if arrows := assessment.arrows(settings):
        tail, head = np.transpose([[where[name] for name in pair] for pair in arrows], (1, 0, 2))
        axes.quiver(*(tail + 0.45 * (head - tail)).T, *(0.25 * (head - tail)).T, **_ARROW_STYLE)
        axes.plot([], [], ">", color=GREEN, label=f"listens one way ({len(arrows)})")
    if settings.leaders:
        x, y = np.transpose([where[name] for name in settings.leaders])
        axes.scatter(x, y, 420, GREEN, marker="*", zorder=2, label=f"leader ({len(x)})")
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
