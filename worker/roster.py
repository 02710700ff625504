"""Which workers are alive. Times are the store's, so that machines' clocks need not agree."""

from redis import Redis
from redis.client import Pipeline

from worker import full, keys

_SILENCE_SECONDS = 5


class Roster:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def sign_in(self, name: str) -> None:
        now = self._now()

        def write(pipe: Pipeline) -> None:
            pipe.zadd(keys.WORKERS, {name: now})
            pipe.zremrangebyscore(keys.WORKERS, "-inf", now - 2 * _SILENCE_SECONDS)

        full.write_anyway(self._redis, write)

    def sign_out(self, name: str) -> None:
        self._redis.zrem(keys.WORKERS, name)

    def clear(self) -> None:
        self._redis.delete(keys.WORKERS)

    def count(self) -> int:
        return self._redis.zcount(keys.WORKERS, self._now() - _SILENCE_SECONDS, "+inf")

    def _now(self) -> float:
        seconds, microseconds = self._redis.time()
        return seconds + microseconds / 1e6
