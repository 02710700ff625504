"""Finds jobs that no worker will finish, and queues them again."""

import logging
import time
from collections.abc import Iterator
from typing import NamedTuple, cast

from worker import keys
from worker.jobs import Ticket
from worker.store import Store

log = logging.getLogger(__name__)

SILENCE_SECONDS = 10.0
# A ticket is lost as it leaves the head of the queue, so only the oldest jobs need a look.
_OLDEST_QUEUED = 16


class _Sighting(NamedTuple):
    ticket: Ticket
    heartbeats: float | None  # None for a queued job whose ticket is not in the queue.


class Reaper:
    """Acts on a job that looks the same for `silence` seconds. Several may run at once.

    It times this itself, and starts again after an outage, in which no worker could be heard.
    """

    def __init__(self, store: Store, silence: float = SILENCE_SECONDS) -> None:
        self._store = store
        self._silence = silence
        self._since: dict[_Sighting, float] = {}

    def sweep(self) -> None:
        earlier, self._since = self._since, {}
        now = time.monotonic()
        self._since = {sighting: earlier.get(sighting, now) for sighting in self._look()}
        for sighting, since in self._since.items():
            if now - since >= self._silence and self._recover(sighting):
                log.warning("Job %s lost its worker on attempt %d", *sighting.ticket, extra=sighting.ticket.fields)

    def _recover(self, sighting: _Sighting) -> bool:
        if sighting.heartbeats is None:
            return self._store.jobs.reissue(sighting.ticket)
        return self._store.jobs.give_back(sighting.ticket, died=True)

    def _look(self) -> Iterator[_Sighting]:
        redis, jobs = self._store.redis, self._store.jobs
        running = cast(list[tuple[bytes, float]], redis.zrange(keys.RUNNING, 0, -1, withscores=True))
        for id, heartbeats in running:
            if record := jobs.find(id.decode()):
                yield _Sighting(Ticket(record.id, record.attempt), heartbeats)
        for queue in keys.QUEUES:
            oldest = cast(list[bytes], redis.zrange(keys.queued(queue), 0, _OLDEST_QUEUED - 1))
            for record in jobs.find_many(id.decode() for id in oldest):
                if record and not jobs.is_in_queue(record):
                    yield _Sighting(Ticket(record.id, record.attempt), None)
