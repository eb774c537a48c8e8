"""Which files follow each other, and which were recorded side by side."""

from typing import NamedTuple

from .runs import SLACK, Run, append


class Series(NamedTuple):
    """What one recorder wrote."""

    name: str
    runs: list[Run]

    @property
    def topics(self) -> set[str]:
        return {topic for run in self.runs for topic in run.topics}


def chain(files: list[Series]) -> list[Series]:
    """Join files that are listed or named as the parts of one recording, if they can be that."""
    chained = files[:1]
    for file in files[1:]:
        last, first = chained[-1].runs[-1], file.runs[0]
        ours, theirs = last.topics.keys(), first.topics.keys()
        if first.start < last.end - SLACK and ours - theirs and theirs - ours:
            chained.append(file)
        else:
            append(chained[-1].runs, first)
            chained[-1].runs.extend(file.runs[1:])
    return chained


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
