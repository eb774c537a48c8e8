"""The gain of an attitude consensus, from the commanded rates of turn, and the limit on that gain.

A robot's rate of turn is `rotation_gain` times the sum of its links' errors in heading. The wanted
relative headings and a turn of the whole fleet are unknown. They add a constant to each robot's
commands and one to all commands of a moment, so both are taken out before the least squares.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Complexes, Floats, conjugate, length, quaternion_product
from ...formation import Settings
from ...formation.control.loop import Loop, attitude_loops
from ...formation.graph import Ints
from .estimate import CannotTell
from .limit import MAX_EXTRAPOLATION, highest_gain, loop_of, rounded_down, safe_gain
from .recording import STEP, Stretch
from .response_fit import estimate_turn_responses
from .told import Told, paths
from .windows import AGES, SATURATED_SHARE, WINDOW_TIME, less_means, link_weights

ROTATION_GAIN = "rotation_gain"
MIN_RANGE = 0.01  # rad/s. Rates of turn that vary less steer nothing.
MIN_COMMANDS = 10  # for each robot in a window. Fewer are explained by the constants alone.
MIN_EXPLAINED = (
    0.95  # of the commands' variance. Unicycles that steer to their slots stay under it.
)
MEAN_PASSES = 10  # in which both kinds of constant are taken out by turns, until little is left
# The monitor takes a robot to turn as promptly as it moves. That is worth a warning if it makes
# the limit this many times too high, which is more than the doubt about either response.
NOTABLE_EXCESS = 1.15


class Rotation(NamedTuple):
    gain: float
    explained: float
    modes: Complexes
    """Those of every graph in the recording, but for the ones that are 0."""
    loops: list[Loop]
    """All that the recording allows, the likeliest first. None if it shows no turn's response."""
    motion_explained: float
    """The share of the robots' turning that their response explains."""

    def lines(self, settings: Settings) -> Iterator[str]:
        """What is printed. `settings` are those of the file."""
        if not self.loops:
            yield (
                "This recording does not show how promptly the robots turn, so it names no limit "
                "for rotation_gain. The monitor takes them to turn as promptly as they move."
            )
            return
        limit = safe_gain(self.loops, self.modes, self.motion_explained)
        if limit := min(limit, MAX_EXTRAPOLATION * self.gain):
            yield f"Keep rotation_gain under {rounded_down(limit):g}; it is {self.gain:.3g}."
        declared = [highest_gain(loop, self.modes) for loop in attitude_loops(settings)]
        if min(declared, default=0) > NOTABLE_EXCESS * highest_gain(self.loops[0], self.modes):
            yield (
                "The robots are slower to turn than the file's control_delay and response_time "
                "say, so the monitor's margin for rotation_gain is too high. Go by the limit above."
            )


class _Rows(NamedTuple):
    """One for each unsaturated command."""

    rates: Floats
    sums: Floats
    """(rows, AGES): the robot's sum of errors, if it answers poses of that age."""
    agent: Ints
    time: Floats


def commands_turns(told: Told) -> bool:
    tables = [table for stretch in told.stretches for table in stretch.commands.values()]
    return any(np.ptp(table[:, 4]) > MIN_RANGE for table in tables)


def estimate_rotation(told: Told, settings: Settings) -> Rotation:
    """Raises CannotTell."""
    parts = [
        _without_constants(window, told.period)
        for stretch in told.stretches
        for window in _windows(_rows(stretch, settings))
    ]
    both = np.vstack([np.zeros((0, 1 + len(AGES))), *parts])
    rates, sums = both[:, 0], both[:, 1:]
    if not (rates.any() and sums.any(axis=0).all()):
        raise CannotTell("Too few rates of turn are under their limit while the links are known.")
    gains = rates @ sums / np.square(sums).sum(axis=0)
    explained = np.maximum(gains, 0) * (rates @ sums) / (rates @ rates)
    best = int(explained.argmax())
    if explained[best] < MIN_EXPLAINED:
        raise CannotTell(
            f"A consensus on the headings explains {max(explained[best], 0):.0%} of the commanded "
            "rates of turn, so the robots seem to steer by something else."
        )
    gain, age = float(gains[best]), STEP * float(AGES[best])
    fits = estimate_turn_responses(told)
    loops = [
        loop_of(response._replace(delay=response.delay + age), None, told)._replace(gain=gain)
        for fit in fits
        for response in fit.allowed
    ]
    modes = np.unique(np.concatenate([_modes(stretch, settings) for stretch in told.stretches]))
    return Rotation(gain, float(explained[best]), modes, loops, fits[0].explained if fits else 0.0)


