"""Runs the two sides on a thread each, against one clock."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from threadpoolctl import threadpool_limits

from motbounds.solvers.clock import Clock
from motbounds.solvers.lattice.threads import cores

Found = TypeVar("Found")


class Crew:
    """Only the caller's thread tells of progress, and so only it can be cancelled."""

    def __init__(self, clock: Clock, share: float) -> None:
        self.share = share  # Of the time limit.
        self._clock, self._stop = clock, threading.Event()

    @property
    def seconds_left(self) -> float:
        return self.share * self._clock.limit - self._clock.seconds

    def is_late(self, reserve: float = 0.0) -> bool:
        if self._stop.is_set():
            raise InterruptedError
        return self.seconds_left <= reserve

    def run(self, jobs: Iterable[Callable[[], Found]]) -> list[Found]:
        with (
            threadpool_limits(1),
            ThreadPoolExecutor(min(cores(), 2)) as pool,
        ):
            running = [pool.submit(job) for job in jobs]
            try:
                while True:
                    done, waiting = wait(running, 0.1, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    if not waiting:
                        return [future.result() for future in running]
                    self._clock.past_deadline()
            except BaseException:
                self._stop.set()
                raise
