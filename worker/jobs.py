"""Jobs in the store, and every change of their status.

The record is the truth about a job. RQ carries only a ticket, `(job id, attempt)`, to a worker. Each
change is one transaction, and a worker's write counts only while its attempt is the current one.
"""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast, get_args

from redis import Redis
from redis.client import Pipeline
from rq import Queue
from rq.serializers import JSONSerializer

from motbounds import MotboundsError, __version__
from motbounds.spec import BoundsRequest, Progress, SideName
from worker import keys
from worker.collection import Collection
from worker.datasets import Datasets
from worker.records import ANONYMOUS, JobRecord, Status, timestamp

MAX_DEATHS = 3
# Beyond the solver's own time limit: for reading datasets, checking hedges and storing the result.
_GRACE_SECONDS = 300
_FAILED_TICKET_SECONDS = 3600


class Ticket(NamedTuple):
    job_id: str
    attempt: int


class Jobs(Collection[JobRecord]):
    noun = "job"
    record_type = JobRecord

    def __init__(self, redis: Redis, datasets: Datasets) -> None:
        super().__init__(redis)
        self._datasets = datasets
        self._queues: dict[str, Queue] = {}

    def submit(self, request: BoundsRequest, idempotency_key: str | None = None) -> JobRecord:
        """Queues a new job, or returns the one that this key already made."""
        record = JobRecord(
            fingerprint=_fingerprint(request),
            idempotency_key=None if idempotency_key is None else _digest(idempotency_key),
            queue=keys.QUEUE,
            timeout=math.ceil(request.solver.time_limit) + _GRACE_SECONDS,
        )
        stored_request = request.model_dump_json()
        dataset_ids = list(request.datasets())
        claims = [keys.idempotency(record.owner, record.idempotency_key)] if record.idempotency_key else []

        def change(pipe: Pipeline) -> JobRecord:
            # The job itself exists if this ran before and only the store's reply was lost.
            earlier = self.find(record.id, pipe)
            if earlier is None and record.idempotency_key:
                earlier = self._made_by(record.idempotency_key, record.fingerprint, pipe)
            if earlier is not None:
                return earlier
            record.datasets = {id: self._datasets.get(id, pipe).sha256 for id in dataset_ids}
            pipe.multi()
            pipe.hset(self.key(record.id), "request", stored_request)
            pipe.zadd(keys.index(self.noun, record.owner), {record.id: 0})
            for claim in claims:
                pipe.set(claim, record.id)
            for id in dataset_ids:
                self._datasets.hold(pipe, id, record.id)
            self._enqueue(pipe, record, at_front=False)
            return record

        return self._atomically(change, self.key(record.id), *claims, *map(self._datasets.key, dataset_ids))

    def repeat_of(self, request: BoundsRequest, idempotency_key: str) -> JobRecord | None:
        """The job that this key made, if any. Refuses a key that was used for another request."""
        return self._made_by(_digest(idempotency_key), _fingerprint(request), self._redis)

    def request(self, id: str) -> bytes:
        """The request as JSON, with its defaults filled in."""
        return self._required_part(id, "request")

    def solution(self, id: str, side: str) -> bytes:
        return self._required_part(id, f"solution:{side}")

    def solutions(self, id: str) -> dict[SideName, bytes]:
        """Each side that the job solved. Empty if the job is gone."""
        found = {side: self._part(id, f"solution:{side}") for side in get_args(SideName)}
        return {side: data for side, data in found.items() if data is not None}

    def cancel(self, id: str) -> JobRecord:
        """Ends the job, unless it has ended. Its worker finds that it may no longer write, and stops."""

        def change(pipe: Pipeline) -> JobRecord:
            record = self.get(id, pipe)
            if not record.ended:
                pipe.multi()
                self._end(pipe, record, "cancelled")
            return record

        return self._atomically(change, self.key(id))

    def delete(self, id: str) -> None:
        def change(pipe: Pipeline) -> None:
            record = self.get(id, pipe)
            pipe.multi()
            if not record.ended:
                self._end(pipe, record, "cancelled")
            if record.idempotency_key:
                pipe.delete(keys.idempotency(record.owner, record.idempotency_key))
            pipe.zrem(keys.index(self.noun, record.owner), id)
            pipe.unlink(self.key(id))

        self._atomically(change, self.key(id))

    def start(self, ticket: Ticket) -> bool:
        """Whether the ticket was good. One worker at most gets True."""

        def change(pipe: Pipeline, record: JobRecord) -> None:
            record.status, record.started_at, record.version = "running", timestamp(), __version__
            record.progress = {"fraction": 0.0, "stage": "starting"}
            pipe.zrem(keys.QUEUED, record.id)
            pipe.zadd(keys.RUNNING, {record.id: 0})
            self._save(pipe, record)

        return self._if_current(ticket, "queued", change)

    def heartbeat(self, ticket: Ticket) -> bool:
        """Shows the reaper that the attempt lives. False tells its worker to stop."""
        return self._if_current(ticket, "running", lambda pipe, record: pipe.zincrby(keys.RUNNING, 1, record.id))

    def report(self, ticket: Ticket, progress: Progress) -> bool:
        def change(pipe: Pipeline, record: JobRecord) -> None:
            record.progress = progress.model_dump(mode="json")
            self._save(pipe, record)

        return self._if_current(ticket, "running", change)

    def succeed(self, ticket: Ticket, result: dict[str, Any], solutions: Mapping[str, bytes]) -> bool:
        def change(pipe: Pipeline, record: JobRecord) -> None:
            record.result, record.progress = result, {"fraction": 1.0, "stage": "done"}
            for side, solution in solutions.items():
                pipe.hset(self.key(record.id), mapping={f"solution:{side}": solution})
            self._end(pipe, record, "succeeded")

        return self._if_current(ticket, "running", change)

    def fail(self, ticket: Ticket, error: MotboundsError) -> bool:
        def change(pipe: Pipeline, record: JobRecord) -> None:
            record.error = error.problem()
            self._end(pipe, record, "failed")

        return self._if_current(ticket, "running", change)

    def give_back(self, ticket: Ticket, *, died: bool) -> bool:
        """Queues a running job again. One that keeps killing its workers fails instead."""

        def change(pipe: Pipeline, record: JobRecord) -> None:
            record.deaths += died
            if record.deaths < MAX_DEATHS:
                self._enqueue_again(pipe, record)
                return
            record.error = MotboundsError(
                "worker_lost",
                f"The process solving this job died {MAX_DEATHS} times, which often means that it ran out "
                "of memory. Check the workers' logs, then submit it again or make it smaller.",
            ).problem()
            self._end(pipe, record, "failed")

        return self._if_current(ticket, "running", change)

    def reissue(self, ticket: Ticket) -> bool:
        """Replaces the lost ticket of a queued job."""
        return self._if_current(ticket, "queued", self._enqueue_again)

    def is_in_queue(self, record: JobRecord) -> bool:
        return self._redis.lpos(self._queue(record).key, _ticket_id(record)) is not None

    def _if_current(self, ticket: Ticket, status: Status, change: Callable[[Pipeline, JobRecord], object]) -> bool:
        def guarded(pipe: Pipeline) -> bool:
            record = self.find(ticket.job_id, pipe)
            if record is None or (record.attempt, record.status) != (ticket.attempt, status):
                return False
            pipe.multi()
            change(pipe, record)
            return True

        return self._atomically(guarded, self.key(ticket.job_id))

    def _made_by(self, key_digest: str, fingerprint: str, via: Redis) -> JobRecord | None:
        id = cast(bytes | None, via.get(keys.idempotency(ANONYMOUS, key_digest)))
        record = None if id is None else self.find(id.decode(), via)
        if record is not None and record.fingerprint != fingerprint:
            raise MotboundsError(
                "idempotency_conflict",
                f"This Idempotency-Key made job {record.id} from another request. "
                "Send that request again, or use a new key for this one.",
                job=record.id,
            )
        return record

    def _enqueue_again(self, pipe: Pipeline, record: JobRecord) -> None:
        record.attempt += 1
        record.status, record.started_at = "queued", None
        record.progress = {"fraction": 0.0, "stage": "queued"}
        pipe.zrem(keys.RUNNING, record.id)
        self._enqueue(pipe, record, at_front=True)

    def _enqueue(self, pipe: Pipeline, record: JobRecord, *, at_front: bool) -> None:
        self._save(pipe, record)
        pipe.zadd(keys.QUEUED, {record.id: 0})
        self._queue(record).enqueue_call(
            "worker.tasks.run",
            args=(record.id, record.attempt),
            job_id=_ticket_id(record),
            timeout=record.timeout,
            result_ttl=0,
            failure_ttl=_FAILED_TICKET_SECONDS,
            at_front=at_front,
            pipeline=pipe,
        )

    def _end(self, pipe: Pipeline, record: JobRecord, status: Status) -> None:
        record.status, record.finished_at = status, timestamp()
        if status != "succeeded":
            record.progress = {**record.progress, "stage": status}
        self._save(pipe, record)
        pipe.zrem(keys.QUEUED, record.id)
        pipe.zrem(keys.RUNNING, record.id)
        for id in record.datasets:
            self._datasets.release(pipe, id, record.id)
        pipe.publish(keys.ENDED, record.id)

    def _save(self, pipe: Pipeline, record: JobRecord) -> None:
        pipe.hset(self.key(record.id), mapping={"record": record.to_bytes()})

    def _queue(self, record: JobRecord) -> Queue:
        # Kept, because a new Queue asks the store for its version.
        if record.queue not in self._queues:
            self._queues[record.queue] = Queue(record.queue, connection=self._redis, serializer=JSONSerializer)
        return self._queues[record.queue]


def _ticket_id(record: JobRecord) -> str:
    return f"{record.id}-{record.attempt}"


def _fingerprint(request: BoundsRequest) -> str:
    """Leaves defaults out, so that a field added by a later release does not change it."""
    return _digest(json.dumps(request.model_dump(mode="json", exclude_defaults=True), sort_keys=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
