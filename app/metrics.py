"""Prometheus metrics: of this process's requests, and of the jobs in the store."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from redis import RedisError

from worker import keys, totals
from worker.store import Store


class Metrics:
    def __init__(self, store: Store) -> None:
        self._registry = registry = CollectorRegistry()
        self._requests = Counter("motbounds_http_requests", "Requests.", ["route", "status"], registry=registry)
        self._seconds = Histogram(
            "motbounds_http_request_seconds", "Time to answer, with any wait.", ["route"], registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(_StoreCollector(store))

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _StoreCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> list[Metric]:
        try:
            found = list(self._read())
        except RedisError:
            found = []
        return [GaugeMetricFamily("motbounds_store_up", "Whether the store answered.", int(bool(found))), *found]

    def _read(self) -> Iterator[Metric]:
        redis = self._store.redis
        yield GaugeMetricFamily("motbounds_workers", "Workers heard from lately.", self._store.workers.count())
        yield GaugeMetricFamily("motbounds_jobs_running", "Jobs running.", redis.zcard(keys.RUNNING))
        queued = GaugeMetricFamily("motbounds_jobs_queued", "Jobs waiting.", labels=["queue"])
        for name, queue in (("single", keys.QUEUE), ("batch", keys.BATCH_QUEUE)):
            queued.add_metric([name], redis.zcard(keys.queued(queue)))
        yield queued

        counts = totals.read(redis)
        ended = CounterMetricFamily("motbounds_jobs_ended", "Jobs that ended.", labels=["kind", "status"])
        zeros = {("bounds", status): 0 for status in ("succeeded", "failed", "cancelled")}
        for labels, count in (zeros | counts.ended).items():
            ended.add_metric(labels, count)
        yield ended
        yield CounterMetricFamily("motbounds_attempts_lost", "Attempts whose process died.", counts.deaths)
        buckets = list(zip(map(floatToGoString, totals.BUCKET_SECONDS), accumulate(counts.runs), strict=True))
        yield HistogramMetricFamily(
            "motbounds_job_seconds", "From a job's start to its end.", buckets, counts.run_seconds
        )
