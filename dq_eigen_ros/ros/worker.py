"""The one thread that runs the pipeline."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor


class Worker:
    """It does its jobs in the order in which they were queued. One other thread queues them."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error, self._pool = on_error, ThreadPoolExecutor(1)
        self._jobs: deque[tuple[float, Future[None]]] = deque()  # each with when it was queued

    def queue(self, job: Callable[..., object], *arguments: object) -> Future[None]:
        self._forget_finished()
        future = self._pool.submit(self._run, job, *arguments)
        self._jobs.append((time.monotonic(), future))
        return future

    @property
    def behind(self) -> float:
        """For how long the oldest unfinished job has been queued, in s. It is 0 with none."""
        self._forget_finished()
        return time.monotonic() - self._jobs[0][0] if self._jobs else 0.0

    def stop(self) -> None:
        """Wait for the job that is running, and drop the others."""
        self._pool.shutdown(cancel_futures=True)

    def _forget_finished(self) -> None:
        while self._jobs and self._jobs[0][1].done():
            self._jobs.popleft()

    def _run(self, job: Callable[..., object], *arguments: object) -> None:
        try:
            job(*arguments)
        except Exception as error:
            self._on_error(error)
