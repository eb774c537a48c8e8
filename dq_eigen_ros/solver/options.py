"""The keyword arguments of `eigh`, checked and put in the form that kernels take."""

import math
from contextlib import suppress
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple

STARTS = ("auto", "identity", "tridiagonal")
AUTO, IDENTITY, TRIDIAGONAL = range(3)

CLUSTER_TOL = 1e-12
DELTA = 1.0
RHO = math.sqrt(0.1)
REPEATS = 2


class Options(NamedTuple):
    tol: float  # 0 asks for working precision.
    cluster_tol: float
    start: int
    delta: float
    rho: float
    repeats: int
    max_iterations: int  # Negative leaves the limit to the method.


DEFAULTS = Options(0.0, CLUSTER_TOL, AUTO, DELTA, RHO, REPEATS, -1)


def _number(name: str, value: Any, low: float, high: float, *, closed: bool = False) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            number = float(value)
            if low < number < high or (closed and number == low):
                return number
    interval = f"{'[' if closed else '('}{low:g}, {high:g})"
    raise ValueError(f"{name} must be a number in {interval}, got {value!r}")


def _count(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    raise ValueError(f"{name} must be an integer from {low} to {high:g}, got {value!r}")


def _check(
    tol: Any, cluster_tol: Any, start: Any, delta: Any, rho: Any, repeats: Any, max_iterations: Any
) -> Options:
    if not isinstance(start, str) or start not in STARTS:
        raise ValueError(f"start must be one of {', '.join(STARTS)}; got {start!r}")
    return Options(
        0.0 if tol is None else _number("tol", tol, 0, 1),
        _number("cluster_tol", cluster_tol, 0, 1, closed=True),
        STARTS.index(start),
        min(_number("delta", delta, 0, math.inf), 1e100),
        _number("rho", rho, 0, 1),
        _count("repeats", repeats, 1, 100),
        -1 if max_iterations is None else _count("max_iterations", max_iterations, 0, 10**18),
    )


# Checking takes as long as solving a 5 x 5 matrix, and callers repeat their arguments.
_remembered = lru_cache(maxsize=64, typed=True)(_check)


def checked_options(*arguments: Any) -> Options:
    """`Options` from arguments in the order of its fields. A bad one is a ValueError."""
    try:
        return _remembered(*arguments)
    except TypeError:  # Not hashable
        return _check(*arguments)
