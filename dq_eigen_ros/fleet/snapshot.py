"""What is known of a fleet when a report is due, and the report on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..formation.analysis import Assessment, conclude, no_data
from ..formation.findings import finding, internal_error
from ..formation.measurement import Pose
from ..formation.report import Finding
from ..formation.spectrum.eigenvalues import SPARSE_SIZE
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
    findings: tuple[Finding, ...]
    """What the inputs hold against the report, and hints at why agents may be missing."""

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
            text = "The first measurements are too few to be brought to one instant."
            return no_data(self.agents, finding("starting", text)), tracker
        except Exception as error:
            return no_data(self.agents, internal_error("The analysis", error)), tracker

    def _assess(self, tracker: FaultTracker) -> Assessment:
        settings, findings = self.instant.settings, (*missing_links(self.instant), *self.findings)
        if self.empty:
            text = f"No usable measurement has arrived in the last {settings.timeout:g} s."
            cause = finding("no_measurements", text)
        elif len(self.agents) < 2:
            cause = finding("one_agent", f"Only one agent is known: {self.agents[0]}.", self.agents)
        else:
            examination, instant = tracker.examine(self.instant, self.now)
            rates = kinematics(instant, self.now)
            return conclude(examination, rates, settings, SPARSE_SIZE, findings)
        return no_data(self.agents, cause, *findings, ignore=settings.ignore)
