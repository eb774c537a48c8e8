"""How late the robots answer their commands.

Each robot's displacements over 0.2 s are held against its command, delayed and lagged by each
candidate. Wind makes the robots move and the commands answer, which would pass for a long delay.
So a share of each displacement is taken off the next, which leaves little of a steady wind, and the
large changes of command count most.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import fftconvolve, lfilter

from ... import algebra
from ...algebra import Floats
from .estimate import CannotTell
from .recording import CONTEXT, STEP, Stretch

WINDOW, WIND = 20, 0.7  # steps of a displacement, and the share of it that lasts to the next
DELAYS = STEP * np.arange(-5, 121)  # s; a command may be recorded after its effect
LAGS = np.array(
    [0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.125, 0.15, 0.18, 0.22, 0.27, 0.33, 0.4, 0.5, 0.65]
)
LEVER = 0.3  # m that a turn of one radian counts for
LEAST_EXPLAINED = 0.45  # commands that only answer gusts explain a third at most
MAX_UNCERTAINTY = 0.1  # s, or 60% of a long delay
WORLD, BODY, TURNS = "the world's frame", "each robot's own frame", "rates of turn"
RECORD_FIRST = (
    "Start recording before the controller, with the robots half a metre or more from their slots."
)

# A displacement less WIND of the one before, averaged over 0.15 s against the poses' own noise.
_KERNEL = np.convolve(np.repeat([1, -WIND], WINDOW), np.full(15, 1 / 15))


class Delay(NamedTuple):
    delay: float
    lag: float
    """The time constant with which the velocity then follows, in s."""
    uncertainty: float
    """Of their sum, in s."""
    scale: float
    """The velocity that a robot reaches, over the one that it is told."""
    explained: float
    frame: str
    left_out: list[str]
    """The agents that do not follow their commands."""


class _Piece(NamedTuple):
    """The sums of least squares, for one robot or one pair in one stretch."""

    agents: tuple[str, ...]
    motion: float
    mixed: Floats
    """(lags, delays)."""
    command: Floats


def estimate_delay(stretches: Sequence[Stretch], period: float) -> Delay:
    """`period` is the commands' own. Raises CannotTell."""
    fits = [_fit(stretches, period, frame) for frame in (WORLD, BODY)]
    best = max(filter(None, fits), key=lambda fit: fit.explained, default=None)
    if not (best and _is_supported(best)):  # unicycles may hold their speed, and only steer
        turns = _fit(stretches, period, TURNS)
        best = turns if turns and _is_supported(turns) else best
    if best is None:
        raise CannotTell(f"The commands hardly change while the poses are known. {RECORD_FIRST}")
    if not _is_supported(best):
        raise CannotTell(
            f"The commands explain {max(best.explained, 0):.0%} of how the velocities change, and "
            f"single out no delay, as when they only answer gusts. {RECORD_FIRST}"
        )
    return best


def _is_supported(fit: Delay) -> bool:
    in_range = fit.delay < DELAYS[-1] and fit.lag < LAGS[-1] and 0.25 < fit.scale < 2
    sharp = fit.uncertainty <= max(MAX_UNCERTAINTY, 0.6 * (fit.delay + fit.lag))
    return in_range and sharp and fit.explained >= LEAST_EXPLAINED


def _fit(stretches: Sequence[Stretch], period: float, frame: str) -> Delay | None:
    """Where a recording begins in mid-flight, as little of it is given up as the delay allows."""
    channels = [
        (stretch, *each) for stretch in stretches for each in _channels(stretch, period, frame)
    ]
    fit = _solve(list(_pieces(channels, 0.4)), frame)
    if fit and (memory := fit.delay + 2 * fit.lag) > 0.4:
        fit = _solve(list(_pieces(channels, memory)), frame)
    return fit


