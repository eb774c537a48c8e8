"""What a fleet looks like at one instant, and the report on it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .. import algebra
from ..formation.analysis import Assessment, assess_edges, no_data
from ..formation.graph import Edges
from ..formation.measurement import Pose
from ..formation.report import Status
from ..formation.settings import Settings, link_ends
from ..formation.verdict import demote, link_name, listing
from .frames import Mount

_IDENTITY = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Sighting(NamedTuple):
    """A measurement between two agents, taken between frames that are mounted on them."""

    observer: Mount
    target: Mount
    pose: Pose
    weight: float


@dataclass(frozen=True)
class Snapshot:
    """Cheap to take and never changed, so another thread can assess it."""

    settings: Settings
    agents: Sequence[str]
    """Sorted, the silent ones included."""
    sightings: Sequence[Sighting]
    poses: Mapping[str, Mapping[str, Pose]]
    """By frame, then by agent."""
    gaps: Sequence[str]
    """Why the picture is incomplete. With any of these it is not STABLE."""
    hints: Sequence[str]
    """Likely causes, to be given if data is missing or the formation is split."""

    @property
    def anchors(self) -> Mapping[str, Pose]:
        """The world poses in the frame that most agents use."""
        return max(self.poses.values(), key=len, default={})

    def assess(self) -> Assessment:
        """Never raises: an error inside the analysis gives NO_DATA, with the error as reason."""
        try:
            return self._assess()
        except Exception as error:
            return no_data(self.agents, f"The analysis failed: {type(error).__name__}: {error}")

    def _assess(self) -> Assessment:
        hints = list(self.hints)
        if not (self.sightings or self.poses):
            reason = f"No usable measurement has arrived in the last {self.settings.timeout:g} s."
            report, poses = no_data(self.agents, reason)
        elif len(self.agents) < 2:
            report, poses = no_data(self.agents, f"Only one agent is known: {self.agents[0]}.")
        else:
            index = {name: number for number, name in enumerate(self.agents)}
            parts = [self._sighted_edges(index)]
            parts += [self._pose_edges(group, index, hints) for group in self.poses.values()]
            edges = Edges(*map(np.concatenate, zip(*parts, strict=True)))
            report, poses = assess_edges(self.agents, edges, self.settings)
        report = demote(report, Status.DEGRADED, *self.gaps)
        if report.status <= Status.DISCONNECTED:
            report = demote(report, report.status, *self._pose_hints(), *hints)
        return Assessment(report, poses)

    def _sighted_edges(self, index: dict[str, int]) -> Edges:
        edges = Edges.of(
            [
                (index[observer.agent], index[target.agent], *translation, *rotation, weight)
                for observer, target, (translation, rotation), weight in self.sightings
            ]
        )
        if not any(s.observer.pose or s.target.pose for s in self.sightings):
            return edges
        base_from_sensor = [s.observer.pose or _IDENTITY for s in self.sightings]
        tag_from_base = algebra.conjugate([s.target.pose or _IDENTITY for s in self.sightings])
        pose = algebra.product(algebra.product(base_from_sensor, edges.pose), tag_from_base)
        return edges._replace(pose=pose)

    def _pose_edges(
        self, poses: Mapping[str, Pose], index: dict[str, int], hints: list[str]
    ) -> Edges:
        """The links among agents whose poses share one frame."""
        names, settings = list(poses), self.settings
        position = np.array([pose[0] for pose in poses.values()])
        rotation = np.array([pose[1] for pose in poses.values()])[:, [3, 0, 1, 2]]

        row = {name: number for number, name in enumerate(names)}
        listed = [link_ends(link) for link in settings.links]
        pairs = np.array(
            [sorted((row[a], row[b])) for a, b in listed if a in row and b in row], dtype=np.intp
        ).reshape(-1, 2)
        if settings.sensing_radius > 0:
            near = cKDTree(position).query_pairs(settings.sensing_radius, output_type="ndarray")
            pairs = np.concatenate([pairs, near])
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
        numbers = np.array([index[name] for name in names], dtype=np.intp)
        pose = algebra.join(algebra.rotate(back, offset), turn)
        return Edges(numbers[first], numbers[second], pose, np.ones(len(first)))

    def _pose_hints(self) -> Iterator[str]:
        if self.poses and not (self.settings.sensing_radius or self.settings.links):
            yield "Poses are arriving, but neither sensing_radius nor links is set."
        if len(self.poses) > 1:
            frames = listing([f"{f!r} ({listing(sorted(a))})" for f, a in self.poses.items()])
            yield f"Poses in different frames are not linked: {frames}."


def by_frame(poses: Mapping[tuple[str, str], Pose]) -> dict[str, dict[str, Pose]]:
    """Regroup poses that are keyed by (frame, agent), in sorted order."""
    frames: dict[str, dict[str, Pose]] = defaultdict(dict)
    for frame, agent in sorted(poses):
        frames[frame][agent] = poses[frame, agent]
    return dict(frames)
