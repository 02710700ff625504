"""Batches in the store. A batch is a list of ordinary jobs, and a count of them by status."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast, get_args

from redis import Redis
from redis.client import Pipeline

from motbounds.resources import Status
from worker import full, keys
from worker.collection import Collection
from worker.drafts import Draft
from worker.jobs import Jobs
from worker.records import BatchRecord

_STATUSES: tuple[Status, ...] = get_args(Status)
# Few, because a running job's progress starts the transaction again.
_STOPPED_AT_ONCE = 25


@dataclass(frozen=True)
class BatchState:
    record: BatchRecord
    counts: dict[Status, int]
    last_ended_at: str | None

    @property
    def id(self) -> str:
        return self.record.id

    @property
    def unfinished(self) -> int:
        return self.counts["queued"] + self.counts["running"]

    @property
    def ended(self) -> bool:
        return not self.unfinished


class Batches(Collection[BatchRecord]):
    noun, plural = "batch", "batches"
    record_type = BatchRecord

    def __init__(self, redis: Redis, owner: str | None, jobs: Jobs) -> None:
        super().__init__(redis, owner)
        self._jobs = jobs

    def submit(self, drafts: Sequence[Draft], fingerprint: str, idempotency_key: str | None = None) -> BatchRecord:
        """Stores every job or none, or returns the batch that this key already made."""
        record = BatchRecord(owner=self._owner, fingerprint=fingerprint, total=len(drafts))
        for draft in drafts:
            draft.record.batch, draft.record.queue = record.id, keys.BATCH_QUEUE
        entries = json.dumps([[draft.record.id, draft.record.label] for draft in drafts])

        def write(pipe: Pipeline) -> None:
            self._jobs.admit(pipe, drafts)
            pipe.hset(self.key(record.id), "entries", entries)
            self._save(pipe, record)
            self._list(pipe, record)

        return self._create(record, idempotency_key, write, *self._jobs.dataset_keys(drafts))

    def state(self, id: str) -> BatchState:
        fields = ["record", "last_ended_at", *_STATUSES]
        data, last_ended_at, *counts = cast(list[bytes | None], self._redis.hmget(self.key(id), fields))
        record = self._visible(data)
        if record is None:
            raise self._missing(id)
        by_status = {status: int(count or 0) for status, count in zip(_STATUSES, counts, strict=True)}
        return BatchState(record, by_status, last_ended_at.decode() if last_ended_at else None)

    def entries(self, id: str) -> list[tuple[str, str | None]]:
        """Each job's id and label, in the order of the requests."""
        return [(job_id, label) for job_id, label in json.loads(self._required_part(id, "entries"))]

    def in_use(self, id: str) -> bool:
        return not self.state(id).ended

    def cancel(self, id: str) -> None:
        self._stop_jobs(id, delete=False)

    def delete(self, id: str) -> None:
        """The jobs go first: if this is cut short, the batch is still there to delete again."""
        record = self.get(id)
        self._stop_jobs(id, delete=True)

        def write(pipe: Pipeline) -> None:
            self._unlist(pipe, record)
            pipe.unlink(self.key(id))

        full.write_anyway(self._redis, write)

    def _stop_jobs(self, id: str, *, delete: bool) -> None:
        # Last first, so that workers do not keep starting the jobs that are about to go.
        ids = [job_id for job_id, _ in reversed(self.entries(id))]
        for start in range(0, len(ids), _STOPPED_AT_ONCE):
            self._jobs.stop(ids[start : start + _STOPPED_AT_ONCE], delete=delete)
