"""Working memory without page faults, which otherwise take up to half of the time from n = 100 on.

The allocator hands large blocks back to the system, and each page then faults again. So a kernel
*borrows* its block, and the one last given back waits in a slot for the next call.

For a small matrix, allocating and counting references would take a quarter of the time. So scratch
that does not outlive its kernel lies on the stack, where it fits.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from ...algebra import Floats
from .jit import kernel, leaf
from .simd import operation

SOLVER_SLOT, PRODUCT_SLOT = range(2)
KEPT = 48 * 2**20  # A block of more bytes is freed.
STACK_BLOCK = 512  # numbers. That holds the scratch of a matrix of up to 7 rows, in one page.

_MADV_HUGEPAGE = 14
_HUGE_PAGE = 2**21
_madvise: Any = types.ExternalFunction("madvise", types.int32(types.intp, types.intp, types.int32))
# These two need no GIL.
_malloc: Any = types.ExternalFunction("PyMem_RawMalloc", types.intp(types.intp))
_free: Any = types.ExternalFunction("PyMem_RawFree", types.void(types.intp))


def _emit_swap(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    slot, address = values
    slots = builder.module.globals.get("dq_eigen_ros_slots")
    if slots is None:
        kind = ir.ArrayType(address.type, 2)
        slots = ir.GlobalVariable(builder.module, kind, "dq_eigen_ros_slots")
        slots.initializer, slots.linkage = ir.Constant(kind, None), "linkonce_odr"
    return builder.atomic_rmw("xchg", builder.gep(slots, [slot.type(0), slot]), address, "acq_rel")


# Atomically put an address in a slot, and return the one that was there.
_swap: Any = intrinsic(lambda _, slot, address: (types.intp(types.intp, types.intp), _emit_swap))


def _emit_view(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    (owner_kind, *_), (owner, address, sizes) = signature.args, values
    shape, strides = cgutils.unpack_tuple(builder, sizes), [address.type(8)]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    meminfo = None
    if isinstance(owner_kind, types.Array):
        meminfo = context.make_array(owner_kind)(context, builder, owner).meminfo
    array = context.make_array(signature.return_type)(context, builder)
    data = builder.inttoptr(address, array.data.type)
    populate_array(array, data, shape, strides, address.type(8), meminfo)
    return impl_ret_borrowed(context, builder, signature.return_type, array._getvalue())


def _type_view(typing: Any, owner: Any, address: Any, shape: Any) -> tuple[Any, Any]:
    sizes = types.UniTuple(types.intp, len(shape))
    return types.Array(types.float64, len(shape), "C")(owner, types.intp, sizes), _emit_view


# `view(owner, address, shape)`: the numbers at an address within `owner`, which may be None. Unlike
# `reshape`, it checks nothing and costs nothing.
view: Any = intrinsic(_type_view)


def _emit_stack_block(context: Any, builder: ir.IRBuilder, signature: Any, _: Any) -> ir.Value:
    start = cgutils.alloca_once(builder, ir.DoubleType(), size=STACK_BLOCK)
    address = builder.ptrtoint(start, cgutils.intp_t)
    shape = cgutils.pack_array(builder, [address.type(STACK_BLOCK)])
    as_view = signature.return_type(types.none, types.intp, types.UniTuple(types.intp, 1))
    return _emit_view(context, builder, as_view, (None, address, shape))


# `stack_block()`: STACK_BLOCK unset numbers on the stack of the kernel that calls it. No view of
# them may outlive that call.
stack_block: Any = intrinsic(lambda _: (types.float64[::1](), _emit_stack_block))


@operation(types.Array, result=types.intp)
def address_of(builder: ir.IRBuilder, a: Any) -> ir.Value:
    return builder.ptrtoint(a.data, cgutils.intp_t)


def _advise(flat: Floats) -> None:
    """Ask for huge pages behind a large array, as NumPy does for its own."""
    if 8 * len(flat) >= 2 * _HUGE_PAGE:
        skip = -address_of(flat) % _HUGE_PAGE
        whole = (8 * len(flat) - skip) // _HUGE_PAGE * _HUGE_PAGE
        _madvise(address_of(flat) + skip, whole, _MADV_HUGEPAGE)


def _leave(flat: Floats) -> None:
    """Other systems have no such request."""


prefer_huge_pages = leaf(_advise if sys.platform == "linux" else _leave)


@kernel
def at_least(block: Floats, size: int) -> Floats:
    """`block` if it has so many numbers, and otherwise a new one."""
    return block if size <= len(block) else np.empty(size)


@kernel
def borrow(slot: int, size: int) -> Floats:
    """A block with `size` unset numbers after its first, which records how many it has room for."""
    address = _swap(slot, 0)
    block = view(None, address, (size + 1,))
    if address == 0 or block[0] < size:
        _free(address)
        address = _malloc(8 * (size + 1))
        if address == 0:
            raise MemoryError("no room for the solver's matrices")
        block = view(None, address, (size + 1,))
        prefer_huge_pages(block)
        block[0] = size
    return block


@leaf
def give_back(slot: int, block: Floats) -> None:
    """End the use of a borrowed block, and of every view of it."""
    address = address_of(block)
    _free(_swap(slot, address) if 8 * block[0] <= KEPT else address)
