"""Writing output files so that nothing else is lost: no input, no other output, no old result.

Each output is written to a scratch file beside it, which takes its place once the whole command
has succeeded.
"""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .errors import naming
from .text import warn


class Output(NamedTuple):
    path: Path
    scratch: Path
    """Where to write. That is `path` itself for a pipe or a terminal."""

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Gives the scratch file. An error within, such as a full disk, then names the output."""
        with naming(self.path):
            yield self.scratch


class Outputs:
    """The outputs of one command, as a context manager."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        self._inputs = list(inputs)
        self._files: list[Output] = []

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, failure: object, error: object, _: object) -> None:
        try:
            for output in self._files:
                if not failure:
                    _put_in_place(output)
                elif isinstance(error, ValueError | ImportError) and output.path.exists():
                    warn(f"{output.path} was left as it was, and is from an earlier run.")
        finally:
            for output in self._files:
                output.scratch.unlink(missing_ok=True)

    def keep(self, output: Output) -> None:
        """Put this one in its place now, whatever becomes of the others."""
        if output in self._files:
            self._files.remove(output)
            try:
                _put_in_place(output)
            finally:
                output.scratch.unlink(missing_ok=True)

    def add(self, path: Path) -> Output:
        """Check an output and make its scratch file. Call it before the work begins."""
        if path.is_dir():
            raise ValueError(f"{path}: is a folder")
        if path.exists() and not path.is_file():  # a pipe or a terminal
            return Output(path, path)
        if any(_is_same_file(path, source) for source in self._inputs):
            raise ValueError(f"{path}: is an input of this run, and will not be overwritten")
        if any(_is_same_file(path, other.path) for other in self._files):
            raise ValueError(f"{path}: is given for two outputs. Choose another name for one.")
        output = Output(path, path.resolve().with_name(f".dq-eigen-{secrets.token_hex(6)}"))
        with output.writing() as scratch:
            scratch.touch(exist_ok=False)
            self._files.append(output)
        return output


def _put_in_place(output: Output) -> None:
    with naming(output.path):
        if output.path.exists():
            shutil.copymode(output.path, output.scratch)
        os.replace(output.scratch, output.path.resolve())


def _is_same_file(first: Path, second: Path) -> bool:
    """Whether two names lead to one file, or would if it were written."""
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()
