"""What the routes share."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Request
from redis import RedisError

from app.endings import Endings
from worker.connection import connect
from worker.records import JobRecord
from worker.store import Store

T = TypeVar("T")

_LOOK_SECONDS = 1.0


class Service:
    def __init__(self, redis_url: str) -> None:
        self.store = Store(connect(redis_url))
        self.endings = Endings(redis_url)
        # Apart from the threads that answer polls, and few, which bounds the memory that parsing takes.
        self._computing = CapacityLimiter(4)
        self._reading = CapacityLimiter(2)

    async def compute(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self._computing)

    async def read_file(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self._reading)

    async def wait(self, job: JobRecord, seconds: float, request: Request) -> JobRecord:
        """The job once it has ended, or as last seen when time runs out. An outage does not end the wait."""
        if job.ended or not seconds:
            return job
        deadline = time.monotonic() + seconds
        with self.endings.watch(job.id) as ended:
            while True:
                ended.clear()
                with suppress(RedisError):
                    job = await to_thread.run_sync(self.store.jobs.get, job.id)
                left = deadline - time.monotonic()
                if job.ended or left <= 0 or self.endings.closed or await request.is_disconnected():
                    return job
                with suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), min(left, _LOOK_SECONDS))


async def _service(request: Request) -> Service:
    return request.app.state.service


Shared = Annotated[Service, Depends(_service)]
