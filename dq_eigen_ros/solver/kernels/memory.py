"""Working memory without page faults, which otherwise take up to half of the time from n = 100 on.

The allocator hands large blocks back to the system, and each page then faults again. So a kernel
*borrows* its block, and the one last given back waits in a slot for the next call.
"""

import sys
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...algebra import Floats
from .jit import kernel

SOLVER_SLOT, PRODUCT_SLOT = range(2)
KEPT = 48 * 2**20  # A block of more bytes is freed.

_MADV_HUGEPAGE = 14
_HUGE_PAGE = 2**21
_madvise: Any = types.ExternalFunction("madvise", types.int32(types.intp, types.intp, types.int32))
# These two need no GIL.
_malloc: Any = types.ExternalFunction("PyMem_RawMalloc", types.intp(types.intp))
_free: Any = types.ExternalFunction("PyMem_RawFree", types.void(types.intp))
_as_array: Any = numba.carray


def _emit_swap(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    slot, address = values
    slots = builder.module.globals.get("dq_eigen_ros_slots")
    if slots is None:
        kind = ir.ArrayType(address.type, 2)
        slots = ir.GlobalVariable(builder.module, kind, "dq_eigen_ros_slots")
        slots.initializer, slots.linkage = ir.Constant(kind, None), "linkonce_odr"
    return builder.atomic_rmw("xchg", builder.gep(slots, [slot.type(0), slot]), address, "acq_rel")


def _emit_pointer(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    return builder.inttoptr(values[0], ir.DoubleType().as_pointer())


# Atomically put an address in a slot, and return the one that was there.
_swap: Any = intrinsic(lambda _, slot, address: (types.intp(types.intp, types.intp), _emit_swap))
_pointer: Any = intrinsic(lambda _, at: (types.CPointer(types.float64)(types.intp), _emit_pointer))


@kernel
def address_of(flat: Floats) -> int:
    return int(np.intp(flat.ctypes.data))


def _advise(flat: Floats) -> None:
    """Ask for huge pages behind a large array, as NumPy does for its own."""
    if 8 * len(flat) >= 2 * _HUGE_PAGE:
        skip = -address_of(flat) % _HUGE_PAGE
        whole = (8 * len(flat) - skip) // _HUGE_PAGE * _HUGE_PAGE
        _madvise(address_of(flat) + skip, whole, _MADV_HUGEPAGE)


def _leave(flat: Floats) -> None:
    """Other systems have no such request."""


prefer_huge_pages = kernel(_advise if sys.platform == "linux" else _leave)


@kernel
def borrow(slot: int, size: int) -> Floats:
    """A block with `size` unset numbers after its first, which records how many it has room for."""
    address = _swap(slot, 0)
    block = _as_array(_pointer(address), size + 1)
    if address == 0 or block[0] < size:
        _free(address)
        address = _malloc(8 * (size + 1))
        if address == 0:
            raise MemoryError("no room for the solver's matrices")
        block = _as_array(_pointer(address), size + 1)
        prefer_huge_pages(block)
        block[0] = size
    return block


@kernel
def give_back(slot: int, block: Floats) -> None:
    """End the use of a borrowed block, and of every view of it."""
    address = address_of(block)
    _free(_swap(slot, address) if 8 * block[0] <= KEPT else address)
