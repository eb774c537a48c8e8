"""The streams at evenly spaced times, with each stream's jumps and its own noise.

A step that is sudden, and over four times the stream's usual one, is a localiser's jump. The noise
is what linear prediction leaves of the samples, up to MAX_NOISE, or `translation_noise` if that is
more. Time is told by the stamps where the robots share a clock, so a slow simulator gets the right
period.
"""

from typing import NamedTuple

import numpy as np

from ...algebra import Floats, length
from ...formation.graph import Flags, Ints
from ..frames.chains import Poses
from ..timing.buffer import MAX_GAP_RATIO, NEAR, SHORT_GAP, AlignedBuffer

CONTEXT = 8  # earlier samples that a step is compared with
# A jump is over JUMP_RATIO times the stream's usual step plus LEAST_JUMP m, and over JUMP_NOISE
# standard deviations. Unlike a robot that speeds up, it is SUDDEN times the step before it.
JUMP_RATIO, LEAST_JUMP, JUMP_NOISE, SUDDEN = 4, 0.05, 8, 2.5
NOISE_MEMORY, LEAST_NOISE_SAMPLES = 60, 4  # samples that the noise is taken from, at most and least
NOISY_AXES = 2.5  # The noise is summed over three axes, of which a ground robot's height is quiet.
FASTEST = 3.0  # Hz; what changes faster than this counts as noise, more and more
MAX_NOISE = 0.3  # m, so that no wild motion can pass for noise


class Resampled(NamedTuple):
    poses: Poses
    """(streams, times). A position is NaN where the stream has no samples around that time."""
    jumped: Flags
    """(streams, times): whether the stream has jumped since the time before."""
    noise_sums: Floats
    """(streams, 4), for `noise` and for the next call."""


def resample(aligned: AlignedBuffer, times: Floats, ranging: Ints, noise_sums: Floats) -> Resampled:
    """`times[0]` was the last time of the call before. `ranging` are the streams that measure."""
    first, last, passed = aligned.first[:, None], aligned.last[:, None], aligned.passed(times)
    before, after = np.maximum(passed - 1, first), np.minimum(passed, last)
    since, gap = times - aligned.times[before], aligned.times[after] - aligned.times[before]
    longest_gap = np.maximum(SHORT_GAP, MAX_GAP_RATIO * aligned.period)
    bridged = (after > before) & (gap <= longest_gap[:, None])
    known = bridged | (np.abs(since) <= NEAR) | ~aligned.buffer.dynamic[:, None]

    share = np.divide(since, gap, out=np.zeros_like(gap), where=bridged & (gap > 0))[..., None]
    (start, turn), (end, next_turn) = aligned.poses_of(before), aligned.poses_of(after)
    position = start + share * (end - start)
    nearer = np.sign(np.einsum("...i,...i->...", turn, next_turn))[..., None]
    rotation = turn + share * (nearer * next_turn - turn)
    rotation /= np.maximum(length(rotation), 1e-9)[..., None]
    # A turning observer's target moves on an arc, and the chord would shorten the link.
    near, far = length(start[ranging]), length(end[ranging])
    wanted = near + share[ranging, :, 0] * (far - near)
    position[ranging] *= (wanted / np.maximum(length(position[ranging]), 1e-9))[..., None]
    position[~known] = np.nan

    jumped, noise_sums = _jumps_and_noise(aligned, before, after, ranging, noise_sums)
    return Resampled(Poses(position, rotation), jumped, noise_sums)


