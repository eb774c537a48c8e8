"""`eigh` against that of an earlier release, and one eigenpair by `eigsh` against all by `eigh`.

The sides take turns, and the figures are medians of the turns' ratios. On a shared host the gain
comes and goes with the neighbours' load, so the ratio of the two least times is given too.

BLAS's idle threads spin for a while after a call, on the cores that our helpers need. So two
threads are timed after a pause, as in `solver_speed.py`, and also straight after the other side.
"""

from functools import partial

import numpy as np
from baseline import random_hermitian
from revisions import solver_of
from solver_report import hardware, table, turns
from solver_speed import POOL_SPIN, own_core
from threadpoolctl import threadpool_limits

from dq_eigen_ros.solver import eigh, eigsh

RELEASE = "358d566"
SIZES = (5, 20, 50, 100, 200, 300, 500)


def ratio(first, second, threads, rounds, pause=0.0):
    with threadpool_limits(threads):
        first(), second()  # so that the helpers exist before they are given their cores
        with own_core():
            seconds = turns([first, second], rounds, pause)
    return f"{np.median(np.divide(*seconds.T)):.2f} ({np.divide(*seconds.min(axis=0)):.2f})"


def main():
    theirs = solver_of(RELEASE).eigh
    matrices = [random_hermitian(n, np.random.default_rng(n)).copy() for n in SIZES]
    rows = [
        [name, *(ratio(partial(theirs, a), partial(eigh, a), *how) for a in matrices)]
        for name, *how in [
            ("one thread", 1, 60),
            ("two threads", 2, 60, POOL_SPIN),
            ("two threads, while BLAS spins", 2, 60),
        ]
    ]
    a = matrices[SIZES.index(300)]
    shares = [ratio(partial(eigsh, a, 1), partial(eigh, a), threads, 60) for threads in (1, 2)]
    print(
        f"{table([f'gain on {RELEASE}', *(f'n = {n}' for n in SIZES)], rows)}\n\n"
        f"At n = 300, one eigenpair by `eigsh` takes {shares[0]} of the time of `eigh` on one "
        f"thread, and {shares[1]} on two.\n\n{hardware()}"
    )


if __name__ == "__main__":
    main()
