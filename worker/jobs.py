"""Jobs in the store, and every change of their status.

The record is the truth about a job. RQ carries only a ticket, `(job id, attempt)`, to a worker. Each
change is one transaction, and a worker's write counts only while its attempt is the current one.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

from redis import Redis
from redis.client import Pipeline
from rq import Queue
from rq.job import Job
from rq.serializers import JSONSerializer

from motbounds import MotboundsError, __version__
from motbounds.resources import Status
from motbounds.spec import Progress, SideName
from worker import keys, totals
from worker.collection import Collection
from worker.datasets import Datasets
from worker.drafts import Draft
from worker.records import JobRecord, timestamp

# Enough that, on a night when one attempt in ten loses its worker, an innocent job is not given up.
MAX_DEATHS = 5
_FAILED_TICKET_SECONDS = 3600


class Ticket(NamedTuple):
    job_id: str
    attempt: int

    @property
    def fields(self) -> dict[str, Any]:
        """The `extra` of a line of the log."""
        return self._asdict()


class Jobs(Collection[JobRecord]):
    noun, plural = "job", "jobs"
    record_type = JobRecord

    def __init__(self, redis: Redis, owner: str | None, datasets: Datasets, max_queued: int | None) -> None:
        super().__init__(redis, owner)
        self._datasets = datasets
        self._max_queued = max_queued
        self._queues: dict[str, Queue] = {}

    def submit(self, draft: Draft, idempotency_key: str | None = None) -> JobRecord:
        """Queues a new job, or returns the one that this key already made."""
        draft.record.owner = self._owner
        return self._create(
            draft.record, idempotency_key, lambda pipe: self.admit(pipe, [draft]), *self.dataset_keys([draft])
        )

    def admit(self, pipe: Pipeline, drafts: Sequence[Draft]) -> None:
        """Adds jobs of one queue, in a transaction that watches their `dataset_keys` and is still reading."""
        self._require_room(pipe, drafts[0].record.queue, sum(draft.request is not None for draft in drafts))
        hashes = {id: self._datasets.get(id, pipe).sha256 for id in _dataset_ids(drafts)}
        pipe.multi()
        for record, request in drafts:
            record.owner, record.status = self._owner, "queued"
            record.datasets = {id: hashes[id] for id in record.datasets}
            self._list(pipe, record)
            self._count(pipe, record, 1)
            if request is None:
                self._end(pipe, record, "failed")
                continue
            pipe.hset(self.key(record.id), "request", request)
            for id in record.datasets:
                self._datasets.hold(pipe, id, record.id)
            self._enqueue(pipe, record, at_front=False)

    def dataset_keys(self, drafts: Sequence[Draft]) -> list[str]:
        return [self._datasets.key(id) for id in _dataset_ids(drafts)]

    def in_use(self, id: str) -> bool:
        return not self.get(id).ended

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
        self.stop([id])
        return self.get(id)

    def delete(self, id: str) -> None:
        self.get(id)
        self.stop([id], delete=True)

    def stop(self, ids: Sequence[str], *, delete: bool = False) -> None:
        """Cancels, and may delete, those of the jobs that exist, in one transaction."""

        def change(pipe: Pipeline) -> None:
            records = self.find_many(ids)
            pipe.multi()
            for record in filter(None, records):
                if record.status == "queued":
                    # Its ticket would hold memory until a worker took it, and no worker takes one from a full store.
                    pipe.unlink(Job.key_for(_ticket_id(record)))
                if not record.ended:
                    self._end(pipe, record, "cancelled")
                if delete:
                    self._unlist(pipe, record)
                    pipe.unlink(self.key(record.id))

        self._atomically(change, *map(self.key, ids))

    def start(self, ticket: Ticket, device: str = "auto") -> bool:
        """Whether the ticket was good. One worker at most gets True."""

        def change(pipe: Pipeline, record: JobRecord) -> None:
            self._move(pipe, record, "running")
            record.started_at, record.version, record.device = timestamp(), __version__, device
            record.progress = {"fraction": 0.0, "stage": "starting"}
            pipe.zrem(keys.queued(record.queue), record.id)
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

    def succeed(
        self,
        ticket: Ticket,
        result: dict[str, Any],
        solutions: Mapping[str, bytes],
        stages: Sequence[tuple[float, str]] = (),
    ) -> bool:
        def change(pipe: Pipeline, record: JobRecord) -> None:
            record.result, record.progress = result, {"fraction": 1.0, "stage": "done"}
            record.device, record.stages = result.get("device", record.device), list(stages)
            record.warnings = list(dict.fromkeys([*record.warnings, *result.get("warnings", ())]))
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
            if died:
                record.deaths += 1
                totals.count_death(pipe)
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

    def _require_room(self, pipe: Pipeline, queue: str, count: int) -> None:
        limit = self._max_queued
        if limit is None:
            return
        if count > limit:
            detail = f"The batch has {count:,} jobs, and the queue holds {limit:,}. Split the batch."
            raise MotboundsError("too_large", detail, "/requests", limit=limit)
        # Not watched: each worker that took a job would start this transaction again.
        waiting = pipe.zcard(keys.queued(queue))
        if waiting + count > limit:
            raise MotboundsError(
                "queue_full",
                f"The queue holds {limit:,} jobs: {waiting:,} are waiting, and this would add {count:,}. "
                "Try again once some have run, or add workers.",
                limit=limit,
            )

    def _move(self, pipe: Pipeline, record: JobRecord, status: Status) -> None:
        self._count(pipe, record, -1)
        record.status = status
        self._count(pipe, record, 1)

    def _count(self, pipe: Pipeline, record: JobRecord, change: int) -> None:
        if record.batch:
            pipe.hincrby(keys.item("batch", record.batch), record.status, change)

    def _enqueue_again(self, pipe: Pipeline, record: JobRecord) -> None:
        record.attempt += 1
        self._move(pipe, record, "queued")
        record.started_at = None
        record.progress = {"fraction": 0.0, "stage": "queued"}
        pipe.zrem(keys.RUNNING, record.id)
        self._enqueue(pipe, record, at_front=True)

    def _enqueue(self, pipe: Pipeline, record: JobRecord, *, at_front: bool) -> None:
        self._save(pipe, record)
        pipe.zadd(keys.queued(record.queue), {record.id: 0})
        self._queue(record).enqueue_call(
            "worker.tasks.run",  # Part of the stored format. Workers do not look it up.
            args=(record.id, record.attempt),
            job_id=_ticket_id(record),
            timeout=record.timeout,
            result_ttl=0,
            failure_ttl=_FAILED_TICKET_SECONDS,
            at_front=at_front,
            pipeline=pipe,
        )

    def _end(self, pipe: Pipeline, record: JobRecord, status: Status) -> None:
        self._move(pipe, record, status)
        record.finished_at = timestamp()
        if status != "succeeded":
            record.progress = {**record.progress, "stage": status}
        self._save(pipe, record)
        pipe.zrem(keys.queued(record.queue), record.id)
        pipe.zrem(keys.RUNNING, record.id)
        for id in record.datasets:
            self._datasets.release(pipe, id, record.id)
        self.touch(pipe, record.id)
        totals.count_end(pipe, record)
        pipe.publish(keys.ENDED, record.id)
        if record.batch:
            pipe.hset(keys.item("batch", record.batch), "last_ended_at", record.finished_at)
            pipe.zadd(keys.idle("batch"), {record.batch: time.time()})
            pipe.publish(keys.ENDED, record.batch)

    def _queue(self, record: JobRecord) -> Queue:
        # Kept, because a new Queue asks the store for its version.
        if record.queue not in self._queues:
            self._queues[record.queue] = Queue(record.queue, connection=self._redis, serializer=JSONSerializer)
        return self._queues[record.queue]


def _ticket_id(record: JobRecord) -> str:
    return f"{record.id}-{record.attempt}"


def _dataset_ids(drafts: Sequence[Draft]) -> set[str]:
    return {id for draft in drafts for id in draft.record.datasets}