def _jumps_and_noise(
    aligned: AlignedBuffer, before: Ints, after: Ints, ranging: Ints, noise_sums: Floats
) -> tuple[Flags, Floats]:
    """`Resampled.jumped`, and the noise sums with the new samples in them.

    `before` and `after` are (streams, times): the rows of the samples around each time.
    """
    width = int((after[:, -1] - before[:, 0]).max()) + CONTEXT
    rows = after[:, -1:] + np.arange(-width, 1)
    steps, spans, exists = _steps(aligned, np.maximum(rows, aligned.first[:, None]), ranging)
    jumps = _jumps(length(steps), spans, exists, noise(noise_sums, aligned.period))
    so_far = np.cumsum(np.column_stack([0 * exists[:, 0], jumps]), axis=1)
    place = after - rows[:, :1]
    earlier = np.maximum(np.column_stack([place[:, 0], place[:, :-1]]) - 1, 0)
    jumped = np.take_along_axis(so_far, place, 1) > np.take_along_axis(so_far, earlier, 1)

    new = (rows[:, 4:] > before[:, :1]) & (rows[:, 4:] <= before[:, -2:-1])
    sums = _noise_sums(steps / spans[..., None], exists & ~jumps, new)
    sums[ranging, :3] *= NOISY_AXES  # since a range is only one
    kept = np.exp(-sums[:, 3:] / NOISE_MEMORY)
    return jumped, kept * noise_sums + sums


def noise(sums: Floats, period: Floats) -> Floats:
    """Each stream's standard deviation on one axis, in m. NaN while too few samples have come.

    It is what linear prediction leaves of the second differences e (Prony). Any one sinusoid has
    `e[k - 1] + e[k + 1] = c e[k]`, so a swing that has only a few samples a cycle is no noise.
    """
    outer, mixed, inner, count = sums.T
    fastest = 2 * np.cos(np.minimum(2 * np.pi * FASTEST * period, np.pi))
    c = np.clip(mixed / np.maximum(inner, 1e-30), fastest, 2)
    left = np.maximum(outer - 2 * c * mixed + c * c * inner, 0) / np.maximum(NOISY_AXES * count, 1)
    # White noise enters that residual with the weights 1, -(2 + c), 2 + 2 c, -(2 + c) and 1.
    deviation = np.sqrt(left / (2 + 2 * (2 + c) ** 2 + (2 + 2 * c) ** 2))
    return np.where(count >= LEAST_NOISE_SAMPLES, np.minimum(deviation, MAX_NOISE), np.nan)


def _steps(aligned: AlignedBuffer, rows: Ints, ranging: Ints) -> tuple[Floats, Floats, Flags]:
    """From each of these samples to the next: the shift, the time in periods, and if it exists."""
    position = aligned.poses_of(rows).position
    position[ranging] = length(position[ranging])[..., None] * [1, 0, 0]
    spans = np.diff(aligned.times[rows]) / np.maximum(aligned.period, 1e-6)[:, None]
    return np.diff(position, axis=1), np.maximum(spans, 0.5), np.diff(rows) > 0


def _jumps(size: Floats, spans: Floats, exists: Flags, deviation: Floats) -> Flags:
    """The steps that come suddenly and are far larger than most, and the step back from one."""
    speed = size / np.maximum(spans, 1)
    ordered = np.sort(np.where(exists, speed, np.inf))
    usual = ordered[np.arange(len(size)), np.minimum(exists.sum(axis=1) // 2, size.shape[1] - 1)]
    large = speed > np.fmax(JUMP_RATIO * usual + LEAST_JUMP, JUMP_NOISE * deviation)[:, None]
    sudden = large.copy()
    sudden[:, 1:] &= speed[:, 1:] > SUDDEN * speed[:, :-1]
    large[:, 1:] &= sudden[:, 1:] | sudden[:, :-1]
    return large


def _noise_sums(steps: Floats, sound: Flags, new: Flags) -> Floats:
    """The products that `noise` needs, over the runs of four sound steps that are `new`."""
    bend = np.diff(steps, axis=1)
    used = new & sound[:, 3:] & sound[:, 2:-1] & sound[:, 1:-2] & sound[:, :-3]
    outer, inner = (bend[:, 2:] + bend[:, :-2]) * used[..., None], bend[:, 1:-1] * used[..., None]
    pairs = (outer, outer), (outer, inner), (inner, inner)
    return np.column_stack([*(np.einsum("ijk,ijk->i", *pair) for pair in pairs), used.sum(axis=1)])
