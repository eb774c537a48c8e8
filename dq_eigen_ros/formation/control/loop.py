"""The loop of one mode m: `inertia x'' + drag x' = u`, with `u = -m (kp x + kv x')`.

Only u is delayed, sampled and held. The open loop's gain falls with frequency, with or without
sampling, so there is one crossover. By Nyquist, the mode `r e^(ip)` is therefore stable while the
phase there is more than |p| short of half a turn.

For first-order control with a delay of d whole periods h, that is while
`gain r h < 2 sin((pi/2 - |p|) / (2 d + 1))`, and under continuous control with the delay T while
`gain r T < pi/2 - |p|`.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...algebra import Complexes, Floats
from ...deferred import scipy
from ..settings import Settings

_DECADES, _POINTS = 9, 40  # beyond the loop's own frequencies; per decade


class Loop(NamedTuple):
    inertia: float
    drag: float
    kp: float
    kv: float
    delay: float
    """In s; with sampling, a whole number of periods."""
    period: float
    fraction: float = 0.0
    """In s: more delay, of under one period. Only a first-order loop has any."""

    @staticmethod
    def of(settings: Settings) -> "Loop":
        """Unless it is exact, a delay counts as the next whole period, which is cautious."""
        delay, period, fraction = settings.control_delay, settings.control_period, 0.0
        if period <= delay * 1e-12:  # continuous control, or no different from it
            period = 0.0
        else:
            delay = period * math.ceil(delay / period * (1 - 1e-12))  # 0.07 / 0.01 is over 7
            exact = settings.fractional_delay and settings.control_order == 1
            if exact and delay - settings.control_delay > 1e-9 * period:
                delay -= period
                fraction = settings.control_delay - delay
        plant = (
            (settings.response_time, 1.0)
            if settings.control_order == 1
            else (1.0, settings.damping)
        )
        return Loop(*plant, settings.gain, settings.velocity_gain, delay, period, fraction)

    def held(self, period: Any) -> tuple[Any, Any, Any, Any]:
        """The open loop less its delay, `(n0 + n1 d) / (d (a d + b))`, as n0, n1, a and b.

        d is `(z - 1) / period`, which tends to s (Middleton and Goodwin's delta operator).
        """
        if not (self.inertia and np.any(period)):
            return self.kp, self.kv, self.inertia, self.drag
        x = self.drag / self.inertia * period
        small = x < 1e-4
        first = np.where(small, 1 - x / 2 + x * x / 6, -np.expm1(-x) / (x + small))
        second = np.where(small, 1 / 2 - x / 6 + x * x / 24, (1 - first) / (x + small))
        lead = self.kp * period * second + self.kv * first
        return self.kp * first, lead, self.inertia, self.drag * first

    def response(self, frequency: Floats) -> tuple[Floats, Floats]:
        """The mode's size that has its crossover at each frequency, and the phase margin there."""
        if self.fraction:
            return self._response_between_samples(frequency)
        n0, n1, a, b = self.held(self.period)
        d = np.expm1(1j * self.period * frequency) / self.period if self.period else 1j * frequency
        above, below = n0 + n1 * d, a * d + b
        lag = frequency * (self.delay + self.period / 2)
        margin = np.angle(above) + np.arctan2(below.real, below.imag) - lag
        return np.abs(d * below / above), margin

    def _response_between_samples(self, frequency: Floats) -> tuple[Floats, Floats]:
        """`response`, by the modified z-transform of the first-order plant's step response."""
        period, lag, rest = self.period, self.inertia, self.period - self.fraction
        step = np.expm1(1j * period * frequency)  # z - 1
        # The open loop less its whole periods is `kp period / (z - 1)` times this.
        factor = 1 + step * (rest - lag) / period
        if lag:
            factor += (
                lag / period * math.exp(-rest / lag) * step**2 / (step - math.expm1(-period / lag))
            )
        factor /= 1 + step
        phase = (np.angle(factor) - 0.01) % (-2 * math.pi) + 0.01  # it only ever lags
        margin = math.pi / 2 + phase - frequency * (self.delay + period / 2)
        return np.abs(step) / np.maximum(self.kp * period * np.abs(factor), 1e-300), margin

    def frequencies(self) -> Floats:
        """A grid that resolves the phase. With sampling it ends at the Nyquist frequency."""
        pairs = (self.kp, self.kv), (self.drag, self.inertia), (1, self.delay), (1, self.period)
        own = [math.log10(x / y) for x, y in pairs if x and y] or [0.0]
        low, high = min(own) - _DECADES, max(own) + _DECADES
        if self.period:
            high = math.log10(math.pi / self.period)
        return np.logspace(low, high, round(_POINTS * (high - low)))


@lru_cache(maxsize=16)
def _phase(loop: Loop) -> tuple[Floats, Floats]:
    frequency = loop.frequencies()
    margin = loop.response(frequency)[1]
    if loop.period and not loop.delay:
        margin[-1] = min(margin[-1], 0.0) * bool(loop.fraction)  # at most 0, but for rounding
    return frequency, margin


@lru_cache(maxsize=16)
def _unstable_sizes(loop: Loop, angles: tuple[float, ...]) -> tuple[NDArray[np.intp], Floats]:
    """The intervals (k, 2) of size in which a mode is unstable, each with the row of its angle."""
    (frequency, margin), angle = _phase(loop), np.array(angles)
    stable = np.ones((len(angle), len(margin) + 2), dtype=bool)  # so that the intervals close
    np.greater(margin, angle[:, None], out=stable[:, 1:-1])
    rows, cells = np.nonzero(stable[:, 1:] != stable[:, :-1])
    sizes = np.where(cells == 0, 0.0, np.inf)
    inner = (cells > 0) & (cells < len(margin))
    level, cells = angle[rows[inner]], cells[inner]

    # The secant method, from the two grid points around each crossing.
    low, high = a, b = frequency[cells - 1], frequency[cells]
    off_a, off_b = margin[cells - 1] - level, margin[cells] - level
    for _ in range(4):
        slope = off_b - off_a
        step = np.divide(off_b * (b - a), slope, out=np.zeros_like(b), where=slope != 0)
        a, off_a, b = b, off_b, np.minimum(np.maximum(b - step, low), high)
        sizes[inner], off_b = loop.response(b)
        off_b -= level
    return rows[::2], sizes.reshape(-1, 2)


def stable_factors(loop: Loop, modes: Complexes) -> list[tuple[float, float]]:
    """The intervals, ascending, of the factors on both gains with which every mode is stable."""
    if not len(modes):
        return [(0.0, math.inf)]
    modes = _deciding(modes)
    rows, sizes = _unstable_sizes(loop, tuple(np.angle(modes).tolist()))
    stable, reached = [], 0.0
    for start, end in sorted((sizes / np.abs(modes)[rows, None]).tolist()):
        if start > reached:
            stable.append((reached, start))
        reached = max(reached, end)
    return stable + [(reached, math.inf)] * (reached < math.inf)


def gain_margin(stable: list[tuple[float, float]]) -> float:
    """The first unstable factor above 1; if 1 is unstable, the largest stable one under it."""
    return max((high for low, high in stable if low < 1), default=0.0)


def delay_margin(loop: Loop, modes: Complexes) -> float:
    """The longest stable delay under continuous control, in s."""
    if not len(modes):
        return math.inf
    modes, (a, b, kp, kv) = _deciding(modes), loop[:4]
    size = np.abs(modes)
    # The crossover w solves a^2 w^4 + (b^2 - r^2 kv^2) w^2 = r^2 kp^2.
    linear = b * b - (size * kv) ** 2
    both = np.abs(linear) + np.hypot(linear, 2 * a * kp * size)
    crossover = np.sqrt(np.where(linear > 0, 2 * (size * kp) ** 2 / both, both / (2 * a * a or 1)))
    margin = np.arctan2(kv * crossover, kp) + np.arctan2(b, a * crossover) - np.angle(modes)
    return max(float((margin / crossover).min()), 0.0)


def max_control_period(loop: Loop, modes: Complexes, delay: float) -> float:
    """The longest stable period with no delay, in s. `delay` is the `delay_margin`."""
    if not 0 < delay < math.inf:
        return delay
    modes = _deciding(modes)
    if not loop.inertia:
        return float((2 / modes).real.min()) / loop.kp

    def growth(period: Any, modes: Complexes) -> Floats:
        """Positive where a root `1 + period d` is outside the unit circle."""
        roots = _roots(*loop.held(period), modes)
        return (2 * (1 / roots).real + period).max(axis=0)

    # A hold is about half a period of delay, so the limit is near to twice the delay margin.
    periods = delay * np.geomspace(1 / 8, 64, 28)
    unstable = growth(periods[:, None], modes) > 0
    first = int(unstable.any(axis=1).argmax())
    if not first:
        return 0.0 if unstable.any() else float(periods[-1])
    worst, (low, high) = modes[unstable[first]], periods[first - 1 : first + 1]
    return float(
        scipy.optimize.brentq(lambda h: growth(h, worst).max(), low, high, xtol=1e-9 * low)
    )


def convergence_rate(loop: Loop, modes: Complexes) -> float:
    """The slowest decay under continuous control with no delay, in 1/s; 0 if a mode does not."""
    if not (len(modes) and modes.all()):
        return 0.0
    roots = _roots(*loop.held(0.0), modes) if loop.inertia else -loop.kp * modes
    return max(-float(roots.real.max()), 0.0) + 0.0


def _roots(n0: Any, n1: Any, a: Any, b: Any, modes: Complexes) -> Complexes:
    """Both, stacked, of `a d^2 + (b + m n1) d + m n0`, with no cancellation."""
    linear, constant = b + modes * n1, modes * n0
    root = np.sqrt(linear * linear - 4 * a * constant)
    large = -(linear + np.where((linear.conj() * root).real < 0, -root, root)) / 2
    return np.stack([large / a, constant / large])


def _deciding(modes: Complexes) -> Complexes:
    """One of each conjugate pair, and the largest real mode: a smaller one is no less stable."""
    real = modes.real[modes.imag == 0]
    return np.append(modes[modes.imag > 0], real.max(keepdims=True) if real.size else real)
