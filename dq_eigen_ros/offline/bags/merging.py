"""Which files follow each other, and which were recorded side by side.

- Splits are listed in metadata.yaml, or named `0_NAME_DATE-TIME`, `NAME_DATE-TIME_0` or `NAME_0`,
  and so on. They follow each other by number, also across a reset. Where two recorders share a
  name, topics and times tell their files apart.
- Files with the same namespaced topics at the same time are separate trials, and are read one after
  the other.
- Other files, such as one per robot, are merged by time. Each file's first run goes with the
  others' first, and so on.
"""

from typing import NamedTuple

from .runs import NEVER, SLACK, Run, append


class Series(NamedTuple):
    """What one recorder wrote."""

    name: str
    runs: list[Run]

    @property
    def topics(self) -> set[str]:
        return {topic for run in self.runs for topic in run.topics}


def unread() -> Run:
    """Stands for a missing file. Its neighbours bound the hole when they are joined to it."""
    return Run(holes=[(-NEVER, NEVER)])


def chain(files: list[tuple[int, Series]]) -> tuple[list[Series], list[str]]:
    """Join files that are listed or named as the splits of a recording, if they can be that.

    They come in the order of their numbers. Where recorders share a name, a file continues the one
    that it is most like. Returns each recorder's series, and a sentence for each missing stretch.
    """
    numbers = {number for number, _ in files}
    shared = len(numbers) < len(files)
    chained: list[Series] = []
    ends: dict[int, tuple[int, str]] = {}  # the last file's number and name, by place in `chained`
    faults = []
    for number, file in files:
        first = file.runs[0]
        choices = [
            (len(series.topics ^ file.topics), -ends[k][0], _pause(series, first), k)
            for k, series in enumerate(chained)
            if ends[k][0] < number and not _side_by_side(series.runs[-1], first)
        ]
        if not choices:
            ends[len(chained)] = number, file.name
            chained.append(file)
            continue
        k = min(choices)[-1]
        runs, (previous, name) = chained[k].runs, ends[k]
        skipped = range(previous + 1, number)
        absent = bool(skipped) and (shared or any(n not in numbers for n in skipped))
        if absent and (first.repeats(runs[-1]) or not first.overlaps(runs[-1])):
            faults.append(f"A split is missing between {name} and {file.name}.")
            append(runs, unread())
        append(runs, first)
        runs.extend(file.runs[1:])
        ends[k] = number, file.name
    return chained, faults


def _pause(series: Series, later: Run) -> int:
    return abs(later.start - series.runs[-1].end)


def _side_by_side(earlier: Run, later: Run) -> bool:
    """Whether the later begins before the earlier ends, and each has topics of its own."""
    ours, theirs = earlier.topics.keys(), later.topics.keys()
    return later.start < earlier.end - SLACK and bool(ours - theirs and theirs - ours)


def separate_trials(recordings: list[Series]) -> list[Series]:
    """Put those one after the other that have the same robots' topics at the same time.

    Merged, one trial would fill the gaps of the other. A topic such as `/tf` names no robot.
    """
    kept: list[Series] = []
    for series in recordings:
        topics = series.topics
        named = any(topic.count("/") > 1 for topic in topics)
        for other in kept:
            overlap = any(series.runs[0].overlaps(run) for run in other.runs)
            if named and overlap and other.topics == topics:
                other.runs.extend(series.runs)
                break
        else:
            kept.append(series)
    return kept


def merge(recordings: list[Series]) -> list[Run]:
    """The first runs of all as one, then the second ones, and so on."""
    runs = [Run() for _ in range(max(len(series.runs) for series in recordings))]
    for series in recordings:
        measures = bool(series.topics)
        for run, part in zip(runs, series.runs, strict=False):
            part.holes = part.holes if measures else []
            run.merge(part)
    return runs
