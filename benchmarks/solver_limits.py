"""Start-up time, and time and peak memory at n = 2,500. Each figure is from a new process."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from baseline import random_hermitian
from solver_matrices import grid, laplacian
from solver_report import parse_arguments, publish, table
from threadpoolctl import threadpool_limits

from dq_eigen_ros.solver import eigh, eigvalsh
from dq_eigen_ros.solver.backend import default_method

SIZE = 2500
FIRST_RESULT = "from dq_eigen_ros.solver import eigh; eigh([[[1, 0, 0, 0, 0, 0, 0, 0]]])"


def one_cluster(rng):
    """The worst case for step 3: a single standard eigenvalue, and a random dual part."""
    a = random_hermitian(SIZE, rng)
    a[..., :4] = 0.0
    a[range(SIZE), range(SIZE), 0] = 1.0
    return a


MATRICES = {
    "random": lambda rng: random_hermitian(SIZE, rng),
    "one cluster": one_cluster,
    "grid Laplacian": lambda rng: laplacian(grid(SIZE), rng),
}


def solve(matrix, function):
    """Seconds, and the peak resident memory of this process in GB."""
    a = MATRICES[matrix](np.random.default_rng(0))
    default_method()
    with threadpool_limits(1):
        begin = time.perf_counter()
        result = function(a)
        seconds = time.perf_counter() - begin
    if function is eigh and not result.converged:
        raise RuntimeError(f"the {matrix} matrix did not converge")
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def first_result(cache):
    begin = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", FIRST_RESULT], env=environment, check=True)
    return time.perf_counter() - begin


def main():
    write = parse_arguments(__doc__).write
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (first_result(cache) for _ in range(6))
    rows = [["empty", f"{cold:.0f} s"], ["warm", f"{np.median(warm):.1f} s"]]
    text = table(["cache", "from starting Python to the first result"], rows)
    publish("performance.md", "solver start-up", text, write)

    default_method()  # Or the first process would count the compiler's memory.
    rows = []
    for matrix, function in zip(MATRICES, (eigh, eigh, eigvalsh), strict=True):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, peak = pool.submit(solve, matrix, function).result()
        rows.append([matrix, f"`{function.__name__}`", f"{seconds:.0f} s", f"{peak:.1f} GB"])
    text = table([f"n = {SIZE:,}", "call", "time, one thread", "peak memory of the process"], rows)
    publish("performance.md", "solver memory", text, write)


if __name__ == "__main__":
    main()
