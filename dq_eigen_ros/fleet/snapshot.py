"""What is known of a fleet when a report is due, and the report on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..formation.analysis import Assessment, conclude, no_data
from ..formation.measurement import Pose
from ..formation.report import Status
from ..formation.spectrum.eigenvalues import SPARSE_SIZE
from ..formation.verdict import demote
from .checks.poses import missing_links
from .timing.fault_tracker import FaultTracker, TooEarly
from .timing.instant import Instant
from .timing.kinematics import kinematics


@dataclass(frozen=True)
class Snapshot:
    """Nothing changes it, neither later messages nor `assess`. So any thread can assess it."""

    now: float
    instant: Instant
    """The fleet at the streams' common time, with the samples for any other recent time."""
    tracker: FaultTracker
    """What the earlier reports found."""
    gaps: Sequence[str]
    """Why the picture is incomplete or cannot be true. With any of these it is not STABLE."""
    hints: Sequence[str]
    """Likely causes, to be given if data is missing or the formation is split."""
    doubts: Sequence[str]
    """Likely causes of that, and of a suspect link too."""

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

    def assess(self) -> tuple[Assessment, FaultTracker]:
        """The report, and the tracker for the next one, which is for `Fleet.remember`.

        Never raises: an error inside the analysis gives NO_DATA, with the error as its reason.
        """
        tracker = self.tracker.copy()
        try:
            return self._assess(tracker), tracker
        except TooEarly:
            reason = "The first measurements are too few to be brought to one instant."
        except Exception as error:
            reason = f"The analysis failed: {type(error).__name__}: {error}"
        return no_data(self.agents, reason), tracker

    def _assess(self, tracker: FaultTracker) -> Assessment:
        settings = self.instant.settings
        if self.empty:
            reason = f"No usable measurement has arrived in the last {settings.timeout:g} s."
            assessment = no_data(self.agents, reason)
        elif len(self.agents) < 2:
            assessment = no_data(self.agents, f"Only one agent is known: {self.agents[0]}.")
        else:
            examination, instant = tracker.examine(self.instant, self.now)
            assessment = conclude(examination, kinematics(instant, self.now), settings, SPARSE_SIZE)
        report = demote(assessment.report, Status.DEGRADED, *self.gaps)
        if report.status <= Status.DISCONNECTED:
            report = demote(report, report.status, *missing_links(self.instant), *self.hints)
        if self.doubts and (
            report.status <= Status.DISCONNECTED or any(link.suspect for link in report.links)
        ):
            report = demote(report, report.status, *self.doubts)
        return assessment._replace(report=report)
