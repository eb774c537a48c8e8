"""What each command of `dq-eigen` does. Each returns the exit code."""

import csv
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..config import parse_setting, updated
from ..display.series import Row
from ..fleet.messages.topics import TopicPattern
from ..formation import Settings, Status
from ..formation.analysis import assess
from ..formation.verdict import cautions
from ..formation.wording import listing
from ..solver import eigvalsh
from ..solver.inputs import as_matrix
from ..solver.standby import method_at_hand, until_it_pays
from .errors import STANDARD_OUTPUT, naming
from .extras import require
from .files import Output, Outputs
from .output import cell, report_json
from .parameter_file import read_parameter_file
from .snapshots.reader import read_snapshot
from .text import StatusLog, report_lines, say, warn

GOOD, BAD_VERDICT, NO_VERDICT, INCOMPLETE = 0, 1, 2, 3


def analyze(args: Namespace) -> int:
    settings, _, given = _settings(args)
    with Outputs(_inputs(args, given, [args.file])) as outputs, until_it_pays():
        plot = _plot_file(args, outputs)
        contents = read_snapshot(args.file)
        for note in contents.notes:
            warn(f"{args.file}: {note}")
        settings = replace(settings, agents=sorted(contents.agents.union(settings.agents)))
        assessment = assess(contents.measurements, settings)
        if args.json:
            with naming(STANDARD_OUTPUT):
                print(report_json(assessment.report))
        else:
            for line in report_lines(assessment.report, settings):
                say(line)
        if plot:
            from .plots.snapshot import plot_snapshot

            with plot.output.writing() as scratch:
                plot_snapshot(assessment, settings, args.file.name, scratch, plot.kind)
    return _exit_code(assessment.report.status, contents.incomplete)


def bag(args: Namespace) -> int:
    require("bags")
    from .bags.reader import Bag
    from .bags.replay import Replay
    from .bags.survey import nothing_matches

    settings, namespace, given = _settings(args)
    source = Bag(args.path)
    replay, log = Replay(source, settings, namespace), StatusLog(settings)
    with Outputs(_inputs(args, given, source.own_files)) as outputs, ExitStack() as stack:
        plot, add_row = _plot_file(args, outputs, "gif"), None
        if plot:
            from .plots.animation import RunAnimation
            from .plots.run import RunPlot

            picture = RunAnimation(settings) if plot.kind == "gif" else RunPlot(settings)
        if args.report:
            require("report")
            from .report.outcome import Outcome
            from .report.page import write_page, write_page_without_verdict
            from .report.record import RunRecord

            page = outputs.add(args.report)
            record = RunRecord(settings)
        if args.csv:
            add_row = stack.enter_context(_table(outputs.add(args.csv)))
            add_row(Row._fields)
        stack.enter_context(until_it_pays())
        for time, conclusion in replay.conclusions():
            log.add(time, conclusion.brief)
            if not (add_row or plot or args.report):
                continue
            assessment = conclusion.assessment
            row = Row.of(time, assessment.report)
            if add_row:
                add_row(row)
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
            error = nothing_matches(source, settings)
            if args.report:
                with page.writing() as scratch:
                    write_page_without_verdict(scratch, source, error.args[1:])
                outputs.keep(page)
            raise error
        for line in (*log.summary(replay.reading()), *replay.noise.lines(settings)):
            say(line)
        for line in replay.unmatched().warning():
            say(line)
        if plot:
            with plot.output.writing() as scratch:
                picture.save(args.path.resolve().name, scratch, plot.kind)
        code = _exit_code(log.worst, bool(source.damage))
        if args.report:
            with page.writing() as scratch:
                write_page(scratch, record, Outcome.of(source, replay, log, code))
    return code


def init(args: Namespace) -> int:
    require("bags")
    from .bags.reader import Bag
    from .init.files import formation_lines, given_values, may_write_formation, parameter_lines
    from .init.steps import Setup

    settings, namespace, given = _settings(args)
    source, name = Bag(args.path), args.path.resolve().name
    inputs = _inputs(args, given, source.own_files)
    paths, formation = [args.output], args.output.with_name(f"{args.output.stem}_formation.yaml")
    if args.shape_at is not None:
        paths.append(formation)
        given["target_formation"] = formation
    for path in paths:
        if path.is_file() and not args.force:
            raise ValueError(f"{path}: exists already. Choose another --output, or add --force.")
    with Outputs(inputs) as outputs, until_it_pays():
        files = list(map(outputs.add, paths))
        if args.report:
            require("report")
            from .report.trial import write_page_of_trial

            page = outputs.add(args.report)
        patterns, given = args.command_topics or (), given_values(given, settings)
        is_pipe = args.output.exists() and not args.output.is_file()
        place = None if is_pipe else (formation, may_write_formation(formation, args.force))
        setup = Setup(source, settings, given, namespace, patterns, args.shape_at, place)
        if setup.shape and formation not in paths:
            paths.append(formation)
            files.append(outputs.add(formation))
        texts = [list(parameter_lines(setup.draft, name, source.damage))]
        texts += [list(formation_lines(*setup.shape, name))] if setup.shape else []
        for file, lines in zip(files, texts, strict=True):
            with file.writing() as scratch:
                scratch.write_text("\n".join([*lines, ""]), encoding="utf-8")
        if args.report:
            with page.writing() as scratch:
                write_page_of_trial(scratch, source, setup, namespace)
    for note in setup.notes:
        warn(note)
    for line in (*texts[0], "", *setup.lines(), f"Wrote {' and '.join(map(str, paths))}."):
        say(line)
    if args.report:
        say(f"The fit is drawn in {args.report}.")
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
        single = as_matrix(matrix)  # The table that is printed has no room for a stack.
        eigenvalues = eigvalsh(single, **{k: v for k, v in given.items() if v is not None})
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
        raise ValueError(f"{args.params_file}: {error}" if from_file else str(error)) from None
    if namespace not in (None, "/") and not TopicPattern(str(namespace)).literal:
        raise ValueError(f"namespace: expected a name with no wildcards, got {namespace!r}")
    for caution in cautions(settings):
        warn(caution)
    return settings, namespace or "/", values | flags


def _inputs(args: Namespace, given: dict[str, Any], data: list[Path]) -> list[Path]:
    """The files that a command reads. `given` is as `_settings` returns it."""
    others = filter(None, (args.params_file, given.get("target_formation")))
    return [*data, *(Path(path).expanduser() for path in others)]


class _Plot(NamedTuple):
    output: Output
    kind: str


def _plot_file(args: Namespace, outputs: Outputs, *formats: str) -> _Plot | None:
    """The file and the format for `--plot`, checked before the work begins."""
    if not args.plot:
        return None
    require("plot")
    from .plots.canvas import file_format

    kind = file_format(args.plot, *formats)
    return _Plot(outputs.add(args.plot), kind)


@contextmanager
def _table(output: Output) -> Iterator[Callable[[Iterable[Any]], None]]:
    """Opens a CSV file, and gives the function that adds a row to it."""
    with output.writing() as scratch:
        file = scratch.open("w", encoding="utf-8", newline="")
    writer = csv.writer(file)

    def add_row(row: Iterable[Any]) -> None:
        with output.writing():
            writer.writerow(map(cell, row))

    try:
        yield add_row
    finally:
        with output.writing():
            file.close()
