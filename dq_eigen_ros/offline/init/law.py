"""Which control law the commands follow, and with what gains.

The search starts from plain consensus, and changes one thing at a time. A further term is kept only
if it halves the error, so that noise adds none.
"""

import math
from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...algebra import Floats
from ...formation import Settings
from ...formation.settings import CONSENSUS, DISTANCE_LAWS
from ...formation.wording import listing
from .estimate import CannotTell
from .law_fit import FILTER, Fit, Fitter
from .recording import STEP
from .regression import DERIVATIVE, GAIN, INTEGRAL, SLOT, Setting, commands_in_world
from .told import BODY, WORLD, Told
from .windows import Window, less_means, windows

FURTHER_TERMS = (SLOT, INTEGRAL, FILTER, DERIVATIVE)
MIN_EXPLAINED, MIN_EXPLAINED_FOR_ONE = 0.95, 0.8  # of all commands, and of one robot's
# Noise apart, the right law misses under this share of the commands' variation. Wrong ones that
# explained 99% have had their gain wrong by a factor of two.
MAX_MISFIT = 0.003
STEADY_ERROR = 3.0  # times the best window's, for the offsets in another to count as constant
NEGLIGIBLE_ERROR = 1e-4  # a share of the commands' variation that no further term is added for
LASTING_NOISE_SHARE = 0.1  # Up to this share of pure noise may pass for a misfit by chance.
KEPT_TERM_ERROR = 0.5  # of the error without the term
ALLOWED_TERM_ERROR = 0.8  # A term that leaves under this is not written, but may lower the limit.
MIN_REFERENCE_SHARE = 0.001  # of the commands' variation, for a reference to count as moving
QUIET_SHARE = 0.1  # of the liveliest window's commands. What is under it is mostly noise.
MIN_FOLLOWERS = 3  # that have to remain if one robot is left out
MAX_WINDOWS = 4  # the liveliest, that are fitted together
MAX_SEARCHED_WINDOWS = 20  # in which constant offsets are looked for
MIN_COMMANDS_EACH = 5  # for each agent, in a window
FLAT_SHARE = 0.15  # of the commands along their main axis, under which the fleet counts as planar
# A single decaying mode fits any graph, with some gain. So windows that were picked for fitting
# well need a second course in time, with at least this share of the first one's size.
MIN_SECOND_COURSE = 0.1
# The shares of the law's work that a pull to the slots might do instead. They are allowed if they
# leave under ALLOWED_SLOT_ERROR times the best fit's error.
SLOT_SHARES, ALLOWED_SLOT_ERROR = (0.1, 0.2, 0.4, 0.6, 0.9), 1.5


class Law(NamedTuple):
    fit: Fit
    allowed: list[Fit]
    """All that the recording does not rule out, `fit` among them."""
    uncertainty: float
    """Of the gain."""
    planar: bool
    slot_is_confounded: bool
    """Whether the robots' own positions could do much of what the gain does."""
    windows: list[Window]
    """All of the recording, without the commands of `left_out`."""
    left_out: list[str]
    """The agent whose commands follow no such law, if there is one."""


def estimate_law(told: Told, settings: Settings, given: Collection[str]) -> Law:
    """The best law on the links of `settings`, with the `given` ones fixed. Raises CannotTell."""
    every = _with_enough_commands(list(windows(told, settings)))
    if not every:
        raise CannotTell("Too few commands are under their limit while the poses are known.")
    search = _Search(Fitter(_liveliest(every), settings), told.are_setpoints, settings, given)
    best, left_out = search, []

    shares = search.shares()
    if len(shares) > MIN_FOLLOWERS and min(shares.values()) < MIN_EXPLAINED_FOR_ONE:
        # A leader follows no law, and spoils the others' fit.
        worst = search.worst_agent()
        others = _with_enough_commands([_without(window, worst) for window in every])
        if others and (rest := search.on(_liveliest(others))).is_convincing(MIN_EXPLAINED):
            best, left_out, every = rest, [worst], others
    may_be_mission = not left_out and len(every) > 1 and search.misfit() > MAX_MISFIT / 10
    if may_be_mission and (steady := search.steady_windows(every)):
        part = search.on(steady)
        if (
            part.misfit() + NEGLIGIBLE_ERROR < KEPT_TERM_ERROR * search.misfit()
            and part.is_convincing()
        ):
            best = part

    if not best.is_convincing():
        misfits = sorted(name for name, share in shares.items() if share < MIN_EXPLAINED_FOR_ONE)
        some = 0 < len(misfits) < len(shares)
        who = f", and little of those of {listing(misfits)}" if some else ""
        raise CannotTell(
            f"The best of the known laws explains {max(best.fit.explained, 0):.0%} of the commands"
            f"{who}. Your law may be another, or the links may not be your controller's."
        )
    return best.law(every, left_out)


def _with_enough_commands(every: Sequence[Window]) -> list[Window]:
    return [each for each in every if len(each.time) >= MIN_COMMANDS_EACH * len(each.position)]


