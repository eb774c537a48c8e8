"""Where `eigh` spends its time, and the size at which the tridiagonal start overtakes Jacobi."""

from functools import partial

import numba
import numpy as np
from baseline import random_hermitian
from solver_report import digits, interleaved, parse_arguments, publish, table
from threadpoolctl import threadpool_limits

from dq_eigen_ros.solver import eigh
from dq_eigen_ros.solver.backend import default_method
from dq_eigen_ros.solver.kernels.householder import tridiagonalise
from dq_eigen_ros.solver.kernels.jobs import back_transform
from dq_eigen_ros.solver.kernels.layout import normalise, read_parts
from dq_eigen_ros.solver.kernels.matrices import room, shaped
from dq_eigen_ros.solver.kernels.memory import SOLVER_SLOT, borrow, give_back, stack_block
from dq_eigen_ros.solver.kernels.products import multiply, multiply_hermitian
from dq_eigen_ros.solver.kernels.tridiagonal import solve_tridiagonal

SIZES = (5, 20, 100, 500)
STAGES = (
    "input checks",
    "Householder reduction",
    "tridiagonal eigenproblem",
    "back-transformation",
    "three matrix products",
)
REPEATS = 20  # Inside one compiled call, for small n, so that calling it costs next to nothing.


@numba.njit
def first_stages(a, count, repeats):
    """Run the first `count` stages of `eigh`."""
    n = len(a)
    memory = borrow(SOLVER_SLOT, room(4 * n, n))
    space = shaped(memory[1:], 4 * n, n)
    standard, dual, basis, image = space[:n], space[n : 2 * n], space[2 * n : 3 * n], space[3 * n :]
    for _ in range(repeats):
        standard_size, dual_size = read_parts(a, 0, standard, dual)
        normalise(standard, standard_size)
        normalise(dual, dual_size)
        if count == 1:
            continue
        diagonal, off_diagonal, phases = tridiagonalise(standard, 0, stack_block())
        if count == 2:
            continue
        z = solve_tridiagonal(diagonal, off_diagonal, True, stack_block())[1]
        if count == 3:
            continue
        back_transform(basis, standard, phases, z, 0)
        if count == 4:
            continue
        multiply(image, dual, basis, n, 0)
        multiply_hermitian(dual, basis, image, 0)
        multiply(standard, basis, dual, n, 0)
    give_back(SOLVER_SLOT, memory)


def shares(a):
    repeats = REPEATS if len(a) < 50 else 1
    calls = [partial(first_stages, a, k + 1, repeats) for k in range(len(STAGES))]
    *partial_sums, whole = interleaved([*calls, partial(eigh, a)], 15)
    seconds = np.diff([0.0, *np.divide(partial_sums, repeats), whole])
    return np.maximum(seconds, 0.0) / whole  # A short stage may be lost in the noise.


def main():
    write = parse_arguments(__doc__).write
    default_method()
    rng = np.random.default_rng(0)
    with threadpool_limits(1):
        columns = [
            [f"{share:.0%}" for share in shares(random_hermitian(n, rng).copy())] for n in SIZES
        ]
        rows = zip([*STAGES, "the rest"], *columns, strict=True)
        text = table(["stage", *(f"n = {n}" for n in SIZES)], rows)
        publish("performance.md", "solver stages", text, write)

        sizes, starts, columns = (2, 3, 4, 5, 10, 20, 100), ("identity", "tridiagonal"), []
        for n in sizes:
            a = random_hermitian(n, rng)
            seconds = interleaved([partial(eigh, a, start=start) for start in starts], 15)
            columns.append([digits(1e6 * value) for value in seconds])
        rows = zip([f"{start}, µs" for start in starts], *columns, strict=True)
        text = table(["start", *(f"n = {n}" for n in sizes)], rows)
        publish("performance.md", "solver starts", text, write)


if __name__ == "__main__":
    main()
