"""The page of `dq-eigen init`: the bag under the settings that it found, and its fit."""

from pathlib import Path

from ...display.series import Row
from ..bags.reader import Bag
from ..bags.replay import Replay
from ..init.steps import Setup
from ..text import StatusLog
from .outcome import Outcome
from .page import write_page
from .record import RunRecord


def write_page_of_trial(path: Path, bag: Bag, setup: Setup, namespace: str) -> None:
    settings = setup.trial.settings
    replay, record = Replay(bag, settings, namespace), RunRecord(settings)
    log = StatusLog(settings, write=lambda line: None)
    for time, conclusion in replay.conclusions():
        log.add(time, conclusion.brief)
        record.add(Row.of(time, conclusion.report), conclusion.assessment)
    outcome = Outcome.of(bag, replay, log, None)
    write_page(
        path, record, outcome._replace(gain=[*setup.limit_lines()], comparisons=setup.comparisons)
    )
