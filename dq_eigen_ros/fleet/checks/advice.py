"""Settings that would read a fleet, from the topics that there are.

Wrong advice is worse than none, since it ends in a verdict about a fleet that was misread. So
transforms are advised as relative poses only if their frames show that, and what depends on
something unknown is given with its condition, and not as the thing to try.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from ...formation.measurement import Detail
from ...formation.message_fields import Row
from ...formation.settings import Settings
from ...formation.wording import listing
from ..frames.names import is_base, is_fixed, is_sensor
from ..messages.cdr import (
    FRAME_TYPES,
    GEO_POSE,
    GPS_TYPES,
    NAMED_POSE_TYPES,
    ODOMETRY,
    OWN_POSE_TYPES,
    POSITION_TYPES,
    RELATIVE_TYPES,
    Transform,
)
from ..messages.fitted import without_fitted
from ..messages.schema import Schema, is_foreign
from ..messages.suggestion import suggested_row
from ..messages.topics import POSES, RELATIVE, Router, TopicPattern, leaf, prefix
from .pair_topics import pair_patterns

# Where a robot is to go, or where it was told that it is.
NOT_A_ROBOT = re.compile(
    r"goal|initial|setpoint|target|desired|reference|cmd|command|plan|clicked|/in/"
)

Spell = Callable[[str, Sequence[str]], str]
"""A setting and its patterns, as the user would type them."""
MAX_SUGGESTED_ROWS = 3
# Packages whose types have ids and poses, and are never what one robot measures of another.
_OTHER_PURPOSES = ("visualization_msgs/", "gazebo_msgs/", "nav2_msgs/", "px4_msgs/", "mavros_msgs/")


def advice(
    topics: Iterable[tuple[str, str]],
    settings: Settings,
    spell: Spell,
    samples: Mapping[str, Sequence[Transform]] | None = None,
    schema: Callable[[str, str], Schema] = lambda topic, type_name: {},
) -> list[str]:
    """What to try, given the topics with their types. `samples` are transforms seen on each.

    `schema` gives the fields of a topic's type, if they are known.
    """
    topics = sorted(topics)
    rows = [*_rows_to_try(topics, Router(settings), spell, schema)][:MAX_SUGGESTED_ROWS]
    return [*_advice(topics, settings, spell, samples)[1], *rows]


def _rows_to_try(
    topics: Sequence[tuple[str, str]],
    router: Router,
    spell: Spell,
    schema: Callable[[str, str], Schema],
) -> Iterator[str]:
    """For the types of other projects that cannot be read yet, and seem to name targets."""
    by_type: dict[str, list[str]] = defaultdict(list)
    for topic, type_name in topics:
        is_likely = is_foreign(type_name) and not type_name.startswith(_OTHER_PURPOSES)
        if is_likely and not (router.knows(type_name) or NOT_A_ROBOT.search(topic)):
            by_type[type_name].append(topic)
    for type_name, own in by_type.items():
        row = suggested_row(type_name, schema(own[0], type_name), own[0].split("/")[1])
        if " target=" in row:
            patterns = [*_one_for_each_agent(own, dict(topics))] if own[1:] else own
            yield (
                f"If {listing(own, 3)} has what robots measure of each other, check this row and "
                f"try {spell(RELATIVE, patterns)} {spell('message_fields', [row])}"
            )


def best_patterns(
    topics: Iterable[tuple[str, str]],
    settings: Settings,
    samples: Mapping[str, Sequence[Transform]],
) -> dict[str, list[str]]:
    """The setting that `advice` says to try, with its patterns. Empty if it is sure of none."""
    return _advice(topics, settings, lambda *_: "", samples)[0]


def _advice(
    topics: Iterable[tuple[str, str]],
    settings: Settings,
    spell: Spell,
    samples: Mapping[str, Sequence[Transform]] | None,
) -> tuple[dict[str, list[str]], list[str]]:
    types = {t: name for t, name in sorted(topics) if not leaf(t).endswith("tf_static")}
    kinds: dict[str, list[str]] = defaultdict(list)
    static = [
        each for t, seen in (samples or {}).items() if t.endswith("tf_static") for each in seen
    ]
    router, pairs = Router(settings), dict[str, list[str]]()
    for pattern, detail, matched in pair_patterns(types, router, NOT_A_ROBOT):
        kind = "ranges" if detail == Detail.RANGE else "pairs"
        pairs[kind] = [*pairs.get(kind, ()), pattern]
        kinds[kind] += matched
    for topic in sorted(types.keys() - {*kinds["ranges"], *kinds["pairs"]}):
        seen = (samples or {}).get(topic, ())
        if (inputs := without_fitted(seen)) or not seen:
            kind = _kind(topic, types[topic], inputs, settings, router)
            is_joined = kind == "local" and _has_joined_origin(topic, inputs, static)
            kinds["own" if is_joined else kind].append(topic)

    def patterns(kind: str) -> tuple[str, list[str]]:
        if kind in pairs:
            return RELATIVE, pairs[kind]
        if kind == "observers":  # A row's messages may have no frame that names their observer.
            is_shared = len(kinds[kind]) == 1
            return RELATIVE, kinds[kind] if is_shared else [
                *_one_for_each_agent(kinds[kind], types)
            ]
        if kind == "relative":
            return RELATIVE, _all_of(kinds[kind], types)
        if kind in ("named", "tf"):
            return POSES, _all_of(kinds[kind], types)
        return POSES, list(_one_for_each_agent(kinds[kind], types))

    # The best first. A tree joins origins, and unlike amcl_pose is sent by a robot at rest.
    order = ["relative", "named", "own", "tf", "transform", "gps", "point"]
    if any(prefix(topic) for topic in kinds["tf"]) or any("amcl" in t for t in kinds["own"]):
        order = ["relative", "named", "tf", "own", "transform", "gps", "point"]
    # Under MAVROS and ArduPilot, each vehicle has its own `map`.
    if any("mavros" in topic or "/ap/" in topic for topic in (*kinds["gps"], *kinds["fused"])):
        order.insert(2, order.pop(order.index("gps")))
    order.insert(order.index("gps"), "fused")
    sure = [kind for kind in ("observers", order[0], "pairs", *order[1:], "ranges") if kinds[kind]]
    best = dict(map(patterns, sure[:1]))
    lines = [f"Try {spell(*each)}" for each in best.items()]
    if others := [topic for kind in sure[1:] if kind != "ranges" for topic in kinds[kind]]:
        lines.append(f"There are also poses on {listing(others)}.")
    if "ranges" in sure[1:]:
        lines.append(f"There are also ranges: {spell(*patterns('ranges'))}")
    if kinds["local"] and not sure:
        lines.append(
            f"Each robot usually has its own origin on {listing(kinds['local'])}, and then the "
            "distances between them are unknown. Only if they share one, or /tf_static joins "
            "their origins, list those topics in pose_topics, with {agent} for the robot's name."
        )
    if kinds["unclear"]:
        lines.append(
            f"The parent frame on {listing(kinds['unclear'])} may be a place or a robot. For a "
            "place, add it to fixed_frames and the topic to pose_topics; for a robot, add the "
            "topic to relative_pose_topics."
        )
    return best, lines


def _kind(
    topic: str, type_name: str, seen: Sequence[Transform], settings: Settings, router: Router
) -> str:
    parents = {transform.parent.strip("/") for transform in seen}
    if row := next((row for row in router.own_rows if row.type_name == type_name), None):
        return _kind_by_row(row, parents, settings)
    if type_name in NAMED_POSE_TYPES:
        return "named"
    if type_name in (*POSITION_TYPES, *GPS_TYPES):
        kind = "fused" if type_name == GEO_POSE else "gps" if type_name in GPS_TYPES else "point"
        return "" if NOT_A_ROBOT.search(topic) else kind
    if type_name in OWN_POSE_TYPES:
        bare_odom = not parents.isdisjoint(("", "odom")) if seen else type_name == ODOMETRY
        local = bare_odom or "mavros" in topic or "local_position" in topic
        return "" if NOT_A_ROBOT.search(topic) else "local" if local else "own"
    if type_name not in FRAME_TYPES:
        return "relative" if type_name in RELATIVE_TYPES else ""
    bases = settings.base_frames
    fixed = {frame for frame in parents if is_fixed(frame, settings.fixed_frames, bases)}
    children = {transform.child.strip("/") for transform in seen}
    if not seen or fixed:
        # As poses, a transform from any frame but a fixed one places nobody, so this is safe.
        return "tf" if leaf(topic) == "tf" else "transform"
    observers = all(is_sensor(frame) or is_base(frame, bases) for frame in parents)
    if observers or (leaf(topic) != "tf" and parents & children):
        return "relative"
    return "unclear"


def _kind_by_row(row: Row, parents: set[str], settings: Settings) -> str:
    if row.detail is None or not row.target:
        return "" if row.detail is None or row.is_relative else "own"
    is_placed = any(
        is_fixed(frame, settings.fixed_frames, settings.base_frames) for frame in parents
    )
    return "named" if is_placed and not row.is_relative else "observers"


def _has_joined_origin(topic: str, seen: Sequence[Transform], static: Sequence[Transform]) -> bool:
    """Whether a static transform places this robot's own origin in a frame that is not its own."""
    robot = topic.strip("/").partition("/")[0] + "/"
    origins = {robot + (each.parent.strip("/") or "odom") for each in seen}
    return any(
        each.child.strip("/") in origins and not each.parent.strip("/").startswith(robot)
        for each in static
    )


