"""Which methods exist, and which of them this installation can run.

The kernels rely on numba's internals, which any release may change. So whatever goes wrong while
they load, LAPACK takes their place.
"""

import logging
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from .options import DEFAULTS

METHODS = ("three_step", "classical", "threshold", "power", "rayleigh", "lapack")
COMPILED_METHODS = METHODS[:3]

_loading = threading.Lock()


@cache
def three_step_kernel() -> Callable[..., Any]:
    """The compiled default method. The first call compiles it or loads it from the disk cache."""
    from .kernels.three_step import three_step

    return three_step


@cache
def few_pairs_kernel() -> Callable[..., Any] | None:
    """As `three_step_kernel`, for the ends of a dense spectrum. None if it cannot be loaded."""
    return _optional_kernel("few_pairs", "eigsh finds all eigenpairs")


@cache
def many_small_kernel() -> Callable[..., Any] | None:
    """As `few_pairs_kernel`, for a long stack of small matrices."""
    return _optional_kernel("many_small", "the matrices of a stack are solved one by one")


def _optional_kernel(name: str, consequence: str) -> Callable[..., Any] | None:
    """The entry point of this name, in the module of the same name."""
    if default_method() != "three_step":
        return None
    try:
        return getattr(import_module(f".kernels.{name}", __package__), name)
    except Exception as error:
        logging.getLogger("dq_eigen_ros").warning(
            "A numba kernel cannot be loaded (%s), so %s.", _cause(error), consequence
        )
        return None


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()):.300}"


def _try_the_kernel() -> None:
    """Solve `I + eps [[0, 1], [1, 0]]`, whose eigenvalues are 1 - eps and 1 + eps."""
    a, values = np.zeros((2, 2, 8)), np.zeros((2, 2))
    a[..., 0], a[..., 4] = np.eye(2), 1 - np.eye(2)
    three_step_kernel()(a, 0, values, np.empty((2, 2, 8)), *DEFAULTS, 0)
    if not np.allclose(values, [[1, -1], [1, 1]]):
        raise ArithmeticError("they give wrong eigenvalues")


@cache
def kernel_failure() -> str | None:
    """Why the kernels cannot be used, or None if they can. The first call loads them."""
    try:
        import numba

        if getattr(numba.config, "DISABLE_JIT", False):
            return "NUMBA_DISABLE_JIT is set"
        _try_the_kernel()
    except Exception as error:
        return _cause(error)
    return None


@cache
def _announce_default() -> str:
    if kernel_failure() is None:
        return "three_step"
    logging.getLogger("dq_eigen_ros").warning(
        "The numba kernels cannot be loaded (%s), so the solver uses the slower method 'lapack'.",
        kernel_failure(),
    )
    return "lapack"


@cache
def default_method() -> str:
    """The name of the default method. The first call loads it, and warns if it is "lapack"."""
    with _loading:
        return _announce_default()
