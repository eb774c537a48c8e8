"""One subscription's queue: emptying it, and telling what it had no room for.

Where DDS does not say when a message arrived, as on Humble and with Cyclone DDS, a queue's messages
are spread over the time since the last poll, and may expire up to that much early. Where DDS does
not number them (Humble, or several publishers on Jazzy), a full queue counts as one lost message.
"""

from typing import Any, NamedTuple

from rclpy.qos import HistoryPolicy

CAPACITY = 5000  # Fast DDS holds no more, whatever the depth or the history


class Taken(NamedTuple):
    messages: list[bytes]
    receipts: list[int]
    """When DDS received each, in ns of the system clock; 0 if it does not say."""
    lost: int
    """How many the queue pushed out or refused. A full queue counts as 1 at least."""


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

    def take_all(self, count_losses: bool) -> Taken | None:
        take, message_type = self._handle.take_message, self._type
        found: list[Any] = []
        while len(found) < CAPACITY and (taken := take(message_type, True)):
            found.append(taken)
        if not found:
            return None
        messages, infos = [each[0] for each in found], [each[1] for each in found]
        self.heard, lost = True, 0
        if count_losses:
            # A queue that refused the newest shows the gap only with the next message. Gaps
            # beside no full queue are the network's, which best effort allows.
            full = len(messages) >= self._size
            if full or len(self._previous) >= self._size:
                lost = max(self._gaps(infos), int(full))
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
