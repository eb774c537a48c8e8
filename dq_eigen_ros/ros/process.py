"""Running a node as a process: start-up errors, signals and shutdown."""

import gc
import importlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

COLLECTION_PERIOD = 20.0  # s


class Finished(Exception):
    """Raised in a callback to end the process with 0."""


def _on_signals(handler: Callable[[int, Any], None] | int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def run(module: str, class_name: str) -> int:
    """Spin a node of this package until Ctrl-C. It is named, so that Ctrl-C covers the imports."""
    # A KeyboardInterrupt in the middle of an import or a compilation would not be quiet.
    _on_signals(lambda *_: os._exit(0))
    # Idle BLAS threads spin, on cores that the controller beside us needs.
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    import rclpy
    from rclpy.exceptions import ParameterException
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    node_type = getattr(importlib.import_module(f"{__package__}.{module}"), class_name)
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = node_type()
    except (ValueError, RuntimeError, ParameterException) as error:
        print(f"{os.path.basename(sys.argv[0])}: {error}", file=sys.stderr)
        return 2

    gc.freeze()  # a full collection would walk all of SciPy, and delay a report
    gc.set_threshold(3000)  # over what one batch of messages makes, and frees by itself
    # The context stays valid after a signal, so a node can say goodbye.
    signals: list[int] = []
    _on_signals(lambda number, _: signals.append(number))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    collected = time.monotonic()
    while rclpy.ok() and not signals:
        # Python would put off a full collection for hours, since it counts the frozen objects too.
        if time.monotonic() > collected + COLLECTION_PERIOD:
            gc.collect()
            collected = time.monotonic()
        try:
            executor.spin_once(timeout_sec=0.5)
        except Finished:
            break
        except Exception as error:  # rclpy's own callbacks raise too, as on a negative /clock
            node.get_logger().error(f"{type(error).__name__}: {error}", throttle_duration_sec=5.0)
    _on_signals(signal.SIG_IGN)
    executor.shutdown()
    node.destroy_node()
    rclpy.try_shutdown()
    if threading.active_count() > 1:  # one that loads or solves is not waited for, nor torn down
        sys.stdout.flush()
        os._exit(0)
    return 0
