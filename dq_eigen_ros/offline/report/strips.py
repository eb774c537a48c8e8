"""The bars that show when a status or a finding held, and their time axis."""

import math
from collections.abc import Sequence

from ...display.timeline import Spans, Timeline


def status_strip(timeline: Timeline, resets: Sequence[float]) -> str:
    marks = Spans()
    for time in resets:
        marks.add(time, time)
    layers = [(status.name, spans) for status, spans in timeline.layers()]
    return strip(timeline, [*layers, ("reset", marks)])


def strip(timeline: Timeline, layers: Sequence[tuple[str, Spans]]) -> str:
    """Spans by their CSS class. The outline keeps even the shortest one visible."""
    shapes = "".join(
        f'<path class="{name}" d="'
        + "".join(f"M{start:.3f} 0H{end:.3f}V1H{start:.3f}Z" for start, end in spans.kept)
        + '"/>'
        for name, spans in layers
        if spans.kept
    )
    box = f"{timeline.start:.3f} 0 {timeline.end - timeline.start:.3f} 1"
    return f'<svg class="strip" viewBox="{box}" preserveAspectRatio="none">{shapes}</svg>'


def time_axis(timeline: Timeline) -> str:
    """Up to six round times, to go under a strip."""
    start, length = timeline.start, timeline.end - timeline.start
    unit = 10.0 ** math.floor(math.log10(length / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10) if length / (unit * factor) <= 6)
    end = start + 0.97 * length  # a later label would stick out
    times = (k * step for k in range(math.ceil(start / step), math.ceil(end / step)))
    ticks = "".join(
        f'<span style="left:{(time - start) / length:.2%}">{time:.10g} s</span>' for time in times
    )
    return f'<div class="axis">{ticks}</div>'
