"""Counts of what has happened to jobs. They are in the store, so they cover every worker and survive restarts."""

import bisect
from datetime import datetime
from typing import NamedTuple, cast

from redis import Redis
from redis.client import Pipeline

from worker import keys
from worker.records import JobRecord

BUCKET_SECONDS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, float("inf"))


class Totals(NamedTuple):
    ended: dict[tuple[str, str], int]  # By kind and status.
    deaths: int
    runs: list[int]  # Of jobs that ended, how many ran for up to each of BUCKET_SECONDS and over the one before.
    run_seconds: float


def count_end(pipe: Pipeline, record: JobRecord) -> None:
    pipe.hincrby(keys.TOTALS, f"ended:{record.kind}:{record.status}", 1)
    if record.started_at and record.finished_at:
        taken = datetime.fromisoformat(record.finished_at) - datetime.fromisoformat(record.started_at)
        seconds = max(taken.total_seconds(), 0.0)
        pipe.hincrby(keys.TOTALS, f"runs:{BUCKET_SECONDS[bisect.bisect_left(BUCKET_SECONDS, seconds)]}", 1)
        pipe.hincrby(keys.TOTALS, "run_milliseconds", round(1000 * seconds))


def count_death(pipe: Pipeline) -> None:
    pipe.hincrby(keys.TOTALS, "deaths", 1)


def read(redis: Redis) -> Totals:
    stored = cast(dict[bytes, bytes], redis.hgetall(keys.TOTALS))
    counts = {name.decode(): int(count) for name, count in stored.items()}
    ended = [(name.split(":"), count) for name, count in counts.items() if name.startswith("ended:")]
    return Totals(
        ended={(kind, status): count for (_, kind, status), count in ended},
        deaths=counts.get("deaths", 0),
        runs=[counts.get(f"runs:{bound}", 0) for bound in BUCKET_SECONDS],
        run_seconds=counts.get("run_milliseconds", 0) / 1000,
    )