def _without(window: Window, name: str) -> Window:
    return window.take(np.array(window.stretch.agents)[window.agent] != name)


def _unrest(window: Window) -> float:
    """How much the commands vary. What all robots are told at once, as a cruise, is no sign."""
    return min(
        float(less_means(less_means(commands, window.agent), window.moment).std())
        for commands in (commands_in_world(window, frame) for frame in (WORLD, BODY))
    )


def _liveliest(
    every: Sequence[Window], most: int = MAX_WINDOWS, quiet: float = QUIET_SHARE
) -> list[Window]:
    unrest = np.array([_unrest(window) for window in every])
    ranked = np.argsort(-unrest)[:most]
    return [every[k] for k in sorted(ranked[unrest[ranked] >= quiet * unrest.max()])]


def _halves(new: Fit, old: Fit, share: float = KEPT_TERM_ERROR) -> bool:
    """Whether the new fit to the same commands leaves under this share of the old one's error."""
    return new.left + NEGLIGIBLE_ERROR * min(new.total, old.total) < share * old.left


class _Search:
    """The best fit to some windows."""

    def __init__(
        self, fitter: Fitter, are_setpoints: bool, settings: Settings, given: Collection[str]
    ) -> None:
        self._fitter, self._are_setpoints = fitter, are_setpoints
        self._settings, self._given = settings, given
        self._slot_gain = settings.slot_gain if SLOT in given else None
        self._richer: list[Fit] = []
        self.fit = self._with_terms(self._setting())

    def on(self, some: Sequence[Window]) -> "_Search":
        fitter = Fitter(some, self._settings)
        return _Search(fitter, self._are_setpoints, self._settings, self._given)

    def _fit(self, setting: Setting, terms: Collection[str], fitter: Fitter | None = None) -> Fit:
        """The best fit whose gains a user could have chosen."""
        fitter = fitter or self._fitter
        if setting.law != CONSENSUS:  # Its wanted distances leave too little to tell more terms by.
            terms = ()
        without_slot = set(terms) - {SLOT}
        if self._slot_gain is not None:
            return fitter.fit(setting, without_slot, self._slot_gain)
        if self._are_setpoints:  # They start from the slot, or from the robot's own position.
            from_slot = fitter.fit(setting, without_slot)
            from_own = fitter.fit(setting._replace(from_own_position=True), without_slot, -1.0)
            # On a complete graph a reference makes the two alike, and slots give the lower limit.
            share = KEPT_TERM_ERROR if setting.moving_reference else 1.0
            return from_own if from_own.left < share * from_slot.left else from_slot
        fit = fitter.fit(setting, terms)
        is_usable = fit.gains[SLOT] >= 0 and fitter.slot_is_distinct(fit)
        return fit if is_usable else fitter.fit(setting, without_slot)

    def _plain(self, setting: Setting, fitter: Fitter | None = None) -> Fit:
        """The fit that settings are compared by."""
        return self._fit(setting, [SLOT], fitter)

    def _setting(self) -> Setting:
        settings, given = self._settings, self._given

        def best(*options: Setting) -> Setting:
            return max(options, key=lambda each: self._plain(each).explained)

        def if_it_halves(new: Setting, old: Setting) -> Setting:
            return new if _halves(self._plain(new), self._plain(old)) else old

        law = settings.control_law if "control_law" in given else CONSENSUS
        setting = Setting(law, normalize=settings.normalize)
        if not self._are_setpoints:
            setting = best(setting, setting._replace(frame=BODY))
        setting = if_it_halves(setting._replace(level=True), setting)
        if not ("control_law" in given or settings.directed):
            setting = best(setting, *(setting._replace(law=each) for each in DISTANCE_LAWS))
        if "normalize" not in given:
            setting = if_it_halves(setting._replace(normalize=True), setting)
        return setting

    def _with_terms(self, setting: Setting) -> Fit:
        fit = self._fit(setting, [])
        while self._clear_misfit(fit) > NEGLIGIBLE_ERROR:
            further = [each for each in FURTHER_TERMS if each not in fit.terms]
            richer = {term: self._fit(setting, fit.terms | {term}) for term in further}
            self._richer = list(richer.values())
            # A derivative comes with a filter, which may be all that helps.
            filtered = richer.get(FILTER, fit)
            has_filter = filtered is fit or _halves(filtered, fit)
            if has_filter and self._clear_misfit(filtered) < MAX_MISFIT:
                richer.pop(DERIVATIVE, None)
            best = min(richer.values(), key=lambda each: each.left, default=fit)
            if not _halves(best, fit):
                break
            fit, self._richer = best, []
        # Without a reference, the fleet's motion as a whole shows a pull to the slots on any graph.
        fixed = setting._replace(moving_reference=False)
        plain, pulled = self._fit(fixed, fit.terms), self._fit(fixed, fit.terms | {SLOT})
        still = pulled if _halves(pulled, plain) else plain
        moves = _halves(fit, still) and still.left - fit.left > MIN_REFERENCE_SHARE * fit.total
        return fit if moves or not still.explained else still

    def _clear_misfit(self, fit: Fit) -> float:
        """The misfit, brief or lasting, that cannot be noise.

        A filter also takes noise out of the recorded poses, so noise alone must not call for one.
        """
        misfit = max(self._fitter.misfit(fit), self._fitter.misfit(fit, STEP))
        return misfit - LASTING_NOISE_SHARE * (1 - fit.explained)

    def shares(self) -> dict[str, float]:
        return self._fitter.shares(self.fit)

    def worst_agent(self) -> str:
        """By the plainest fit. A reference or a further term would spread its error to others."""
        plain = self._fit(self.fit.setting._replace(moving_reference=False), [])
        shares = self._fitter.shares(plain)
        return min(shares, key=shares.__getitem__)

    def misfit(self) -> float:
        return self._fitter.misfit(self.fit)

    def is_convincing(self, least_for_one: float = MIN_EXPLAINED_FOR_ONE) -> bool:
        enough = self.fit.explained >= MIN_EXPLAINED and self.misfit() <= MAX_MISFIT
        return enough and min(self.shares().values()) >= least_for_one

    def steady_windows(self, every: list[Window]) -> list[Window]:
        """The ones that the law fits best by themselves, if they can put it to the test."""
        searched = every[:1] + _liveliest(every[1:], MAX_SEARCHED_WINDOWS, 0.0)
        found = self.fit.setting._replace(moving_reference=True, from_own_position=False)
        # With a mission's commands among them, the wrong frame or law may have fitted best.
        frames = [WORLD] if self._are_setpoints else [WORLD, BODY]
        settings = {found, *(Setting(frame=frame, normalize=found.normalize) for frame in frames)}
        errors = [
            min(1 - self._plain(each, fitter).explained for each in settings)
            for fitter in (Fitter([window], self._settings) for window in searched)
        ]
        most = STEADY_ERROR * (min(errors) + NEGLIGIBLE_ERROR)
        steady = [window for window, error in zip(searched, errors, strict=True) if error <= most]
        steady = _liveliest(steady)
        has_start = any(window is every[0] for window in steady)
        return steady if has_start or max(map(_second_course, steady)) > MIN_SECOND_COURSE else []

    def law(self, every: list[Window], left_out: list[str]) -> Law:
        fit, fitter = self.fit, self._fitter
        uncertainty = fitter.gain_uncertainty(fit)
        if uncertainty > fit.gains[GAIN] / 2:
            raise CannotTell(
                "The fleet moves too far between two poses to tell its gain. Record them faster."
            )
        allowed = [fit, fit._replace(age=fit.age + fit.age_uncertainty)]
        chosen = self._fit(
            fit.setting._replace(moving_reference=True, from_own_position=False), fit.terms
        )
        allowed += [each for each in self._richer if _halves(each, chosen, ALLOWED_TERM_ERROR)]
        if fit.age < 0:  # To first order, poses from the future are a derivative term.
            derivative = fit.gains[DERIVATIVE] - fit.age * fit.gains[GAIN]
            allowed.append(fit._replace(age=0.0, gains=fit.gains | {DERIVATIVE: derivative}))
        pulled = self._with_more_slot_gain(fit)
        # A fleet that is never told to move as a whole has no such pull, unless it began centred.
        allowed += pulled if fit.setting.moving_reference else []
        confounded = len(pulled) > len(SLOT_SHARES) / 2
        if self._are_setpoints and self._slot_gain is None and not fit.gains[SLOT]:
            confounded = not fitter.slot_is_distinct(fit)
        extents = fitter.extents(fit)
        planar = fit.setting.law != CONSENSUS and bool(extents[2] < FLAT_SHARE * extents[0])
        return Law(fit, allowed, uncertainty, planar, confounded, every, left_out)

    def _with_more_slot_gain(self, fit: Fit) -> list[Fit]:
        """The fits that are about as good if a pull to the slots does part of the gain's work."""
        if self._slot_gain is not None or self._are_setpoints or fit.setting.law != CONSENSUS:
            return []
        work = self._fitter.excited_mode(fit) * fit.gains[GAIN]
        fits = (
            self._fitter.fit(fit.setting, fit.terms - {SLOT}, fit.gains[SLOT] + share * work)
            for share in SLOT_SHARES
        )
        return list(takewhile(lambda each: not _halves(fit, each, 1 / ALLOWED_SLOT_ERROR), fits))


def _second_course(window: Window) -> float:
    """The size of the second course in time that the robots' moves have, over the first one's."""
    moves: Floats = window.position[:, math.floor(window.time.min() / STEP) :]
    moves = moves - moves.mean(axis=0)
    courses = (
        (moves - moves.mean(axis=1, keepdims=True)).transpose(1, 0, 2).reshape(moves.shape[1], -1)
    )
    sizes = np.linalg.svd(courses, compute_uv=False)
    return float(sizes[1] / max(sizes[0], 1e-300))
