"""Solving by LAPACK while the kernels are not to be had, for callers that must not wait.

Another process compiles them, since a compile holds the interpreter's lock for seconds and cannot
be interrupted. Of several callers that start together, one compiles.
"""

import contextlib
import hashlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from .backend import default_method, three_step_kernel
from .kernels.cache import is_cached

LOADING, COMPILING = 0.6, 15.0  # s that the kernels take, on the machine of docs/performance.md

_loading = False  # whether a `BackgroundLoad` is under way
_spent: float | None = None  # s that LAPACK has cost within `until_it_pays`, while it stands in


def method_at_hand(n: int) -> str | None:
    """The method for one solve of this size; None for the default."""
    global _spent
    if _spent is not None:
        before, _spent = _spent, _spent + 1e-4 + 4e-7 * n**2 + 4e-9 * n**3  # as measured
        if _spent > COMPILING or (before <= LOADING < _spent and is_cached()):
            _spent = None
    return "lapack" if _loading or _spent is not None else None


@contextlib.contextmanager
def until_it_pays() -> Iterator[None]:
    """Within it, LAPACK stands in until it has cost as much as getting the kernels would.

    So a short job never waits for them, and no job loses more than twice that time.
    """
    global _spent
    _spent = None if three_step_kernel.cache_info().currsize else 0.0
    try:
        yield
    finally:
        _spent = None


class BackgroundLoad:
    """LAPACK stands in until the kernels are loaded. `on_ready` then gets the default method.

    Another process compiles them, since that would hold the interpreter's lock for seconds.
    """

    def __init__(self, on_ready: Callable[[str], None]) -> None:
        global _loading
        _loading = True
        self._compiler = None if is_cached() else self._start_compiler()
        self._stopped = False
        self.thread = threading.Thread(target=self._load, args=[on_ready], daemon=True)
        self.thread.start()

    @property
    def compiling(self) -> bool:
        return self._compiler is not None

    def stop(self) -> None:
        self._stopped = True
        if self._compiler:
            self._compiler.kill()

    @staticmethod
    def _start_compiler() -> subprocess.Popen[bytes] | None:
        command = [sys.executable, "-c", f"from {__name__} import compile_once; compile_once()"]
        quiet, paths = subprocess.DEVNULL, os.pathsep.join(filter(None, sys.path))
        try:
            return subprocess.Popen(
                command,
                stdin=quiet,
                stdout=quiet,
                stderr=quiet,
                cwd=os.sep,  # the present folder may hold another copy of this package
                env=os.environ | {"PYTHONPATH": paths},
            )
        except OSError:
            return None

    def _load(self, on_ready: Callable[[str], None]) -> None:
        global _loading
        if self._compiler:
            self._compiler.wait()
        if not self._stopped:
            method = default_method()  # which compiles after all, where no cache can be written
            _loading = False
            on_ready(method)


def compile_once() -> None:
    """Of several processes that start together, one compiles, and the others find it done."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError, AttributeError):
            import fcntl

            os.nice(10)
            cache = f"{os.getuid()} {__file__} {os.environ.get('NUMBA_CACHE_DIR')}"
            name = f"dq_eigen_ros-{hashlib.sha256(cache.encode()).hexdigest()[:16]}.lock"
            lock = os.open(
                Path(tempfile.gettempdir(), name), os.O_CREAT | os.O_RDONLY | os.O_NOFOLLOW, 0o600
            )
            stack.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not is_cached():
            default_method()
