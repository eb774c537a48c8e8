"""What becomes of a message whose time of recording its file contradicts.

Either that time is garbled, or the index or bound that contradicts it. A garbled time stands out
from those of the messages written before and after, and a sound one does not.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .storage import Lost, Message

NEAR = 10**8  # ns by which a time may be wrong and do no harm


class Doubted(NamedTuple):
    message: Message
    cause: str


Item = Message | Lost | Doubted


def settle(items: Iterable[Item]) -> Iterator[Message | Lost]:
    """Report each doubt, and keep its message if the time fits between its neighbours'."""
    before, held = 0, None
    for item in items:
        if len(item) == 3:  # a message; isinstance would slow the reading
            if held:
                yield from _judge(held, before, item[1])
                held = None
            before = item[1]
            yield item
        elif isinstance(item, Lost):
            if held and item.hole:
                yield from _judge(held, before, 0)
                held = None
            yield item
        else:
            if held:
                verdict = _judge(held, before, item.message[1])
                before = held.message[1] if held.message in verdict else before
                yield from verdict
            held = item
    if held:
        yield from _judge(held, before, 0)


def _judge(doubted: Doubted, before: int, after: int) -> list[Message | Lost]:
    """A neighbour's time is 0 if it is unknown."""
    known = [time for time in (before, after) if time]
    if known and min(known) - NEAR <= doubted.message[1] <= max(known) + NEAR:
        return [Lost(doubted.cause, hole=False), doubted.message]
    return [Lost(doubted.cause)]
