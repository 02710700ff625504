"""Everything that the API and the workers share."""

from redis import Redis

from worker.datasets import Datasets
from worker.jobs import Jobs
from worker.roster import Roster


class Store:
    """Its methods block, may be called from any thread, and raise `redis.RedisError` in an outage."""

    def __init__(self, redis: Redis) -> None:
        self.redis = redis
        self.datasets = Datasets(redis)
        self.jobs = Jobs(redis, self.datasets)
        self.workers = Roster(redis)
