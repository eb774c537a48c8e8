"""SciPy's LAPACK, called from kernels.

The routines are linked by name, because a kernel that held their addresses could not be cached.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ...algebra import Floats
from .jit import kernel

_IDENTITY = ord("I")


def _routine(library: str, name: str) -> Any:
    """A kernel function that takes the routine's arguments as one tuple of arrays and numbers."""
    symbol = f"dq_eigen_ros_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.{library}", name))

    def call(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        pointers = []
        arguments = cgutils.unpack_tuple(builder, values[0])
        for kind, value in zip(signature.args[0], arguments, strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                # Little-endian, so an int64 also reads as the same int32 or character.
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return context.get_dummy_value()

    return intrinsic(lambda typing_context, arguments: (types.none(arguments), call))


_dstedc = _routine("cython_lapack", "dstedc")


@kernel
def stedc(diagonal: Floats, off_diagonal: Floats, z: Floats) -> bool:
    """Solve a real tridiagonal matrix in place, with eigenvectors in the rows of z."""
    n = len(diagonal)
    size = 1 + 4 * n + n * n
    work, integers = np.empty(size), np.empty(5 * n + 4, np.int64)
    info = integers[5 * n + 3 :]
    info[0] = 0
    ldz = z.shape[1] * z.shape[2]
    _dstedc((_IDENTITY, n, diagonal, off_diagonal, z, ldz, work, size, integers, 5 * n + 3, info))
    return info[0] == 0
