"""The streams at evenly spaced times, with each stream's jumps and its own noise.

A step that is sudden, and over four times the stream's usual one, is a localiser's jump. The noise
is what linear prediction leaves of the samples, up to a limit. Position and attitude are two
channels, to which the same rules apply in m and in rad. Time is told by the stamps where the robots
share a clock, so a slow simulator gets the right period.
"""

from typing import NamedTuple

import numpy as np

from ...algebra import Floats, length
from ...formation.graph import Flags, Ints
from ..frames.chains import Poses
from ..timing.buffer import LEVER, MAX_GAP_RATIO, NEAR, SHORT_GAP, AlignedBuffer

CONTEXT = 8  # earlier samples that a step is compared with
# A jump is over JUMP_RATIO times the stream's usual step plus LEAST_JUMP, and over JUMP_NOISE
# standard deviations. Unlike a robot that speeds up, it is SUDDEN times the step before it.
JUMP_RATIO, LEAST_JUMP, JUMP_NOISE, SUDDEN = 4, 0.05, 8, 2.5
NOISE_MEMORY, LEAST_NOISE_SAMPLES = 60, 4  # samples that the noise is taken from, at most and least
# A position's noise is summed over three axes, of which a ground robot's height is quiet. All of an
# attitude's may lie in its heading, as all of a range's lies along it.
NOISY_AXES = 2.5
FASTEST = 3.0  # Hz; what changes faster than this counts as noise, more and more
MAX_NOISE = np.array([0.3, 1.0])  # m and rad, so that no wild motion can pass for noise
MAX_GPS_NOISE = np.array([5.0, 1.0])  # A receiver with no corrections is off by metres.

SHIFT, TURN = 0, 1  # the channels


class Resampled(NamedTuple):
    poses: Poses
    """(streams, times). A position is NaN where the stream has no samples around that time."""
    jumped: Flags
    """(streams, channels, times): whether the stream has jumped since the time before."""
    largest_jump: Ints
    """The buffer's row of the sample that ends each stream's largest new jump, or -1."""
    noise: Floats
    """(streams, channels): the standard deviation on one axis. NaN until enough samples came."""
    noise_sums: Floats
    """For the next call."""


def no_noise_sums(streams: int) -> Floats:
    """What the first call of `resample` is given."""
    return np.zeros((streams, 2, 4))


def resample(
    aligned: AlignedBuffer, times: Floats, ranging: Ints, noise_sums: Floats, learns: bool = True
) -> Resampled:
    """`times[0]` was the last time of the call before. `ranging` are the streams that measure.

    Unless it `learns`, the noise stays as `noise_sums` has it.
    """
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

    found = _jumps_and_noise(aligned, before, after, ranging, noise_sums, learns)
    return Resampled(Poses(position, rotation), *found)


def _jumps_and_noise(
    aligned: AlignedBuffer,
    before: Ints,
    after: Ints,
    ranging: Ints,
    noise_sums: Floats,
    learns: bool,
) -> tuple[Flags, Ints, Floats, Floats]:
    """The fields of `Resampled` after its poses.

    `before` and `after` are (streams, times): the rows of the samples around each time.
    """
    width = int((after[:, -1] - before[:, 0]).max()) + CONTEXT
    rows = after[:, -1:] + np.arange(-width, 1)
    steps, spans, exists = _steps(aligned, np.maximum(rows, aligned.first[:, None]), ranging)
    sizes = length(steps)
    jumps = np.zeros(sizes.shape, dtype=bool)
    if ((speed := sizes / np.maximum(spans, 1)) > LEAST_JUMP).any():
        jumps = _jumps(speed, exists, _noise(noise_sums, aligned))
    new = ((rows[:, 1:] > before[:, :1]) & (rows[:, 1:] <= before[:, -2:-1]))[:, None]

    jumped, largest = np.zeros((len(rows), 2, after.shape[1]), bool), np.full(len(rows), -1)
    if jumps.any():
        so_far = np.cumsum(np.concatenate([0 * jumps[..., :1], jumps], axis=2), axis=2)
        place = after - rows[:, :1]
        earlier = np.maximum(np.column_stack([place[:, 0], place[:, :-1]]) - 1, 0)
        now, then = (np.take_along_axis(so_far, each[:, None], 2) for each in (place, earlier))
        reach = LEVER[::-1] @ (sizes * (jumps & new))
        jumped = now > then
        largest = np.where(reach.any(axis=1), rows[:, 1] + reach.argmax(axis=1), -1)
    if learns:
        sums = _noise_sums(steps / spans[..., None], exists & ~jumps, new[..., 3:])
        sums[ranging, SHIFT, :3] *= NOISY_AXES
        sums[:, TURN, :3] *= NOISY_AXES
        noise_sums = np.exp(-sums[..., 3:] / NOISE_MEMORY) * noise_sums + sums
    return jumped, largest, _noise(noise_sums, aligned), noise_sums


