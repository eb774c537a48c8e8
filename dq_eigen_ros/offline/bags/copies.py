"""Which copy of a topic's description to believe.

MCAP and ROS 1 bags describe each topic among the messages, and again in the index at the file's
end. Often no checksum covers either, and one wrong bit in a name would remove a robot.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...fleet.messages.definitions import change_in_text
from .storage import Channel, Lost, Wanted

_TOPIC = re.compile(r"(/\w+)+", re.ASCII)


class Copy(NamedTuple):
    channel: Channel
    details: object
    """All else that the records say. It is only compared."""
    indexed: bool
    """Whether it is from the index."""
    witnesses: int
    """How much else speaks for it: a checksum, or a repeat of its name in the file."""


def most_plausible(copies: Sequence[Copy], wanted: Wanted, others: Iterable[str]) -> Channel:
    """The most plausible copy. `others` are the topics that the file's other channels have."""
    if all(copy.channel == copies[0].channel for copy in copies):
        return copies[0].channel
    taken = set(others)

    def plausibility(copy: Copy) -> tuple[int, ...]:
        channel = copy.channel
        return (
            copy.witnesses,
            wanted(channel),  # garbling seldom makes a name or a type match
            not change_in_text(channel.type_name, channel.definition),
            bool(_TOPIC.fullmatch(channel.topic)),
            channel.topic not in taken,  # robot1 and robot3 are one bit apart
            not copy.indexed,
        )

    return max(copies, key=plausibility).channel


def disagreement(copies: Sequence[Copy], used: Channel | None) -> Lost | None:
    """What to tell the user if the copies differ. `used` is the one by which messages were read."""
    if all(copy[:2] == copies[0][:2] for copy in copies):
        return None
    topic = (used or copies[0].channel).topic
    rival = next((copy.channel.topic for copy in copies if copy.channel.topic != topic), None)
    if rival is None:
        return Lost(f"its descriptions of {topic!r:.200} differ", hole=False)
    return Lost(f"the topic {topic!r:.200} is also called {rival!r:.200}", hole=False)
