"""How kernels are compiled: each to LLVM code once, and to machine code only as an entry point."""

import copy
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import types
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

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


def _register(function: Function, counted: bool) -> Function:
    """Like numba's `register_jitable`, which compiles again for each set of a caller's options."""
    jit: Any = numba.njit
    options = {"no_cpython_wrapper": True, "pipeline_class": _KernelCompiler, "_nrt": counted}
    dispatcher = jit(**options, **_FLAGS)(function)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            kinds = tuple(map(types.unliteral, arguments))
            dispatcher.compile(kinds)
            return dispatcher.overloads[kinds].signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled = dispatcher.overloads[signature.args]
        if isinstance(signature.return_type, types.Array) and not context.enable_nrt:
            raise TypeError(f"a leaf would never free the result of {function.__name__}")
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, values)

    return function


def kernel(function: Function) -> Function:
    """Make `function` callable from compiled code, with positional arguments."""
    return _register(function, True)


def leaf(function: Function) -> Function:
    """A kernel that is given no new array, and so needs no atomic reference counts in its loops."""
    return _register(function, False)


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