def _noise(sums: Floats, aligned: AlignedBuffer) -> Floats:
    """What linear prediction leaves of the second differences e (Prony).

    Any one sinusoid has `e[k - 1] + e[k + 1] = c e[k]`, so a swing that has only a few samples a
    cycle is no noise.
    """
    outer, mixed, inner, count = sums.transpose(2, 0, 1)
    fastest = 2 * np.cos(np.minimum(2 * np.pi * FASTEST * aligned.period[:, None], np.pi))
    c = np.clip(mixed / np.maximum(inner, 1e-30), fastest, 2)
    left = np.maximum(outer - 2 * c * mixed + c * c * inner, 0) / np.maximum(NOISY_AXES * count, 1)
    # White noise enters that residual with the weights 1, -(2 + c), 2 + 2 c, -(2 + c) and 1.
    deviation = np.sqrt(left / (2 + 2 * (2 + c) ** 2 + (2 + 2 * c) ** 2))
    most = np.where(aligned.buffer.from_gps[:, None], MAX_GPS_NOISE, MAX_NOISE)
    return np.where(count >= LEAST_NOISE_SAMPLES, np.minimum(deviation, most), np.nan)


def _steps(aligned: AlignedBuffer, rows: Ints, ranging: Ints) -> tuple[Floats, Floats, Flags]:
    """From each of these samples to the next: the change, the time in periods, and if it exists.

    All are (streams, channels, steps). The change has four components: a shift's three, or twice
    those of a quaternion, whose length is then about the angle.
    """
    position, rotation = aligned.poses_of(rows)
    position[ranging] = length(position[ranging])[..., None] * [1, 0, 0]
    cosines = np.einsum("...i,...i->...", rotation[:, 1:], rotation[:, :-1])
    rotation[:, 1:] *= np.cumprod(np.copysign(1, cosines), axis=1)[..., None]
    steps = np.zeros((len(rows), 2, rows.shape[1] - 1, 4))
    steps[:, SHIFT, :, :3], steps[:, TURN] = (
        np.diff(position, axis=1),
        2 * np.diff(rotation, axis=1),
    )
    spans = np.diff(aligned.times[rows]) / np.maximum(aligned.period, 1e-6)[:, None]
    return steps, np.maximum(spans, 0.5)[:, None], (np.diff(rows) > 0)[:, None]


def _jumps(speed: Floats, exists: Flags, deviation: Floats) -> Flags:
    """The steps that come suddenly and are far larger than most, and the step back from one.

    `speed` is each step's size over its time in periods.
    """
    ordered = np.sort(np.where(exists, speed, np.inf))
    middle = np.minimum(exists.sum(axis=2, keepdims=True) // 2, speed.shape[2] - 1)
    usual = np.take_along_axis(ordered, middle, 2)
    large = speed > np.fmax(JUMP_RATIO * usual + LEAST_JUMP, JUMP_NOISE * deviation[..., None])
    sudden = large.copy()
    sudden[..., 1:] &= speed[..., 1:] > SUDDEN * speed[..., :-1]
    large[..., 1:] &= sudden[..., 1:] | sudden[..., :-1]
    return large


def _noise_sums(steps: Floats, sound: Flags, new: Flags) -> Floats:
    """The products that `_noise` needs, over the runs of four sound steps that are `new`."""
    bend = np.diff(steps, axis=2)
    used = new & sound[..., 3:] & sound[..., 2:-1] & sound[..., 1:-2] & sound[..., :-3]
    outer = (bend[:, :, 2:] + bend[:, :, :-2]) * used[..., None]
    inner = bend[:, :, 1:-1] * used[..., None]
    pairs = (outer, outer), (outer, inner), (inner, inner)
    sums = [np.einsum("ijkl,ijkl->ij", *pair) for pair in pairs]
    return np.stack([*sums, used.sum(axis=2)], axis=2)
