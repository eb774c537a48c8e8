"""Fewer page faults, which otherwise take a tenth to a third of the time from n = 100 on."""

import sys
from typing import Any

import numpy as np
from numba import types

from ...algebra import Floats
from .jit import kernel

_LINUX = sys.platform == "linux"
_MADV_HUGEPAGE = 14
_HUGE_PAGE = 2**21
_madvise: Any = types.ExternalFunction("madvise", types.int32(types.intp, types.intp, types.int32))

# glibc hands freed memory back to the system until it has seen a block of this size freed. From
# then on it keeps up to twice as much, so that one call's matrices serve the next.
np.empty(30 * 2**20, np.uint8)


def _advise(flat: Floats) -> None:
    """Ask for huge pages behind `flat`, as NumPy does for its own large arrays."""
    address = np.intp(flat.ctypes.data)
    skip = -address % _HUGE_PAGE
    _madvise(address + skip, (8 * len(flat) - skip) // _HUGE_PAGE * _HUGE_PAGE, _MADV_HUGEPAGE)


def _leave(flat: Floats) -> None:
    """Other systems have no such request."""


prefer_huge_pages = kernel(_advise if _LINUX else _leave)
