"""The reports that the slider can land on: as many as fit the page, and the bad ones first."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...formation import Report

MAX_BYTES = 3_000_000  # of the moments that are kept as the run goes on
MAX_PEAK_BYTES = 1_500_000  # of the episodes' worst moments, which come besides


class Moment(NamedTuple):
    number: int
    """Of its report, counted from 0."""
    time: float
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
        self._latest: tuple[float, Callable[[], bytes]] = 0.0, bytes

    def add(self, time: float, report: Report, json: Callable[[], bytes], pin: bool) -> None:
        """`json` is called only if the report is kept, and never after the next is added."""
        number, badness = self._count, _badness(report)
        self._count, self._latest = number + 1, (time, json)
        rival = self._worst.get(number // self._stride)
        if pin and self._pinned_bytes < MAX_BYTES / 3:
            self._pinned.append(Moment(number, time, badness, json()))
            self._pinned_bytes += len(self._pinned[-1].json)
        elif rival is None or badness > rival.badness:
            self._keep(Moment(number, time, badness, json()))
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

    def json(self, peaks: Iterable[tuple[float, bytes]]) -> str:
        """An array of the kept reports, the last one, and the first of the `peaks` that fit."""
        kept = {each.time: each.json for each in (*self._worst.values(), *self._pinned)}
        kept[self._latest[0]], room = self._latest[1](), MAX_PEAK_BYTES
        for time, json in peaks:
            if time not in kept and len(json) <= room:
                kept[time], room = json, room - len(json)
        return f"[{b','.join(kept[time] for time in sorted(kept)).decode()}]"


def _badness(report: Report) -> tuple[float, ...]:
    """By status, then by findings, and then by a tenth less connectivity."""
    weakness = -round(10 * np.log(report.algebraic_connectivity + 1e-9))
    return -report.status, len(report.findings), weakness
