"""A run as an animated GIF: the formation, beside its connectivity and the forecast."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ...display.layout import forecast_horizon
from ...display.series import Row
from ...formation import Settings, Status
from ...formation.conclusion import Assessment
from ..text import printable
from ..thinning import Thinned
from .canvas import BLUE, ORANGE, RED, plain_text
from .formation import draw_formation, plan_view
from .run import SHADES

MAX_FRAMES = 150
FRAME_TIME = 130  # ms


class RunAnimation:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._frames = Thinned[tuple[float, Assessment]]()

    def add(self, row: Row, assessment: Assessment) -> None:
        self._frames.add((row.time, assessment), MAX_FRAMES)

    def save(self, name: str, path: Path, kind: str) -> None:
        with plain_text():
            pictures = list(self._pictures(name))
        # One palette for all, so that the file holds only what changes from frame to frame.
        # It is made from a picture of each status, so that even a brief one has its own colour.
        statuses = (assessment.report.status for _, assessment in self._frames.kept)
        few = np.vstack([*map(np.asarray, dict(zip(statuses, pictures, strict=True)).values())])
        palette = Image.fromarray(few).quantize(64, Image.MAXCOVERAGE)
        first, *rest = (picture.quantize(palette=palette, dither=0) for picture in pictures)
        first.save(path, "GIF", save_all=True, append_images=rest, duration=FRAME_TIME, loop=0)

    def _pictures(self, name: str) -> Iterator[Image.Image]:
        figure = Figure(figsize=(9, 4.2), dpi=90)
        canvas, settings = FigureCanvasAgg(figure), self._settings
        plan = figure.add_axes((0.02, 0.04, 0.46, 0.74))
        level, forecast = (figure.add_axes((0.58, low, 0.4, 0.28)) for low in (0.5, 0.13))
        heading = figure.text(0.02, 0.93, "", fontsize=14, fontweight="bold")
        reason = figure.text(0.02, 0.89, "", verticalalignment="top")

        frames = self._frames.kept
        time, reports = [t for t, _ in frames], [a.report for _, a in frames]
        horizon = forecast_horizon(settings)
        curves = [
            (level, "connectivity", BLUE, [report.algebraic_connectivity for report in reports]),
            (
                forecast,
                "time to\ndisconnect (s)",
                ORANGE,
                [min(r.time_to_disconnect, horizon) for r in reports],
            ),
        ]
        lines = []
        for axes, label, colour, values in curves:
            lines.append(axes.plot([], [], color=colour, linewidth=2)[0])
            top = 1.1 * max(values) or 1.0
            axes.set(xlim=(time[0], time[-1] + 1e-3), ylim=(-0.05 * top, top), ylabel=label)
        forecast.set_xlabel(f"{printable(name)}, time (s)")
        if settings.min_time_to_disconnect:
            forecast.axhline(settings.min_time_to_disconnect, color=RED, linestyle=":")

        places = [plan_view(a)[0] if a.report.agents else np.zeros((1, 2)) for _, a in frames]
        low, high = np.vstack(places).min(axis=0) - 1, np.vstack(places).max(axis=0) + 1
        middle, reach = (low + high) / 2, max((high - low) / [1.33, 1]) / 2 * np.array([1.33, 1])
        for count, (_, assessment) in enumerate(frames, 1):
            report = assessment.report
            plan.clear()
            if report.status != Status.NO_DATA:
                draw_formation(plan, assessment, settings)
            xlim, ylim = np.transpose([middle - reach, middle + reach])
            plan.set(
                xlim=xlim, ylim=ylim, xticks=[], yticks=[], facecolor=SHADES[report.status.name]
            )
            heading.set_text(report.status.name)
            reason.set_text(textwrap.fill(printable("".join(report.reasons[:1])), 115, max_lines=2))
            for line, (*_, values) in zip(lines, curves, strict=True):
                line.set_data(time[:count], values[:count])
            canvas.draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
