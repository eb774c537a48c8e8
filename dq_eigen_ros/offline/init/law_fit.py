"""The gains, the filter and the age of the poses that fit some windows best, for given terms."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ...formation import Settings
from ...formation.graph import Ints
from .recording import STEP
from .regression import (
    DERIVATIVE,
    FILTER_START,
    GAIN,
    INTEGRAL,
    SLOT,
    LinkSums,
    Regression,
    Setting,
    link_sums,
)
from .windows import AGES, Window

FILTER = "a low-pass filter"
FILTER_TIMES = (0.02, 0.035, 0.05, 0.07, 0.09, 0.115, 0.145, 0.18, 0.22, 0.28, 0.35, 0.45)  # s
FIRST_FILTER = 4  # where in these the search begins
NOISE_TIME = 0.095  # s. After this, even the noise of a filtered derivative is a new one.
OLDER_POSES_ERROR = 0.9  # Poses count as old if that leaves under this share of the error.
ALLOWED_AGE_ERROR = 1.15  # Ages with under this multiple of the least error fit about as well.
# If an age of under one pose changes the gain by this share, the fleet swings at nearly every
# period. It then has one shape at any age, and the age cannot be told from the gain.
MAX_GAIN_SHIFT = 0.08
MIN_DISTINCT_SHARE = 0.005  # of the slot term, that the sums over the links must leave unexplained
# A robot that has hardly had to move has little but noise to explain. So its variation counts as
# at least this share of the mean robot's.
MIN_VARIATION_SHARE = 0.2


class Fit(NamedTuple):
    setting: Setting
    terms: frozenset[str]
    """Those that were fitted besides the gain."""
    gains: dict[str, float]
    """By the name of the setting. A term that the law lacks has 0."""
    filter_time: float
    age: float
    """How old the poses are that a command answers, in s."""
    age_uncertainty: float
    blur: float
    """By how much the gain may be off because the poses are interpolated."""
    left: float
    total: float
    """The sums of squares of the commands' variation that is not explained, and of all of it."""

    @property
    def explained(self) -> float:
        return 1 - self.left / self.total if self.total else 0.0


