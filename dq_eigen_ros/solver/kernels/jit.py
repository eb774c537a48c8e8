"""How kernels are compiled."""

import copy
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.extending import register_jitable

from . import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _LinkOnly(JITCodeLibrary):
    """Code that is only ever linked into a caller.

    numba would optimise it and make machine code of it, and do so again in each caller up to the
    entry point. Only that last time counts.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _KernelCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        codegen = copy.copy(target.codegen())
        codegen.set_env = lambda name, environment: None  # It would write to the machine code.
        super().__init__(typing, target, _LinkOnly(codegen, "kernel"), *others)


def kernel(function: Function) -> Function:
    """Make `function` callable from compiled code. It is compiled into its callers."""
    register_jitable(no_cpython_wrapper=True, pipeline_class=_KernelCompiler, **_FLAGS)(function)
    return function


class _DiskCache(NullCache):
    """In place of numba's cache, which goes by the date of the entry point's file alone."""

    def __init__(self, source: Path) -> None:
        self._source = source

    def load_overload(self, signature: Any, target: Any) -> Any:
        target.refresh()
        if data := cache.read(self._source):
            with suppress(Exception):  # Whatever does not load is compiled and written anew.
                processor, result = pickle.loads(data)
                if processor == target.codegen().magic_tuple():
                    return CompileResult._rebuild(target, *result)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        processor = result.library.codegen.magic_tuple()
        cache.write(self._source, serialize.dumps((processor, result._reduce())))


def entry_point(*signature: Any) -> Callable[[Function], Function]:
    """Load or compile now, for these argument types and free of the GIL. One to a module."""

    def compile_now(function: Function) -> Function:
        jit: Any = numba.njit
        dispatcher = jit(nogil=True, **_FLAGS)(function)
        dispatcher._cache = _DiskCache(Path(function.__code__.co_filename))
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    return compile_now
