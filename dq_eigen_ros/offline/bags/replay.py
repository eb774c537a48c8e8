"""A bag played through the node's own logic, with the times of recording as the clock."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from operator import attrgetter

from ...fleet.bulk import Batch
from ...fleet.checks.unmatched import Unmatched, unmatched_poses
from ...fleet.intake import Delivery
from ...fleet.messages.layout import Layout
from ...fleet.messages.topics import PLACING, Route, Router, TopicPattern
from ...fleet.pipeline import Pipeline
from ...fleet.reading import AgentReading, Reading
from ...fleet.timing.instant import Instant
from ...formation import Settings
from ...formation.conclusion import Conclusion
from ...formation.measurement import BadInput
from ...formation.wording import MAX_LISTED, counted, listing
from .layouts import check_rows, layout_of, schema_of
from .noise import NoiseSurvey
from .reader import Bag, Record
from .runs import Run
from .schedule import Schedule

# Messages are delivered before each report, and once so many have gathered, or for so many s.
MAX_WAITING, MAX_WAIT = 1000, 0.25


class Listener:
    """Takes what a replay does not give in its reports. This one takes nothing."""

    def wants(self, topic: str, type_name: str) -> bool:
        return False

    def message(self, record: Record, now: float) -> None:
        """One that it wants, and that the monitor does not read."""

    def instant(self, instant: Instant) -> None:
        """The fleet at the time of a report."""

    def wants_report(self) -> bool:
        """Whether the next report is to be made. If not, the report before stands in."""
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
        self._waiting: list[tuple[Route, bytes, float, Layout | None]] = []
        self._read: dict[str, AgentReading] = {}
        self._table: object = None
        self._last: Conclusion | None = None
        self._causes: dict[str, str] = {}
        self._listed: set[tuple[str, str]] = set()
        self._unreadable: dict[str, str] = {}
        self._router = Router(settings, partial(TopicPattern, namespace=namespace))
        self._pipeline = Pipeline(settings, self._router, self._remember_cause)
        self._route = self._router.route
        self.noise = NoiseSurvey(self._pipeline.realigned)

    def conclusions(self) -> Iterator[tuple[float, Conclusion]]:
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
            for tick, conclusion in self._play(run, records, schedule):
                last = tick + shift
                yield last / rate, conclusion
            self._listener.end_run()

    def _play(
        self, run: Run, records: Iterator[Record], schedule: Schedule
    ) -> Iterator[tuple[int, Conclusion]]:
        bag, origin, is_first = self._bag, run.origin, True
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
            if is_first:  # This is where the clock jumps back, if it does.
                self._pipeline.advance(now)
                is_first = False
            if route.setting in PLACING:
                schedule.measured(now)
            definition = bag.definitions.get(record.topic, "")
            layout, problem = layout_of(route.row, record.type_name, definition)
            if problem:
                self._unreadable[record.topic] = f"{record.topic} ({record.type_name}) {problem}."
                self._deliver(Delivery(now, unread=[record.topic]))
                continue
            try:
                data = bag.as_cdr(record)
            except Exception as error:
                cause = BadInput(f"cannot be decoded: {error}")
                self._deliver(Delivery(now, undecodable=[(route, cause)]))
            else:
                self._waiting.append((route, data, now, layout))
                if len(self._waiting) >= MAX_WAITING or now - self._waiting[0][2] > MAX_WAIT:
                    self._deliver(Delivery(now))
        if self._waiting:
            self._deliver(Delivery(self._waiting[-1][2]))
        yield from schedule.finish()

    def _deliver(self, delivery: Delivery) -> None:
        """Give that to the pipeline with the messages that have gathered, as the node would."""
        batches: dict[object, tuple[Route, list[bytes], list[float], Layout | None]] = {}
        for route, data, now, layout in self._waiting:
            _, messages, arrivals, _ = batches.setdefault(
                (route.topic, route.type_name, layout), (route, [], [], layout)
            )
            messages.append(data)
            arrivals.append(now)
        self._waiting.clear()
        gathered = [Batch(*batch) for batch in batches.values()]
        self._pipeline.receive(delivery._replace(batches=gathered, unreadable=self._unreadable))

    def _assess(self, now: float) -> tuple[Conclusion, bool]:
        pipeline = self._pipeline
        self._deliver(Delivery(now))
        if self._last and not self._listener.wants_report():
            pipeline.skip(now)
        else:
            self._last = pipeline.step(now)
        if not (instant := pipeline.instant):
            return self._last, True
        self.noise.add(instant)
        self._listener.instant(instant)
        if self._settings.forget_after and instant.table is not self._table:
            self._table = instant.table
            self.reading()  # while its agents are known
        return self._last, instant.empty

    def reading(self) -> Reading:
        """How each agent was last read, the forgotten ones too."""
        agents, unused = self._pipeline.reading()
        self._read.update((each.agent, each) for each in agents)
        return Reading([self._read[name] for name in sorted(self._read)], unused)

    def unmatched(self) -> Unmatched:
        """After `conclusions`: the pose topics that no pattern matches."""
        topics = [named for named in self._bag.topics if not self._listener.wants(*named)]
        placed = [
            each.agent for each in self.reading().agents if each.reference_frames or each.measured
        ]
        return unmatched_poses(topics, self._router, placed)

    def _note_unreadable(self) -> None:
        check_rows(self._bag, self._router.own_rows)
        for topic, type_name in self._bag.topics - self._listed:
            if self._router.watches(topic) and not self._route(topic, type_name):
                schema = schema_of(self._bag, topic, type_name)
                if text := self._router.complaint(topic, type_name, schema):
                    self._unreadable[topic] = text
        self._listed = set(self._bag.topics)

    def _seconds(self, time: int) -> float:
        return (time - self._bag.start) / 1e9

    def _remember_cause(self, topic: str, error: BadInput) -> None:
        self._causes.setdefault(topic, str(error))

    def notes(self) -> Iterator[str]:
        """After `conclusions`: what was dropped or passed over."""
        drops = self._pipeline.drops.by_topic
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
        yield from sorted(self._unreadable.values())[:MAX_LISTED]
        yield from self.unmatched().note()
        types = Counter(name for _, name in unread if not self._router.knows(name))
        if types:
            counts = [f"{name} ({count})" for name, count in sorted(types.items())]
            yield f"Skipped {counted(types.total(), 'topic')} of other types: {listing(counts)}."
