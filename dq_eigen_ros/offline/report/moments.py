"""The reports that the slider can land on: as many as fit the page, and the bad ones first."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...display.layout import breaking_soon
from ...display.places import Locator
from ...formation import Report, Settings, Status
from ...formation.conclusion import Assessment
from ...formation.settings import UNKNOWN
from .markup import clipped, label, script_json, significant, thousandths

MAX_BYTES = 3_000_000  # of all moments together
MAX_LINKS, MAX_EIGENVALUES, MAX_FINDINGS = 2000, 100, 6  # of one moment


class Moment(NamedTuple):
    number: int
    """Of its report, counted from 0."""
    badness: tuple[float, ...]
    json: bytes


class Moments:
    """Cuts the run into equal stretches, and keeps the worst report of each.

    When they outgrow `MAX_BYTES`, the stretches become twice as long. Pinned reports are kept
    besides, in up to a third of that room.
    """

    def __init__(self) -> None:
        self._worst: dict[int, Moment] = {}  # by stretch
        self._pinned: list[Moment] = []
        self._bytes = self._pinned_bytes = 0
        self._count, self._stride = 0, 1
        self._latest: Callable[[], dict[str, Any]] = dict

    def add(self, report: Report, describe: Callable[[], dict[str, Any]], pin: bool) -> None:
        """`describe` is called only if the report is kept, and never after the next is added."""
        number, badness = self._count, _badness(report)
        self._count, self._latest = number + 1, describe
        rival = self._worst.get(number // self._stride)
        if pin and self._pinned_bytes < MAX_BYTES / 3:
            self._pinned.append(Moment(number, badness, script_json(describe()).encode()))
            self._pinned_bytes += len(self._pinned[-1].json)
        elif rival is None or badness > rival.badness:
            self._keep(Moment(number, badness, script_json(describe()).encode()))
        while self._bytes + self._pinned_bytes > MAX_BYTES and len(self._worst) > 1:
            moments, self._worst, self._bytes = self._worst.values(), {}, 0
            self._stride *= 2
            for moment in moments:
                self._keep(moment)

    def _keep(self, moment: Moment) -> None:
        stretch = moment.number // self._stride
        rival = self._worst.get(stretch)
        if rival is None or moment.badness > rival.badness:
            self._worst[stretch] = moment
            self._bytes += len(moment.json) - (len(rival.json) if rival else 0)

    def json(self) -> str:
        """An array of the kept reports and the last one, in the order of time."""
        kept = {each.number: each.json.decode() for each in (*self._worst.values(), *self._pinned)}
        kept[self._count - 1] = script_json(self._latest())
        return f"[{','.join(kept[number] for number in sorted(kept))}]"


def _badness(report: Report) -> tuple[float, ...]:
    """By status, then by findings, and then by a tenth less connectivity."""
    weakness = -round(10 * np.log(report.algebraic_connectivity + 1e-9))
    return -report.status, len(report.findings), weakness


def describe(
    time: float, assessment: Assessment, locator: Locator, settings: Settings
) -> dict[str, Any]:
    """One report as page.js draws it. Links are flat lists of indices into `agents`, two each."""
    report = assessment.report
    index = {name: number for number, name in enumerate(report.agents)}
    places, adrift = locator.everyone(assessment)
    x, y, _ = np.reshape([places[name] for name in report.agents], (-1, 3)).T
    breaking = set(breaking_soon(report, settings))
    links: dict[str, list[int]] = {}
    ranked = sorted(report.links, key=lambda k: (not k.suspect, k.agents not in breaking))
    for link in ranked[:MAX_LINKS]:
        kind = "agrees" if link.verifiable else "unchecked"
        kind = "suspect" if link.suspect else "breaking" if link.agents in breaking else kind
        links.setdefault(kind, []).extend(index[name] for name in link.agents)
    known = report.status != Status.NO_DATA
    margins = [report.algebraic_connectivity]
    if settings.control_law != UNKNOWN:
        margins += [report.gain_margin, report.delay_margin]
    return {
        "time": round(time, 3),
        "status": report.status.name,
        "agents": [label(name) for name in report.agents],
        "x": thousandths(x),
        "y": thousandths(y),
        "adrift": [index[name] for name in adrift],
        "cutOff": [index[name] for group in report.components[1:] for name in group] * known,
        "links": links,
        "linkCount": len(report.links),
        "margins": significant(margins) * known,
        "eigenvalues": significant(report.eigenvalues[:MAX_EIGENVALUES, 0]) * known,
        "findings": [[f.code, clipped(f.text, 400)] for f in report.findings[:MAX_FINDINGS]],
        "findingCount": len(report.findings),
    }