def held(stretch: Stretch, agent: str, period: float) -> Floats:
    """(steps, 4): the agent's mean command over each step, or NaN where that is unknown.

    A command holds until the next, if that is not overdue. An agent that has had none for a while,
    as before the controller starts, is taken to have been told to stand.
    """
    steps = stretch.poses.position.shape[1]
    table, patience = stretch.commands[agent], max(3 * period, 0.3)
    times, edges = table[:, 0], STEP * np.arange(-1, steps)
    ends = np.minimum(np.append(times[1:], math.inf), times + patience)
    total = np.cumsum(table[:, 1:] * (ends - times)[:, None], axis=0)
    knots = np.column_stack([times, ends]).ravel()
    sums = np.stack([np.vstack([np.zeros(4), total[:-1]]), total], axis=1).reshape(-1, 4)
    mean = np.diff([np.interp(edges, knots, column) for column in sums.T]).T / STEP

    last = times.searchsorted(edges[1:], "right") - 1
    silence = edges[1:] - np.append(times, stretch.heard_since)[last]
    began_in_flight = times[0] - stretch.heard_since < patience
    unknown = np.where(last < 0, began_in_flight, (silence > patience) & (silence < patience + 1))
    mean[unknown] = np.nan
    return mean


def _channels(
    stretch: Stretch, period: float, frame: str
) -> Iterator[tuple[tuple[str, ...], Floats, Floats]]:
    """Quantities that should follow the commands: whose, their steps, and the commanded rates."""
    position, rotation = stretch.poses
    told = {
        row: held(stretch, name, period)
        for row, name in enumerate(stretch.agents)
        if name in stretch.commands
    }
    if stretch.anchored:
        for row, command in told.items():
            steps, back = (
                np.diff(position[row], axis=0, prepend=np.nan),
                algebra.conjugate(rotation[row]),
            )
            if frame == TURNS:
                turns = algebra.quaternion_product(np.roll(back, 1, axis=0), rotation[row])
                steps = LEVER * algebra.rotation_vector(turns)[:, 2:] + 0 * steps[:, :1]
                yield (stretch.agents[row],), steps, LEVER * command[:, 3:]
            else:
                steps = algebra.rotate(back, steps) if frame == BODY else steps
                yield (stretch.agents[row],), steps, command[:, :3]
    elif frame != TURNS:  # with no fixed frame, the links' lengths are all that is known to move
        turned = {
            row: algebra.rotate(rotation[row], command[:, :3]) if frame == BODY else command[:, :3]
            for row, command in told.items()
        }
        for a, b in np.argwhere(np.triu(stretch.measured + stretch.measured.T)).tolist():
            if a in told and b in told:
                offset = position[b] - position[a]
                distance = algebra.length(offset)[:, None]
                rate = (offset / distance * (turned[b] - turned[a])).sum(axis=1, keepdims=True)
                steps = np.diff(distance, axis=0, prepend=np.nan)
                yield (stretch.agents[a], stretch.agents[b]), steps, rate


def _whitened(steps: Floats) -> Floats:
    """The steps, along the last axis but one, as the displacements that are fitted."""
    kernel = _KERNEL.reshape([1] * (steps.ndim - 2) + [-1, 1])
    return fftconvolve(steps, kernel, axes=-2)[..., : steps.shape[-2], :]


