"""What is known of a fleet when a report is due, and the report on it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ..formation.analysis import Assessment, conclude, no_data
from ..formation.measurement import Pose
from ..formation.report import Status
from ..formation.settings import Settings
from ..formation.spectrum.eigenvalues import SPARSE_SIZE
from ..formation.verdict import demote
from ..formation.wording import listing
from .frames.chains import Group
from .timing.fault_tracker import Inspector, TooEarly, View
from .timing.instant import Instant
from .timing.kinematics import kinematics


@dataclass(frozen=True)
class Snapshot:
    """It shares nothing that the intake changes, so another thread can assess it."""

    settings: Settings
    view: View
    instant: Instant
    inspector: Inspector
    groups: Mapping[str, Group]
    """The agents that have poses, by frame."""
    gaps: Sequence[str]
    """Why the picture is incomplete or cannot be true. With any of these it is not STABLE."""
    hints: Sequence[str]
    """Likely causes, to be given if data is missing or the formation is split."""
    doubts: Sequence[str]
    """Likely causes of that, and of a suspect link too."""

    @property
    def agents(self) -> Sequence[str]:
        """Sorted, the silent ones included."""
        return self.view.paths.agents

    @property
    def empty(self) -> bool:
        return not (len(self.view.sightings.streams) or self.groups)

    @property
    def time_base(self) -> str:
        """What tells when the fresh measurements were made, for people."""
        timeline = self.instant.moment.timeline
        stamped, timed = int(timeline.in_step.sum()), int(timeline.history.timed.sum())
        if 0 < stamped < timed:
            return f"stamps, and arrival times for {timed - stamped} of {timed}"
        return "stamps" if stamped else "arrival times" if timed else "none"

    @property
    def anchors(self) -> Mapping[str, Pose]:
        """The world poses in the frame that most agents use."""
        if not self.groups:
            return {}
        frame = max(self.groups, key=lambda frame: len(self.groups[frame].agents))
        position, rotation = self.instant.poses[frame]
        poses = zip(position.tolist(), rotation[:, [1, 2, 3, 0]].tolist(), strict=True)
        return dict(zip([self.agents[k] for k in self.groups[frame].agents], poses, strict=True))

    def best_instant(self) -> Instant:
        """On the clock that the inspector trusts by now."""
        return self.view.instant(self.inspector.moment(self.view.history, self.view.now))

    def assess(self) -> Assessment:
        """Never raises: an error inside the analysis gives NO_DATA, with the error as reason."""
        try:
            return self._assess()
        except TooEarly:
            return no_data(
                self.agents, "The first measurements are too few to be brought to one instant."
            )
        except Exception as error:
            return no_data(self.agents, f"The analysis failed: {type(error).__name__}: {error}")

    def _assess(self) -> Assessment:
        if self.empty:
            reason = f"No usable measurement has arrived in the last {self.settings.timeout:g} s."
            assessment = no_data(self.agents, reason)
        elif len(self.agents) < 2:
            assessment = no_data(self.agents, f"Only one agent is known: {self.agents[0]}.")
        else:
            examination, instant = self.inspector.inspect(self.view, self.instant)
            motion = kinematics(instant, self.view.now)
            assessment = conclude(examination, motion, self.settings, SPARSE_SIZE)
        report = demote(assessment.report, Status.DEGRADED, *self.gaps)
        if report.status <= Status.DISCONNECTED:
            hints = *self._pose_hints(), *self.instant.hints, *self.hints
            report = demote(report, report.status, *hints)
        if self.doubts and (
            report.status <= Status.DISCONNECTED or any(link.suspect for link in report.links)
        ):
            report = demote(report, report.status, *self.doubts)
        return assessment._replace(report=report)

    def _pose_hints(self) -> Iterator[str]:
        if self.groups and not (self.settings.sensing_radius or self.settings.links):
            yield "Poses are arriving, but neither sensing_radius nor links is set."
        elif len(self.groups) > 1:
            members = {f: [self.agents[k] for k in g.agents] for f, g in self.groups.items()}
            frames = listing([f"{frame!r} ({listing(names)})" for frame, names in members.items()])
            yield "Transforms on tf_topics can join the frames of poses; add /tf if they move."
            yield f"Poses in different frames are not linked: {frames}."
