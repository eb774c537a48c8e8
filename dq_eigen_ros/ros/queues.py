"""One subscription's queue: emptying it, and telling what it had no room for.

Where DDS does not say when a message arrived, as on Humble and with Cyclone DDS, a queue's messages
are spread over the time since the last poll, and may expire up to that much early. Where DDS does
not number them (Humble, or several publishers on Jazzy), a full queue counts as one lost message,
and what a stalled process has lost before the queue goes unnoticed.
"""

from typing import Any, NamedTuple

from rclpy.qos import HistoryPolicy

CAPACITY = 5000  # Fast DDS holds no more, whatever the depth or the history
# A queue or a socket that has refused the newest messages shows the gap only with the next one.
TAKES_TO_SHOW_A_GAP = 2


class Taken(NamedTuple):
    messages: list[bytes]
    receipts: list[int]
    """When DDS received each, in ns of the system clock; 0 if it does not say."""
    lost: int
    """How many there was no room for. A full queue counts as 1 at least."""


class Queue:
    def __init__(self, subscription: Any) -> None:
        self.subscription = subscription
        # Only the thread that reads it destroys it, so the handle needs no guard.
        self._handle, self._type = subscription.handle, subscription.msg_type
        self.heard = False
        self.qos = qos = subscription.qos_profile
        bounded = qos.history == HistoryPolicy.KEEP_LAST and qos.depth > 0
        self._size = min(qos.depth, CAPACITY) if bounded else CAPACITY
        self._previous: list[Any] = []  # rclpy's information on each message of the last batch
        self._doubted_takes = 0  # in how many of the next batches a gap is ours, not the network's

    def note_stall(self) -> None:
        """The process has not run for a while, so its sockets may have overflowed."""
        self._doubted_takes = TAKES_TO_SHOW_A_GAP

    def take_all(self) -> Taken | None:
        take, message_type = self._handle.take_message, self._type
        found: list[Any] = []
        while len(found) < CAPACITY and (taken := take(message_type, True)):
            found.append(taken)
        if not found:
            return None
        messages, infos = [each[0] for each in found], [each[1] for each in found]
        self.heard, lost = True, 0
        if is_full := len(messages) >= self._size:
            self._doubted_takes = TAKES_TO_SHOW_A_GAP
        if self._doubted_takes:  # Any other gap is the network's, which best effort allows.
            self._doubted_takes -= 1
            lost = max(self._gaps(infos), int(is_full))
        self._previous = infos
        return Taken(messages, [info.get("received_timestamp", 0) for info in infos], lost)

    def _gaps(self, infos: list[Any]) -> int:
        """By the publishers' sequence numbers. Humble has none, and Jazzy does not say whose."""
        last: dict[bytes, int] = {}
        gaps = 0
        for k, info in enumerate(self._previous + infos):
            number, sender = info.get("publication_sequence_number"), info.get("publisher_gid")
            if number is None or not (sender or k or self.subscription.get_publisher_count() == 1):
                return 0
            key = sender["data"] if sender else b""
            if k >= len(self._previous):
                gaps += max(number - last.get(key, number) - 1, 0)
            last[key] = number
        return gaps
