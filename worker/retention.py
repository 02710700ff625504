"""Removes what has been idle for longer than the retention."""

import logging
import time
from functools import partial
from typing import cast

from motbounds import MotboundsError
from worker import full, keys
from worker.store import Store

log = logging.getLogger(__name__)

_MOST_IN_ONE_SWEEP = 200


def expire(store: Store, seconds: float) -> None:
    """A job is idle once it has ended; a batch or a dataset, once the last of its jobs has."""
    for collection in (store.jobs, store.batches, store.datasets):
        idle = keys.idle(collection.noun)
        due = store.redis.zrangebyscore(idle, "-inf", time.time() - seconds, 0, _MOST_IN_ONE_SWEEP)
        for id in (entry.decode() for entry in cast(list[bytes], due)):
            touch = partial(collection.touch, id=id)
            try:
                if collection.in_use(id):
                    full.write_anyway(store.redis, touch)
                else:
                    collection.delete(id)
                    log.info("The %s %s expired", collection.noun, id, extra={f"{collection.noun}_id": id})
            except MotboundsError as error:
                if error.code == "not_found":
                    store.redis.zrem(idle, id)
                else:
                    full.write_anyway(store.redis, touch)  # A later release wrote it, and may remove it.
