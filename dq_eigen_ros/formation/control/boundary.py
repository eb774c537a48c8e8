"""The factors on the gains with which the loop is stable.

For each frequency there is one complex mode that puts a pole of the loop exactly there. These modes
form a curve, and the number of unstable poles changes only across it (Neimark's D-partition). A
factor on the gains moves a mode along a ray from 0. Where the ray meets the curve, a pole becomes
unstable if the curve turns anticlockwise there, and stable again if it turns clockwise. Counting
these crossings needs no assumption about how many there are.

For first-order control with a delay of d whole periods h, the mode `r exp(i p)` is stable while
`gain r h < 2 sin((pi/2 - |p|) / (2 d + 1))`, and under continuous control with the delay T while
`gain r T < pi/2 - |p|`.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...algebra import Complexes, Floats
from ..graph import Ints
from .loop import NEGLIGIBLE_TIME, Loop, characteristic, split_delay

Intervals = list[tuple[float, float]]

# Decades beyond the loop's own frequencies, after which the curve's angle no longer changes.
SPARE_DECADES = 9
POINTS_PER_DECADE = 40
# In turns. The curve is refined until its angle changes less than this between two points.
MAX_ANGLE_STEP = 1 / 64
MAX_REFINEMENTS = 30  # halvings of a step, which resolve a resonance with a damping of 1e-10
# A delay winds the curve up without end. After this many turns, its nearest point to 0 stands for
# all later crossings, which errs on the safe side.
MAX_DELAY_TURNS = 8
SECANT_STEPS = 4  # from one step of the curve, enough for twelve digits


class Boundary(NamedTuple):
    """The curve for positive frequencies. Its mirror image belongs to the negative ones."""

    frequency: Floats
    size: Floats
    angle: Floats
    """In turns, and without jumps. The first point is on the real axis."""
    unstable_from: float
    """Every mode of this size or more is unstable."""


def _terms(loop: Loop, frequency: Floats) -> Complexes:
    """The values of the characteristic's three polynomials."""
    at = np.expm1(1j * loop.period * frequency) / loop.period if loop.period else 1j * frequency
    values = np.zeros((3, len(at)), dtype=complex)
    for coefficients in np.transpose(characteristic(loop)):
        values = values * at + coefficients[:, None]
    return values


def _critical_mode(loop: Loop, frequency: Floats) -> Complexes:
    """The mode that has a pole at each frequency."""
    robot, slot, coupling = _terms(loop, frequency)
    advance = np.exp(1j * split_delay(loop)[0] * frequency)
    return -(robot * advance + slot) / np.where(coupling == 0, 1e-100, coupling)


def _frequencies(loop: Loop) -> Floats:
    """A grid in rad/s, with a point on each resonance. With sampling, it ends at Nyquist's."""
    robot, slot, coupling = characteristic(loop._replace(delay=0.0, period=0.0))
    corners = np.concatenate([np.roots(each) for each in (robot, robot + slot, coupling)])
    rates = [1 / time for time in (loop.delay, loop.period) if time]
    own = np.append(np.abs(corners[corners != 0]), rates)
    own = np.log10(own.clip(NEGLIGIBLE_TIME, 1 / NEGLIGIBLE_TIME)) if len(own) else np.zeros(1)
    low, high = own.min() - SPARE_DECADES, own.max() + SPARE_DECADES
    resonances = corners.imag[corners.imag > 0]
    if loop.period:
        nyquist = math.pi / loop.period
        high = math.log10(nyquist * (1 - 1e-9))  # The response may be 0 at Nyquist's itself.
        resonances = np.abs((resonances + nyquist) % (2 * nyquist) - nyquist)
    grid = np.logspace(low, high, round(POINTS_PER_DECADE * (high - low)))
    return np.union1d(grid, resonances[(grid[0] < resonances) & (resonances < grid[-1])])


@lru_cache(maxsize=16)
def boundary(loop: Loop) -> Boundary:
    frequency, delay, unstable_from = _frequencies(loop), split_delay(loop)[0], math.inf
    wound_up = frequency * delay > 2 * math.pi * MAX_DELAY_TURNS
    if wound_up.any():
        robot, slot, coupling = np.abs(_terms(loop, frequency[wound_up.argmax() - 1 :]))
        unstable_from = max(float(((robot - slot) / np.maximum(coupling, 1e-100)).min()), 0.0)
        frequency = frequency[~wound_up]

    mode = _critical_mode(loop, frequency)
    for _ in range(MAX_REFINEMENTS):
        steps = np.abs((np.diff(np.angle(mode)) / (2 * math.pi) + 0.5) % 1 - 0.5)
        coarse = np.flatnonzero(steps > MAX_ANGLE_STEP)
        if not len(coarse):
            break
        between = (frequency[coarse] + frequency[coarse + 1]) / 2
        frequency = np.insert(frequency, coarse + 1, between)
        mode = np.insert(mode, coarse + 1, _critical_mode(loop, between))
    size, angle = np.abs(mode), np.angle(mode) / (2 * math.pi)
    angle[1:] -= np.round(np.diff(angle)).cumsum()

    def slope(end: slice) -> int:
        """The power of the frequency with which the size grows at one end of the curve."""
        sizes = np.log(np.maximum(size[end], 1e-300))
        return round(np.diff(sizes).item() / np.diff(np.log(frequency[end])).item())

    # The curve begins on the real axis. Each integrator turns it by a quarter at the size 0.
    integrators = slope(slice(2))
    first_size = 0.0 if integrators > 0 else math.inf if integrators < 0 else size[0]
    first = frequency[0], first_size, round(2 * angle[0] - integrators / 2) / 2
    # It ends on the real axis too, unless it leaves for infinity or is cut short.
    closes = not wound_up.any() and (loop.period or not slope(slice(-2, None)))
    last = frequency[-1], size[-1], round(2 * angle[-1]) / 2 if closes else angle[-1]
    frequency, size, angle = np.column_stack([first, np.array([frequency, size, angle]), last])
    return Boundary(frequency, size, angle, unstable_from)


