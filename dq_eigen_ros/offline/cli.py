"""The `dq-eigen` command line."""

import argparse
import atexit
import gc
import io
import os
import sys
import threading
from collections.abc import Sequence
from dataclasses import fields
from itertools import zip_longest
from pathlib import Path

from tqdm import tqdm

from ..config import TRUTHS
from ..formation import Settings
from ..solver.backend import METHODS
from ..version import VERSION
from . import commands
from .errors import STANDARD_OUTPUT, NothingToRead, naming
from .stopping import stopping_on_signals
from .text import flag, warn

# Over the objects of a large fleet's report, or its links would be walked many times in each.
COLLECTION_THRESHOLDS = 50_000, 5, 5

EXIT_CODES = """exit codes:
  0  STABLE, solved or written
  1  any other verdict, or the method did not converge
  2  no verdict: unreadable input or a bad option
  3  as 0, but some of the input could not be read"""


def _with_switches_closed(words: Sequence[str]) -> list[str]:
    """A switch may stand alone, and must not take the file after it for its value."""
    switches = {flag(s.name) for s in fields(Settings) if isinstance(s.default, bool)}
    return [
        f"{word}=true" if word in switches and following.lower() not in TRUTHS else word
        for word, following in zip_longest(words, words[1:], fillvalue="")
    ]


def _add_settings(parser: argparse.ArgumentParser, *scopes: str) -> None:
    group = parser.add_argument_group("settings, named as the node's parameters")
    group.add_argument("--params-file", type=Path, metavar="FILE", help="the node's parameter file")
    group.add_argument("--namespace", help="the node's namespace, for that file and for patterns")
    for setting in fields(Settings):
        if setting.metadata["scope"] not in scopes:
            continue
        name, doc, default = flag(setting.name), setting.metadata["doc"], setting.default
        if isinstance(default, tuple):
            doc += f" (default: {' '.join(map(str, default))})" if default else ""
            item = "X" if "polynomial" in setting.metadata else "NAME"
            group.add_argument(name, nargs="+", action="extend", metavar=item, help=doc)
        elif isinstance(default, bool):
            group.add_argument(name, nargs="?", const="true", metavar="true|false", help=doc)
        elif default is None:
            group.add_argument(name, metavar="FILE", help=doc)
        else:
            shown = default if isinstance(default, str) else f"{default:g}"
            group.add_argument(name, metavar="X", help=f"{doc} (default: {shown})")


def _parser() -> argparse.ArgumentParser:
    # Without abbreviations, a new flag cannot break a script that uses the old ones.
    parser = argparse.ArgumentParser(
        "dq-eigen",
        description="Formation stability and dual quaternion eigenvalues, with no ROS.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = subparsers.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=EXIT_CODES,
            formatter_class=parser.formatter_class,
            allow_abbrev=False,
        )
        added.set_defaults(run=getattr(commands, name))
        return added

    analyze = command("analyze", "judge one snapshot of relative poses")
    analyze.add_argument("file", type=Path, metavar="FILE", help="g2o, TORO, GTSAM or CSV")
    analyze.add_argument("--json", action="store_true", help="print the whole report as JSON")
    analyze.add_argument("--plot", type=Path, metavar="FILE", help="draw formation and spectrum")
    _add_settings(analyze, "analysis")

    bag = command("bag", "show when a recorded formation was weak, and why")
    bag.add_argument("path", type=Path, metavar="PATH", help="a rosbag2 folder or a bag file")
    bag.add_argument("--csv", type=Path, metavar="FILE", help="write the series")
    bag.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the series; a .gif is animated"
    )
    bag.add_argument("--report", type=Path, metavar="FILE", help="write the run as one HTML page")
    _add_settings(bag, "analysis", "stream")

    init = command("init", "write the monitor's parameter file from a recording")
    init.add_argument("path", type=Path, metavar="PATH", help="a rosbag2 folder or a bag file")
    init.add_argument(
        "--output",
        type=Path,
        default=Path("fleet.yaml"),
        metavar="FILE",
        help="default: fleet.yaml",
    )
    init.add_argument(
        "--report", type=Path, metavar="FILE", help="write the run and the fit as one HTML page"
    )
    init.add_argument("--force", action="store_true", help="replace files that exist")
    init.add_argument(
        "--command-topics",
        nargs="+",
        action="extend",
        metavar="PATTERN",
        help="the topics of the velocity commands or position setpoints, if they are not found",
    )
    init.add_argument(
        "--shape-at",
        type=float,
        metavar="TIME",
        help="also write the shape at this time of the bag, in s, as the target formation",
    )
    _add_settings(init, "analysis", "stream")

    solve = command("solve", "print the eigenvalues of a dual quaternion Hermitian matrix")
    solve.add_argument("matrix", type=Path, metavar="MATRIX.npy", help="of shape (n, n, 8)")
    solve.add_argument("--method", choices=METHODS, help="default: three_step")
    solve.add_argument(
        "--cluster-tol",
        type=float,
        metavar="X",
        help="standard parts this close, relative to the largest, count as equal",
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(_with_switches_closed(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(*COLLECTION_THRESHOLDS)
    atexit.register(gc.freeze)  # or Python would walk every object several times as it exits
    tqdm.set_lock(threading.RLock())  # Its own lock spans processes, and is slow to set up.
    try:
        with stopping_on_signals():
            code: int = args.run(args)
        with naming(STANDARD_OUTPUT):
            sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as under `| head`
        _abandon_standard_output()
        return 141
    except NothingToRead as error:
        lines = list(error.args)
    except OSError as error:
        lines = [f"{error.filename}: {error.strerror}" if error.filename else str(error)]
    except (ValueError, ImportError) as error:
        lines = [str(error)]
    except Exception as error:  # left to Python it would exit with 1, and pass for a verdict
        lines = [f"internal error: {type(error).__name__}: {error}"]
    else:
        return code
    for line in [f"dq-eigen: {lines[0]}", *lines[1:]]:
        warn(line)
    try:
        sys.stdout.flush()
    except OSError:
        _abandon_standard_output()
    return commands.NO_VERDICT


def _abandon_standard_output() -> None:
    """Python would try once more to write what is left as it exits, and change the exit code."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
