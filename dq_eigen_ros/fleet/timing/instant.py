"""The fleet's links at one instant, and what time adds to their noise."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ... import algebra
from ...algebra import Floats, length
from ...formation.faults.noise import MOMENT, Motion
from ...formation.graph import Edges, Flags, Ints
from ...formation.settings import Settings, link_ends
from ...formation.wording import link_name, listing
from ..frames.chains import Group, Sightings
from .buffer import Moment, Poses

MILLIMETRES = 50  # times sensing_radius: a nearest pair further apart than this suggests them
BRISK = np.array([1.5, 3.0])  # rad/s and m/s: a rate that is not known, with 1 m/s more per metre
LOOKS = 100  # samples of a link that may be searched while one alarm is held


def _between(poses: Poses, pairs: Ints) -> Floats:
    # Subtract before turning, so that a far origin costs no more than the inputs' rounding.
    (position, rotation), (first, second) = poses, pairs
    back = algebra.conjugate(rotation[first])
    offset = algebra.rotate(back, position[second] - position[first])
    return algebra.join(offset, algebra.quaternion_product(back, rotation[second]))


class Instant:
    def __init__(
        self,
        moment: Moment,
        agents: Sequence[str],
        sightings: Sightings,
        groups: Mapping[str, Group],
        settings: Settings,
    ) -> None:
        self.moment, self.agents, self.settings = moment, agents, settings
        self.sightings, self.groups = sightings, groups
        self.poses = {frame: group.chains.product(moment.poses) for frame, group in groups.items()}
        """By frame, those of the group's agents."""
        self.hints: list[str] = []

    @cached_property
    def pairs(self) -> dict[str, tuple[Ints, Flags]]:
        """By frame: the (2, k) rows of listeners and their sources, and which listen both ways."""
        return {f: self._linked(g.agents, self.poses[f].position) for f, g in self.groups.items()}

    @cached_property
    def edges(self) -> Edges:
        (ends, chains, streams), moment = self.sightings, self.moment
        pose, weight = algebra.join(*chains.product(moment.poses)), moment.timeline.history.weight
        parts = [Edges.new(ends, pose, weight[streams], True, chains.all(moment.known))]
        for frame, (agents, chains, _) in self.groups.items():
            pairs, mutual = self.pairs[frame]
            pose, known = _between(self.poses[frame], pairs), chains.all(moment.known)[pairs]
            edges = Edges.new(agents[pairs], pose, np.ones(len(pose)), False, known[0] & known[1])
            parts.append(edges._replace(mutual=mutual))
        return Edges.joined(parts) if self.groups else parts[0]

    def motion(self) -> Motion:
        return self._motion

    @cached_property
    def _motion(self) -> Motion:
        moment, chains = self.moment, self.sightings.chains
        rates, clock = moment.rates(), moment.timeline.clock
        later, speed = moment.poses.moved(MOMENT * rates), length(rates)
        # A chord may miss a turn that its own ends do not show, so the fleet's speed counts too.
        pace, new = moment.pace(rates), moment.timeline.history.counts == 1
        sag = speed.copy() if pace is None else np.maximum(speed, pace)
        guess = BRISK + np.outer(length(moment.poses.position[new]), [0, 1])
        sag[new] = guess if pace is None else np.minimum(guess, 3 * pace + BRISK / 6)
        sag *= moment.sag[:, None]
        loose = np.hypot(sag, speed * clock[:, None])

        # The errors of one clock lie along the link's own rate. Those of several may lie anywhere.
        several = (chains.each(clock, 0) > 0).sum(axis=1, keepdims=True) > 1
        blur = [np.where(several, chains.each(loose, 0).sum(1), chains.each(sag, 0).sum(1))]
        poses, clocks = [algebra.join(*chains.product(later))], [chains.each(clock, 0).max(axis=1)]
        for frame, (_, chains, _) in self.groups.items():
            pairs, _ = self.pairs[frame]
            poses.append(_between(chains.product(later), pairs))
            clocks.append(chains.each(clock, 0).max(axis=1)[pairs].max(axis=0))
            blur.append(chains.each(loose, 0).sum(axis=1)[pairs].sum(axis=0))
        spread = np.concatenate(blur)
        composite = np.append(several, np.ones(len(spread) - len(several)))
        spread[:, 1] += composite * spread[:, 0] * 2 * length(self.edges.pose[:, 4:])
        share = moment.share[self.sightings.streams]
        kept = np.append(1 - 2 * share * (1 - share), np.ones(len(spread) - len(share)))
        return Motion(np.concatenate(poses), np.concatenate(clocks), spread, kept, LOOKS)

    def _linked(self, numbers: Ints, position: Floats) -> tuple[Ints, Flags]:
        settings, names = self.settings, [self.agents[number] for number in numbers.tolist()]
        row = {name: number for number, name in enumerate(names)}
        listed = [link_ends(link) for link in settings.links]
        pairs = np.array(
            [(row[a], row[b]) for a, b in listed if a in row and b in row], dtype=np.intp
        ).reshape(-1, 2)
        if settings.sensing_radius > 0:
            index = cKDTree(position)
            near = index.query_pairs(settings.sensing_radius, output_type="ndarray")
            pairs = np.concatenate([pairs, near, near[:, ::-1]])
            if len(names) > 1 and not len(near):
                self.hints.append(self._nearest_pair(index, names))
        codes = np.unique(pairs @ [len(names), 1])
        ends = np.array(np.divmod(codes, len(names)))
        mutual = np.isin([1, len(names)] @ ends, codes, assume_unique=True)
        once = ~mutual | (ends[0] < ends[1])
        ends, mutual = ends[:, once], mutual[once]

        far = length(position[ends[1]] - position[ends[0]]) > settings.max_distance
        if far.any():
            too_long = listing([link_name((names[a], names[b])) for a, b in ends[:, far].T])
            self.hints.append(f"Longer than max_distance {settings.max_distance:g} m: {too_long}.")
        return ends[:, ~far], mutual[~far]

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
