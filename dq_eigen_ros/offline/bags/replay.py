"""A bag played through the node's own logic, with the times of recording as the clock."""

import math
import shlex
from collections import Counter
from collections.abc import Generator, Iterator
from functools import cache, partial

from ...fleet.intake import STATIC_ROUTE, TYPES, Intake
from ...fleet.topics import TopicPattern
from ...formation import Report, Settings
from ...formation.measurement import BadInput
from ...formation.verdict import MAX_LISTED, listing
from .reader import Bag


class Replay:
    def __init__(self, bag: Bag, settings: Settings, namespace: str) -> None:
        self._bag, self._settings = bag, settings
        self._causes: dict[str, str] = {}
        pattern = partial(TopicPattern, namespace=namespace)
        self._intake = Intake(settings, self._remember_cause, pattern)
        self._route = cache(self._intake.route)

    def reports(self) -> Iterator[tuple[float, Report]]:
        """A report every 1 / `rate` s, with its time from the bag's start.

        They begin after the first measurement. A gap in which nothing is fresh gets only one.
        """
        bag, intake = self._bag, self._intake
        tick, now = None, 0.0
        for record in bag.records(self._route):
            route = self._route(record.topic, record.type_name)
            assert route is not None
            time = self._seconds(record.time)
            if time < now - self._settings.timeout:  # the recorder's clock jumped back
                tick, now = None, time
            now = max(now, time)
            if tick is not None:
                tick = yield from self._catch_up(tick, now)
            elif route != STATIC_ROUTE:
                tick = math.floor(now * self._settings.rate) + 1
            try:
                data = bag.as_cdr(record)
            except Exception as error:
                intake.reject(route, BadInput(f"cannot be decoded: {error}"), now)
            else:
                intake.receive(route, data, now)
        if tick is not None:
            # The last messages get their report even if the bag ends before the next tick.
            last = max(self._seconds(bag.end), (tick + 0.5) / self._settings.rate)
            yield from self._catch_up(tick, last)

    def _catch_up(self, tick: int, until: float) -> Generator[tuple[float, Report], None, int]:
        rate = self._settings.rate
        while tick / rate < until:
            snapshot = self._intake.snapshot(tick / rate)
            yield tick / rate, snapshot.assess().report
            idle = not (snapshot.sightings or snapshot.poses)
            tick = max(tick + 1, math.floor(until * rate) + 1) if idle else tick + 1
        return tick

    def _seconds(self, time: int) -> float:
        return (time - (self._bag.start or 0)) / 1e9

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
