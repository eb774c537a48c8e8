"""For a bag that gave no report: its pose topics, and the flags that would read them."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from ...fleet.checks.advice import advice
from ...fleet.messages.cdr import Transform, read
from ...fleet.messages.topics import POSES, TYPES, Router
from ...formation import Settings
from ..errors import NothingToRead
from ..text import flag
from .layouts import check_rows, layout_of, schema_of
from .reader import Bag

MAX_RECORDS = 20_000
PER_TOPIC = 200  # messages; /tf has many publishers, each with its own frames
_DECODED = {name for names in TYPES.values() for name in names}


def samples_of(bag: Bag, settings: Settings) -> dict[str, list[Transform]]:
    """By topic, the transforms of its first messages. After this, the bag's topics are known."""
    samples: dict[str, list[Transform]] = defaultdict(list)
    taken: Counter[str] = Counter()
    rows = {row.type_name: row for row in Router(settings).own_rows}
    for record in islice(
        bag.records(lambda _, name: name in _DECODED or name in rows), MAX_RECORDS
    ):
        taken[record.topic] += 1
        if taken[record.topic] <= PER_TOPIC:
            with suppress(Exception):
                name, data = record.type_name, bag.as_cdr(record)
                layout, _ = layout_of(rows.get(name), name, bag.definitions.get(record.topic, ""))
                samples[record.topic] += layout.transforms(data) if layout else read(name, data)
    return samples


def nothing_matches(bag: Bag, settings: Settings) -> NothingToRead:
    return NothingToRead(f"{bag.path}: no message on a matching topic.", *_survey(bag, settings))


def _survey(bag: Bag, settings: Settings) -> list[str]:
    samples, router = samples_of(bag, settings), Router(settings)
    check_rows(bag, router.own_rows)
    schema = partial(schema_of, bag)
    complaints = {
        name: router.complaint(topic, name, schema(topic, name))
        for topic, name in sorted(bag.topics, reverse=True)
        if router.watches(topic) and not router.route(topic, name)
    }
    lines = [*filter(None, complaints.values())]
    if topics := sorted(topic for topic, name in bag.topics if name in _DECODED):
        lines += ["The bag has these topics of poses and transforms:", *(f"  {t}" for t in topics)]
    else:
        lines += ["The bag has no topic of a pose or transform type."]
    return [*lines, *advice(bag.topics, settings, _as_flags, samples, schema)]


def _as_flags(setting: str, patterns: Sequence[str]) -> str:
    radius = " --sensing-radius METRES" if setting == POSES else ""
    return f"{flag(setting)} {' '.join(map(shlex.quote, patterns))}{radius}"
