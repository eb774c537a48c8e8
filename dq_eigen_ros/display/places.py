"""Where the agents are drawn over a run, in a frame that holds still from report to report."""

import math
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from .. import algebra
from ..algebra import Floats
from ..formation.conclusion import Assessment
from ..formation.faults.fit import nearest_rotation
from .layout import GAP, arrange

Places = dict[str, Floats]
"""By agent, its position (3,) in m."""


class Locator:
    """In their fixed frame or, with no poses, each shape laid as well as it can be on the last."""

    def __init__(self) -> None:
        self._anchored = False
        self._shape: Places = {}
        self._located: Places = {}
        self._last_seen: Places = {}

    @property
    def view(self) -> str:
        """How to read the places, for a caption."""
        return "from above" if self._anchored else "less the motion of the whole fleet"

    def locate(self, assessment: Assessment) -> Places:
        """Call it for every report. Gives the agents with a pose, or else the largest group."""
        report = assessment.report
        if assessment.anchors:
            self._anchored = True
            places = {name: np.array(pose[0]) for name, pose in assessment.anchors.items()}
        elif report.links and not self._anchored:
            own = _positions(report.agents, assessment.poses)
            places = _laid({name: own[name] for name in report.components[0]}, self._shape)
            self._shape = places
        else:
            places = {}
        seen = self._last_seen | places
        self._last_seen = {name: seen[name] for name in report.agents if name in seen}
        self._located = places
        return places

    def everyone(self, assessment: Assessment) -> tuple[Places, list[str]]:
        """For the report that was last located: a place for each agent, and whose is made up.

        Nothing says where a group is that has no pose and is cut off. It keeps its shape, and is
        put where it was last seen, or else beside the others.
        """
        report, places = assessment.report, dict(self._located)
        own = _positions(report.agents, arrange(assessment) if self._anchored else assessment.poses)
        adrift: list[str] = []
        for names in sorted(report.components, key=self._last_seen.keys().isdisjoint):
            group = {name: own[name] for name in names}
            if self._located.keys().isdisjoint(names):
                group = self._put_down(group, places)
                adrift += names
            places = group | places
        return places, adrift

    def _put_down(self, group: Places, others: Places) -> Places:
        if seen := [name for name in group if name in self._last_seen]:
            shift = self._last_seen[seen[0]] - group[seen[0]]
        elif others:
            rightmost = max(others.values(), key=itemgetter(0))
            shift = rightmost + np.array([GAP, 0, 0]) - min(group.values(), key=itemgetter(0))
        else:
            return group
        return _laid({name: place + shift for name, place in group.items()}, self._last_seen)


def headings(assessment: Assessment, places: Places) -> dict[str, float]:
    """Where the x axis of each agent points among these places, in rad, if that is known."""
    report, found = assessment.report, {}
    forward = algebra.rotate(assessment.poses[:, :4], np.eye(3)[0])
    own, axes = (
        _positions(report.agents, assessment.poses),
        dict(zip(report.agents, forward, strict=True)),
    )
    for group in report.components:
        turn = _turn({name: own[name] for name in group}, places)
        for name in set(group).difference(assessment.unoriented):
            if name in assessment.anchors:
                axis = algebra.rotate(np.roll(assessment.anchors[name][1], 1), np.eye(3)[0])
            elif turn is not None:
                axis = turn @ axes[name]
            else:
                continue
            found[name] = math.atan2(axis[1], axis[0])
    return found


def target_places(assessment: Assessment, places: Places) -> Places:
    """The targets, laid over the agents as one rigid shape. That is how the errors are judged."""
    if (comparison := assessment.comparison) is None:
        return {}
    wanted = _positions(comparison.agents, comparison.wanted)
    images = [wanted]
    if not comparison.upright.any():  # Ranges fit the mirror image as well.
        images.append({name: place * [1, -1, 1] for name, place in wanted.items()})
    return min(
        (_laid(image, places) for image in images),
        key=lambda laid: sum(math.dist(laid[name], places[name]) for name in laid),
    )


def paths(samples: Sequence[Places]) -> dict[str, list[Floats]]:
    """By agent, its positions in turn, with one of NaN wherever it went missing in between."""
    found: dict[str, list[Floats]] = defaultdict(list)
    before: Places = {}
    gap = np.full(3, np.nan)
    for places in samples:
        for name, place in places.items():
            if name in found and name not in before:
                found[name].append(gap)
            found[name].append(place)
        before = places
    return dict(sorted(found.items()))


def _positions(agents: Sequence[str], poses: Floats) -> Places:
    return dict(zip(agents, algebra.translation_of(poses), strict=True))


def _turn(places: Places, onto: Places) -> Floats | None:
    """The matrix that turns them to lie closest to `onto`. That takes two agents in common."""
    if len(common := places.keys() & onto.keys()) < 2:
        return None
    new, old = (np.array([each[name] for name in common]) for each in (places, onto))
    spread = (old - old.mean(axis=0)).T @ (new - new.mean(axis=0))
    return nearest_rotation(spread + np.diag([0, 0, 1e-3 * old.var(axis=0).sum()]))


def _laid(places: Places, onto: Places) -> Places:
    """Turned and moved as one, to lie closest to `onto`."""
    if (turn := _turn(places, onto)) is None:
        return places
    common = places.keys() & onto.keys()
    start, end = (np.mean([each[name] for name in common], axis=0) for each in (places, onto))
    moved = end + (np.array(list(places.values())) - start) @ turn.T
    return dict(zip(places, moved, strict=True))