def _crossing_sizes(loop: Loop, steps: Ints, angles: Floats) -> Floats:
    """The sizes at which these steps of the curve have these angles, by the secant method."""
    curve = boundary(loop)
    low, high = a, b = curve.frequency[steps], curve.frequency[steps + 1]
    off_a, off_b = curve.angle[steps] - angles, curve.angle[steps + 1] - angles
    turn_back = np.exp(-2j * math.pi * (angles % 1))
    for _ in range(SECANT_STEPS):
        change = off_b - off_a
        step = np.divide(off_b * (b - a), change, out=np.zeros_like(b), where=change != 0)
        a, off_a, b = b, off_b, np.minimum(np.maximum(b - step, low), high)
        mode = _critical_mode(loop, b)
        off_b = np.angle(mode * turn_back) / (2 * math.pi)
    return np.where(steps == 0, curve.size[0], np.abs(mode))


@lru_cache(maxsize=16)
def unstable_sizes(loop: Loop, angles: tuple[float, ...]) -> list[Floats]:
    """For the ray at each angle, in turns, the intervals (k, 2) of size that are unstable."""
    curve, angle = boundary(loop), np.array(angles)
    # Rows 0 to n - 1 are for positive frequencies, and the next n for the mirror image.
    side = np.repeat([1, -1], len(angle))
    turns = np.floor(side[:, None] * curve.angle - np.tile(angle, 2)[:, None])
    rows, steps = np.nonzero(turns[:, 1:] != turns[:, :-1])
    before, after = turns[rows, steps], turns[rows, steps + 1]
    rays, new_poles = rows % len(angle), side[rows] * (after - before)
    sizes = _crossing_sizes(loop, steps, side[rows] * (np.maximum(before, after) + angle[rays]))

    intervals = []
    for ray in range(len(angle)):
        own = np.flatnonzero(rays == ray)
        own = own[sizes[own].argsort()]
        unstable = np.append(0, new_poles[own].cumsum() > 0)
        edges = sizes[own[unstable[1:] != unstable[:-1]]].tolist()
        if len(edges) % 2:
            edges.append(math.inf)
        intervals.append(np.reshape([*edges, curve.unstable_from, math.inf], (-1, 2)))
    return intervals


def slots_are_stable(loop: Loop) -> bool:
    """Whether the pull to the slots is stable by itself. No other gain can make up for it."""
    if not loop.slot_gain:
        return True
    (sizes,) = unstable_sizes(loop.slot_alone(), (0.0,))
    return not ((sizes[:, 0] <= 1) & (sizes[:, 1] >= 1)).any()


def stable_factors(loops: Sequence[Loop], modes: Complexes) -> Intervals:
    """The intervals, ascending, of the factors on the gains with which every mode is stable.

    No mode is 0, and the complex ones come in conjugate pairs. `slot_gain` is not scaled.
    """
    if not all(map(slots_are_stable, loops)):
        return []
    if not len(modes):
        return [(0.0, math.inf)]
    complex_modes, real_sizes = modes[modes.imag > 0], modes.real[modes.imag == 0]
    angles = (0.0, *(np.angle(complex_modes) / (2 * math.pi)).tolist())
    unstable = []
    for loop in loops:
        on_real_axis, *on_rays = unstable_sizes(loop, angles)
        unstable.append((on_real_axis / real_sizes[:, None, None]).reshape(-1, 2))
        unstable += [sizes / abs(mode) for sizes, mode in zip(on_rays, complex_modes, strict=True)]
    starts, ends = np.concatenate([*unstable, [(math.inf, math.inf)]]).T
    order = starts.argsort()
    starts, reached = starts[order], np.append(0.0, np.maximum.accumulate(ends[order])[:-1])
    gaps = starts > reached
    return list(zip(reached[gaps].tolist(), starts[gaps].tolist(), strict=True))


def gain_margin(stable: Intervals) -> float:
    """The first unstable factor above 1; if 1 is unstable, the largest stable one under it."""
    return max((high for low, high in stable if low < 1), default=0.0)
