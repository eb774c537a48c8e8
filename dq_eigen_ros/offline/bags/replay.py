"""A bag played through the node's own logic, with the times of recording as the clock."""

import math
import shlex
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import groupby
from operator import attrgetter

from ...fleet.intake import STATIC_ROUTE, TYPES, Intake
from ...fleet.topics import TopicPattern
from ...formation import Report, Settings
from ...formation.measurement import BadInput
from ...formation.verdict import MAX_LISTED, listing
from .reader import Bag, Record
from .runs import Run
from .schedule import Schedule


class Replay:
    def __init__(self, bag: Bag, settings: Settings, namespace: str) -> None:
        self._bag, self._settings = bag, settings
        self.resets: list[float] = []
        """The times at which a new run begins."""
        self._causes: dict[str, str] = {}
        pattern = partial(TopicPattern, namespace=namespace)
        self._intake = Intake(settings, self._remember_cause, pattern)
        self._route = cache(self._intake.route)

    def reports(self) -> Iterator[tuple[float, Report]]:
        """A report every 1 / `rate` s, with its time from the bag's start, run after run."""
        rate, last = self._settings.rate, None
        for run, records in groupby(self._bag.records(self._route), attrgetter("run")):
            shift = 0
            if last is not None:
                shift = last - math.floor(self._seconds(run.origin) * rate)
                self.resets.append(last / rate)
            schedule = Schedule(
                self._intake, self._settings, run, self._bag.start, last is not None
            )
            for tick, report in self._play(run, records, schedule):
                last = tick + shift
                yield last / rate, report

    def _play(
        self, run: Run, records: Iterator[Record], schedule: Schedule
    ) -> Iterator[tuple[int, Report]]:
        bag, intake, origin = self._bag, self._intake, run.origin
        # What precedes the clock is of unknown age: its agents and mounts count, its poses not.
        stale = self._seconds(origin) - self._settings.timeout
        for record in records:
            route = self._route(record.topic, record.type_name)
            assert route is not None
            now = stale if record.time < origin else self._seconds(record.time)
            yield from schedule.until(now)
            if route != STATIC_ROUTE:
                schedule.measured(now)
            try:
                data = bag.as_cdr(record)
            except Exception as error:
                intake.reject(route, BadInput(f"cannot be decoded: {error}"), now)
            else:
                intake.receive(route, data, now)
        yield from schedule.finish()

    def _seconds(self, time: int) -> float:
        return (time - self._bag.start) / 1e9

    def _remember_cause(self, topic: str, error: BadInput) -> None:
        self._causes.setdefault(topic, str(error))

    def notes(self) -> Iterator[str]:
        """After `reports`: what was dropped or passed over."""
        drops = self._intake.drops_by_topic
        for topic in sorted(drops, key=lambda topic: (-drops[topic], topic))[:MAX_LISTED]:
            yield f"Dropped {drops[topic]} from {topic}: {self._causes[topic]}."
        if len(drops) > MAX_LISTED:
            yield f"Dropped {drops.total()} in all, from {len(drops)} topics."
        unread = [named for named in sorted(self._bag.topics) if not self._route(*named)]
        watched = [named for named in unread if self._intake.watches(named[0])]
        yield from (self._intake.complaint(*named) for named in watched[:MAX_LISTED])
        types = Counter(name for _, name in unread if not any(name in t for t in TYPES.values()))
        if types:
            counts = [f"{name} ({count})" for name, count in sorted(types.items())]
            yield f"Skipped {types.total()} topics of other types: {listing(counts)}."

    def advice(self) -> list[str]:
        """For a bag that gave no report: its pose topics, and the flags that would read them."""
        lines = []
        for setting, types in reversed(TYPES.items()):
            found = sorted(
                topic
                for topic, name in self._bag.topics
                if name in types and topic != STATIC_ROUTE.topic
            )
            if found:
                poses = setting == "pose_topics"
                flags = " ".join(map(shlex.quote, _patterns(found) if poses else found))
                radius = " --sensing-radius METRES" if poses else ""
                lines += [f"The bag has these {setting.replace('_', ' ')}:"]
                lines += [f"  {topic}" for topic in found]
                lines += [f"Try --{setting.replace('_', '-')} {flags}{radius}"]
        return lines or ["The bag has no topic of a pose or transform type."]


def _patterns(topics: list[str]) -> list[str]:
    """Patterns that cover the topics, with `{agent}` where two or more differ in one segment."""

    def variants(topic: str) -> list[str]:
        parts = topic.split("/")
        return ["/".join([*parts[:k], "{agent}", *parts[k + 1 :]]) for k in range(1, len(parts))]

    covered = Counter(pattern for topic in topics for pattern in variants(topic))
    best = {topic: max(variants(topic), key=covered.__getitem__) for topic in topics}
    return sorted({pattern if covered[pattern] > 1 else topic for topic, pattern in best.items()})
