"""The robot's response that fits a recording best, and the others that the recording allows."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from ...algebra import Floats
from ...formation.graph import Flags
from .estimate import CannotTell
from .motion_rows import Rows
from .recording import STEP
from .response import EARLIEST, TAPS, Form, Response, forms
from .told import BODY, TURNS, WORLD, Told

MIN_EXPLAINED = 0.45  # Commands that only answer gusts explain a third at most.
MAX_DELAY = MAX_LAG = 1.2  # s. Most of a command's effect has to come within LATEST steps.
MIN_STATIC_GAIN, MAX_STATIC_GAIN = 0.25, 2.0
# The response's half time has to be known to this many seconds, or else to this share of itself.
MAX_UNCERTAINTY, MAX_UNCERTAIN_SHARE = 0.1, 0.6
# A richer form is written if it leaves under this share of a simpler one's error.
RICHER_FORM_ERROR = 0.75
# Forms that leave under this multiple of the least error fit about as well, and so are allowed.
ALLOWED_FORM_ERROR = 1.1
# In s: for how long commands may have been sent before the first that was recorded. The last value
# stands for a recording that begins in flight.
MISSED_TIMES = (0.0, 0.04, 0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.4, 0.55, 0.8, 1.2, 2.0)
# At these the search begins afresh. Otherwise it goes on from the time before.
NEW_SEARCH_TIMES = (0.2, 2.0)
# The fit can hardly count missed commands, so every count with under this multiple of the least
# error is allowed.
ALLOWED_START_ERROR = 1.5
HOPELESS_START_ERROR = 3.0  # Once the error has risen this far, longer times only fit worse.
# Of the commanded motion, for the height or the plane to get a response. It is small, because the
# height often sets a drone's limit although the first moves are mostly sideways.
MIN_AXIS_SHARE = 0.001
MAX_GROUPS, RESAMPLINGS = 20, 12  # The channels are drawn again, in at most this many groups.
MAX_EVALUATIONS = 40  # of a response in one fit, for each of its parameters

# The responses with which the search begins: every delay up to MAX_DELAY, with a few lags.
_COARSE = [
    Response(delay, (1.0,), (lag, 1.0))
    for delay in np.arange(-0.04, MAX_DELAY + 0.01, 0.04).tolist()
    for lag in (0.01, 0.15, 0.4)
]


class ResponseFit(NamedTuple):
    response: Response
    allowed: list[Response]
    """All that the recording does not rule out, `response` among them."""
    is_level: bool
    """Whether it is that of the moves along x and y, and otherwise that of the moves along z."""
    uncertainty: float
    """Of its half time, in s."""
    explained: float
    frame: str
    missed_time: float
    """For how long `response` takes commands to have been sent before the first, in s."""
    left_out: list[str]
    """The agents that do not follow their commands."""


class _Fit(NamedTuple):
    error: float
    """The share of the motion that is not explained."""
    form: Form
    parameters: Sequence[float]

    @property
    def response(self) -> Response:
        return self.form.build(*self.parameters)


def _products(commands: Floats, moves: Floats) -> Floats:
    """The sums of products of some rows. Those of two sets of rows add up."""
    both = np.column_stack([commands, moves])
    return both.T @ both


class _Problem:
    """Least squares on any number of rows, reduced to TAPS + 1 rows with the same error."""

    def __init__(self, products: Floats) -> None:
        self._products = products / max(products[-1, -1], 1e-300)
        ridge = 1e-12 * self._products.diagonal().max() + 1e-300
        self._root = np.linalg.cholesky(self._products + ridge * np.eye(TAPS + 1)).T

    def refined(self, form: Form, start: Sequence[float]) -> _Fit:
        def misfit(parameters: Floats) -> Floats:
            return self._root @ np.append(form.build(*parameters.tolist()).taps(), -1.0)

        found, _, output, *_ = leastsq(
            misfit, start, full_output=True, ftol=1e-4, maxfev=MAX_EVALUATIONS * len(start)
        )
        return _Fit(float(output["fvec"] @ output["fvec"]), form, found.tolist())

    def best_of_each(self, tried: Sequence[Form], guess: Response) -> list[_Fit]:
        half_time = max(guess.half_time, 0.05)
        return [
            min((self.refined(form, start) for start in form.guesses(half_time)), key=_error)
            for form in tried
        ]


def _error(fit: _Fit) -> float:
    return fit.error


def _simplest(fits: Sequence[_Fit]) -> _Fit:
    chosen = fits[0]
    for fit in fits[1:]:
        if fit.error < RICHER_FORM_ERROR * chosen.error and _is_plausible(fit.response):
            chosen = fit
    return chosen


def _is_plausible(response: Response) -> bool:
    """Whether the response begins in time, and has settled when the rows forget its command."""
    settles = (0.0, *response.denominator)[-2] < MAX_LAG
    in_time = STEP * EARLIEST < response.delay < MAX_DELAY
    return in_time and settles and MIN_STATIC_GAIN < response.static_gain < MAX_STATIC_GAIN


class _Survey(NamedTuple):
    """A first look at the rows of one frame."""

    explained: float
    rows: Rows
    guess: Response
    following: Flags
    """The rows of the robots that follow their commands."""
    expected: Floats
    """For each row, what the guess makes of its commands."""


def _survey(rows: Rows) -> _Survey:
    """The best coarse response, without a robot on the ground or one that is flown by hand."""
    expected = rows.commands() @ np.array([each.taps() for each in _COARSE]).T
    owners = [each.agents for each in rows.channels]
    owner = np.array([owners.index(each) for each in owners])[rows.channel]
    owner = np.unique(owner, return_inverse=True)[1]
    following = np.ones(len(owner), dtype=bool)
    for is_last in (False, False, True):
        moves, kept = rows.moves[following], expected[following]
        mixed, commanded = moves @ kept, np.maximum(np.square(kept).sum(axis=0), 1e-300)
        scales = np.clip(mixed / commanded, 0, MAX_STATIC_GAIN)
        explained = scales * (2 * mixed - scales * commanded) / max(moves @ moves, 1e-300)
        best = int(explained.argmax())
        if not is_last:
            following = _following(rows.moves, expected[:, best], scales[best], owner)
    return _Survey(float(explained[best]), rows, _COARSE[best], following, expected[:, best])


def _following(moves: Floats, expected: Floats, scale: float, owner: np.ndarray) -> Flags:
    motion, mixed, commanded, left = (
        np.bincount(owner, each)
        for each in (moves**2, moves * expected, expected**2, (moves - scale * expected) ** 2)
    )
    idle = (mixed < MIN_STATIC_GAIN * commanded) & (commanded > np.median(left))
    wild = (left > 10 * np.median(left)) & (left > motion / 2)
    kept = ~idle & ~wild
    # If that leaves little of the motion, then it is the response that is wrong.
    return kept[owner] if motion[kept].sum() > motion.sum() / 4 else np.ones(len(owner), dtype=bool)


def estimate_responses(told: Told) -> list[ResponseFit]:
    """The responses of which any may be the one that limits the gain. Raises CannotTell.

    A drone climbs otherwise than it flies sideways, so each gets its own. If the first commands are
    missing, so does each time for which they may have been sent. The likeliest comes first.
    """
    attempts = [[WORLD]] if told.are_setpoints else [[WORLD, BODY], [TURNS]]
    explained = []
    for frames in attempts:  # Unicycles may hold their speed, and only steer.
        surveys = [_survey(rows) for frame in frames if (rows := Rows(told, frame)).channels]
        if not surveys:
            continue
        survey = max(surveys, key=lambda each: each.explained)
        is_level = np.array([each.axis < 2 for each in survey.rows.channels])[survey.rows.channel]
        parts = [survey.following & is_level, survey.following & ~is_level]
        sizes = np.array([np.square(survey.expected[each]).sum() for each in parts])
        main = _fits(survey, parts[sizes.argmax()], told, _missed_times(told))
        if all(map(_is_supported, main)):
            if not sizes.min() > MIN_AXIS_SHARE * sizes.sum():
                return main
            # The same commands are missing for both.
            times = tuple(sorted(fit.missed_time for fit in main))
            return [
                *main,
                *filter(_is_supported, _fits(survey, parts[sizes.argmin()], told, times)),
            ]
        explained.append(main[0].explained)
    if not explained:
        raise CannotTell("The commands hardly change while the poses are known.")
    if explained[0] >= MIN_EXPLAINED and told.any_start_is_missing:
        raise CannotTell(
            "The first recorded commands already move the robots. Earlier ones may be missing, and "
            "the rest does not show the delay."
        )
    raise CannotTell(
        f"The commands explain {max(explained[0], 0):.0%} of how the velocities change, and single "
        "out no response, as when they only answer gusts."
    )


def estimate_turn_responses(told: Told) -> list[ResponseFit]:
    """The same from a rate of turn to the heading. None if the recording does not show it."""
    if not (rows := Rows(told, TURNS)).channels:
        return []
    survey = _survey(rows)
    fits = _fits(survey, survey.following, told, _missed_times(told))
    return fits if all(map(_is_supported, fits)) else []


def _missed_times(told: Told) -> Sequence[float]:
    return MISSED_TIMES if told.any_start_is_missing else (0.0,)


def _is_supported(fit: ResponseFit) -> bool:
    sharp = fit.uncertainty <= max(MAX_UNCERTAINTY, MAX_UNCERTAIN_SHARE * fit.response.half_time)
    return sharp and fit.explained >= MIN_EXPLAINED and _is_plausible(fit.response)


def _fits(survey: _Survey, used: Flags, told: Told, times: Sequence[float]) -> list[ResponseFit]:
    """For the rows that are used: a fit for each missed time that is allowed, best first."""
    rows, moves = survey.rows, survey.rows.moves[used]
    tried = forms(reaches_command=told.are_setpoints)
    by_time: dict[float, list[_Fit]] = {}
    errors: dict[float, float] = {}
    for time in times:
        is_hopeless = errors and errors[max(errors)] > HOPELESS_START_ERROR * min(errors.values())
        if is_hopeless and time != times[-1]:
            continue
        problem = _Problem(_products(rows.commands(time)[used], moves))
        if time in (times[0], *NEW_SEARCH_TIMES):
            guess = survey.guess._replace(delay=survey.guess.delay + time)
            fits = problem.best_of_each(tried, guess)
        else:
            fits = [problem.refined(each.form, each.parameters) for each in fits]
        by_time[time], errors[time] = fits, _least_error(fits)
    likeliest, *others = sorted(errors, key=errors.__getitem__)
    others = [time for time in others if errors[time] <= ALLOWED_START_ERROR * errors[likeliest]]

    best = _simplest(by_time[likeliest])
    drawn = list(_drawn_again(best, rows.commands(likeliest)[used], moves, rows.channel[used]))
    deviations = [each.response.half_time - best.response.half_time for each in drawn]
    # What is not explained may be wind that the commands answer, which no drawing shows.
    uncertainty = STEP + 2 * np.sqrt(np.mean(np.square(deviations))) + 0.15 * best.error
    heard, following = (
        {name for k in np.unique(each) for name in rows.channels[k].agents}
        for each in (rows.channel, rows.channel[survey.following])
    )

    def result(time: float) -> ResponseFit:
        chosen = _simplest(by_time[time])
        as_good = [
            each for each in by_time[time] if each.error <= ALLOWED_FORM_ERROR * errors[time]
        ]
        responses = [each.response for each in as_good + (drawn if time == likeliest else [])]
        return ResponseFit(
            chosen.response,
            [chosen.response, *filter(_is_plausible, responses)],
            rows.channels[rows.channel[used][0]].axis < 2,
            float(uncertainty),
            1 - chosen.error,
            rows.frame,
            time,
            sorted(heard - following),
        )

    return [result(time) for time in (likeliest, *others)]


def _least_error(fits: Sequence[_Fit]) -> float:
    return min(each.error for each in fits if each is fits[0] or _is_plausible(each.response))


def _drawn_again(
    chosen: _Fit, commands: Floats, moves: Floats, channel: np.ndarray
) -> Iterator[_Fit]:
    """The fits to channels that are weighted at random: the Bayesian bootstrap."""
    group = np.unique(channel, return_inverse=True)[1] % MAX_GROUPS
    products = np.array(
        [_products(commands[group == each], moves[group == each]) for each in np.unique(group)]
    )
    for weights in np.random.default_rng(0).exponential(size=(RESAMPLINGS, len(products))):
        yield _Problem(np.tensordot(weights, products, 1)).refined(*chosen[1:])
