"""Tells waiting requests that their job has ended. One subscription serves them all."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError

from worker import keys
from worker.connection import connect_async


class Endings:
    """A notice can be missed in an outage, so a waiter also looks at its job from time to time."""

    def __init__(self, redis_url: str) -> None:
        self._redis_url = redis_url
        self._waiters: dict[str, set[asyncio.Event]] = {}
        self.closed = False

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        events = self._waiters.setdefault(job_id, set())
        events.add(event)
        try:
            yield event
        finally:
            events.remove(event)
            if not events:
                del self._waiters[job_id]

    def close(self) -> None:
        """Lets every waiter go, so that none holds up a shutdown."""
        self.closed = True
        for job_id in self._waiters:
            self._wake(job_id)

    async def listen(self) -> None:
        while not self.closed:
            with suppress(RedisError, OSError):
                async with connect_async(self._redis_url) as client, client.pubsub() as subscription:
                    await subscription.subscribe(keys.ENDED)
                    while not self.closed:
                        message = await subscription.get_message(ignore_subscribe_messages=True, timeout=1)
                        if message is not None:
                            self._wake(message["data"].decode(errors="replace"))
            await asyncio.sleep(0.5)

    def _wake(self, job_id: str) -> None:
        for event in self._waiters.get(job_id, ()):
            event.set()
