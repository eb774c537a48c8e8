"""Which measurement is wrong: mark the worst, leave it out, fit again.

What is tried is each measurement alone, and each pair as a whole, since two directions that are
wrong alike vouch for each other. Arrays of trials hold the measurements and then the pairs.

The fit spreads a fault around. A measurement keeps the share `s = 1 - R` of its own, where R is its
effective resistance, so its error is `residual / s`. While an error is over its limit, the one with
the largest `residual / sqrt(s)` is marked. Rotations go first, since they move translations too.
After MAX_ROUNDS the search stops, and a reason says so.

Links that tie each get the error of their whole loop. Two measurements that disagree make their
pair suspect even on a bridge. No noise explains a turn of over GROSS_TURN, or a shift of over
GROSS_LIMITS limits and half the link's length.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats, length
from ..graph import Component, Flags, Ints
from ..settings import Settings
from .fit import PoseFit
from .noise import NoiseTest, TimingNoise, limits_of

MAX_ROUNDS = 50
MAX_TESTED = 200  # trials per round that are held against the noise model, the worst first
# No noise explains more than this turn, or a shift over ten limits and half the link's length.
GROSS_TURN = 1.0  # rad
GROSS_LIMITS = 10

LazyTiming = Callable[[], TimingNoise] | None
"""Gives the timing noise, which is needed only if some error is over its limit."""


class Diagnosis(NamedTuple):
    """What the search found in one component. `errors` to `suspect` have a row per pair."""

    errors: Floats
    """(pairs, 2): rotation in rad, translation in m."""
    verifiable: Flags
    suspect: Flags
    ties: list[Ints]
    """Groups of pairs that hold a fault and cannot be told apart."""
    exhausted: int
    """After how many rounds the search stopped with errors still over their limits, or else 0."""
    signs: Floats
    """Per measurement, aligned with the fit that the faults are left out of."""
    poses: Floats
    """(n, 8), in an arbitrary frame."""
    placed: Flags | None = None
    """The agents whose positions in `poses` the links determine. None if they determine all."""
    oriented: Flags | None = None
    """The same for their attitudes."""

    def spread(self, component: Component, kept: Flags) -> "Diagnosis":
        """From that of a component's `kept` edges to its own. The other pairs are unverifiable."""
        pairs = np.flatnonzero(np.logical_or.reduceat(kept, component.starts))

        def spread(values: np.ndarray) -> np.ndarray:
            full = np.zeros((len(component.starts), *values.shape[1:]), values.dtype)
            full[pairs] = values
            return full

        return self._replace(
            errors=spread(self.errors),
            verifiable=spread(self.verifiable),
            suspect=spread(self.suspect),
            ties=[pairs[tie] for tie in self.ties],
        )


class _Outlier(NamedTuple):
    left_out: Ints
    tied: Ints
    """Those, and the measurements that lie on exactly the same loops."""


def diagnose(component: Component, settings: Settings, timing: LazyTiming = None) -> Diagnosis:
    search = _Search(PoseFit(component), settings, timing)
    fit, starts = search.fit, component.starts
    verifiable = fit.on_loop
    outliers, exhausted = search.leave_out_faults()
    errors, signs = _errors(fit), fit.signs()
    disagreement = _disagreement(fit)
    suspect = search.disagreeing(disagreement)
    for outlier in search.guilty(outliers, errors):
        suspect[outlier.tied] = True

    # Nothing says which member of a tie is wrong, so the poses share its error out among them.
    ties = [outlier for outlier in outliers if len(outlier.tied) > len(outlier.left_out)]
    if ties:
        for edge in np.concatenate([tie.left_out for tie in ties]):
            fit.toggle(edge)
        fit.refit()
        marked = np.concatenate([outlier.tied for outlier in outliers])
        errors[marked] = _errors(fit)[marked]

    pair_ties = [np.unique(starts.searchsorted(tie.tied, "right") - 1) for tie in ties]
    verifiable = np.logical_or.reduceat(verifiable & (component.edges.measured | suspect), starts)
    return Diagnosis(
        errors=np.maximum.reduceat(np.maximum(errors, disagreement), starts) * verifiable[:, None],
        verifiable=verifiable,
        suspect=np.logical_or.reduceat(suspect, starts),
        ties=[pairs for pairs in pair_ties if len(pairs) > 1],
        exhausted=MAX_ROUNDS if exhausted else 0,
        signs=signs,
        poses=fit.poses(),
    )


