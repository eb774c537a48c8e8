"""The whole spectrum of a large fleet, worked out at its own pace.

It runs in its own thread, for at most half of the time, and only for a subscriber.
"""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from std_msgs.msg import Header

from ..formation import Report
from ..formation.conclusion import Conclusion
from ..formation.spectrum.eigenvalues import merge


class SpectrumFollower:
    """Takes the newest conclusion whenever it is free, and rests for as long as it has worked."""

    def __init__(
        self, publish: Callable[[Report, Header], None], warn: Callable[[str], object]
    ) -> None:
        self._publish, self._warn = publish, warn
        self._newest: queue.Queue[tuple[Conclusion, Header]] = queue.Queue(1)
        threading.Thread(target=self._run, daemon=True).start()

    def offer(self, conclusion: Conclusion, header: Header) -> None:
        self.withdraw()
        with suppress(queue.Full):
            self._newest.put_nowait((conclusion, header))

    def withdraw(self) -> None:
        with suppress(queue.Empty):
            self._newest.get_nowait()

    def _run(self) -> None:
        while True:
            conclusion, header = self._newest.get()
            start = time.monotonic()
            try:
                self._publish(
                    replace(conclusion.brief, eigenvalues=merge(conclusion.spectra)), header
                )
            except Exception as error:
                self._warn(f"The whole spectrum failed: {type(error).__name__}: {error}")
            time.sleep(time.monotonic() - start)
