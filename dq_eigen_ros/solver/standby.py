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

from .backend import default_method
from .kernels.cache import is_cached
from .limits import MAX_SIZE

_largest = -1  # the size up to which LAPACK stands in


def method_at_hand(n: int) -> str | None:
    """The method for a matrix of this size; None for the default."""
    return "lapack" if n <= _largest else None


@contextlib.contextmanager
def sparing_the_compiler(size: int) -> Iterator[None]:
    """Within it, no matrix up to this size has the kernels compiled for it."""
    global _largest
    before, _largest = _largest, -1 if is_cached() else size
    try:
        yield
    finally:
        _largest = before


class BackgroundLoad:
    """LAPACK stands in until the kernels are loaded. `on_ready` then gets the default method.

    Another process compiles them, since that would hold the interpreter's lock for seconds.
    """

    def __init__(self, on_ready: Callable[[str], None]) -> None:
        global _largest
        _largest = MAX_SIZE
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
        global _largest
        if self._compiler:
            self._compiler.wait()
        if not self._stopped:
            method = default_method()  # which compiles after all, where no cache can be written
            _largest = -1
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