def _looking_back(values: Any, count: int) -> Any:
    """The largest of each value and those `count` before it."""
    return maximum_filter1d(values, count + 1, mode="nearest", origin=count // 2)


def _pieces(
    channels: Sequence[tuple[Stretch, tuple[str, ...], Floats, Floats]], memory: float
) -> Iterator[_Piece]:
    """A displacement counts if the commands are known for `memory` s before it."""
    prepared = []
    peaks: dict[tuple[str, ...], float] = {}
    for stretch, agents, steps, rates in channels:
        blind, unknown = np.isnan(steps).any(axis=1), np.isnan(rates).any(axis=1)
        usable = ~_looking_back(blind, len(_KERNEL)) & ~_looking_back(
            unknown, len(_KERNEL) + round(memory / STEP)
        )
        usable[:CONTEXT] = usable[-round(-DELAYS[0] / STEP) :] = False
        if usable.any():
            known = np.flatnonzero(~unknown)  # elsewhere, the next command that is known stands in
            rates = rates[
                known[np.minimum(known.searchsorted(np.arange(len(rates))), len(known) - 1)]
            ]
            change = np.square(rates - rates[np.maximum(np.arange(len(rates)) - WINDOW, 0)]).sum(
                axis=1
            )
            activity = _looking_back(change, 80) * usable
            peaks[agents] = max(peaks.get(agents, 0.0), activity.max())
            prepared.append((stretch, agents, np.nan_to_num(steps), rates, activity))
    if not (peak := float(np.median(list(peaks.values()) or 0.0))):
        return
    for stretch, agents, steps, rates, activity in prepared:
        weight = np.minimum(activity / (0.25 * peak), 1.0)[:, None]
        if weight.max() < 0.01:
            continue
        # Poses are interpolated between their samples, so the command is smoothed as much.
        if (width := 2 * round(stretch.pose_period / STEP / 2 - 0.5) + 1) > 1:
            for _ in range(2):
                rates = uniform_filter1d(rates, width, axis=0, mode="nearest")
        motion = _whitened(steps)
        command = _whitened(STEP * np.array([_lagged(rates, lag) for lag in LAGS]))
        shifts = len(rates) - 1 + np.round(DELAYS / STEP).astype(int)
        mixed = fftconvolve((weight * motion)[None], command[:, ::-1], axes=1).sum(axis=2)
        energy = fftconvolve(weight.T, np.square(command).sum(axis=2)[:, ::-1], axes=1)
        yield _Piece(agents, float((weight * motion**2).sum()), mixed[:, shifts], energy[:, shifts])


def _lagged(rates: Floats, lag: float) -> Floats:
    """The mean velocity over each step, of a robot with `lag dv/dt = command - v`."""
    if not lag:
        return rates
    kept = math.exp(-STEP / lag)
    late = lag / STEP * (1 - kept)  # the share of a step's mean that the earlier velocity makes
    return rates[0] + lfilter([1 - late, late - kept], [1, -kept], rates - rates[0], axis=0)


def _best(pieces: Sequence[_Piece], scaled: bool) -> tuple[tuple[int, int], float, float]:
    """The indices of the lag and the delay, the scale, and the share that is explained.

    Unless `scaled`, a robot reaches just the velocity that it is told. Of fits that are about as
    good, this takes the one with the least lag, whose margin is the smallest.
    """
    motion = sum(piece.motion for piece in pieces)
    mixed = np.sum([piece.mixed for piece in pieces], axis=0)
    command = np.maximum(np.sum([piece.command for piece in pieces], axis=0), 1e-30)
    scale = np.clip(mixed / command, 0, 4) if scaled else np.ones_like(mixed)
    left = 1 + scale * (scale * command - 2 * mixed) / max(motion, 1e-300)
    lag = int(np.argmax(left.min(axis=1) <= 1.005 * left.min() + 1e-4))
    cell = lag, int(left[lag].argmin())
    return cell, float(scale[cell]), float(1 - left[cell])


def _following(pieces: list[_Piece]) -> list[_Piece]:
    """Without those of a robot on the ground, or one that is flown by hand."""
    following = pieces
    for _ in range(2):
        cell, scale, _ = _best(following, scaled=True)
        motion, mixed, command = np.array(
            [(p.motion, p.mixed[cell], p.command[cell]) for p in pieces]
        ).T
        left = motion + scale * (scale * command - 2 * mixed)
        idle = (mixed < 0.25 * command) & (command > np.median(left))
        wild = (left > 10 * np.median(left)) & (left > motion / 2)
        following = list(compress(pieces, ~idle & ~wild)) or pieces
    kept = sum(piece.motion for piece in following) >= sum(piece.motion for piece in pieces) / 4
    return following if kept else pieces


def _solve(pieces: list[_Piece], frame: str) -> Delay | None:
    if not pieces:
        return None
    following = _following(pieces)
    # A free scale trades against the lag, so it has to earn its place.
    scaled = 1 - _best(following, True)[2] < 0.75 * (1 - _best(following, False)[2])
    (lag, delay), scale, explained = _best(following, scaled)

    rng, sums = np.random.default_rng(0), []
    for _ in range(40):
        drawn = rng.integers(len(following), size=len(following))
        (other_lag, other_delay), *_ = _best([following[k] for k in drawn], scaled)
        sums.append(LAGS[other_lag] + DELAYS[other_delay])
    spread = math.sqrt(np.mean(np.square(sums - LAGS[lag] - DELAYS[delay])))
    # What is not explained may be wind that the commands answer, which no resampling shows.
    uncertainty = STEP + LAGS[lag] / 10 + 2 * spread + 0.15 * (1 - explained)
    left_out = {n for p in pieces for n in p.agents} - {n for p in following for n in p.agents}
    found = float(DELAYS[delay]), float(LAGS[lag]), float(uncertainty)
    return Delay(*found, scale, explained, frame, sorted(left_out))
