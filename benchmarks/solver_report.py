"""Timing, tables and writing to docs/, shared by the solver's benchmarks."""

import argparse
import os
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_info

DOCS = Path(__file__).resolve().parents[1] / "docs"


def parse_arguments(description, quick=None):
    parser = argparse.ArgumentParser(description=description)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--write", action="store_true", help="update the tables and plots in docs/")
    if quick:
        choice.add_argument("--quick", action="store_true", help=quick)
    return parser.parse_args()


def hardware():
    cpuinfo = Path("/proc/cpuinfo")
    details = cpuinfo.read_text() if cpuinfo.exists() else ""
    name = re.search(r"model name\s*: (.*)", details)
    zen = re.fullmatch(r"znver(\d+)", get_host_cpu_name())
    generation = f" (Zen {zen[1]})" if zen else ""
    libraries = ", ".join(f"{p} {version(p)}" for p in ("NumPy", "SciPy", "numba"))
    blas = "/".join(sorted({pool.get("architecture") or "default" for pool in threadpool_info()}))
    return (
        f"{name[1] if name else platform.machine()}{generation}"
        f"{' with AVX-512' * ('avx512f' in details)}, "
        f"{os.cpu_count()} cores; Python {platform.python_version()}, {libraries}; "
        f"BLAS on its {blas} kernels."
    )


def interleaved(calls, rounds, pause=0.0):
    """Median seconds for each call, timed in turns."""
    return np.median(turns(calls, rounds, pause), axis=0)


def turns(calls, rounds, pause=0.0):
    """Seconds, (rounds, calls). A turn repeats its call for about 20 ms."""
    repeats = []
    for call in calls:
        call()
        begin = time.perf_counter()
        call()
        repeats.append(max(1, int(0.02 / (time.perf_counter() - begin))))
    seconds = np.empty((rounds, len(calls)))
    for turn, k in np.ndindex(seconds.shape):
        time.sleep(pause)
        begin = time.perf_counter()
        for _ in range(repeats[k]):
            calls[k]()
        seconds[turn, k] = (time.perf_counter() - begin) / repeats[k]
    return seconds


def digits(value):
    """Three significant digits, without an exponent."""
    return np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page, name, text, write):
    """Print `text`, and if `write` put it between the page's `<!-- name -->` and `<!-- end -->`."""
    print(f"\n{name}\n\n{text}", flush=True)
    if write:
        before, marker, rest = (DOCS / page).read_text().partition(f"<!-- {name} -->\n")
        if not marker:
            raise SystemExit(f"docs/{page} has no line <!-- {name} -->")
        (DOCS / page).write_text(f"{before}{marker}{text}\n\n{rest[rest.index('<!-- end -->') :]}")


def new_axes(width=6.4):
    """A figure that needs no display, and its axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, 3.8), dpi=110, constrained_layout=True)
    axes = figure.subplots()
    axes.grid(alpha=0.3)
    return figure, axes
