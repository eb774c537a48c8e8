"""The episodes of each finding: from when to when it held, and how bad it got."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..formation import Finding, Report, Settings, Status
from ..formation.findings import CODES
from ..formation.verdict import severity
from ..formation.wording import counted, metres
from .timeline import SAME_TIME

MAX_EPISODES = (
    40  # of one code. Past that, the two with the shortest pause between them are joined.
)
MAX_AGENTS = 50  # that are remembered of one episode
MAX_TEXTS = 3  # of one code in one report


class Extent(NamedTuple):
    """How bad one code is in one report."""

    size: float
    """Larger is worse. It compares only within one code."""
    value: str
    """The figure behind that, with its unit."""


def extent_of(findings: Sequence[Finding], report: Report, settings: Settings) -> Extent:
    """`findings` are those of one code. If it has no figure, the number of its agents counts."""
    code, agents = findings[0].code, {name for each in findings for name in each.agents}
    if code == "suspect_link" and (suspects := [link for link in report.links if link.suspect]):
        link = max(suspects, key=lambda each: severity(each, settings))
        is_shift = link.translation_error / settings.max_translation_error >= severity(
            link, settings
        )
        error = metres(link.translation_error) if is_shift else f"{link.rotation_error:.2f} rad"
        return Extent(severity(link, settings), f"{error} off")
    if code == "oscillation":
        swing, turn = report.oscillation_amplitude, report.heading_oscillation_amplitude
        return max(
            Extent(swing / settings.max_oscillation, f"{metres(swing)} amplitude"),
            Extent(turn / settings.max_heading_oscillation, f"{turn:.2f} rad amplitude"),
        )
    if code == "out_of_position" and report.shape_errors:
        return Extent(worst := max(report.shape_errors.values()), f"{metres(worst)} off")
    if code == "misaligned" and report.attitude_errors:
        return Extent(worst := max(report.attitude_errors.values()), f"{worst:.2f} rad off")
    if code == "too_close":
        return Extent(-report.separation, f"{metres(report.separation)} apart")
    if code == "weak_connectivity":
        connectivity = report.algebraic_connectivity
        return Extent(-connectivity, f"connectivity {connectivity:.3g}")
    if code == "coming_split":
        return Extent(-report.time_to_disconnect, f"{report.time_to_disconnect:.1f} s left")
    if code == "unstable_loop" and not math.isnan(report.gain_margin):
        return Extent(-report.gain_margin, f"gain margin {report.gain_margin:.3g}")
    if code == "drifting_apart" and (spread := _spread(report)):
        return Extent(spread, f"{metres(spread)} across")
    verb = " cut off" if CODES[code].status == Status.DISCONNECTED else ""
    return Extent(len(agents), f"{counted(len(agents), 'agent')}{verb}" if agents else "")


def _spread(report: Report) -> float:
    """The diagonal of the box around the largest group, in m."""
    places = [report.poses[name][0] for name in report.components[0] if name in report.poses]
    return float(np.linalg.norm(np.ptp(places, axis=0))) if places else 0.0


class Peak(NamedTuple):
    """The worst report of an episode."""

    time: float
    status: Status
    extent: Extent
    agents: tuple[str, ...]
    texts: tuple[str, ...]
    hints: tuple[Finding, ...]
    """Those of that report which may be the cause."""
    moment: bytes
    """What the caller keeps of that report."""

    @property
    def badness(self) -> tuple[int, float]:
        return -self.status, round(self.extent.size, 9)


@dataclass
class Episode:
    code: str
    start: float
    end: float
    """In s. It is when the first report without the finding came, or when the run ended."""
    peak: Peak
    agents: set[str] = field(default_factory=set)
    has_pauses: bool = False
    """Whether it stands for several that were joined for want of room."""


class Episodes:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.by_code: dict[str, list[Episode]] = {}
        """Each code's, in the order of time."""

    def add(self, start: float, end: float, report: Report, moment: Callable[[], bytes]) -> None:
        """A report that holds from `start` to `end`. `moment` is kept of each episode's worst."""
        for code in dict.fromkeys(each.code for each in report.findings):
            findings = [each for each in report.findings if each.code == code]
            status, extent = findings[0].status, extent_of(findings, report, self._settings)
            episodes = self.by_code.setdefault(code, [])
            names = sorted({name for each in findings for name in each.agents})
            goes_on = bool(episodes) and start - episodes[-1].end <= SAME_TIME
            if not goes_on or (-status, round(extent.size, 9)) > episodes[-1].peak.badness:
                texts = tuple(each.text for each in findings[:MAX_TEXTS])
                hints = tuple(each for each in report.findings if code in CODES[each.code].explains)
                peak = Peak(
                    start,
                    status,
                    extent,
                    tuple(names[:MAX_AGENTS]),
                    texts,
                    hints[:MAX_TEXTS],
                    moment(),
                )
                if not goes_on:
                    episodes.append(Episode(code, start, end, peak))
                episodes[-1].peak = peak
            episodes[-1].end = end
            _note_agents(episodes[-1], names)
            if len(episodes) > MAX_EPISODES:
                _join_the_closest(episodes)

    def prolong(self, report: Report, end: float) -> None:
        """The last report, which is this one, has held until `end`."""
        for each in report.findings:
            self.by_code[each.code][-1].end = end


def _note_agents(episode: Episode, names: Sequence[str]) -> None:
    episode.agents.update(names[: max(MAX_AGENTS - len(episode.agents), 0)])


def _join_the_closest(episodes: list[Episode]) -> None:
    k = min(range(len(episodes) - 1), key=lambda k: episodes[k + 1].start - episodes[k].end)
    first, second = episodes[k], episodes.pop(k + 1)
    first.end, first.has_pauses = second.end, True
    first.peak = max(first.peak, second.peak, key=lambda peak: peak.badness)
    _note_agents(first, sorted(second.agents))
