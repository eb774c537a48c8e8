"""A bag played through the node's own logic, with the times of recording as the clock."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import groupby
from operator import attrgetter

from ...fleet.bulk import Batch
from ...fleet.intake import Intake
from ...fleet.messages.definitions import change_in_text
from ...fleet.messages.topics import TF, TYPES, Route, TopicPattern
from ...fleet.reading import AgentReading, Reading
from ...fleet.snapshot import Snapshot
from ...formation import Settings
from ...formation.analysis import Assessment
from ...formation.measurement import BadInput
from ...formation.wording import MAX_LISTED, counted, listing
from .noise import NoiseSurvey
from .reader import Bag, Record
from .runs import Run
from .schedule import Schedule

MAX_WAITING = 1000  # messages


class Listener:
    """Takes what a replay does not give in its reports. This one takes nothing."""

    def wants(self, topic: str, type_name: str) -> bool:
        return False

    def message(self, record: Record, now: float) -> None:
        """One that it wants, and that the monitor does not read."""

    def snapshot(self, snapshot: Snapshot) -> None:
        """The one that the next report is made from."""

    def wants_report(self) -> bool:
        """Whether the last snapshot is to be assessed. If not, the report before stands in."""
        return True

    def end_run(self) -> None:
        """The clock is reset, or the bag ends."""


class Replay:
    def __init__(
        self, bag: Bag, settings: Settings, namespace: str, listener: Listener | None = None
    ) -> None:
        self._bag, self._settings, self._listener = bag, settings, listener or Listener()
        self.resets: list[float] = []
        """The times at which a new run begins."""
        self.noise = NoiseSurvey()
        self._waiting: list[tuple[Route, bytes, float]] = []
        self._read: dict[str, AgentReading] = {}
        self._table: object = None
        self._last: Assessment | None = None
        self._causes: dict[str, str] = {}
        self._listed: set[tuple[str, str]] = set()
        pattern = partial(TopicPattern, namespace=namespace)
        self._intake = Intake(settings, self._remember_cause, pattern)
        self._route = self._intake.route
        self._change = cache(change_in_text)

    def assessments(self) -> Iterator[tuple[float, Assessment]]:
        """A report every 1 / `rate` s, with its time from the bag's start, run after run."""
        rate, last = self._settings.rate, None
        wanted = self._bag.records(
            lambda *named: self._route(*named) or self._listener.wants(*named)
        )
        for run, records in groupby(wanted, attrgetter("run")):
            shift = 0
            if last is not None:
                shift = last - math.floor(self._seconds(run.origin) * rate)
                self.resets.append(last / rate)
            schedule = Schedule(
                self._assess, self._settings, run, self._bag.start, last is not None
            )
            for tick, assessment in self._play(run, records, schedule):
                last = tick + shift
                yield last / rate, assessment
            self._listener.end_run()

    def _play(
        self, run: Run, records: Iterator[Record], schedule: Schedule
    ) -> Iterator[tuple[int, Assessment]]:
        bag, intake, origin = self._bag, self._intake, run.origin
        # What precedes the clock is of unknown age: its agents and mounts count, its poses not.
        stale = self._seconds(origin) - self._settings.timeout
        for record in records:
            route = self._route(record.topic, record.type_name)
            now = stale if record.time < origin else self._seconds(record.time)
            if len(bag.topics) > len(self._listed):
                self._note_unreadable()
            yield from schedule.until(now)
            if route is None:
                self._listener.message(record, now)
                continue
            intake.fleet.advance(now)
            if route.setting != TF:
                schedule.measured(now)
            if change := self._change(record.type_name, bag.definitions.get(record.topic, "")):
                intake.fleet.losses.unread[record.topic] = now
                intake.unreadable[record.topic] = (
                    f"{record.topic} ({record.type_name}) was recorded in another layout: {change}."
                )
                continue
            try:
                data = bag.as_cdr(record)
            except Exception as error:
                intake.reject(route, BadInput(f"cannot be decoded: {error}"), now)
            else:
                self._waiting.append((route, data, now))
                if len(self._waiting) >= MAX_WAITING:
                    self._hand_over()
        self._hand_over()
        yield from schedule.finish()

    def _hand_over(self) -> None:
        """Give the intake the messages that have gathered, as a poll of the node would."""
        batches: dict[tuple[str, str], tuple[Route, list[bytes], list[float]]] = {}
        for route, data, now in self._waiting:
            _, messages, arrivals = batches.setdefault(
                (route.topic, route.type_name), (route, [], [])
            )
            messages.append(data)
            arrivals.append(now)
        self._intake.receive([Batch(*batch) for batch in batches.values()])
        self._waiting.clear()

    def _assess(self, now: float) -> tuple[Assessment, bool]:
        self._hand_over()
        snapshot = self._intake.snapshot(now)
        self.noise.add(snapshot)
        self._listener.snapshot(snapshot)
        if self._settings.forget_after and snapshot.instant.table is not self._table:
            self._table = snapshot.instant.table
            self.reading()  # while its agents are known
        if not self._last or self._listener.wants_report():
            self._last = self._intake.assess(snapshot)
        return self._last, snapshot.empty

    def reading(self) -> Reading:
        """How each agent was last read, the forgotten ones too."""
        agents, unused = self._intake.fleet.reading()
        self._read.update((each.agent, each) for each in agents)
        return Reading([self._read[name] for name in sorted(self._read)], unused)

    def _note_unreadable(self) -> None:
        intake = self._intake
        for topic, type_name in self._bag.topics - self._listed:
            if not self._route(topic, type_name) and (text := intake.complaint(topic, type_name)):
                intake.unreadable[topic] = text
        self._listed = set(self._bag.topics)

    def _seconds(self, time: int) -> float:
        return (time - self._bag.start) / 1e9

    def _remember_cause(self, topic: str, error: BadInput) -> None:
        self._causes.setdefault(topic, str(error))

    def notes(self) -> Iterator[str]:
        """After `assessments`: what was dropped or passed over."""
        drops = self._intake.drops_by_topic
        for topic in sorted(drops, key=lambda topic: (-drops[topic], topic))[:MAX_LISTED]:
            yield f"Dropped {drops[topic]} from {topic}: {self._causes[topic]}."
        if len(drops) > MAX_LISTED:
            yield f"Dropped {drops.total()} in all, from {len(drops)} topics."
        unread = [
            named
            for named in sorted(self._bag.topics)
            if not (self._route(*named) or self._listener.wants(*named))
        ]
        self._note_unreadable()
        yield from sorted(self._intake.unreadable.values())[:MAX_LISTED]
        types = Counter(name for _, name in unread if not any(name in t for t in TYPES.values()))
        if types:
            counts = [f"{name} ({count})" for name, count in sorted(types.items())]
            yield f"Skipped {counted(types.total(), 'topic')} of other types: {listing(counts)}."
