"""The controller's modes, inside the region in which its loop is stable."""

from typing import Any

import numpy as np

from ...formation import Report, Settings
from ...formation.control.loop import Loop, stable_factors
from .canvas import BLUE, GREEN, PALE_GREEN, RED


def draw_modes(axes: Any, report: Report, settings: Settings, when: str = "") -> None:
    loop, modes = Loop.of(settings), report.modes
    reach = float(np.abs(modes).max(initial=0.0)) or 1.0
    reach *= 1.2 * (report.gain_margin if 1 < report.gain_margin < 2 else 1.0)  # with a near edge

    # Each size of mode has its crossover, and is stable within the phase margin there.
    coarse = loop.frequencies()
    frequency = np.geomspace(coarse[0], coarse[-1], 20 * len(coarse))
    size, margin = loop.response(frequency)
    edge = np.minimum(size, 9 * reach) * np.exp(1j * np.clip(margin, 0, np.pi))
    edge, margin = np.append(edge, abs(edge[-1])), np.append(margin, 0.0)  # an open region closes
    outline = np.concatenate([edge, edge[::-1].conj()])
    axes.fill(outline.real, outline.imag, facecolor=PALE_GREEN, label="stable")
    outline[np.append(margin, margin[::-1]) < -0.01] = np.nan
    axes.plot(outline.real, outline.imag, color=GREEN, linewidth=1)

    def is_stable(mode: complex) -> bool:
        upper = np.array([complex(mode.real, abs(mode.imag))])
        return bool(mode) and any(low < 1 < high for low, high in stable_factors(loop, upper))

    inside = np.array([is_stable(mode) for mode in modes], dtype=bool)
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
    axes.set_title(f"Modes{when}: gain margin {margin_text}\n{report.model}", fontsize=10)
    axes.legend(loc="upper right", fontsize=8)
