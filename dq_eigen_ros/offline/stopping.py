"""Stopping a command on Ctrl-C, `kill` or a closed terminal, so that no scratch file stays.

The signal becomes an exception, which unwinds the command. Python raises it wherever the program
happens to be, and some places discard it. NumPy does so while it looks up the attributes of an
operand, and Python itself does in a finaliser. So it is raised again until the command has ended.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# s between the attempts to stop. It is too short for a user to notice that one was discarded.
RETRY_PERIOD = 0.05


def _exception(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Within it, Ctrl-C raises `KeyboardInterrupt`, and SIGTERM and SIGHUP raise `SystemExit`.

    A signal that is ignored, as under `nohup`, or that a calling program handles, is left alone.
    """
    received: list[int] = []
    former_handlers: dict[int, Any] = {}
    callers_error = sys.exc_info()[1]

    def stop(number: int, _: object) -> None:
        if not received:
            received.append(number)
            former_handlers[signal.SIGALRM] = signal.signal(signal.SIGALRM, retry)
            signal.setitimer(signal.ITIMER_REAL, RETRY_PERIOD, RETRY_PERIOD)
        raise _exception(number)

    def retry(*_: object) -> None:
        is_cleaning_up = sys.exc_info()[1] is not callers_error
        if not is_cleaning_up:
            raise _exception(received[0])

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                former_handlers[number] = signal.signal(number, stop)
    try:
        yield
    finally:
        if received:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for taken, handler in former_handlers.items():
            signal.signal(taken, handler)
        if received:  # The command may have ended before a retry, or with another exception.
            raise _exception(received[0])
