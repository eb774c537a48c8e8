"""Compiled entry points on disk. Needs no numba, so that asking about them is cheap.

Each is one file, named after all that its machine code depends on. It appears in one rename and
carries a checksum, so processes that compile together, or die halfway, cannot harm it.
"""

import ast
import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_KERNELS = Path(__file__).resolve().parent
# The modules outside this folder that kernels take code or constants from.
_SHARED = ("clusters.py", "limits.py", "options.py", "threads.py")
_PROCESSOR_FIELDS = ("model", "cpu family", "flags", "Features", "CPU part")
_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "NUMBA_OPT")
_CHECKSUM_BYTES = 32


def _code(source: Path) -> str:
    """A module without its docstrings, comments and layout."""
    tree = ast.parse(source.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return ast.dump(tree)


def _processor() -> list[str]:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return [platform.processor()]
    return sorted({line for line in lines if line.partition(":")[0].strip() in _PROCESSOR_FIELDS})


def _version(package: str) -> str:
    with suppress(ImportError, OSError, ValueError):
        spec = find_spec(package)
        if spec and spec.origin:
            return Path(spec.origin).with_name("_version.py").read_text()
    return ""


@cache
def _file_name(source: Path) -> str:
    sources = {source, *_KERNELS.glob("*.py"), *(_KERNELS.parent / name for name in _SHARED)}
    facts = (
        [_code(path) for path in sorted(sources)],
        (sys.implementation.cache_tag, platform.machine(), _processor()),
        (_version("numba"), _version("llvmlite"), [os.environ.get(name) for name in _SETTINGS]),
    )
    return f"{source.stem}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}.kernel"


def _places(source: Path) -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders = [Path(chosen, "dq_eigen_ros")]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        folders = [_KERNELS / "__pycache__", Path(home, "dq_eigen_ros")]
    return [folder / _file_name(source.resolve()) for folder in folders]


def read(source: Path) -> bytes | None:
    """What was written for the entry point in the module `source`, if it is there and intact."""
    for place in _places(source):
        with suppress(OSError):
            content = place.read_bytes()
            checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(data).digest() == checksum:
                return data
    return None


def write(source: Path, data: bytes) -> None:
    """Keep `data` in the first folder that takes it, if any does."""
    for place in _places(source):
        draft = place.with_suffix(f".{os.urandom(8).hex()}.draft")
        try:
            place.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(place)
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()


def is_cached() -> bool:
    """Whether importing `three_step` would load it from disk, and compile nothing."""
    with suppress(Exception):  # Loading will then say what is wrong.
        return read(_KERNELS / "three_step.py") is not None
    return False
