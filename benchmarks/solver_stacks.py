"""A stack of 1,000 small matrices, against NumPy's stacked `eigh` on their complex adjoints.

OPENBLAS_NUM_THREADS=1 scripts/run python benchmarks/solver_stacks.py
"""

import timeit

import numpy as np
from baseline import random_hermitian, stacked_baseline

from dq_eigen_ros.solver import eigh

COUNT, SIZES, TURNS = 1000, (3, 5, 10, 30), 15


def main():
    rng = np.random.default_rng(0)
    print(" n   NumPy, us each   a loop of calls   one call")
    for n in SIZES:
        stack = np.array([random_hermitian(n, rng) for _ in range(COUNT)])
        assert np.allclose(eigh(stack).eigenvalues, stacked_baseline(stack)[0])
        ways = stacked_baseline, lambda matrices: list(map(eigh, matrices)), eigh
        turns = [[seconds(way, stack) for way in ways] for _ in range(TURNS)]
        theirs, loop, ours = np.median(turns, axis=0)
        print(f"{n:2}{1e6 * theirs / COUNT:17.1f}{theirs / loop:17.1f}x{theirs / ours:10.1f}x")


def seconds(way, stack):
    return timeit.timeit(lambda: way(stack), number=1)


if __name__ == "__main__":
    main()
