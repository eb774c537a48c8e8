"""How the threads of one call share out work.

A *team* is the address of a few words that its threads share; 0 is one thread alone. The caller's
thread *posts* a job of as many *shares* as there are threads, and each thread claims one after the
other until none is left. So the caller never waits for a helper that has not begun, as on a busy
machine, and the result does not depend on who did which share.
"""

import os
from typing import Any

from llvmlite import ir
from numba import types

from ...algebra import Floats
from ..threads import OVER, SIZE, WORDS
from .jit import kernel, leaf
from .memory import address_of, view
from .simd import operation

# The other words: the shares that are unclaimed and that are done, and the job.
_UNCLAIMED, _DONE, _KIND, _COLUMNS, _MATRICES = range(2, 7)
assert _MATRICES + 3 * 5 <= WORDS

Share = tuple[int, int]
"""A share's number, and how many there are."""
Job = tuple[int, int, tuple[Floats, Floats, Floats, Floats, Floats]]
"""Its kind, a number of columns, and its matrices."""

_sched_yield: Any = types.ExternalFunction("sched_yield", types.int32())


def _yield() -> None:
    _sched_yield()


def _spin() -> None:
    """Other systems have no such call, and get no helpers."""


pause = leaf(_yield if os.name == "posix" else _spin)


def _word(builder: ir.IRBuilder, team: ir.Value, index: ir.Value) -> ir.Value:
    return builder.gep(builder.inttoptr(team, team.type.as_pointer()), [index])


@operation(types.Integer, types.Integer, result=types.intp)
def _read(builder: ir.IRBuilder, team: ir.Value, index: ir.Value) -> ir.Value:
    return builder.load_atomic(_word(builder, team, index), "acquire", 8)


@operation(types.Integer, types.Integer, types.Integer, result=types.none)
def _write(builder: ir.IRBuilder, team: ir.Value, index: ir.Value, value: ir.Value) -> None:
    builder.store_atomic(value, _word(builder, team, index), "release", 8)


@operation(types.Integer, types.Integer, types.Integer, result=types.intp)
def _add(builder: ir.IRBuilder, team: ir.Value, index: ir.Value, value: ir.Value) -> ir.Value:
    """Returns what was there before."""
    return builder.atomic_rmw("add", _word(builder, team, index), value, "acq_rel")


@leaf
def size_of(team: int) -> int:
    return _read(team, SIZE) if team else 1


@leaf
def is_over(team: int) -> bool:
    return _read(team, OVER) != 0


@leaf
def is_own(strip: int, share: Share) -> bool:
    """Whether a strip is in this share. They are dealt back and forth, to even out a triangle."""
    if share[1] == 1:
        return True
    turn = strip % (2 * share[1])
    return min(turn, 2 * share[1] - 1 - turn) == share[0]


@leaf
def post(team: int, job: Job) -> None:
    _write(team, _KIND, job[0])
    _write(team, _COLUMNS, job[1])
    for k, matrix in enumerate(job[2]):
        _write(team, _MATRICES + 3 * k, address_of(matrix))
        _write(team, _MATRICES + 3 * k + 1, len(matrix))
        _write(team, _MATRICES + 3 * k + 2, matrix.shape[2])
    _write(team, _DONE, 0)
    _write(team, _UNCLAIMED, size_of(team))


@leaf
def claim(team: int) -> int:
    """A share's number, or a negative one if none is left. Until `finish`, the job stays."""
    return _add(team, _UNCLAIMED, -1) - 1 if _read(team, _UNCLAIMED) > 0 else -1


@kernel
def _matrix(team: int, k: int) -> Floats:
    at = _MATRICES + 3 * k
    return view(None, _read(team, at), (_read(team, at + 1), 4, _read(team, at + 2)))


@kernel
def posted(team: int) -> Job:
    c, a, b = _matrix(team, 0), _matrix(team, 1), _matrix(team, 2)
    return _read(team, _KIND), _read(team, _COLUMNS), (c, a, b, _matrix(team, 3), _matrix(team, 4))


@leaf
def finish(team: int) -> None:
    _add(team, _DONE, 1)


@leaf
def wait_for_all(team: int) -> None:
    while _read(team, _DONE) < size_of(team):
        pause()
