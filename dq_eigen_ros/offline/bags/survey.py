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
from ..errors import NothingToRead
from ..text import flag
from .reader import Bag

MAX_RECORDS = 20_000
PER_TOPIC = 200  # messages; /tf has many publishers, each with its own frames
_TYPES = {name for names in TYPES.values() for name in names}


def samples_of(bag: Bag) -> dict[str, list[Transform]]:
    """By topic, the transforms of its first messages. After this, the bag's topics are known."""
    samples: dict[str, list[Transform]] = defaultdict(list)
    taken: Counter[str] = Counter()
    for record in islice(bag.records(lambda _, name: name in _TYPES), MAX_RECORDS):
        taken[record.topic] += 1
        if taken[record.topic] <= PER_TOPIC:
            with suppress(Exception):
                samples[record.topic] += read(record.type_name, bag.as_cdr(record))
    return samples


def nothing_matches(bag: Bag, settings: Settings) -> NothingToRead:
    return NothingToRead(f"{bag.path}: no message on a matching topic.", *_survey(bag, settings))


def _survey(bag: Bag, settings: Settings) -> list[str]:
    samples = samples_of(bag)
    topics = sorted(topic for topic, name in bag.topics if name in _TYPES)
    if not topics:
        return ["The bag has no topic of a pose or transform type."]
    return [
        "The bag has these topics of poses and transforms:",
        *(f"  {topic}" for topic in topics),
        *advice(bag.topics, settings, _as_flags, samples),
    ]


def _as_flags(setting: str, patterns: Sequence[str]) -> str:
    radius = " --sensing-radius METRES" if setting == POSES else ""
    return f"{flag(setting)} {' '.join(map(shlex.quote, patterns))}{radius}"
