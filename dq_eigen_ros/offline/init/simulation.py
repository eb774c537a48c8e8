"""The fitted loop, closed and simulated against the recording.

The response and the law are each fitted to recorded inputs. Closed into a loop, they can still
swing where the fleet was calm, or be calm where it swung. The simulation follows how far its robots
are from the recorded ones, and adds the law's answer to that to the recorded commands. So it needs
no knowledge of the mission.
"""

import math

import numpy as np
from scipy.signal import fftconvolve

from ... import algebra
from ...algebra import Complexes, Floats, length
from ...formation import Settings
from ...formation.settings import CONSENSUS, DISTANCE
from .estimate import CannotTell
from .law import Law
from .recording import STEP, Stretch
from .regression import DERIVATIVE, GAIN, INTEGRAL, SLOT, low_passed
from .response import EARLIEST
from .response_fit import ResponseFit
from .told import BODY, Told
from .windows import Window, link_weights

MAX_TIME, MAX_PERIODS = 20.0, 1000  # that are simulated; the time is in s
COMPARED_TIME = 2.0  # s, over which the commands' swing is measured
# The two differ if one swings this many times as much as the other, and also by this share of the
# recording's largest swing. Gusts and a slightly wrong damping stay well under that.
MAX_SWING_RATIO, MIN_SWING_SHARE = 2.5, 0.2


def check_against_recording(
    told: Told, fitted: ResponseFit, law: Law, settings: Settings, is_stable: bool
) -> None:
    """Raise CannotTell if the fitted loop does not behave as the recorded fleet did."""
    window = law.windows[0]
    stretch, period = window.stretch, max(told.period, STEP)
    start = STEP * window.first_step + window.time.min()
    end = min(STEP * (stretch.poses.position.shape[1] + EARLIEST - 2), start + MAX_TIME)
    times = np.arange(start, end, period)[:MAX_PERIODS]
    follows = np.array(
        [
            name in stretch.commands
            and name not in (*fitted.left_out, *law.left_out, *settings.leaders)
            for name in stretch.agents
        ]
    )
    recorded, misfit = _recorded(told, stretch, fitted, follows, times)
    swings = _swings(recorded, period)
    if not len(swings):
        return
    stiffness = _stiffness(window, law, settings) * np.repeat(follows, 3)[:, None]
    largest = float(np.abs(recorded - recorded.mean(axis=0)).max())
    with np.errstate(all="ignore"):
        added = _added_commands(told, fitted, law, stiffness, misfit, times, largest)
    simulated = _swings(recorded + added.reshape(recorded.shape) * follows[:, None], period)

    least = MIN_SWING_SHARE * swings.max()
    both_swing_on = not is_stable and swings[-1] > swings.max() / MAX_SWING_RATIO
    if not both_swing_on and not (simulated <= MAX_SWING_RATIO * swings + least).all():
        raise CannotTell("In a simulation, the fitted loop swings where the fleet was calm.")
    if is_stable and (swings > MAX_SWING_RATIO * simulated + least).any():
        raise CannotTell("In a simulation, the fitted loop is calm where the fleet swung.")


def settled_modes(law: Law, settings: Settings) -> Complexes:
    """The law's modes at the end of its first window, but for those that are 0."""
    window = law.windows[0]
    follows = np.repeat([name not in settings.leaders for name in window.stretch.agents], 3)
    modes = np.linalg.eigvals(_stiffness(window, law, settings)[np.ix_(follows, follows)])
    modes = modes.astype(complex).round(6)
    return np.unique(modes[modes.real > 0])


