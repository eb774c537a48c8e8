"""Output for people."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator

from tqdm import tqdm

from ..display.news import News
from ..fleet.reading import Reading
from ..formation import Report, Settings, Status
from ..formation.control.spare_delay import spare_delay
from ..formation.settings import UNKNOWN
from ..formation.verdict import severity
from ..formation.wording import link_name, listing, metres
from .errors import STANDARD_OUTPUT, naming

WORST_LINKS = 5
MAX_AGENTS_SHOWN = 50


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def say(line: str) -> None:
    with naming(STANDARD_OUTPUT):
        tqdm.write(printable(line), sys.stdout)


def warn(line: str) -> None:
    tqdm.write(printable(line), sys.stderr)


def _figure(value: float, unit: str = "") -> str:
    if math.isnan(value):
        return "not judged"
    return "unlimited" if math.isinf(value) else f"{value:.6g} {unit}".strip()


def report_lines(report: Report, settings: Settings) -> Iterator[str]:
    yield report.status.name
    for each in report.findings:
        yield f"  {each.text} [{each.code}{', ignored' if each.code in settings.ignore else ''}]"
    assumptions = report.assumptions if report.status == Status.STABLE else ()
    yield from (f"  {text}" for text in (*assumptions, *report.left_out))
    unverifiable = sum(not link.verifiable for link in report.links)
    suspect = sum(link.suspect for link in report.links)
    judged = settings.control_law != UNKNOWN
    timed = settings.control_delay or settings.control_period
    untimed = " (no delay or period given)" if judged and not timed else ""
    at_gain = f" at gain {settings.gain:g}" if judged else ""
    rows = {
        "agents": str(len(report.agents)),
        "links": f"{len(report.links)} ({suspect} suspect, {unverifiable} unverifiable)",
        "algebraic connectivity": _figure(report.algebraic_connectivity),
        "spectral radius": _figure(report.spectral_radius),
        "frustration": _figure(round(report.frustration, 12)),
        "controller": report.model,
        "convergence rate": _figure(report.convergence_rate, "1/s") + at_gain,
        "delay margin": _figure(report.delay_margin, "s"),
        "max control period": _figure(report.max_control_period, "s"),
        "gain margin": _figure(report.gain_margin) + untimed,
        "critical agents": listing(report.critical_agents),
        "critical links": listing([link_name(pair) for pair in report.critical_links]),
        "weakest cut": listing(report.weakest_cut),
    }
    if judged and settings.control_period and report.links:
        rows["delay margin"] += " with continuous control"
        spare = spare_delay(report, settings)
        rows["delay to spare"] = f"{spare:.3g} s at this period" if spare > 1e-9 else "none"
    if settings.weight_sigma:
        rows["connectivity rate"] = _figure(report.connectivity_rate, "1/s")
    if settings.sensing_radius:
        rows["time to disconnect"] = _figure(report.time_to_disconnect, "s")
    if settings.min_separation:
        rows["separation"] = f"{_figure(report.separation, 'm')} ({listing(report.closest_pair)})"
    if report.shape_errors:
        name, distance = max(report.shape_errors.items(), key=lambda item: item[1])
        rows["worst shape error"] = f"{distance:.3f} m ({name})"
    if report.attitude_errors:
        name, angle = max(report.attitude_errors.items(), key=lambda item: item[1])
        rows["worst attitude error"] = f"{angle:.3f} rad ({name})"
    yield ""
    yield from (f"{label:<24}{value or 'none'}" for label, value in rows.items())

    checked = [link for link in report.links if link.verifiable]
    worst = sorted(
        checked, key=lambda link: (not link.suspect, -round(severity(link, settings), 6))
    )
    if worst:
        yield ""
        yield "worst links"
        width = max(len(link_name(link.agents)) for link in worst[:WORST_LINKS])
        for link in worst[:WORST_LINKS]:
            yield (
                f"  {link_name(link.agents):<{width}}  {link.translation_error:7.3f} m  "
                f"{link.rotation_error:6.3f} rad{'  suspect' if link.suspect else ''}"
            )


class StatusLog:
    """Prints each change of status and each new kind of finding, and keeps the totals."""

    def __init__(self, settings: Settings, write: Callable[[str], None] = say) -> None:
        self._settings, self._write = settings, write
        self.judged_from = 0.0
        """The time of the first report that counts towards `worst`."""
        self._status: Status | None = None
        self._start = self._last = 0.0
        self._seconds: dict[Status, float] = defaultdict(float)
        self._worst: Status | None = None
        self._lowest = (math.inf, 0.0)
        self._news = News()
        self._swing: tuple[float, Report] | None = None  # the strongest, with its time
        self._turning: tuple[float, Report] | None = None  # and the strongest in heading
        self._closest: tuple[float, Report] | None = None
        self._agents: set[str] = set()

    @property
    def worst(self) -> Status | None:
        """The worst status so far, but for agents that were not heard in the first `timeout`."""
        return self._status if self._worst is None else self._worst

    @property
    def seconds(self) -> dict[Status, float]:
        """How long each status has lasted in all, up to the last report."""
        return dict(self._seconds)

    def add(self, time: float, report: Report) -> None:
        if self._status is None:
            self._start = time
            self._write("    time  status        connectivity")
        else:
            self._seconds[self._status] += max(time - self._last, 0.0)
        if report.status != self._status:
            self._write(
                f"{time:7.2f}s  {report.status.name:<12}  {report.algebraic_connectivity:.6f}"
            )
        since = "" if report.status != self._status else f"From {time:.2f} s: "
        for line in self._news.lines(report):
            self._write(f"          {since}{line}")
        gathering = self._worst is None and time - self._start < self._settings.timeout
        if self._worst is None:
            self.judged_from = time
        if not gathering or report.status > Status.DISCONNECTED:
            self._worst = report.status if self._worst is None else min(self._worst, report.status)
        if report.status != Status.NO_DATA:
            self._lowest = min(self._lowest, (round(report.algebraic_connectivity, 9), time))
        if report.oscillation_amplitude > (
            self._swing[1].oscillation_amplitude if self._swing else 0
        ):
            self._swing = time, report
        strongest = self._turning[1].heading_oscillation_amplitude if self._turning else 0
        if report.heading_oscillation_amplitude > strongest:
            self._turning = time, report
        if report.separation < (self._closest[1].separation if self._closest else math.inf):
            self._closest = time, report
        self._agents.update(report.agents)
        self._status, self._last = report.status, time

    def summary(self, reading: Reading) -> Iterator[str]:
        shares = [f"{status.name} {seconds:.1f} s" for status, seconds in self._seconds.items()]
        yield ""
        names = listing(sorted(self._agents), MAX_AGENTS_SHOWN) or "none"
        yield f"Agents ({len(self._agents)}): {names}."
        yield from (f"  {line}" for line in reading.lines(MAX_AGENTS_SHOWN))
        yield f"Read to {self._last:.2f} s{': ' if shares else ''}{', '.join(shares)}."
        yield from self.extremes()

    def extremes(self) -> Iterator[str]:
        if math.isfinite(self._lowest[0]):
            yield "Lowest algebraic connectivity: {:.6f}, first at {:.2f} s.".format(*self._lowest)
        if self._swing:
            time, report = self._swing
            yield (
                f"Strongest oscillation: {metres(report.oscillation_amplitude)}, every "
                f"{report.oscillation_period:.2f} s, between "
                f"{' and '.join(report.oscillating_agents)} at {time:.2f} s."
            )
        if self._turning:
            time, report = self._turning
            yield (
                f"Strongest oscillation in heading: {report.heading_oscillation_amplitude:.2f} "
                f"rad, every {report.heading_oscillation_period:.2f} s, between "
                f"{' and '.join(report.heading_oscillating_agents)} at {time:.2f} s."
            )
        if self.closest:
            yield self.closest

    @property
    def closest(self) -> str:
        if not self._closest:
            return ""
        time, report = self._closest
        names = " and ".join(report.closest_pair)
        return f"Least separation: {metres(report.separation)}, between {names} at {time:.2f} s."
