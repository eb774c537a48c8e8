"""The formation_console node: prints what a subscriber of the monitor receives."""

import math
import time
from collections.abc import Sequence

from rclpy.node import Node

from dq_eigen_ros.msg import Eigenvalues, Findings, Summary

from ..display.news import News
from ..formation import Report, Status
from ..formation.spectrum.eigenvalues import SPARSE_SIZE

PERIOD = 2.0  # s between lines while the status holds
MAX_SHOWN = 8


class FormationConsole(Node):
    def __init__(self) -> None:
        super().__init__("formation_console")
        self._latest = {kind: kind() for kind in (Eigenvalues, Findings, Summary)}
        self._news = News()
        self._start = self._printed = -math.inf
        for kind in self._latest:
            topic = f"formation_monitor/{kind.__name__.lower()}"
            self.create_subscription(kind, topic, self._receive, 10)

    def _receive(self, message: Eigenvalues | Findings | Summary) -> None:
        self._latest[type(message)] = message
        spectrum, verdict, summary = self._latest.values()
        if not summary.status or summary.header != verdict.header:
            return
        if spectrum.header == summary.header:
            self._print(summary, verdict, spectrum.standard)
        elif summary.agents > SPARSE_SIZE:  # its spectrum comes later
            self._print(summary, verdict, [])

    def _print(self, summary: Summary, verdict: Findings, spectrum: Sequence[float]) -> None:
        status, before, now = Status(verdict.status), self._news.status, time.monotonic()
        if before is None:
            self._start = now
            print("  time  status        connectivity  gain margin  eigenvalues (standard parts)")
        reasons = tuple(each.text for each in verdict.findings if not each.ignored)
        said = {"findings": verdict.findings, "assumptions": verdict.assumptions}
        news = self._news.lines(Report(status=status, reasons=reasons, **said))
        if status == before and not news and now - self._printed < PERIOD:
            return
        values = " ".join(f"{abs(value):.2f}" for value in spectrum[:MAX_SHOWN])
        more = " ..." if len(spectrum) > MAX_SHOWN else ""
        line = (
            f"{now - self._start:5.1f}s  {status.name:<12}  {summary.algebraic_connectivity:12.3f}"
            f"  {summary.gain_margin:11.1f}  {values}{more}"
        )
        print("\n        ".join([line, *news]), flush=True)
        self._printed = now
