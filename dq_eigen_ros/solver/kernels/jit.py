"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.errors import NumbaError
from numba.extending import register_jitable

from .simd import LANES

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Make `function` callable from compiled code. It is compiled into its callers."""
    register_jitable(no_cpython_wrapper=True, **_FLAGS)(function)
    return function


def step(function: Function) -> Function:
    """A kernel with one caller, pasted into it.

    numba optimises a kernel again within each of its callers, so shallow nesting compiles sooner.
    """
    jit: Any = numba.njit
    return jit(inline="always", **_FLAGS)(function)


def _digest() -> str:
    digest = hashlib.sha256(bytes([LANES]))
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


def entry_point(*signature: Any) -> Callable[[Function], Function]:
    """Compile now for these argument types, free of the GIL, with a disk cache if there can be."""

    def compile_now(function: Function) -> Function:
        # numba watches only the function's own file, but names the cache after the function.
        function.__qualname__ += "_" + _digest()
        jit: Any = numba.njit
        for _ in range(2):
            try:
                return jit([signature], nogil=True, cache=True, **_FLAGS)(function)
            except NumbaError:
                raise
            except (OSError, RuntimeError):  # A full disk, or no writable folder.
                break
            except Exception:  # A damaged cache file, which is to be written anew.
                with suppress(OSError):
                    FunctionCache(function).flush()
        return jit([signature], nogil=True, **_FLAGS)(function)

    return compile_now
