"""The threads that help with one large call of the kernels.

There are as many as BLAS has, so what limits NumPy's threads limits these: `OPENBLAS_NUM_THREADS`,
`OMP_NUM_THREADS` or `threadpoolctl`. `kernels/team.py` says how they share the work.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

COLUMNS_EACH = 48  # of the matrix, that make another thread worth waking
MAX_THREADS = 8  # since some of the work stays on one
SIZE, OVER, WORDS = 0, 1, 24  # two of a team's words, and how many it has

_limit = MAX_THREADS if os.name == "posix" else 1


def keep_to_one_thread() -> None:
    """From now on, whatever BLAS does."""
    global _limit
    _limit = 1


@cache
def _blas_libraries() -> list[Any]:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # as where numba came from apt
        return []
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def thread_count(n: int) -> int:
    """For a matrix of this size."""
    most = min(_limit, n // COLUMNS_EACH)
    counts = [each.get_num_threads() or 1 for each in _blas_libraries()] if most > 1 else []
    return min([most, *counts]) if counts else 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS - 1, "dq_eigen_ros")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def team_of(size: int, help_out: Callable[[int], object]) -> Iterator[int]:
    """A team, for which `size - 1` helpers call `help_out` until this block ends."""
    words = np.zeros(WORDS, np.int64)
    words[SIZE] = size
    try:
        with suppress(RuntimeError):  # No thread can be started, and the caller does it all.
            for _ in range(size - 1):
                _pool().submit(lambda: help_out(words.ctypes.data))  # which keeps the words alive
        yield words.ctypes.data
    finally:
        words[OVER] = 1
