"""One report as page.js draws it."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ...display.layout import breaking_soon
from ...display.places import Locator, headings, target_places
from ...formation import Report, Settings, Status
from ...formation.conclusion import Assessment
from ...formation.control.spare_delay import spare_delay
from ...formation.findings import is_hint
from ...formation.settings import UNKNOWN
from ...formation.wording import metres
from .labels import Labels
from .markup import clipped, script_json, significant, thousandths

MAX_LINKS, MAX_EIGENVALUES, MAX_FINDINGS = 2000, 100, 6  # of one moment
MAX_DETAILED = 100  # agents in a fleet whose headings and targets are drawn
MAX_BLAMED = 8  # agents of one finding. One that concerns more is about the whole fleet.
MAX_DELAY_SEARCHES = 300  # in one run. Each takes some ms, and a distance law needs one a report.


class Drawing:
    def __init__(self, settings: Settings, locator: Locator) -> None:
        self._settings, self._locator = settings, locator
        self.labels = Labels()
        self._spare_delays: dict[bytes, float] = {}

    def moment(self, time: float, assessment: Assessment) -> bytes:
        """JSON of the report that was last located. A link is two indices into `agents`."""
        report = assessment.report
        index = {name: number for number, name in enumerate(report.agents)}
        places, adrift = self._locator.everyone(assessment)
        x, y, _ = np.reshape([places[name] for name in report.agents], (-1, 3)).T
        known = report.status != Status.NO_DATA
        unplaced = [name for name in report.agents if report.poses and name not in report.poses]
        alarms = [each for each in report.findings if not is_hint(each)]
        blamed = {name for f in alarms if len(f.agents) <= MAX_BLAMED for name in f.agents}
        cut_off = [name for group in report.components[1:] for name in group] if known else []
        content: dict[str, Any] = {
            "time": round(time, 3),
            "status": report.status.name,
            "agents": self.labels.of(report.agents),
            "x": thousandths(x),
            "y": thousandths(y),
            "adrift": [index[name] for name in dict.fromkeys([*adrift, *unplaced])],
            "cutOff": [index[name] for name in cut_off],
            "blamed": sorted(index[name] for name in blamed if name in index),
            "links": self._links(report, index),
            "linkCount": len(report.links),
            "figures": self._figures(report) if known else [],
            "eigenvalues": significant(report.eigenvalues[:MAX_EIGENVALUES, 0]) if known else [],
            "findings": [[f.code, clipped(f.text, 400)] for f in report.findings[:MAX_FINDINGS]],
            "findingCount": len(report.findings),
        }
        if known and len(index) <= MAX_DETAILED:
            turns, targets = headings(assessment, places), target_places(assessment, places)
            content["headings"] = _degrees([turns.get(name, math.nan) for name in index])
            content["targets"] = [[index[n], *thousandths(p[:2])] for n, p in targets.items()]
        return script_json(content).encode()

    def _links(self, report: Report, index: dict[str, int]) -> dict[str, list[int]]:
        breaking = set(breaking_soon(report, self._settings))
        links: dict[str, list[int]] = {}
        ranked = sorted(report.links, key=lambda k: (not k.suspect, k.agents not in breaking))
        for link in ranked[:MAX_LINKS]:
            kind = "agrees" if link.verifiable else "unchecked"
            kind = "suspect" if link.suspect else "breaking" if link.agents in breaking else kind
            links.setdefault(kind, []).extend(index[name] for name in link.agents)
        for each in report.findings:
            kind = {"oscillation": "swinging", "too_close": "close"}.get(each.code, "")
            if kind and len(each.agents) == 2 and index.keys() >= set(each.agents):
                links.setdefault(kind, []).extend(index[name] for name in each.agents)
        return links

    def _figures(self, report: Report) -> list[tuple[str, str]]:
        figures = [("Connectivity", f"{round(report.algebraic_connectivity, 12):.4g}")]
        if self._settings.control_law == UNKNOWN:
            figures.append(("Gain margin", "not judged"))
        elif report.links:
            margin = report.gain_margin
            shown = "unknown without a delay" if math.isinf(margin) else f"{margin:.3g}"
            figures += [("Gain margin", shown), *self._delay_to_spare(report)]
        if report.closest_pair:
            figures.append(("Closest two", metres(report.separation)))
        if report.shape_errors:
            figures.append(("Furthest from its target", metres(max(report.shape_errors.values()))))
        if report.attitude_errors:
            figures.append(
                ("Worst attitude error", f"{max(report.attitude_errors.values()):.2f} rad")
            )
        return figures

    def _delay_to_spare(self, report: Report) -> list[tuple[str, str]]:
        if not self._settings.control_period:
            spare = spare_delay(report, self._settings)
        else:
            key, known = np.round(report.modes, 3).tobytes(), self._spare_delays
            if key not in known and len(known) >= MAX_DELAY_SEARCHES:
                return []
            if key not in known:
                known[key] = spare_delay(report, self._settings)
            spare = known[key]
        shown = "none" if spare < 1e-9 else "any" if math.isinf(spare) else f"{spare:.3g} s"
        return [("Delay to spare", shown)]


def _degrees(angles: Collection[float]) -> list[int | None]:
    return [None if math.isnan(each) else round(math.degrees(each)) for each in angles]
