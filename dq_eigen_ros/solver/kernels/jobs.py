"""The stages that a `team` shares out: the reduction, the back-transformation and the products.

A share allocates nothing, so it cannot fail and leave the others waiting.
"""

from ...algebra import Floats
from .back_transform import (
    STRIP_SIZE,
    reflect_in_blocks,
    reflection_room,
    times_real,
    unitary_factor,
)
from .eight_products import Factors, dense_product, product_room
from .householder import SWEEP, sweep
from .jit import kernel
from .matrices import carved, empty, room
from .memory import PRODUCT_SLOT, address_of, at_least, borrow, give_back, stack_block, view
from .simd import LANES
from .team import Job, Share, claim, finish, is_over, pause, post, posted, size_of, wait_for_all

# The kinds of job are these, `SWEEP`, and the forms of `dense_product`.
_REFLECTIONS, _UNITARY_FACTOR, _TIMES_REAL = -1, -2, -3


@kernel
def _perform(job: Job, share: Share) -> None:
    kind, columns, (c, a, b, d, memories) = job
    memory = view(None, address_of(memories[share[0]]), (4 * memories.shape[2],))
    if kind == SWEEP:
        sweep(c, columns, a, share)
    elif kind == _REFLECTIONS:
        reflect_in_blocks(c, a, b, d, share, memory)
    elif kind == _UNITARY_FACTOR:
        unitary_factor(c, a, b, share, memory)
    elif kind == _TIMES_REAL:
        times_real(c, a, b, share)
    else:
        dense_product((c, a, b, d), columns, kind, share, memory)


@kernel
def _work(team: int) -> None:
    """Perform shares until none is unclaimed."""
    share = claim(team)
    while share >= 0:
        _perform(posted(team), (share, size_of(team)))
        finish(team)
        share = claim(team)


@kernel
def help_out(team: int) -> None:
    """What a helper does for as long as the call lasts."""
    while not is_over(team):
        _work(team)
        pause()


@kernel
def share_out(kind: int, matrices: Factors, columns: int, team: int) -> None:
    """Do one job, and return when all of it is done."""
    each = (product_room() + reflection_room(columns) * (kind < 0)) // 4 + 1
    memory = borrow(PRODUCT_SLOT, 4 * each * size_of(team))
    memories = view(None, address_of(memory[1:]), (size_of(team), 4, each))
    job = kind, columns, (matrices[0], matrices[1], matrices[2], matrices[3], memories)
    if team:
        post(team, job)
        _work(team)
        wait_for_all(team)
    else:
        _perform(job, (0, 1))
    give_back(PRODUCT_SLOT, memory)


@kernel
def back_transform(v: Floats, reflectors: Floats, phases: Floats, z: Floats, team: int) -> None:
    """Fill the columns of v with the eigenvectors `Q Z`."""
    n = len(reflectors)
    if n > STRIP_SIZE or 4 * n < LANES:
        share_out(_REFLECTIONS, (v, reflectors, phases, z), n, team)
    elif team:
        q = empty(n, n)
        share_out(_UNITARY_FACTOR, (q, reflectors, phases, z), n, team)
        share_out(_TIMES_REAL, (v, q, z, z), n, team)
    else:  # At small n, a job takes as long to set up as to do.
        q, memory = carved(at_least(stack_block(), room(n, n) + room(n, LANES)), n, n)
        unitary_factor(q, reflectors, phases, (0, 1), memory)
        times_real(v, q, z, (0, 1))