def _swings(commands: Floats, period: float) -> Floats:
    """How much the commands (periods, agents, 3) vary within the formation, time after time."""
    each = max(round(COMPARED_TIME / period), 2)
    relative = commands - commands.mean(axis=1, keepdims=True)
    parts = relative[: len(relative) // each * each].reshape(-1, each, commands[0].size)
    return np.sqrt(parts.var(axis=1).mean(axis=1))


def _recorded(
    told: Told, stretch: Stretch, fitted: ResponseFit, follows: np.ndarray, times: Floats
) -> tuple[Floats, Floats]:
    """The commands (times, agents, 3) in the world's frame, and the response's misfit.

    That is (steps, 3 agents): how much further the response would have taken each robot.
    """
    position, rotation = stretch.poses
    rates = np.zeros_like(position)
    for row in np.flatnonzero(follows):
        rate = told.rates(stretch, stretch.agents[row], fitted.missed_time)[:, :3]
        rates[row] = algebra.rotate(rotation[row], rate) if fitted.frame == BODY else rate
    rates = np.nan_to_num(rates)
    moves = STEP * fftconvolve(rates, fitted.response.taps()[None, :, None], axes=1)
    extra = moves[:, -EARLIEST:][:, : position.shape[1]] - np.diff(position, axis=1, prepend=np.nan)
    extra[~follows] = extra[:, : round(times[0] / STEP)] = 0.0
    commands = STEP * rates.cumsum(axis=1) if told.are_setpoints else rates
    misfit = np.nan_to_num(extra).cumsum(axis=1).swapaxes(0, 1).reshape(position.shape[1], -1)
    return commands[:, (times / STEP).astype(np.intp) + 2].swapaxes(0, 1), misfit


def _stiffness(window: Window, law: Law, settings: Settings) -> Floats:
    """(3 agents, 3 agents): how the law's sums fall as the robots move from the settled shape."""
    places, setting = window.settled, law.fit.setting
    blocks = np.zeros((len(places), len(places), 3, 3))
    for agent, offset in enumerate(places - places[:, None]):
        distance = np.maximum(length(offset), 1e-9)[:, None]
        weight = link_weights(window.stretch, settings, agent, distance)[..., None]
        if setting.normalize:
            weight /= max(weight.sum(), 1e-300)
        along = offset / distance if setting.law == DISTANCE else math.sqrt(2) * offset
        link = np.eye(3) if setting.law == CONSENSUS else along[:, :, None] * along[:, None]
        blocks[agent] = -weight * link
        blocks[agent, agent] = -blocks[agent].sum(axis=0)
    return blocks.swapaxes(1, 2).reshape(3 * len(places), -1)


def _added_commands(
    told: Told,
    fitted: ResponseFit,
    law: Law,
    stiffness: Floats,
    misfit: Floats,
    times: Floats,
    largest: float,
) -> Floats:
    """What the law would have told each robot besides, at each time; never more than `largest`."""
    fit, period = law.fit, max(told.period, STEP)
    since = period * np.arange(len(times), 0, -1)

    def seen(filter_time: float, earlier: float) -> tuple[Floats, Floats]:
        """As the law sees them: the misfit at each time, and the move by each past command."""
        response = fitted.response.filtered(filter_time)
        response = response._replace(delay=max(response.delay + fit.age, 0.0) + earlier)
        now, before = (
            response.travel(since - shift) - response.travel(since - shift - period)
            for shift in (0.0, STEP)
        )
        steps = np.round((times - fit.age - earlier) / STEP).astype(np.intp)
        moves = (now - before) / STEP if told.are_setpoints else now
        return low_passed(misfit, filter_time)[steps], moves

    own_filter_time = 0.0 if fit.setting.from_own_position else fit.filter_time
    views = seen(fit.filter_time, 0.0), seen(fit.filter_time, STEP), seen(own_filter_time, 0.0)
    misfits, effects = (np.array(each) for each in zip(*views, strict=True))
    added, integral = np.zeros((len(times), len(stiffness))), np.zeros(len(stiffness))
    for k in range(len(times)):
        now, before, own = misfits[:, k] + effects[:, len(times) - k :] @ added[:k]
        integral += period * now
        error = fit.gains[GAIN] * now + fit.gains[INTEGRAL] * integral
        error += fit.gains[DERIVATIVE] * (now - before) / STEP
        added[k] = np.clip(-stiffness @ error - fit.gains[SLOT] * own, -largest, largest)
    return added