def diagnose_poses(
    component: Component, settings: Settings, timing: LazyTiming
) -> tuple[Diagnosis, Floats]:
    """The diagnosis, and each edge's pose for the Laplacian.

    An edge that is not of this instant sits out, unless it alone joins two parts. It then enters
    the Laplacian as the fit has it, so that it adds its weight and disturbs nothing.
    """
    edges = component.edges
    if edges.checked.all():
        diagnosis = diagnose(component, settings, timing)
        return diagnosis, edges.pose * diagnosis.signs[:, None]
    kept = component.spanning(edges.checked)
    reduced = component.only(kept)
    part = diagnose(reduced, settings, timing)
    pose = algebra.product(algebra.conjugate(part.poses[edges.first]), part.poses[edges.second])
    pose[kept] = reduced.edges.pose * part.signs[:, None]
    return part.spread(component, kept), pose


def misfits(component: Component, settings: Settings) -> Floats:
    """The errors of the measurements that lie on a loop, as multiples of their limits."""
    fit = PoseFit(component)
    return (_errors(fit) / limits_of(settings))[fit.on_loop].max(axis=1)


class _Search:
    def __init__(self, fit: PoseFit, settings: Settings, timing: LazyTiming) -> None:
        self.fit, self._settings, self._timing = fit, settings, timing
        self._limits = limits_of(settings)
        self._noisy = bool(timing or settings.translation_noise or settings.rotation_noise)
        self._test: NoiseTest | None = None

    def leave_out_faults(self) -> tuple[list[_Outlier], bool]:
        """Leave out the worst until the rest fit. Returns them, and whether the rounds ran out."""
        fit, outliers = self.fit, list[_Outlier]()
        counts = fit.component.counts
        for _ in range(MAX_ROUNDS):
            worst = self._worst()
            if not worst:
                return outliers, False
            for group in worst:
                alone, whole = fit.on_loop, np.repeat(fit.pair_share > 0, counts) & fit.used
                if (alone if len(group) == 1 else whole)[group].all():
                    for edge in group:
                        fit.toggle(edge)
                    # Those whose last loop goes with it lie on exactly the same loops: they tie.
                    lost = (alone & ~fit.on_loop) | (whole & ~np.repeat(fit.pair_share > 0, counts))
                    outliers.append(_Outlier(group, np.flatnonzero(lost)))
            fit.refit()
            self._test = None
        return outliers, bool(self._worst())

    def guilty(self, outliers: list[_Outlier], errors: Floats) -> list[_Outlier]:
        """The outliers that are still wrong. One between two faults may only have looked so."""

        def stands(outlier: _Outlier) -> bool:
            rows = outlier.left_out
            if (
                len(outlier.tied) > len(rows)
                or len(outliers) == 1
                or self._gross(rows, errors[rows])
            ):
                return True
            over = bool((errors[rows] > self._limits).any())
            return over and not ((test := self._noise()) and test.surprise([rows])[0] == 0)

        return list(filter(stands, outliers)) or outliers

    def disagreeing(self, disagreement: Floats) -> Flags:
        """The measurements that differ from their pair's others by more than limits and noise."""
        over = (disagreement / self._limits).max(axis=1) > 1
        if over.any() and (test := self._noise()):
            rows, component = np.flatnonzero(over), self.fit.component
            pairs = len(over) + component.starts.searchsorted(rows, "right") - 1
            whole = map(self._members, pairs)
            others = [group[group != row] for row, group in zip(rows, whole, strict=True)]
            over[rows] = test.disagree(rows, others)
        return over

    def _worst(self) -> list[Ints]:
        """The trials that best explain the misfit, longest first, so that names play no part."""
        errors, weight = _trials(self.fit)
        over = errors > self._limits
        if not over.any():
            return []
        kind = 0 if over[:, 0].any() else 1  # rotations first: they move translations too
        trials = np.flatnonzero(over[:, kind])
        score = errors[trials, kind] * np.sqrt(weight[trials])

        top = int(trials[score.argmax()])
        if not self._gross(self._members(top), errors[[top]]) and (test := self._noise()):
            severity = (errors / self._limits).max(axis=1) * np.sqrt(weight) * over.any(axis=1)
            trials = np.argsort(-severity)[: min(MAX_TESTED, np.count_nonzero(severity))]
            groups = [self._members(trial) for trial in trials.tolist()]
            score = test.surprise(groups)
            if not score.any():
                gross = map(self._gross, groups, errors[trials, None])
                score = severity[trials] * np.fromiter(gross, bool)
        best = (score > 0) & (score >= score.max() * (1 - 1e-6))
        groups = [self._members(trial) for trial in trials[best]]
        return sorted(groups, key=lambda group: (len(group), -self.fit.distance[group[0]]))

    def _members(self, trial: int) -> Ints:
        used, component = self.fit.used, self.fit.component
        if trial < len(used):
            return np.array([trial])
        start, count = component.starts[trial - len(used)], component.counts[trial - len(used)]
        return start + np.flatnonzero(used[start : start + count])

    def _gross(self, rows: Ints, errors: Floats) -> bool:
        """Whether the errors are too large for any noise to explain."""
        fit, (turn, shift) = self.fit, errors.max(axis=0)
        first, second = (ends[rows[0]] for ends in fit.component.edges[:2])
        reach = min(
            fit.distance[rows[0]], float(length(fit.position[first] - fit.position[second]))
        )
        return bool(
            turn > max(GROSS_TURN, self._limits[0])
            or shift > max(GROSS_LIMITS * self._limits[1], reach / 2)
        )

    def _noise(self) -> NoiseTest | None:
        """The noise test for the fit as it stands. None if there is no noise to speak of."""
        if self._noisy and self._test is None:
            self._test = NoiseTest(
                self.fit, self._settings, self._timing() if self._timing else None
            )
            self._noisy = self._test.matters
        return self._test if self._noisy else None


