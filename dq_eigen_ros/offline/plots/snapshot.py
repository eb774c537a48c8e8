"""The picture of one formation and its spectrum."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...formation import Settings
from ...formation.conclusion import Assessment
from .canvas import BLUE, GREY, ORANGE, saved_figure
from .formation import draw_formation
from .modes import draw_modes


def plot_snapshot(
    assessment: Assessment, settings: Settings, name: str, path: Path, kind: str
) -> None:
    report = assessment.report
    with saved_figure(path, kind, f"{name}: {report.status.name}", (11, 7)) as figure:
        axes = figure.subplot_mosaic("fs;fd;fm", width_ratios=[3, 2], height_ratios=[2, 1, 2.5])
        draw_modes(axes["m"], report, settings)
        view = draw_formation(axes["f"], assessment, settings)
        axes["f"].set(title=f"Estimated positions, {view}", xlabel="m", ylabel="m")
        axes["f"].set_aspect("equal", "datalim")
        axes["f"].margins(0.12)
        axes["f"].legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False)
        if report.left_out:
            axes["s"].remove()
            axes["d"].remove()
            return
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
