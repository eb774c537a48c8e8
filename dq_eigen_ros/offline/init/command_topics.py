"""Which topics of a bag carry the fleet's commands."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...fleet.messages.cdr import POSE, STAMPED_TWIST, TWIST
from ...fleet.messages.topics import TopicPattern
from ...formation.wording import listing

USUAL_PATTERN = "/{agent}/cmd_vel"
VELOCITY_TYPES = (TWIST, STAMPED_TWIST)

_COMMAND = re.compile(r"cmd|command|setpoint|motion_reference")
# Velocities that were measured, or are no command to the robot. Crazyswarm2's cmd_vel_legacy is a
# Twist that holds attitude and thrust.
_NO_COMMAND = re.compile(
    r"local_position|localization|odom|estimat|filtered|ground_truth|sensor|gps|imu|vrpn|mocap"
    r"|legacy|_out$|/twist$"
)


class CommandTopics(NamedTuple):
    patterns: Sequence[str]
    are_setpoints: bool = False
    """Whether the commands are position setpoints. Otherwise they are velocities."""
    problem: str = ""
    """Why there are no commands to read, and what to do about it."""

    @property
    def types(self) -> tuple[str, ...]:
        return (POSE,) if self.are_setpoints else VELOCITY_TYPES


def command_topics(
    topics: Iterable[tuple[str, str]], given: Sequence[str], namespace: str
) -> CommandTopics:
    """The `given` patterns, or else the only likely one. `topics` are names with their types."""
    topics = sorted(topics)
    readable = {topic: name for topic, name in topics if name in (*VELOCITY_TYPES, POSE)}
    candidates = _candidates(readable)
    for patterns in (
        [given] if given else [[USUAL_PATTERN], candidates[:1] if not candidates[1:] else []]
    ):
        matchers = [TopicPattern(text, namespace) for text in patterns]
        types = [name for topic, name in readable.items() if any(m.sender(topic) for m in matchers)]
        if types:
            return CommandTopics(patterns, types.count(POSE) > len(types) / 2)

    problem = "The bag has no Twist, TwistStamped or PoseStamped"
    problem += f" on {listing(given)}." if given else " that looks like the robots' commands."
    if candidates:
        problem = problem if given else "More than one set of topics may carry the commands."
        remedy = f"Choose one with --command-topics: {listing(candidates, len(candidates))}."
    elif others := [t for t, _ in topics if _COMMAND.search(t) and t not in readable]:
        remedy = (
            f"The commands on {listing(others)} are of other types. Have your controller publish "
            "them as one of these too, and record that."
        )
    else:
        remedy = "Record each robot's commands too, and name their topics with --command-topics."
    return CommandTopics((), problem=f"{problem} {remedy}")


def _candidates(types: dict[str, str]) -> list[str]:
    """Patterns of topics that are named as commands or, if there are none, of other velocities."""
    named = [t for t in types if _COMMAND.search(t) and not re.search("legacy|_out$", t)]
    velocities = [t for t, name in types.items() if name != POSE and not _NO_COMMAND.search(t)]
    return _patterns(named) or _patterns(velocities)


def _patterns(topics: Sequence[str]) -> list[str]:
    """Those in which one part of the name, the agent, differs between two or more of the topics."""
    variants = {
        topic: [
            "/".join([*parts[:k], "{agent}", *parts[k + 1 :]])
            for parts in [topic.split("/")]
            for k in range(1, len(parts))
            if not _COMMAND.search(parts[k])
        ]
        for topic in topics
        if re.fullmatch(r"(/\w+)+", topic, re.ASCII)
    }
    covered = Counter(pattern for each in variants.values() for pattern in each)
    widest = {max(each, key=covered.__getitem__) for each in variants.values() if each}
    return sorted(pattern for pattern in widest if covered[pattern] > 1)
