"""For a bag that gave no report: its pose topics, and the flags that would read them."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from ...fleet.checks.advice import advice
from ...fleet.messages.cdr import Transform, read
from ...fleet.messages.topics import POSES, TYPES
from ...formation import Settings
from ..text import flag
from .reader import Bag

MAX_RECORDS = 20_000
PER_TOPIC = 200  # messages; /tf has many publishers, each with its own frames


def survey(bag: Bag, settings: Settings) -> list[str]:
    """`bag` has been read once, so that its topics are known."""
    types = {name for names in TYPES.values() for name in names}
    topics = sorted(entry for entry in bag.topics if entry[1] in types)
    samples: dict[str, list[Transform]] = defaultdict(list)
    taken: Counter[str] = Counter()
    for record in islice(bag.records(lambda _, name: name in types), MAX_RECORDS):
        taken[record.topic] += 1
        if taken[record.topic] <= PER_TOPIC:
            with suppress(Exception):
                samples[record.topic] += read(record.type_name, bag.as_cdr(record))
    if not topics:
        return ["The bag has no topic of a pose or transform type."]
    return [
        "The bag has these topics of poses and transforms:",
        *(f"  {topic}" for topic, _ in topics),
        *advice(bag.topics, settings, _as_flags, samples),
    ]


def _as_flags(setting: str, patterns: Sequence[str]) -> str:
    radius = " --sensing-radius METRES" if setting == POSES else ""
    return f"{flag(setting)} {' '.join(map(shlex.quote, patterns))}{radius}"
