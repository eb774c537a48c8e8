"""What each command of `dq-eigen` does. Each returns the exit code."""

import csv
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..config import parse_setting, updated
from ..display.series import Row
from ..fleet.messages.topics import TopicPattern
from ..formation import Settings, Status
from ..formation.analysis import assess
from ..formation.verdict import cautions
from ..formation.wording import listing
from ..solver import eigvalsh
from ..solver.standby import method_at_hand, until_it_pays
from .extras import require
from .output import cell, replacing, report_json
from .parameter_file import read_parameter_file
from .snapshots.reader import read_snapshot
from .text import StatusLog, report_lines, say, warn

GOOD, BAD_VERDICT, NO_VERDICT, INCOMPLETE = 0, 1, 2, 3


def analyze(args: Namespace) -> int:
    settings, *_ = _settings(args)
    with ExitStack() as stack:
        plot = _plot_file(args, stack, [args.file])
        contents = read_snapshot(args.file)
        for note in contents.notes:
            warn(f"{args.file}: {note}")
        stack.enter_context(until_it_pays())
        settings = replace(settings, agents=sorted(contents.agents.union(settings.agents)))
        assessment = assess(contents.measurements, settings)
        if args.json:
            print(report_json(assessment.report))
        else:
            for line in report_lines(assessment.report, settings):
                say(line)
        if plot:
            from .plots.snapshot import plot_snapshot

            plot_snapshot(assessment, settings, args.file.name, *plot)
    return _exit_code(assessment.report.status, contents.incomplete)


def bag(args: Namespace) -> int:
    require("bags")
    from .bags.reader import Bag
    from .bags.replay import Replay
    from .bags.survey import nothing_matches

    settings, namespace, _ = _settings(args)
    source = Bag(args.path)
    replay, log = Replay(source, settings, namespace), StatusLog(settings)
    with ExitStack() as stack:
        plot, table = _plot_file(args, stack, source.files, "gif"), None
        if plot:
            from .plots.animation import RunAnimation
            from .plots.run import RunPlot

            picture = RunAnimation(settings) if plot[1] == "gif" else RunPlot(settings)
        if args.report:
            require("report")
            from .report.outcome import Outcome
            from .report.page import write_page
            from .report.record import RunRecord

            page = stack.enter_context(replacing(args.report, _inputs(args, source.files)))
            record = RunRecord(settings)
        if args.csv:
            scratch = stack.enter_context(replacing(args.csv, _inputs(args, source.files)))
            table = csv.writer(stack.enter_context(scratch.open("w", encoding="utf-8", newline="")))
            table.writerow(Row._fields)
        stack.enter_context(until_it_pays())
        for time, conclusion in replay.conclusions():
            log.add(time, conclusion.brief)
            if not (table or plot or args.report):
                continue
            assessment = conclusion.assessment
            row = Row.of(time, assessment.report)
            if table:
                table.writerow(map(cell, row))
            if plot:
                picture.add(row, assessment)
            if args.report:
                record.add(row, assessment)

        for note in [*source.damage, *source.notes, *replay.notes()]:
            warn(note)
        if replay.resets:
            times = listing([f"{time:.2f} s" for time in replay.resets])
            warn(f"The recorded clock goes back after {times}. The runs follow each other.")
        if log.worst is None:
            raise nothing_matches(source, settings)
        for line in (*log.summary(replay.reading()), *replay.noise.lines()):
            say(line)
        if plot:
            picture.save(args.path.resolve().name, *plot)
        code = _exit_code(log.worst, bool(source.damage))
        if args.report:
            write_page(page, record, Outcome.of(args.path, source, replay, log, code))
    return code