def _residuals(fit: PoseFit) -> Floats:
    return np.concatenate([fit.rotation_residual, fit.translation_residual], 1).reshape(-1, 2, 3)


def _trials(fit: PoseFit) -> tuple[Floats, Floats]:
    """Each trial's distance (k, 2) from what the rest imply, and that distance's weight.

    Both are 0 where nothing can tell. The pairs are left off if none is measured twice.
    """
    residuals, starts, on_loop = _residuals(fit), fit.component.starts, fit.on_loop
    weight = fit.share * on_loop
    errors = length(residuals) / np.where(on_loop, fit.share, np.inf)[:, None]
    if len(starts) == len(weight):
        return errors, weight
    count = np.add.reduceat(1.0 * fit.used, starts)
    whole = count * fit.pair_share * (count > 1)
    total = length(np.add.reduceat(residuals * fit.used[:, None, None], starts))
    return np.vstack([errors, total / np.where(whole, whole, np.inf)[:, None]]), np.append(
        weight, whole
    )


def _errors(fit: PoseFit) -> Floats:
    """(m, 2): each measurement's error, alone or with its pair; 0 on no loop."""
    errors, m = _trials(fit)[0], len(fit.used)
    if len(errors) > m:
        errors = np.maximum(errors[:m], np.repeat(errors[m:], fit.component.counts, axis=0))
    left_out = np.flatnonzero(~fit.used)
    if left_out.size:
        errors[left_out] = length(_residuals(fit)[left_out])
    return errors


def _disagreement(fit: PoseFit) -> Floats:
    """(m, 2): each measurement's distance from the mean of its pair's others in use.

    Two directions that err in opposite ways can each be within the limits of the rest of the graph
    and still be beyond them from one another.
    """
    starts, counts = fit.component.starts, fit.component.counts
    if len(starts) == len(fit.used):
        return np.zeros((len(starts), 2))
    residuals = _residuals(fit) * fit.used[:, None, None]
    count = np.repeat(np.add.reduceat(1.0 * fit.used, starts), counts)
    total = np.repeat(np.add.reduceat(residuals, starts), counts, axis=0)
    spread = length(residuals * count[:, None, None] - total) * fit.used[:, None]
    return np.minimum(spread / np.maximum(count - 1, 1)[:, None], [np.pi, np.inf])
