"""What is known of a fleet when a report is due, and the report on it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..formation.analysis import Assessment, conclude, no_data
from ..formation.findings import finding, internal_error, with_findings
from ..formation.measurement import Pose
from ..formation.report import Finding
from ..formation.spectrum.eigenvalues import SPARSE_SIZE
from .checks.guesses import relays
from .checks.poses import missing_links
from .motion.tracker import MotionTracker
from .timing.fault_tracker import FaultTracker, TooEarly
from .timing.instant import Instant


class Trackers(NamedTuple):
    """What the earlier reports found."""

    faults: FaultTracker
    motion: MotionTracker


@dataclass(frozen=True)
class Snapshot:
    """Nothing changes it, neither later messages nor `assess`. So any thread can assess it."""

    now: float
    instant: Instant
    """The fleet at the streams' common time, with the samples for any other recent time."""
    trackers: Trackers
    findings: tuple[Finding, ...]
    """What the inputs hold against the report, and hints at why agents may be missing."""
    unproven: Collection[str]
    """The agents that may be no robots."""

    @property
    def agents(self) -> Sequence[str]:
        return self.instant.agents

    @property
    def empty(self) -> bool:
        """Whether no measurement and no pose is fresh."""
        return not (len(self.instant.measured.streams) or self.instant.located)

    @property
    def time_base(self) -> str:
        """What tells when the fresh measurements were made, for people."""
        aligned = self.instant.streams.aligned
        stamped, total = int(aligned.synchronised.sum()), int(aligned.buffer.dynamic.sum())
        if 0 < stamped < total:
            return f"stamps, and arrival times for {total - stamped} of {total}"
        return "stamps" if stamped else "arrival times" if total else "none"

    @property
    def anchors(self) -> Mapping[str, Pose]:
        """By agent, its pose in the fixed frame that most agents use."""
        if not (located := self.instant.located):
            return {}
        frame = max(located, key=lambda frame: len(located[frame].agents))
        position, rotation = self.instant.poses[frame]
        poses = zip(position.tolist(), rotation[:, [1, 2, 3, 0]].tolist(), strict=True)
        return dict(zip([self.agents[k] for k in located[frame].agents], poses, strict=True))

    def assess(self) -> tuple[Assessment, Trackers]:
        """The report, and the trackers for the next one, which are for `Fleet.remember`.

        Never raises: an error inside the analysis gives NO_DATA, with the error as its reason.
        """
        trackers = Trackers(self.trackers.faults.copy(), self.trackers.motion.copy())
        try:
            return self._assess(trackers), trackers
        except TooEarly:
            text = "The first measurements are too few to be brought to one instant."
            return no_data(self.agents, finding("starting", text)), trackers
        except Exception as error:
            return no_data(self.agents, internal_error("The analysis", error)), trackers

    def _assess(self, trackers: Trackers) -> Assessment:
        settings, findings = self.instant.settings, (*missing_links(self.instant), *self.findings)
        if self.empty:
            text = f"No usable measurement has arrived in the last {settings.timeout:g} s."
            cause = finding("no_measurements", text)
        elif len(self.agents) < 2:
            cause = finding("one_agent", f"Only one agent is known: {self.agents[0]}.", self.agents)
        else:
            examination, instant, doubts = trackers.faults.examine(self.instant, self.now)
            findings += doubts
            if self.unproven:
                critical = [self.agents[k] for k in examination.graph.critical_agents]
                findings += tuple(relays(self.unproven, critical))
            motion, rates = trackers.motion.observe(instant, examination, self.now)
            assessment = conclude(examination, rates, settings, SPARSE_SIZE, findings, motion)
            report = assessment.report
            if held := trackers.motion.unsettled_law(report, settings):
                report = with_findings(report, held, settings.ignore)
            return assessment._replace(report=report, anchors=self.anchors)
        return no_data(self.agents, cause, *findings, ignore=settings.ignore)