def init(args: Namespace) -> int:
    require("bags")
    from .bags.reader import Bag
    from .init.files import formation_lines, given_values, may_write_formation, parameter_lines
    from .init.steps import Setup

    settings, namespace, given = _settings(args)
    source, name = Bag(args.path), args.path.resolve().name
    outputs, formation = [args.output], args.output.with_name(f"{args.output.stem}_formation.yaml")
    if args.shape_at is not None:
        outputs.append(formation)
        given["target_formation"] = formation
    for path in outputs:
        if path.is_file() and not args.force:
            raise ValueError(f"{path}: exists already. Choose another --output, or add --force.")
    with ExitStack() as stack:
        scratch = [
            stack.enter_context(replacing(path, _inputs(args, source.files))) for path in outputs
        ]
        stack.enter_context(until_it_pays())
        patterns, given = args.command_topics or (), given_values(given, settings)
        is_pipe = args.output.exists() and not args.output.is_file()
        place = None if is_pipe else (formation, may_write_formation(formation, args.force))
        setup = Setup(source, settings, given, namespace, patterns, args.shape_at, place)
        if setup.shape and formation not in outputs:
            outputs.append(formation)
            scratch.append(stack.enter_context(replacing(formation, _inputs(args, source.files))))
        texts = [list(parameter_lines(setup.draft, name, source.damage))]
        texts += [list(formation_lines(*setup.shape, name))] if setup.shape else []
        for path, lines in zip(scratch, texts, strict=True):
            path.write_text("\n".join([*lines, ""]), encoding="utf-8")
    for note in setup.notes:
        warn(note)
    for line in (*texts[0], "", *setup.lines(), f"Wrote {' and '.join(map(str, outputs))}."):
        say(line)
    return INCOMPLETE if source.damage else GOOD


def solve(args: Namespace) -> int:
    try:
        # Mapped and not loaded, so that an oversized matrix is refused by its shape.
        matrix = np.lib.format.open_memmap(args.matrix, mode="r")
    except OSError:
        raise
    except Exception as error:  # a damaged header raises errors of many kinds
        raise ValueError(f"{args.matrix}: not a readable .npy array of numbers: {error}") from None
    with until_it_pays():
        method = args.method or method_at_hand(matrix.shape[0] if matrix.ndim else 0)
    given = {"method": method, "cluster_tol": args.cluster_tol}
    try:
        eigenvalues = eigvalsh(matrix, **{k: v for k, v in given.items() if v is not None})
    except np.linalg.LinAlgError as error:
        warn(f"{args.matrix}: {error}")
        return BAD_VERDICT
    except ValueError as error:
        raise ValueError(f"{args.matrix}: {error}") from None
    say(f"#{'standard':>23} {'dual':>24}")
    for standard, dual in eigenvalues.tolist():
        say(f"{standard!r:>24} {dual!r:>24}")
    return GOOD


def _exit_code(status: Status, incomplete: bool) -> int:
    return BAD_VERDICT if status != Status.STABLE else INCOMPLETE if incomplete else GOOD


def _settings(args: Namespace) -> tuple[Settings, str, dict[str, Any]]:
    """The defaults, then the parameter file, then the flags.

    Also returns the monitor's namespace, and the values that those two give.
    """
    flags = {}
    for setting in fields(Settings):
        given = getattr(args, setting.name, None)
        if isinstance(given, list):
            flags[setting.name] = [name for text in given for name in parse_setting(setting, text)]
        elif given is not None:
            flags[setting.name] = parse_setting(setting, given)
    namespace = None if args.namespace is None else "/" + args.namespace.strip("/")
    values: dict[str, Any] = {}
    if args.params_file:
        values, namespace, warnings = read_parameter_file(args.params_file, namespace)
        for warning in warnings:
            warn(warning)
    try:
        settings = updated(Settings(), values | flags)  # at once, since some depend on others
    except ValueError as error:
        from_file = str(error).partition(":")[0] in values.keys() - flags.keys()
        raise ValueError(f"{args.params_file}: " * from_file + str(error)) from None
    if namespace not in (None, "/") and not TopicPattern(str(namespace)).literal:
        raise ValueError(f"namespace: expected a name with no wildcards, got {namespace!r}")
    for caution in cautions(settings):
        warn(caution)
    return settings, namespace or "/", values | flags


def _inputs(args: Namespace, data: list[Path]) -> list[Path]:
    others = (args.params_file, args.target_formation)
    return [path for path in (*data, *map(Path, filter(None, others))) if path.exists()]


def _plot_file(
    args: Namespace, stack: ExitStack, data: list[Path], *formats: str
) -> tuple[Path, str] | None:
    """The scratch file and the format for `--plot`, checked before the work begins."""
    if not args.plot:
        return None
    require("plot")
    from .plots.canvas import file_format

    kind = file_format(args.plot, *formats)
    return stack.enter_context(replacing(args.plot, _inputs(args, data))), kind
