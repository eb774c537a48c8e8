"""The numbers behind the page's charts, as page.js reads them."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...algebra import Floats
from ...display.curves import Panel
from ...display.envelope import thinned
from ...display.places import Places, paths
from ..init.comparison import Comparison
from .labels import Labels
from .markup import significant, thousandths
from .outcome import Outcome
from .record import RunRecord

MAX_PATHS, NAMED_LINKS = 1000, 6
MAX_POINTS = 4500  # of one curve
MAX_OTHER_LENGTHS = 130_000  # points of all the links together that are not named


def charts(record: RunRecord, outcome: Outcome) -> dict[str, Any]:
    timeline = record.timeline
    return {
        "start": timeline.start,
        "end": timeline.end,
        "statuses": [
            [status.name, thousandths(np.ravel(spans.kept))] for status, spans in timeline.layers()
        ],
        "paths": _paths(record.places.kept, outcome.resets, record.drawing.labels),
        "lengths": _lengths(record),
        "panels": [_panel(record, panel) for panel in _panels(record) if panel.curves],
        "responses": [_response(each, record.drawing.labels) for each in outcome.comparisons],
    }


def _paths(
    samples: list[tuple[float, Places]], resets: Sequence[float], labels: Labels
) -> list[dict[str, Any]]:
    """The longest paths, by name. No line joins two runs."""
    places: list[Places] = []
    run = 0
    for time, each in samples:
        run, before = bisect_left(resets, time - 1e-6), run
        places += [{}, each] if run != before else [each]
    longest = sorted(paths(places).items(), key=lambda item: -len(item[1]))[:MAX_PATHS]
    columns = {name: np.transpose(path) for name, path in longest}
    return [
        {"name": labels.of([name])[0], "x": thousandths(x), "y": thousandths(y)}
        for name, (x, y, _) in sorted(columns.items())
    ]


def _lengths(record: RunRecord) -> dict[str, Any]:
    """The links that have moved most in detail, and the others as finely as there is room."""
    ranked = record.lengths.ranked()
    others = ranked[NAMED_LINKS:]

    def group(links: list[tuple[tuple[str, str], Floats]], limit: int) -> dict[str, Any]:
        if not links:
            return {"times": [], "curves": []}
        table = np.column_stack([values for _, values in links])
        times, table = thinned(record.lengths.times, table, limit)
        curves = [
            {"label": " - ".join(record.drawing.labels.of(pair)), "values": thousandths(values)}
            for (pair, _), values in zip(links, table.T, strict=True)
        ]
        return {"times": thousandths(times), "curves": curves}

    return {
        "named": group(ranked[:NAMED_LINKS], MAX_POINTS),
        "others": group(others, min(MAX_POINTS, MAX_OTHER_LENGTHS // max(len(others), 1))),
        "complete": record.lengths.complete,
    }


def _response(comparison: Comparison, labels: Labels) -> dict[str, Any]:
    agents, quantity, times, *curves = comparison
    return {
        "label": f"{' and '.join(labels.of(agents))}: {quantity}",
        "times": thousandths(times),
        **dict(zip(("commanded", "recorded", "fitted"), map(thousandths, curves), strict=True)),
    }


def _panels(record: RunRecord) -> list[Panel]:
    """Those of `--plot`, with both ends of the spectrum in the first."""
    first, *others = record.curves.panels()
    if first.curves:
        radius = record.curves.curve("spectral_radius", "largest eigenvalue")
        first = Panel("spectrum (connectivity 0 = split)", [*first.curves, radius])
    return [first, *others]


def _panel(record: RunRecord, panel: Panel) -> dict[str, Any]:
    """The last values are repeated at the run's end, since they hold until then."""
    table = np.column_stack([curve.values for curve in panel.curves])
    times, table = thinned(record.curves.times, table, MAX_POINTS)
    return {
        "label": panel.label.replace("\n", " "),
        "times": thousandths([*times, record.timeline.end]),
        "curves": [
            {"label": curve.label, "limit": curve.limit, "values": significant([*row, row[-1]])}
            for curve, row in zip(panel.curves, table.T, strict=True)
        ],
    }
