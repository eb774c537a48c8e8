"""Rerun the experiments of Chen and Zhang's paper with its settings, beside its results.

The paper's thresholds are absolute, so they are divided by the standard part's norm. Step 3 scales
them by the dual part's norm, so there they differ from the paper's by the ratio of the two norms.
Iterations and errors also depend on the size of the entries, which the paper leaves open.

The power and Rayleigh iterations both stop at a residual of eta, and the latter starts with 20
power steps. At n = 10 the power method therefore stops earlier than the paper's. At n = 100 it runs
out of its POWER_STEPS on the closest eigenvalues.
"""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import paper_data as paper
from baseline import random_hermitian
from solver_matrices import laplacian, random_graph, relative_poses, ring
from solver_report import DOCS, digits, hardware, new_axes, parse_arguments, publish, table
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dq_eigen_ros.solver import EighResult, eigh
from dq_eigen_ros.solver.adjoint import adjoint
from dq_eigen_ros.solver.backend import default_method

POWER_STEPS = 5000  # For each eigenpair. The paper states no limit.


class Run(NamedTuple):
    result: EighResult
    e: float
    r: float
    seconds: float


def errors(a, result):
    """The paper's e, the mean residual of an eigenpair, and R, the relative off-diagonal norm."""
    s, d, v, u = (adjoint(q[..., c : c + 4]) for q in (a, result.eigenvectors) for c in (0, 4))
    standard, dual = np.repeat(result.eigenvalues, 2, axis=0).T
    image, dual_image = s @ v, s @ u + d @ v
    residual = np.vstack([image - v * standard, dual_image - u * standard - v * dual])
    rotated = np.stack([v.conj().T @ image, v.conj().T @ dual_image + u.conj().T @ image])
    rotated *= 1.0 - np.kron(np.eye(len(a)), np.ones((2, 2)))
    off_diagonal = np.linalg.norm(rotated) / 2**0.5  # The adjoint holds every number twice.
    return np.linalg.norm(residual, axis=0).mean(), off_diagonal / np.linalg.norm(a)


def run(a, method, **options):
    """Solve with the paper's absolute thresholds, turned into relative ones."""
    scale = np.linalg.norm(a[..., :4])
    options |= {"tol": paper.ETA / scale, "delta": paper.DELTA / scale, "rho": paper.RHO}
    if method == "power":
        options["max_iterations"] = POWER_STEPS
    begin = time.perf_counter()
    result = eigh(a, method=method, start="identity", repeats=paper.S, **options)
    seconds = time.perf_counter() - begin
    return Run(result, *errors(a, result), seconds)


def beside(ours, theirs, form=".1e"):
    return f"{ours:{form}} ({theirs:{form}})"


def comparison(rng, plot_path):
    a = random_hermitian(30, rng)
    figure, axes = new_axes()
    rows = []
    for (method, (count, e, r)), colour in zip(paper.COMPARISON.items(), ("C0", "C1"), strict=True):
        last = run(a, method)
        rotations = last.result.iterations
        steps = np.linspace(0, rotations - 1, 80).astype(int)
        history = [run(a, method, max_iterations=step) for step in steps]
        for name, style, label in (("r", "-", "off-diagonal R"), ("e", "--", "residual e")):
            values = [getattr(state, name) for state in history]
            axes.semilogy(steps, values, colour + style, label=f"{method}: {label}")
        before = history[-1]
        cells = [beside(rotations, count, "d"), beside(before.e, e), beside(before.r, r)]
        rows.append([f"`{method}`", *cells, f"{last.e:.1e}", last.result.converged])
    axes.set(xlabel="rotations", ylabel="error", title="Algorithms 1 and 2 at n = 30")
    axes.legend()
    figure.savefig(plot_path)
    return table(["method", "rotations", "e", "R", "e after the correction", "converged"], rows)


