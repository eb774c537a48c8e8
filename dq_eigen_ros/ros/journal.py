"""What the monitor says in its terminal. Nothing that a fleet sends can flood it."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from ..display.news import News
from ..fleet.checks.unmatched import Unmatched
from ..fleet.reading import Reading
from ..formation import Report, Settings, Status
from ..formation.verdict import cautions
from ..formation.wording import counted, listing

PERIOD = 1.0  # s between lines of one kind
WARNING_PERIOD = 5.0  # s between warnings about one topic
MAX_WARNINGS = 50  # in that time, about all topics together
MAX_REASONS = 6
MAX_READ = 30  # agents whose reading is shown at once


def _shown(value: Any) -> str:
    if isinstance(value, tuple | Mapping):
        return f"[{listing([each if isinstance(each, str) else _shown(each) for each in value])}]"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


class Journal:
    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._settings: Settings | None = None
        self._found: dict[str, tuple[float, set[str]]] = {}  # by kind: when it was said, and what
        self._warned: dict[str, float] = {}  # by topic, oldest first
        self._read: set[object] = set()  # the layouts and the causes that have been said
        self._next_reading = -math.inf
        self._unmatched: set[str] = set()
        self._next_search = -math.inf
        self._unfollowed_clock = False
        self._news, self._said = News(), -math.inf
        self._status: Status | None = None
        self._passed: list[Status] = []  # since the last line

    def settings(self, settings: Settings) -> None:
        """All of them at first, those that are not the default ahead; later, what has changed."""
        before = self._settings or Settings()
        changed: list[str] = []
        same: list[str] = []
        for name in (setting.name for setting in fields(Settings)):
            value = getattr(settings, name)
            (same if value == getattr(before, name) else changed).append(f"{name}={_shown(value)}")
        if self._settings is None:
            self._logger.info(f"Settings: {' '.join(changed) or 'none differs from its default'}")
            self._logger.info(f"At their defaults: {' '.join(same)}")
        elif changed:
            self._logger.info(f"Settings changed: {' '.join(changed)}")
        if changed:
            for caution in cautions(settings):
                self._logger.warning(caution)
        self._settings = settings

    def found(self, kind: str, names: Iterable[str]) -> None:
        """Say which topics, or agents, have come and gone."""
        clock, present = time.monotonic(), set(names)
        said, before = self._found.get(kind, (-math.inf, set()))
        if present != before and clock - said >= PERIOD:
            changes = {"new": present - before, "gone": before - present}
            parts = [f"{word}: {listing(sorted(each))}" for word, each in changes.items() if each]
            self._logger.info(f"{kind} ({len(present)}), {'; '.join(parts)}")
            self._found[kind] = (clock, present)

    def reading(self, read: Callable[[], Reading]) -> None:
        """Say how the agents are read whose topics or frames have changed, and what is unused."""
        if time.monotonic() < self._next_reading:
            return
        start, found = time.monotonic(), read()
        agents = [
            agent
            for agent in found.agents
            if agent.layout not in self._read
            if agent.rate > 0 or agent.age > PERIOD  # or a second message may yet give the rate
        ]
        unused = {cause: each for cause, each in found.unused.items() if cause not in self._read}
        self._read.intersection_update([*(a.layout for a in found.agents), *found.unused])
        self._read.update([a.layout for a in agents], unused)
        # At most 0.5% of the time, however large the fleet.
        self._next_reading = time.monotonic() + 200 * (time.monotonic() - start)
        if agents or unused:
            self._logger.info("\n  ".join(["Read as:", *Reading(agents, unused).lines(MAX_READ)]))
            self._next_reading += WARNING_PERIOD

    def unmatched(self, find: Callable[[], Unmatched]) -> None:
        """Name each pose topic once that matches no pattern, and may be a robot's."""
        if time.monotonic() >= self._next_search:
            self._next_search, topics = time.monotonic() + WARNING_PERIOD, find().of_others
            for line in Unmatched(tuple(t for t in topics if t not in self._unmatched)).warning():
                self._logger.info(line)
            self._unmatched = set(topics)

    def clock(self, unfollowed: bool) -> None:
        if unfollowed and not self._unfollowed_clock:
            self._logger.warning(
                "/clock is published, but use_sim_time is off, so timeout and rate run on real "
                "time. If the fleet is simulated or played from a bag, set use_sim_time:=true."
            )
        self._unfollowed_clock = unfollowed

    def report(self, report: Report, with_reasons: bool) -> None:
        """Say each change of status, and each new kind of finding. Skipped ones come later."""
        if report.status != self._status:
            self._passed.append(report.status)
        self._status, clock = report.status, time.monotonic()
        if clock - self._said < PERIOD:
            return
        if self._passed:
            self._news = News()
        lines = self._news.lines(report) if with_reasons else []
        if not (lines or self._passed):
            return
        if report.status == Status.STABLE:
            figures = (
                f"{counted(len(report.agents), 'agent')}, {counted(len(report.links), 'link')}, "
                f"algebraic connectivity {report.algebraic_connectivity:.4g}."
            )
            lines.insert(0, figures)
        between = dict.fromkeys(passed.name for passed in self._passed[:-1])
        meanwhile = f" (meanwhile also {', '.join(between)})" if between else ""
        said = "\n  ".join(lines[:MAX_REASONS])
        self._logger.info(f"{report.status.name}{meanwhile}{': ' if said else ''}{said}")
        self._said, self._passed = clock, []

    def drop(self, topic: str, count: int, cause: object) -> None:
        # rclpy throttles by line of code, so one noisy topic would hide the others.
        clock = time.monotonic()
        while self._warned and clock - next(iter(self._warned.values())) >= WARNING_PERIOD:
            del self._warned[next(iter(self._warned))]
        if topic not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned[topic] = clock
            self._logger.warning(f"Dropped from {topic} ({count} so far): {cause}")
