"""Where to draw the agents, and what to draw of the outlook."""

import numpy as np

from .. import algebra
from ..algebra import Floats
from ..formation.conclusion import Assessment
from ..formation.report import Report
from ..formation.settings import Settings

GAP = 1.5  # m between groups
HORIZON = 10.0  # s


def forecast_horizon(settings: Settings) -> float:
    """How far ahead a split is shown, in s."""
    return max(HORIZON, 2 * settings.min_time_to_disconnect)


def breaking_soon(report: Report, settings: Settings) -> list[tuple[str, str]]:
    return list(report.breaking_links) * (report.time_to_disconnect <= forecast_horizon(settings))


def gradient_arrows(report: Report, poses: Floats) -> Floats:
    """The gradient of l2 as arrows (n, 3) in the frame of the poses, sized to the formation."""
    gradient = np.nan_to_num(report.connectivity_gradient)  # No arrow shows an unknown direction.
    longest = algebra.length(gradient).max(initial=0.0)
    if not longest:
        return np.zeros((len(poses), 3))
    size = 0.7 * np.sqrt(algebra.translation_of(poses).var(axis=0).sum())
    return algebra.rotate(poses[:, :4], gradient * (size / longest))


def one_way_links(assessment: Assessment, settings: Settings) -> list[tuple[str, str]]:
    """The listener and its source, for each link that acts one way only."""
    agents, listening = assessment.report.agents, set[tuple[str, str]]()
    for spectrum in assessment.spectra if settings.directed or settings.leaders else ():
        edges, both = spectrum.component.edges, not settings.directed
        ends = spectrum.component.members[np.stack(edges[:2], axis=1)]
        forth, back = (ends[way | edges.mutual | both] for way in (edges.forward, ~edges.forward))
        listening.update((agents[a], agents[b]) for a, b in [*forth, *back[:, ::-1]])
    listening = {pair for pair in listening if pair[0] not in settings.leaders}
    return sorted(pair for pair in listening if pair[::-1] not in listening)


def arrange(assessment: Assessment) -> Floats:
    """All poses in one frame, (n, 8).

    A group with an agent whose world pose is known stands where it really is. Nothing is known of
    where the others are, so they are lined up along x, each in the frame of its first agent.
    """
    report, poses, anchors = assessment.report, assessment.poses.copy(), assessment.anchors
    index = {name: row for row, name in enumerate(report.agents)}
    edge = None  # the position furthest along x so far
    for names in sorted(report.components, key=lambda names: anchors.keys().isdisjoint(names)):
        rows = [index[name] for name in names]
        anchor = next((name for name in names if name in anchors), names[0])
        group = algebra.product(algebra.conjugate(poses[index[anchor]]), poses[rows])
        if anchor in anchors:
            group = algebra.product(algebra.from_pose(*anchors[anchor]), group)
        elif edge is not None:
            shift = edge + np.array([GAP - algebra.translation_of(group)[:, 0].min(), 0.0, 0.0])
            group = algebra.product(algebra.from_pose(shift, (0, 0, 0, 1)), group)
        poses[rows] = group
        furthest = max(algebra.translation_of(group), key=lambda position: position[0])
        edge = furthest if edge is None or furthest[0] > edge[0] else edge
    return poses
