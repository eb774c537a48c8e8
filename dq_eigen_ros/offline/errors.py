"""Errors that the command line prints in a form of their own."""

from collections.abc import Iterator
from contextlib import contextmanager

STANDARD_OUTPUT = "standard output"


class NothingToRead(ValueError):
    """The input gives no report. The first argument says so, and the others are lines of advice."""

    def __str__(self) -> str:
        return "\n".join(self.args)


@contextmanager
def naming(destination: object) -> Iterator[None]:
    """Say where a failed write was going, since the error of a full disk names no file."""
    try:
        yield
    except BrokenPipeError:  # The reader has had enough, which is no failure.
        raise
    except OSError as error:
        raise ValueError(f"{destination}: cannot be written: {error.strerror or error}") from None