class Fitter:
    def __init__(self, windows: Sequence[Window], settings: Settings) -> None:
        self._windows, self._settings = windows, settings
        self._pose_period = max(each.stretch.pose_period for each in windows)
        self._sums: dict[tuple[str, bool], list[LinkSums]] = {}
        self._regressions: dict[Setting, list[Regression]] = {}
        self._products: dict[tuple[Setting, float], Floats] = {}

    def _regressions_of(self, setting: Setting) -> list[Regression]:
        law = setting.law, setting.normalize
        if law not in self._sums:
            self._sums[law] = [link_sums(each, self._settings, *law) for each in self._windows]
        if setting not in self._regressions:
            parts = zip(self._windows, self._sums[law], strict=True)
            self._regressions[setting] = [Regression(each, setting, sums) for each, sums in parts]
        return self._regressions[setting]

    def _columns(self, setting: Setting, filter_time: float, ages: Ints) -> Iterator[Floats]:
        """For each window, (ages, rows, columns): those of `_column_names`, then the commands."""
        names = _column_names(setting, filter_time)
        for each in self._regressions_of(setting):
            parts = [each.columns(name, filter_time, ages) for name in names]
            projected = each.project(np.column_stack([*parts, each.command]))
            places = np.arange(len(ages))[:, None] + len(ages) * np.arange(len(names) + 1)
            yield projected.T[np.minimum(places, projected.shape[1] - 1)].swapaxes(1, 2)

    def _products_of(self, setting: Setting, filter_time: float) -> Floats:
        """For each age, the sums of products of the columns."""
        if (setting, filter_time) not in self._products:
            parts = self._columns(setting, filter_time, AGES)
            products = [each.swapaxes(1, 2) @ each for each in parts]
            self._products[setting, filter_time] = np.sum(products, axis=0)
        return self._products[setting, filter_time]

    def fit(self, setting: Setting, terms: Collection[str], slot_gain: float = 0.0) -> Fit:
        """`slot_gain` is taken as known, unless it is among the terms."""
        setting, terms = setting._replace(ramps=INTEGRAL in terms), frozenset(terms)
        if not terms & {FILTER, DERIVATIVE}:
            return self._at_best_age(setting, terms, slot_gain, 0.0)
        # The error has one valley along the filter's time, so the search stops when it rises.
        best = self._at_best_age(setting, terms, slot_gain, FILTER_TIMES[FIRST_FILTER])
        for times in (FILTER_TIMES[FIRST_FILTER + 1 :], FILTER_TIMES[FIRST_FILTER - 1 :: -1]):
            for time in times:
                if (fit := self._at_best_age(setting, terms, slot_gain, time)).left >= best.left:
                    break
                best = fit
            if best.filter_time > FILTER_TIMES[FIRST_FILTER]:
                break
        return best

    def _at_best_age(
        self, setting: Setting, terms: frozenset[str], slot_gain: float, filter_time: float
    ) -> Fit:
        names, products = (
            _column_names(setting, filter_time),
            self._products_of(setting, filter_time),
        )
        free = [k for k, name in enumerate(names) if name in {GAIN, FILTER_START, *terms}]
        gains = np.zeros((len(AGES), len(names) + 1))
        gains[:, names.index(SLOT)], gains[:, -1] = slot_gain, -1.0
        target = -(products[:, free] @ gains[..., None])
        gains[:, free] = (_inverse(products[:, free][:, :, free]) @ target)[..., 0]
        left = np.einsum("ai,aij,aj->a", gains, products, gains).clip(0)
        total = sum(each.variation @ each.variation for each in self._regressions_of(setting))
        positive = [k for k, name in enumerate(names) if name in (GAIN, DERIVATIVE, INTEGRAL)]
        left[(gains[:, positive] < 0).any(axis=1) | (gains[:, 0] == 0)] = total

        if filter_time:  # With poses from the future, a filter would only average their noise.
            left[-self._pose_period > STEP * AGES] = total
        # If the error still falls at an end of the ages, then they stand in for something else.
        if left.argmin() in (0, len(AGES) - 1):
            left[AGES != 0] = total

        best, fresh = int(left.argmin()), int(np.flatnonzero(AGES == 0)[0])
        pose_steps = self._pose_period / STEP
        # Between two samples the noise of a pose is less, which can favour an age by itself.
        recent = int(np.where(np.abs(AGES) <= max(pose_steps, 1), left, np.inf).argmin())
        if left[best] > OLDER_POSES_ERROR * left[recent]:
            best = recent
        change = abs(gains[fresh + 1, 0] - gains[fresh, 0])
        shift = abs(gains[best, 0] - gains[fresh, 0])
        is_blurred = best == recent and shift > MAX_GAIN_SHIFT * gains[fresh, 0] > 0
        if is_blurred or left[best] > OLDER_POSES_ERROR * left[fresh]:
            best = fresh
        as_good = AGES[left <= ALLOWED_AGE_ERROR * left[best]]
        return Fit(
            setting,
            terms,
            dict.fromkeys((DERIVATIVE, INTEGRAL), 0.0)
            | dict(zip(names, gains[best, :-1].tolist(), strict=True)),
            filter_time,
            STEP * float(AGES[best]),
            0.0 if is_blurred else STEP * float(as_good.max() - AGES[best]),
            float(change * max(pose_steps, 1)),
            float(left[best]),
            float(total),
        )

    def _rows(self, fit: Fit) -> Iterator[tuple[list[str], Floats, Floats, Floats]]:
        """For each window, and each row in it: the agent, terms, error and variation."""
        gains = [fit.gains[name] for name in _column_names(fit.setting, fit.filter_time)]
        parts = self._columns(fit.setting, fit.filter_time, np.array([round(fit.age / STEP)]))
        for each, (columns,) in zip(self._regressions_of(fit.setting), parts, strict=True):
            names = [each.window.stretch.agents[k] for k in each.agent.tolist()]
            yield names, columns[:, :-1], columns @ [*gains, -1.0], each.variation

    def shares(self, fit: Fit) -> dict[str, float]:
        """By agent, the share of its commands' variation that the fit explains."""
        rows = list(self._rows(fit))
        names, agent = np.unique([name for each in rows for name in each[0]], return_inverse=True)
        left, total = (
            np.bincount(agent, np.concatenate([each[k] for each in rows]) ** 2) for k in (2, 3)
        )
        least = MIN_VARIATION_SHARE * total.sum() * np.bincount(agent) / len(agent) + 1e-300
        return dict(
            zip(names.tolist(), (1 - left / np.maximum(total, least)).tolist(), strict=True)
        )

    def misfit(self, fit: Fit, least_time: float = NOISE_TIME) -> float:
        """The share of the commands' variation that is neither explained nor noise.

        Noise does not last, so this is the part of each error that is still there `least_time`
        later, or two poses later if that is longer.
        """
        if fit.explained <= 0:
            return 1.0
        lasting, wait = 0.0, max(least_time, 2 * self._pose_period)
        for window, (_, _, errors, _) in zip(self._windows, self._rows(fit), strict=True):
            errors = errors.reshape(len(window.time), -1)
            order = window.agent * 1e4 + window.time  # The rows ascend in this.
            span = max(wait, float(np.median(np.diff(order))))
            first, end = order.searchsorted([order + wait, order + wait + span])
            sums = np.vstack([np.zeros_like(errors[:1]), errors.cumsum(axis=0)])
            later = (sums[end] - sums[first]) / np.maximum(end - first, 1)[:, None]
            lasting += float((errors * later).sum())
        return max(lasting, 0.0) / fit.total

    def gain_uncertainty(self, fit: Fit) -> float:
        """Three standard errors from the differences between the robots, and the model's own."""
        names = _column_names(fit.setting, fit.filter_time)
        free = [k for k, name in enumerate(names) if name in {GAIN, *fit.terms}]
        inverse = _inverse(self._products_at(fit)[np.ix_(free, free)])
        pulls: Counter[str] = Counter()
        for agents, columns, misfit, _ in self._rows(fit):
            for agent, pull in zip(agents, columns[:, free] @ inverse[0] * misfit, strict=True):
                pulls[agent] += pull
        of_model = fit.gains[GAIN] * (0.02 + 2 * (1 - fit.explained))
        return 3 * math.hypot(*pulls.values()) + of_model + fit.blur

    def _products_at(self, fit: Fit) -> Floats:
        return self._products_of(fit.setting, fit.filter_time)[round(fit.age / STEP) - AGES[0]]

    def slot_is_distinct(self, fit: Fit) -> bool:
        """Whether the robots' own positions moved otherwise than their sums over the links."""
        (sums, mixed), (_, slots) = self._products_at(fit)[:2, :2]
        return bool(mixed**2 < (1 - MIN_DISTINCT_SHARE) * sums * slots)

    def excited_mode(self, fit: Fit) -> float:
        """The m for which the sums over the links were nearest to m times the slot term."""
        mixed, slots = self._products_at(fit)[1, :2]
        return float(mixed / slots) if slots else 0.0

    def extents(self, fit: Fit) -> Floats:
        """How far the commands vary along their three main axes."""
        return np.max([each.extents for each in self._regressions_of(fit.setting)], axis=0)


def _column_names(setting: Setting, filter_time: float) -> list[str]:
    names = [GAIN, SLOT]
    if filter_time:
        names += [DERIVATIVE, FILTER_START]
    if setting.ramps:
        names.append(INTEGRAL)
    return names


def _inverse(products: Floats) -> Floats:
    """Of sums of products, in which a column may be 0 or repeat another."""
    squares = np.einsum("...ii->...i", products)
    sizes = np.sqrt(squares + 1e-12 * squares.max(axis=-1, keepdims=True) + 1e-100)
    scale = sizes[..., :, None] * sizes[..., None, :]
    return np.linalg.inv(products / scale + 1e-9 * np.eye(sizes.shape[-1])) / scale
