"""The controller's modes, inside the region in which its loop is stable."""

from typing import Any

import numpy as np

from ...algebra import Floats
from ...formation import Report, Settings
from ...formation.control.boundary import slots_are_stable, stable_factors, unstable_sizes
from ...formation.control.loop import Loop, declared_loops
from ...formation.settings import UNKNOWN
from .canvas import BLUE, GREEN, PALE_GREEN, RED

RAYS, RINGS = 181, 200  # of the polar grid over the upper half plane, on which the region is drawn


def _depth(loops: list[Loop], angles: Floats, sizes: Floats) -> Floats:
    """How far along its ray each mode lies inside the stable region; negative outside it."""
    depth = np.full((len(angles), len(sizes)), sizes[-1])
    for loop in loops:
        for row, intervals in zip(depth, unstable_sizes(loop, tuple(angles)), strict=True):
            starts, ends = intervals.T[..., None]
            np.minimum(row, np.maximum(starts - sizes, sizes - ends).min(axis=0), out=row)
    return depth.clip(-sizes[-1])


def _draw_region(axes: Any, loops: list[Loop], reach: float) -> None:
    angles, sizes = np.linspace(0, 0.5, RAYS), np.linspace(1e-6, 2, RINGS) * reach
    upper = _depth(loops, angles, sizes)
    if not all(map(slots_are_stable, loops)) or upper.max() <= 0:
        return
    depth = np.concatenate([upper[:0:-1], upper])
    points = np.exp(2j * np.pi * np.append(-angles[:0:-1], angles))[:, None] * sizes
    axes.contourf(points.real, points.imag, depth, [0, np.inf], colors=[PALE_GREEN])
    if depth.min() < 0:
        axes.contour(points.real, points.imag, depth, [0], colors=[GREEN], linewidths=1)
    axes.fill([], [], facecolor=PALE_GREEN, label="stable")


def draw_modes(axes: Any, report: Report, settings: Settings, when: str = "") -> None:
    loops, modes, judged = declared_loops(settings), report.modes, settings.control_law != UNKNOWN
    reach = float(np.abs(modes).max(initial=0.0)) or 1.0
    reach *= 1.2 * (report.gain_margin if 1 < report.gain_margin < 2 else 1.0)  # with a near edge
    if judged:
        _draw_region(axes, loops, reach)

    def is_stable(mode: complex) -> bool:
        upper = np.array([complex(mode.real, abs(mode.imag))])
        return bool(mode) and any(low < 1 < high for low, high in stable_factors(loops, upper))

    inside = np.array([not judged or is_stable(mode) for mode in modes], dtype=bool)
    for label, colour, chosen in [("mode", BLUE, inside), ("mode, not stable", RED, ~inside)]:
        if chosen.any():
            points = modes[chosen].real, modes[chosen].imag
            axes.scatter(*points, 25, colour, zorder=3, label=f"{label} ({chosen.sum()})")
    height = max(0.25 * reach, 1.2 * np.abs(modes.imag).max(initial=0.0))
    axes.set(
        xlim=(-0.1 * reach, reach),
        ylim=(-height, height),
        xlabel="real part",
        ylabel="imaginary part",
    )
    margin_text = "unlimited" if np.isinf(report.gain_margin) else f"{report.gain_margin:.3g}"
    margin_text = margin_text if judged else "not judged"
    axes.set_title(f"Modes{when}: gain margin {margin_text}\n{report.model}", fontsize=10)
    axes.legend(loc="upper right", fontsize=8)
