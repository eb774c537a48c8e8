"""Time `eigh` and `eigvalsh` against the NumPy baseline, in turns and with equal threads.

Leave OPENBLAS_CORETYPE unset: only the AVX2 column holds OpenBLAS to Haswell's instructions. With
several threads, the pools' threads are kept off the caller's core, and each turn follows a pause of
0.1 s, because they spin after use.
"""

import os
import platform
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from baseline import baseline, random_hermitian
from solver_matrices import complete, grid, laplacian, ring
from solver_report import (
    DOCS,
    digits,
    hardware,
    interleaved,
    new_axes,
    parse_arguments,
    publish,
    table,
)
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dq_eigen_ros.solver import eigh, eigvalsh
from dq_eigen_ros.solver.backend import default_method

SIZES = (5, 10, 20, 50, 100, 200, 500)
GRAPHS = {"ring": ring, "grid": grid, "complete graph": complete}
# NumPy and SciPy each bring a thread pool, which spins for a while after its last job.
POOL_SPIN = 0.1
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt",
    "OPENBLAS_CORETYPE": "Haswell",
}

# Having freed a block of this size, glibc keeps smaller ones. That spares the baseline page faults,
# which would otherwise depend on what ran before it.
np.empty(30 * 2**20, np.uint8)


@contextmanager
def own_core():
    """Keep the pools' threads off this one's core. Linux may put them there, and BLAS crawls."""
    tasks = [int(task.name) for task in Path("/proc/self/task").glob("*")]
    cores = os.sched_getaffinity(0) if tasks else set()
    for task in tasks if len(cores) > 1 else ():
        os.sched_setaffinity(task, {max(cores)} if task == os.getpid() else cores - {max(cores)})
    yield
    for task in tasks:
        os.sched_setaffinity(task, cores)


def measure(a, threads, rounds, *others):
    """Seconds for the baseline, `eigh` and any others."""
    with threadpool_limits(1):
        result = eigh(a)
        error = np.abs(result.eigenvalues - baseline(a)[0]).max() / np.linalg.norm(a)
    if not (result.converged and error < 1e-10):
        raise SystemExit(f"eigh and the baseline differ by {error:.1e} at n = {len(a)}")
    calls = [partial(function, a) for function in (baseline, eigh, *others)]
    with threadpool_limits(threads):
        eigh(a)  # so that its helpers exist before they are given their cores
        with own_core():
            return interleaved(calls, rounds, POOL_SPIN if threads > 1 else 0.0)


def one_ratio(a, threads, rounds):
    default_method()
    return np.divide(*measure(a, threads, rounds))


def with_avx2(a, rounds):
    """The ratio in a new process, in which both sides keep to AVX2."""
    if platform.machine() != "x86_64":
        return np.nan
    with patch.dict(os.environ, AVX2), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(one_ratio, a, 1, rounds).result()


def plot(sizes, ratios):
    figure, axes = new_axes()
    for name, values in ratios.items():
        axes.plot(sizes, values, "o-" if name.startswith("random") else ".--", label=name)
    axes.axhline(1.0, color="black", linewidth=1)
    axes.annotate("NumPy baseline", (sizes[0], 1.05), va="bottom")
    axes.set(xscale="log", xlabel="n", ylabel="baseline time / eigh time", ylim=(0, None))
    axes.set_xticks(sizes)
    axes.set_xticklabels(sizes)
    axes.minorticks_off()
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.25), ncol=2, fontsize="small")
    figure.savefig(DOCS / "images/solver_speed.png")


def main():
    arguments = parse_arguments(__doc__, quick="fewer rounds, and sizes up to 100")
    if default_method() != "three_step":
        raise SystemExit("This benchmark needs numba.")
    sizes = SIZES[:5] if arguments.quick else SIZES
    cores, rng = os.cpu_count(), np.random.default_rng(0)
    rows, all_ratios = [], []
    for n in tqdm(sizes, unit="size", disable=None):
        rounds = 3 if arguments.quick else 5 if n > 200 else 15
        a = random_hermitian(n, rng)
        base, ours, values, lapack = measure(a, 1, rounds, eigvalsh, partial(eigh, method="lapack"))
        ratios = [base / ours, with_avx2(a, rounds), one_ratio(a, cores, rounds)]
        for graph in GRAPHS.values():
            ratios.append(one_ratio(laplacian(graph(n), rng), 1, rounds))
        all_ratios.append(ratios)
        shown = [f"{ratio:.1f}" for ratio in (*ratios, base / values, base / lapack)]
        rows.append([n, digits(1e3 * base), digits(1e3 * ours), f"**{shown[0]}**", *shown[1:]])
    names = ["random", "random, AVX2", f"random, {cores} threads", *GRAPHS]
    header = ["n", "baseline, ms", "`eigh`, ms", *names, "random, `eigvalsh`", "random, `lapack`"]
    text = f"{table(header, rows)}\n\n{hardware()}"
    publish("performance.md", "solver speed", text, arguments.write)
    if arguments.write:
        plot(sizes, dict(zip(names, np.transpose(all_ratios), strict=True)))


if __name__ == "__main__":
    main()