def _variants(topic: str, wildcard: str) -> Iterator[str]:
    """The topic with one segment left open, and `*` for any that repeats it: /vicon/cf1/cf1."""
    parts = topic.split("/")
    for k in range(1, len(parts)):
        later = ["*" if part == parts[k] else part for part in parts[k + 1 :]]
        yield "/".join([*parts[:k], wildcard, *later])


def _ranked(topics: Sequence[str], types: Mapping[str, str], wildcard: str) -> Iterator[str]:
    """Patterns that match two or more of the topics and no other topic, the widest first."""
    covered = Counter(pattern for topic in topics for pattern in _variants(topic, wildcard))
    others = types.keys() - set(topics)
    for text, count in covered.most_common():
        if count > 1 and not any(map(TopicPattern(text).sender, others)):
            yield text


def _all_of(topics: Sequence[str], types: Mapping[str, str]) -> list[str]:
    """Patterns for topics whose messages name the agents."""
    patterns, left = [], set(topics)
    for text in _ranked(topics, types, "*"):
        if matched := set(filter(TopicPattern(text).sender, left)):
            patterns.append(text)
            left -= matched
    return [*patterns, *sorted(left)]


def _one_for_each_agent(topics: Sequence[str], types: Mapping[str, str]) -> Iterator[str]:
    """Patterns for topics that name their agent. `/robot1/{agent}` would make two of one robot."""
    left, agents = set(topics), set[str]()
    generic = {"pose", "odom", "odometry", "state"}
    for text in _ranked(topics, types, "{agent}"):
        pattern = TopicPattern(text)
        names = {name for topic in left if (name := pattern.sender(topic))}
        if len(names) > 1 and not any(generic & set(name.split("_")) for name in names):
            agents |= names
            left = {topic for topic in left if agents.isdisjoint(topic.split("/"))}
            yield text
    for topic in sorted(left):
        first = topic.split("/")[1]
        if not prefix(topic) or first in agents:
            continue
        if sum(other.split("/")[1] == first for other in left) > 1 and not generic & set(
            leaf(topic).split("_")
        ):
            yield f"{prefix(topic)}/{{agent}}"
        else:
            yield topic
        agents.add(first)
    if not agents:
        yield from sorted(left)
