"""Finding the topics that hold one measurement each, and name their pair: `/robot1/sees/robot2`."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations

from ...formation.measurement import Detail
from ..messages.cdr import PAIR_TYPES
from ..messages.topics import RELATIVE, Router, detail_of

LEAST_TOPICS = 2  # of one pattern
# A bare number may as well be a signal strength or a voltage, so its topic has to say what it is.
_BARE_NUMBERS = ("std_msgs/msg/Float32", "std_msgs/msg/Float64")
_RANGE = re.compile(r"range|dist", re.IGNORECASE)


def pair_patterns(
    types: Mapping[str, str], router: Router, excluded: re.Pattern[str]
) -> Iterator[tuple[str, Detail, list[str]]]:
    """Each pattern with what its topics measure, and those topics. `types` is by topic.

    Two segments of a name are a pair if some observers are targets too, and none is its own.
    """
    found: dict[tuple[str, Detail], dict[str, tuple[str, str]]] = defaultdict(dict)
    for topic, type_name in types.items():
        row = router.row(RELATIVE, type_name, names_target=True)
        is_single = not row.target if row else type_name in PAIR_TYPES
        is_unclear = type_name in _BARE_NUMBERS and not _RANGE.search(topic)
        if is_single and not is_unclear and re.fullmatch(r"(/\w+)+", topic, re.ASCII):
            for pattern, ends in _variants(topic):
                found[pattern, detail_of(type_name, row)][topic] = ends
    taken = set[str]()
    for (pattern, detail), pairs in sorted(found.items(), key=lambda item: -len(item[1])):
        observers, targets = map(set, zip(*pairs.values(), strict=True))
        is_fleet = len(pairs) >= LEAST_TOPICS and not observers.isdisjoint(targets)
        if (
            is_fleet
            and taken.isdisjoint(pairs)
            and not excluded.search(pattern.replace("{target}", ""))
        ):
            taken.update(pairs)
            yield pattern, detail, list(pairs)


def _variants(topic: str) -> Iterator[tuple[str, tuple[str, str]]]:
    """The patterns with two of its segments left open, each with what stands there."""
    parts = topic.split("/")
    for first, second in combinations(range(1, len(parts)), 2):
        if parts[first] != parts[second]:
            opened = {first: "{agent}", second: "{target}"}
            pattern = "/".join(opened.get(k, part) for k, part in enumerate(parts))
            yield pattern, (parts[first], parts[second])
