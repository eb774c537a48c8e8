"""Which topics of a bag carry the fleet's commands."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import NamedTuple

from ...fleet.messages.topics import TopicPattern
from ...formation.message_fields import Row
from ...formation.settings import Settings
from ...formation.wording import listing
from ..bags.reader import Bag, Record
from .commands import command_rows, read_command

USUAL_PATTERN = "/{agent}/cmd_vel"
# Of the messages that can hold both a position and a velocity, so many may do so. A take-off by
# trajectory is let pass, and a controller with feed-forward is not.
MAX_MIXED_SHARE = 0.1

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
    rows: Mapping[str, Row] = MappingProxyType({})
    """By topic that can hold such commands, the row of its type."""

    def read(self, bag: Bag, record: Record) -> tuple[float, ...]:
        """As `Command.as_numbers`. Raises if the message has no such command."""
        return read_command(bag, record, self.rows[record.topic]).as_numbers(self.are_setpoints)

    def wants(self, topic: str, type_name: str) -> bool:
        return topic in self.rows and self.rows[topic].type_name == type_name


def command_topics(
    topics: Iterable[tuple[str, str]], given: Sequence[str], namespace: str, settings: Settings
) -> CommandTopics:
    """The `given` patterns, or else the only likely one. `topics` are names with their types."""
    topics, rows = sorted(topics), command_rows(settings)
    readable = {topic: rows[name] for topic, name in topics if name in rows}
    candidates = _candidates(readable)
    for patterns in (
        [given] if given else [[USUAL_PATTERN], candidates[:1] if not candidates[1:] else []]
    ):
        matchers = [TopicPattern(text, namespace) for text in patterns]
        if found := {t: row for t, row in readable.items() if any(m.sender(t) for m in matchers)}:
            setpoints = {t: row for t, row in found.items() if row.detail is not None}
            if len(setpoints) > len(found) / 2:
                return CommandTopics(patterns, True, rows=setpoints)
            return CommandTopics(patterns, rows={t: r for t, r in found.items() if r.velocity})

    problem = "The bag has no velocity or setpoint"
    problem += f" on {listing(given)}." if given else " that looks like the robots' commands."
    if candidates:
        problem = problem if given else "More than one set of topics may carry the commands."
        remedy = f"Choose one with --command-topics: {listing(candidates, len(candidates))}."
    elif others := [t for t, _ in topics if _COMMAND.search(t) and t not in readable]:
        remedy = (
            f"The commands on {listing(others)} are of other types. Say where those have their "
            "velocity or position, as in --message-fields 'my_msgs/Command velocity=vx,vy,vz'."
        )
    else:
        remedy = "Record each robot's commands too, and name their topics with --command-topics."
    return CommandTopics((), problem=f"{problem} {remedy}")


def by_their_messages(commands: CommandTopics, bag: Bag) -> CommandTopics:
    """For types that can hold a position or a velocity, only the messages say which is used."""
    if not (commands.are_setpoints and any(row.velocity for row in commands.rows.values())):
        return commands
    uses: Counter[tuple[bool, bool]] = Counter()
    for record in bag.records(commands.wants):
        with suppress(Exception):  # The first pass counts those that are damaged.
            position, velocity, _ = read_command(bag, record, commands.rows[record.topic])
            uses[bool(position), bool(velocity and (any(velocity) or not position))] += 1
    if uses[True, True] > MAX_MIXED_SHARE * uses.total():
        problem = (
            f"The commands on {listing(commands.patterns)} hold both a position and a velocity, "
            "and only one of the two can be fitted. Record a run with the other unused, or zero."
        )
        return CommandTopics((), problem=problem)
    return commands._replace(are_setpoints=uses[True, False] > uses[False, True])


def _candidates(rows: Mapping[str, Row]) -> list[str]:
    """Patterns of topics that are named as commands or, if there are none, of other velocities."""
    named = [t for t in rows if _COMMAND.search(t) and not re.search("legacy|_out$", t)]
    velocities = [
        topic
        for topic, row in rows.items()
        if row.velocity and not _NO_COMMAND.search(topic)
        if "Vector3" not in row.type_name or "vel" in topic  # which may as well be a force
    ]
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
