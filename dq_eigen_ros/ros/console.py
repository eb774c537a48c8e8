"""The formation_console node: prints what a subscriber of the monitor receives."""

import math
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node

from dq_eigen_ros.msg import Eigenvalues, Findings, Summary

from ..display.news import News
from ..formation import Report, Status
from ..formation.spectrum.eigenvalues import SPARSE_SIZE

PERIOD = 2.0  # s between lines while the status holds
MAX_SHOWN = 8
ROUNDING = 1e-6  # by which the summary's eigenvalues may differ from the spectrum's


def _is_one_verdict(summary: Summary, verdict: Findings) -> bool:
    """A simulator's clock may stand still or tick seldom, so equal stamps do not prove that."""
    return bool((summary.header, summary.status_code) == (verdict.header, verdict.status))


def _is_its_spectrum(summary: Summary, spectrum: Eigenvalues) -> bool:
    values = spectrum.standard
    if (spectrum.header, len(values)) != (summary.header, summary.agents):
        return False
    figures = [(max(values, default=0.0), summary.spectral_radius)]
    if summary.components == 1 and summary.agents > 1:
        figures.append((values[1], summary.algebraic_connectivity))
    return all(math.isclose(*pair, rel_tol=ROUNDING, abs_tol=ROUNDING) for pair in figures)


class FormationConsole(Node):
    def __init__(self) -> None:
        super().__init__("formation_console")
        self._latest: dict[type, Any] = {}  # by type, the newest message that is not printed yet
        self._news = News()
        self._start, self._printed = math.nan, -math.inf
        for kind in (Eigenvalues, Findings, Summary):
            topic = f"formation_monitor/{kind.__name__.lower()}"
            self.create_subscription(kind, topic, self._receive, 10)

    def _receive(self, message: Eigenvalues | Findings | Summary) -> None:
        self._latest[type(message)] = message
        spectrum, verdict, summary = map(self._latest.get, (Eigenvalues, Findings, Summary))
        if summary is None or verdict is None or not _is_one_verdict(summary, verdict):
            return
        if spectrum is not None and _is_its_spectrum(summary, spectrum):
            self._print(summary, verdict, spectrum.standard)
        elif summary.agents > SPARSE_SIZE:  # its spectrum comes later
            self._print(summary, verdict, [])
        else:
            return
        self._latest.clear()

    def _print(self, summary: Summary, verdict: Findings, spectrum: Sequence[float]) -> None:
        """Time is told by the stamps, so that it is the simulator's under `use_sim_time`."""
        status, before = Status(verdict.status), self._news.status
        now = summary.header.stamp.sec + 1e-9 * summary.header.stamp.nanosec
        if before is None:
            print("  time  status        connectivity  gain margin  eigenvalues (standard parts)")
        if not 0 < self._start <= now:  # The clock has only just begun, or has been set back.
            self._start = now
        reasons = tuple(each.text for each in verdict.findings if not each.ignored)
        said = {"findings": verdict.findings, "assumptions": verdict.assumptions}
        news = self._news.lines(Report(status=status, reasons=reasons, **said))
        if status == before and not news and 0 <= now - self._printed < PERIOD:
            return
        values = " ".join(f"{abs(value):.2f}" for value in spectrum[:MAX_SHOWN])
        more = " ..." if len(spectrum) > MAX_SHOWN else ""
        line = (
            f"{now - self._start:5.1f}s  {status.name:<12}  {summary.algebraic_connectivity:12.3f}"
            f"  {summary.gain_margin:11.1f}  {values}{more}"
        )
        print("\n        ".join([line, *news]), flush=True)
        self._printed = now
