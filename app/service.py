"""What the routes share."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Protocol, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Request
from redis import RedisError

from app.access import Keyring
from app.endings import Endings
from app.metrics import Metrics
from app.settings import Settings
from worker.connection import connect
from worker.store import Store


class Ending(Protocol):
    """A job or a batch."""

    @property
    def id(self) -> str: ...

    @property
    def ended(self) -> bool: ...


T = TypeVar("T")
E = TypeVar("E", bound=Ending)

_LOOK_SECONDS = 1.0


class Service:
    def __init__(self, redis_url: str, settings: Settings) -> None:
        redis = connect(redis_url)
        self.settings = settings
        self.keyring = Keyring(settings.api_keys)
        # Routes see one owner's records, through `Owned`. This one sees all.
        self.store = Store(redis)
        self.stores = {owner: Store(redis, owner, settings.max_queued) for owner in self.keyring.owners}
        self.endings = Endings(redis_url)
        self.metrics = Metrics(self.store)
        # Apart from the threads that answer polls, and few, which bounds the memory that parsing takes.
        self._computing = CapacityLimiter(4)
        self._reading = CapacityLimiter(2)
        self._batching = CapacityLimiter(2)

    async def run_batch(self, work: Callable[[], T]) -> T:
        """For work on every job of a batch, which takes seconds and must not hold up single requests."""
        return await to_thread.run_sync(work, limiter=self._batching)

    async def compute(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self._computing)

    async def read_file(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self._reading)

    async def wait(self, job: E, read: Callable[[str], E], seconds: float, request: Request) -> E:
        """The job or batch once it has ended, or as last seen when time runs out. An outage does not end the wait."""
        if job.ended or not seconds:
            return job
        deadline = time.monotonic() + seconds
        with self.endings.watch(job.id) as ended:
            while True:
                ended.clear()
                with suppress(RedisError):
                    job = await to_thread.run_sync(read, job.id)
                left = deadline - time.monotonic()
                if job.ended or left <= 0 or self.endings.closed or await request.is_disconnected():
                    return job
                with suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), min(left, _LOOK_SECONDS))


async def _service(request: Request) -> Service:
    return request.app.state.service


async def _store(request: Request) -> Store:
    return request.app.state.service.stores[request.state.owner]


Shared = Annotated[Service, Depends(_service)]
Owned = Annotated[Store, Depends(_store)]
