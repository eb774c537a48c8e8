"""Which methods exist, and which of them this installation can run."""

import logging
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

METHODS = ("three_step", "classical", "threshold", "power", "rayleigh", "lapack")
COMPILED_METHODS = METHODS[:3]

_loading = threading.Lock()


@cache
def numba_failure() -> str | None:
    """Why numba cannot be used, or None if it can."""
    try:
        import numba
    except Exception as error:  # A mismatch with NumPy or LLVM raises more than ImportError.
        return f"{type(error).__name__}: {error}"
    return "NUMBA_DISABLE_JIT is set" if getattr(numba.config, "DISABLE_JIT", False) else None


@cache
def _announce_default() -> str:
    if numba_failure() is None:
        return "three_step"
    logging.getLogger("dq_eigen_ros").warning(
        "numba is not available (%s), so the solver uses the slower method 'lapack'.",
        numba_failure(),
    )
    return "lapack"


@cache
def default_method() -> str:
    """The name of the default method. The first call logs a warning if that is "lapack"."""
    with _loading:
        return _announce_default()


@cache
def three_step_kernel() -> Callable[..., Any]:
    """The compiled default method. The first call compiles it or loads it from the disk cache."""
    from .kernels.three_step import three_step

    return three_step


def warm_up() -> str:
    """Load all that the default method needs at any size, and return the method's name."""
    method = default_method()
    if method == "three_step":
        three_step_kernel()
    return method