def example():
    q = paper.EXAMPLE_POSES / np.linalg.norm(paper.EXAMPLE_POSES[:, :4], axis=1, keepdims=True)
    q[:, 4:] -= q[:, :4] * np.sum(q[:, :4] * q[:, 4:], axis=1, keepdims=True)
    a = ring(5)[..., None] * relative_poses(q)
    a[range(5), range(5), 4] = np.arange(1, 6)
    result, e, r, _ = run(a, "three_step")
    rows = [
        [name, *(f"{standard:.4f} + {dual:.4f} ε" for standard, dual in values)]
        for name, values in (("here", result.eigenvalues), ("paper", paper.EXAMPLE_VALUES))
    ]
    others = ("classical", "threshold", "power", "rayleigh")
    verdicts = ", ".join(f"`{name}` {run(a, name).result.converged}" for name in others)
    return (
        f"{table(['', *range(1, 6)], rows)}\n\n"
        f"e = {beside(e, paper.EXAMPLE_ERRORS[0])} and R = {beside(r, paper.EXAMPLE_ERRORS[1])}, "
        f"after {result.iterations} rotations.\n"
        f"`converged`: `three_step` {result.converged}, {verdicts}."
    )


def summary(runs):
    """Mean e, mean R, mean milliseconds, and how many converged."""
    e, r, seconds = np.mean([state[1:] for state in runs], axis=0)
    return e, r, digits(1e3 * seconds), f"{sum(s.result.converged for s in runs)}/{len(runs)}"


def table_1(rng, quick):
    sizes, trials = (list(paper.TABLE_1)[:3], 3) if quick else (list(paper.TABLE_1), 50)
    rows = []
    with tqdm(total=len(sizes) * trials, desc="Table 1", disable=None) as progress:
        for n in sizes:
            runs = []
            for _ in range(trials):
                runs.append(run(random_hermitian(n, rng), "three_step"))
                progress.update()
            e, r, milliseconds, converged = summary(runs)
            rotations = np.array([state.result.iterations for state in runs])
            iterations = rotations.mean() + paper.S * n * (n - 1) / 2
            ours = e, r, iterations, rotations.std(ddof=1)
            cells = map(beside, ours, paper.TABLE_1[n], (".1e", ".1e", ",.0f", ".0f"))
            rows.append([n, f"{rotations.mean():,.0f}", *cells, milliseconds, converged])
    return table(
        ["n", "rotations", "e", "R", "iterations", "their standard deviation", "ms", "converged"],
        rows,
    )


def table_2(rng, quick):
    cases, trials = (list(paper.TABLE_2)[:6], 2) if quick else (list(paper.TABLE_2), 10)
    methods, rows = ("power", "rayleigh", "three_step"), []
    with tqdm(total=len(cases) * trials, desc="Table 2", disable=None) as progress:
        for n, sparsity in cases:
            runs = []
            for _ in range(trials):
                a = laplacian(random_graph(n, round(sparsity * n * n / 2), rng), rng)
                runs.append([run(a, method) for method in methods])
                progress.update()
            row = [n, sparsity]
            for column, theirs in zip(
                zip(*runs, strict=True), paper.TABLE_2[n, sparsity], strict=True
            ):
                e, _, milliseconds, converged = summary(column)
                row += [beside(e, theirs), milliseconds, converged]
            rows.append(row)
    header = [cell for method in methods for cell in (f"`{method}` e", "ms", "converged")]
    return f"{table(['n', 's', *header], rows)}\n\nOne thread. {hardware()}"


def main():
    arguments = parse_arguments(__doc__, quick="small sizes and few trials")
    write, quick = arguments.write, arguments.quick
    if default_method() != "three_step":
        raise SystemExit("The paper's Jacobi methods need numba.")
    plot_path = (DOCS / "images" if write else Path(tempfile.mkdtemp())) / "paper_convergence.png"
    print("The paper's figures are in brackets.")
    with threadpool_limits(1):
        publish("paper.md", "comparison", comparison(np.random.default_rng(0), plot_path), write)
        print(f"\nThe plot is in {plot_path}")
        publish("paper.md", "example", example(), write)
        publish("paper.md", "table 1", table_1(np.random.default_rng(1), quick), write)
        publish("paper.md", "table 2", table_2(np.random.default_rng(2), quick), write)


if __name__ == "__main__":
    main()
