"""Everything that the API and the workers share."""

from redis import Redis

from worker.batches import Batches
from worker.datasets import Datasets
from worker.jobs import Jobs
from worker.roster import Roster


class Store:
    """Its methods block, may be called from any thread, and raise `redis.RedisError` in an outage.

    With an `owner`, it shows and makes that owner's records only.
    """

    def __init__(self, redis: Redis, owner: str | None = None, max_queued: int | None = None) -> None:
        self.redis = redis
        self.datasets = Datasets(redis, owner)
        self.jobs = Jobs(redis, owner, self.datasets, max_queued)
        self.batches = Batches(redis, owner, self.jobs)
        self.workers = Roster(redis)
