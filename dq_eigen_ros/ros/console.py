"""The formation_console node: prints what a subscriber of the monitor receives."""

import math
import time

from rclpy.node import Node

from dq_eigen_ros.msg import Eigenvalues, Stability

from ..formation import Status
from ..formation.spectrum.eigenvalues import SPARSE_SIZE
from ..formation.wording import gist

PERIOD = 2.0  # s between lines while the status holds
MAX_SHOWN = 8


class FormationConsole(Node):
    def __init__(self) -> None:
        super().__init__("formation_console")
        self._latest: dict[type, Eigenvalues | Stability] = {}
        self._status: Status | None = None
        self._told: set[str] = set()  # under the present status
        self._start = self._printed = -math.inf
        self.create_subscription(Eigenvalues, "formation_monitor/eigenvalues", self._receive, 10)
        self.create_subscription(Stability, "formation_monitor/stability", self._receive, 10)

    def _receive(self, message: Eigenvalues | Stability) -> None:
        self._latest[type(message)] = message
        spectrum, report = self._latest.get(Eigenvalues), self._latest.get(Stability)
        if (
            isinstance(message, Stability) and len(message.agents) > SPARSE_SIZE
        ):  # its spectrum comes later
            self._print(Eigenvalues(), message)
        elif spectrum and report and spectrum.header.stamp == report.header.stamp:
            self._print(spectrum, report)

    def _print(self, spectrum: Eigenvalues, report: Stability) -> None:
        status, now = Status(report.status), time.monotonic()
        if self._status is None:
            self._start = now
            print("  time  status        connectivity  gain margin  eigenvalues (standard parts)")
        if status != self._status:
            self._told.clear()
        news = [reason for reason in report.reasons if gist(reason) not in self._told]
        self._told.update(map(gist, news))
        if status == self._status and not news and now - self._printed < PERIOD:
            return
        values = " ".join(f"{abs(value):.2f}" for value in spectrum.standard[:MAX_SHOWN])
        lines = [
            f"{now - self._start:5.1f}s  {status.name:<12}  {report.algebraic_connectivity:12.3f}  "
            f"{report.gain_margin:11.1f}  {values}{' ...' * (len(spectrum.standard) > MAX_SHOWN)}"
        ]
        lines += [f"        {reason}" for reason in news]
        print("\n".join(lines), flush=True)
        self._status, self._printed = status, now
