"""What a fleet looks like at one instant, and the report on it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from .. import algebra
from ..formation.analysis import Assessment, assess_edges, no_data
from ..formation.graph import Edges
from ..formation.measurement import Pose
from ..formation.report import Status
from ..formation.settings import Settings, link_ends
from ..formation.verdict import demote, link_name, listing
from .paths import Group

MILLIMETRES = 50  # times sensing_radius: a nearest pair further apart than this suggests them


@dataclass(frozen=True)
class Snapshot:
    """Cheap to take and never changed, so another thread can assess it."""

    settings: Settings
    agents: Sequence[str]
    """Sorted, the silent ones included."""
    sightings: Edges
    groups: Mapping[str, Group]
    """The poses, by frame."""
    gaps: Sequence[str]
    """Why the picture is incomplete or cannot be true. With any of these it is not STABLE."""
    hints: Sequence[str]
    """Likely causes, to be given if data is missing or the formation is split."""
    doubts: Sequence[str]
    """Likely causes of that, and of a suspect link too."""

    @property
    def empty(self) -> bool:
        return not (len(self.sightings.first) or self.groups)

    @property
    def anchors(self) -> Mapping[str, Pose]:
        """The world poses in the frame that most agents use."""
        if not self.groups:
            return {}
        agents, (position, rotation) = max(self.groups.values(), key=lambda g: len(g.agents))
        poses = zip(position.tolist(), rotation[:, [1, 2, 3, 0]].tolist(), strict=True)
        return {self.agents[k]: pose for k, pose in zip(agents, poses, strict=True)}

    def assess(self) -> Assessment:
        """Never raises: an error inside the analysis gives NO_DATA, with the error as reason."""
        try:
            return self._assess()
        except Exception as error:
            return no_data(self.agents, f"The analysis failed: {type(error).__name__}: {error}")

    def _assess(self) -> Assessment:
        hints = list(self.hints)
        if self.empty:
            reason = f"No usable measurement has arrived in the last {self.settings.timeout:g} s."
            report, poses = no_data(self.agents, reason)
        elif len(self.agents) < 2:
            report, poses = no_data(self.agents, f"Only one agent is known: {self.agents[0]}.")
        else:
            parts = [self.sightings, *(self._links(group, hints) for group in self.groups.values())]
            edges = Edges(*map(np.concatenate, zip(*parts, strict=True)))
            report, poses = assess_edges(self.agents, edges, self.settings)
        report = demote(report, Status.DEGRADED, *self.gaps)
        if report.status <= Status.DISCONNECTED:
            report = demote(report, report.status, *self._pose_hints(), *hints)
        if report.status <= Status.DISCONNECTED or any(link.suspect for link in report.links):
            report = demote(report, report.status, *self.doubts)
        return Assessment(report, poses)

    def _links(self, group: Group, hints: list[str]) -> Edges:
        """The links among agents whose poses share one frame."""
        settings, (numbers, (position, rotation)) = self.settings, group
        names = [self.agents[number] for number in numbers.tolist()]
        row = {name: number for number, name in enumerate(names)}
        listed = [link_ends(link) for link in settings.links]
        pairs = np.array(
            [sorted((row[a], row[b])) for a, b in listed if a in row and b in row], dtype=np.intp
        ).reshape(-1, 2)
        if settings.sensing_radius > 0:
            index = cKDTree(position)
            near = index.query_pairs(settings.sensing_radius, output_type="ndarray")
            pairs = np.concatenate([pairs, near])
            if len(names) > 1 and not len(near):
                hints.append(self._nearest_pair(index, names))
        first, second = np.divmod(np.unique(pairs @ [len(names), 1]), len(names))

        # Subtract before turning, so that a far origin costs no more than the inputs' rounding.
        offset = position[second] - position[first]
        far = algebra.length(offset) > settings.max_distance
        if far.any():
            ends = zip(first[far], second[far], strict=True)
            too_long = listing([link_name((names[a], names[b])) for a, b in ends])
            hints.append(f"Longer than max_distance {settings.max_distance:g} m: {too_long}.")
            first, second, offset = first[~far], second[~far], offset[~far]
        back = algebra.conjugate(rotation[first])
        turn = algebra.quaternion_product(back, rotation[second])
        pose = algebra.join(algebra.rotate(back, offset), turn)
        count = len(first)
        return Edges(numbers[first], numbers[second], pose, np.ones(count), np.zeros(count, bool))

    def _nearest_pair(self, index: cKDTree, names: Sequence[str]) -> str:
        distances, others = index.query(index.data, 2)
        row = int(distances[:, 1].argmin())
        a, b = sorted((names[row], names[others[row, 1]]))
        distance, radius = distances[row, 1], self.settings.sensing_radius
        units = " Are the positions in millimetres?" if distance > MILLIMETRES * radius else ""
        return (
            f"The nearest two, {a} and {b}, are {distance:.5g} m apart, and sensing_radius is "
            f"{radius:g} m.{units}"
        )

    def _pose_hints(self) -> Iterator[str]:
        if self.groups and not (self.settings.sensing_radius or self.settings.links):
            yield "Poses are arriving, but neither sensing_radius nor links is set."
        elif len(self.groups) > 1:
            members = {
                f: [self.agents[k] for k in group.agents] for f, group in self.groups.items()
            }
            frames = listing([f"{frame!r} ({listing(names)})" for frame, names in members.items()])
            yield "Transforms on tf_topics can join the frames of poses; add /tf if they move."
            yield f"Poses in different frames are not linked: {frames}."
