"""Uploaded files in the store: the bytes as they came, and the table that was read from them."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

from redis.client import Pipeline

from motbounds.tables import Table
from worker import keys
from worker.collection import Collection
from worker.records import DatasetRecord, digest

# Deleting a dataset hides its record. Its data goes once no unfinished job holds it.
_DROP_IF_UNUSED = """
if redis.call('HEXISTS', KEYS[1], 'record') == 0 and redis.call('EXISTS', KEYS[2]) == 0 then
    redis.call('UNLINK', KEYS[1])
    redis.call('ZREM', KEYS[3], ARGV[1])
end
"""


class Datasets(Collection[DatasetRecord]):
    noun, plural = "dataset", "datasets"
    record_type = DatasetRecord

    def add(
        self,
        original: bytes,
        table: Table,
        filename: str | None,
        options: dict[str, Any],
        idempotency_key: str | None = None,
    ) -> DatasetRecord:
        sha256 = hashlib.sha256(original).hexdigest()
        record = DatasetRecord(
            owner=self._owner,
            fingerprint=digest(json.dumps([sha256, options], sort_keys=True)),
            filename=filename,
            sha256=sha256,
            size=len(original),
            options=options,
            rows=table.rows,
            columns=list(table.columns),
            warnings=list(table.warnings),
            summary=table.summary(),
        )

        def write(pipe: Pipeline) -> None:
            pipe.multi()
            pipe.hset(self.key(record.id), mapping={"original": original})
            pipe.hset(self.key(record.id), mapping={"table": table.to_bytes()})
            self._save(pipe, record)
            self._list(pipe, record)
            self.touch(pipe, record.id)

        return self._create(record, idempotency_key, write)

    def tables(self, ids: Iterable[str]) -> dict[str, Table]:
        """The table of each id. A worker also gets those deleted while a job holds them."""
        return {id: Table.from_bytes(self._required_part(id, "table")) for id in ids}

    def delete(self, id: str) -> None:
        def change(pipe: Pipeline) -> None:
            record = self.get(id, pipe)
            pipe.multi()
            # A waiting job may yet need the file's name and read options.
            pipe.hset(self.key(id), mapping={"deleted_record": record.to_bytes()})
            pipe.hdel(self.key(id), "record")
            self._unlist(pipe, record)
            self._drop_if_unused(pipe, id)

        self._atomically(change, self.key(id))

    def in_use(self, id: str) -> bool:
        return bool(self._redis.exists(keys.holders(id)))

    def hold(self, pipe: Pipeline, id: str, job_id: str) -> None:
        pipe.sadd(keys.holders(id), job_id)

    def release(self, pipe: Pipeline, id: str, job_id: str) -> None:
        pipe.srem(keys.holders(id), job_id)
        self.touch(pipe, id)
        self._drop_if_unused(pipe, id)

    def _drop_if_unused(self, pipe: Pipeline, id: str) -> None:
        pipe.eval(_DROP_IF_UNUSED, 3, self.key(id), keys.holders(id), keys.idle(self.noun), id)
