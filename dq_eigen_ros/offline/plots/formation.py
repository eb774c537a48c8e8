"""The agents and their links, drawn on a plane."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from ... import algebra
from ...algebra import Floats
from ...display.layout import arrange, breaking_soon, gradient_arrows, one_way_links
from ...formation import Settings
from ...formation.conclusion import Assessment
from ..text import printable
from .canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

MAX_LABELS = 40
_ARROW_STYLE = {"angles": "xy", "scale_units": "xy", "scale": 1, "zorder": 2.5}
_NAME_STYLE = {
    "fontsize": 8,
    "textcoords": "offset points",
    "horizontalalignment": "center",
    "bbox": {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.5},
}


def plan_view(assessment: Assessment) -> tuple[Floats, Floats, str]:
    """Positions and gradient arrows in the x-y plane, or in their own if that is far from it."""
    poses = arrange(assessment)
    position, arrows = algebra.translation_of(poses), gradient_arrows(assessment.report, poses)
    centred = position - position.mean(axis=0)
    spread, directions = np.linalg.eigh(centred.T @ centred)
    if centred[:, 2] @ centred[:, 2] <= spread[0] + 0.3 * spread[1] + 1e-9:
        return position[:, :2], arrows[:, :2], "seen from above"
    plane = directions[:, :0:-1]
    return centred @ plane, arrows @ plane, "seen on their best-fit plane"


def draw_formation(axes: Any, assessment: Assessment, settings: Settings) -> str:
    """Returns from where it is seen."""
    report, (points, gradient, view) = assessment.report, plan_view(assessment)
    where = dict(zip(report.agents, points, strict=True))
    few, links = len(points) <= MAX_LABELS, report.links
    for label, colour, style, width, pairs in [
        ("link agrees", BLUE, "-", 1, [k.agents for k in links if k.verifiable and not k.suspect]),
        ("link unverifiable", GREY, "--", 1, [k.agents for k in links if not k.verifiable]),
        ("link about to break", ORANGE, "-", 3, breaking_soon(report, settings)),
        ("link suspect", RED, "-", 2.5, [k.agents for k in links if k.suspect]),
    ]:
        if pairs:
            lines = LineCollection([[where[name] for name in pair] for pair in pairs])
            lines.set(color=colour, linestyle=style, linewidth=width * (1.3 if few else 0.5))
            lines.set_label(f"{label} ({len(pairs)})")
            axes.add_collection(lines)
    if arrows := one_way_links(assessment, settings):
        tail, head = np.transpose([[where[name] for name in pair] for pair in arrows], (1, 0, 2))
        span = head - tail
        axes.quiver(*(tail + 0.45 * span).T, *(0.25 * span).T, color=GREEN, **_ARROW_STYLE)
        axes.plot([], [], ">", color=GREEN, label=f"listens one way ({len(arrows)})")
    if gradient.any():
        axes.quiver(*points.T, *gradient.T, color=PURPLE, width=0.008, **_ARROW_STYLE)
        axes.plot([], [], ">", color=PURPLE, label="way to more connectivity")
    if leaders := [where[name] for name in settings.leaders if name in where]:
        x, y = np.transpose(leaders)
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
    return view