def _weights(stretch: Stretch, settings: Settings, position: Floats, agent: int) -> Floats:
    """(agents, steps): those of the declared law."""
    weight = link_weights(stretch, settings, agent, length(position - position[agent]))
    if stretch.agents[agent] in settings.leaders:
        return 0 * weight
    return weight / np.maximum(weight.sum(axis=0), 1e-12) if settings.normalize else weight


def _modes(stretch: Stretch, settings: Settings) -> Complexes:
    """At the end of the stretch."""
    position = paths(stretch)[:, -1:]
    weights = np.hstack([_weights(stretch, settings, position, k) for k in range(len(position))]).T
    modes = np.linalg.eigvals(np.diag(weights.sum(axis=1)) - weights).astype(complex).round(6)
    return modes[modes.real > 0]


def _rows(stretch: Stretch, settings: Settings) -> _Rows:
    position, rotation = paths(stretch), stretch.poses.rotation
    unknown = np.isnan(stretch.poses.position[..., 0])
    is_known = np.count_nonzero(unknown[~unknown.all(axis=1)], axis=0) == 0
    last = len(is_known) - 1 - int(is_known[::-1].argmax())
    parts = [_Rows(np.zeros(0), np.zeros((0, len(AGES))), np.zeros(0, np.intp), np.zeros(0))]
    for name in sorted(set(stretch.commands) - set(settings.leaders)):
        agent, (time, rate) = stretch.agents.index(name), stretch.commands[name][:, [0, 4]].T
        weight = _weights(stretch, settings, position, agent)
        others = np.flatnonzero(weight.any(axis=1))
        # Errors are counted from the last relative attitudes, so that none wraps around.
        relative = quaternion_product(conjugate(rotation[agent]), rotation[others])
        errors = algebra.rotation_vector(
            quaternion_product(relative, conjugate(relative[:, [last]]))
        )
        sums = np.where(is_known, (weight[others] * errors[..., 2]).sum(axis=0), np.nan)
        steps = time[:, None] / STEP - AGES
        then = np.interp(steps, np.arange(len(sums)), sums, np.nan, np.nan)
        # A command that is sent again answers the same old poses, and a 0 is a stop.
        kept = (np.diff(rate, prepend=np.nan) != 0) & (rate != 0) & ~np.isnan(then).any(axis=1)
        kept &= np.abs(rate) < SATURATED_SHARE * np.abs(rate).max()
        parts.append(_Rows(rate[kept], then[kept], np.full(kept.sum(), agent), time[kept]))
    return _Rows._make(map(np.concatenate, zip(*parts, strict=True)))


def _windows(rows: _Rows) -> Iterator[_Rows]:
    """A mission changes the wanted headings, so they count as constant only within each."""
    number = (rows.time / WINDOW_TIME).astype(np.intp)
    for each in np.unique(number):
        inside = number == each
        counts = np.bincount(rows.agent, inside)
        if (kept := inside & (counts[rows.agent] >= MIN_COMMANDS)).any():
            yield _Rows._make(column[kept] for column in rows)


def _without_constants(window: _Rows, period: float) -> Floats:
    """(rows, 1 + AGES): the rates and then the sums."""
    values = np.column_stack([window.rates, window.sums])
    moments = np.round((window.time - window.time.min()) / period)
    agent, moment = (np.unique(each, return_inverse=True)[1] for each in (window.agent, moments))
    # A lone follower's commands are all that its moments have, so nothing would be left.
    for _ in range(MEAN_PASSES if agent.any() else 0):
        values = less_means(less_means(values, agent), moment)
    return less_means(values, agent)
