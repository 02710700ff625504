"""What records of every kind share: an owner, a place in a list, an idempotency key and a retention."""

import time
from collections.abc import Callable, Iterable
from typing import ClassVar, Generic, TypeVar, cast

from redis import Redis, RedisError, WatchError
from redis.client import Pipeline

from motbounds import MotboundsError
from motbounds.spec.base import shown
from worker import full, keys
from worker.records import ANONYMOUS, Record, digest, is_id

R = TypeVar("R", bound=Record)
T = TypeVar("T")


class Collection(Generic[R]):
    """With an `owner`, other owners' records do not exist. Workers have none, and see every record."""

    noun: ClassVar[str]
    plural: ClassVar[str]
    record_type: type[R]

    def __init__(self, redis: Redis, owner: str | None) -> None:
        self._redis = redis
        self._sees_all = owner is None
        self._owner = owner or ANONYMOUS

    def find(self, id: str, via: Redis | None = None) -> R | None:
        """The record, if there is one. Inside a transaction, read `via` its pipeline."""
        return self._visible(self._part(id, "record", via))

    def get(self, id: str, via: Redis | None = None) -> R:
        record = self.find(id, via)
        if record is None:
            raise self._missing(id)
        return record

    def find_many(self, ids: Iterable[str]) -> list[R | None]:
        with self._redis.pipeline(transaction=False) as pipe:
            for id in ids:
                pipe.hget(self.key(id), "record")
            return [self._visible(data) for data in pipe.execute()]

    def page(self, limit: int, cursor: str | None = None) -> tuple[list[R], str | None]:
        """Up to `limit` records older than `cursor`, newest first, and the cursor of the next page."""
        newest = "+" if cursor is None else f"({cursor}"
        found = self._redis.zrevrangebylex(keys.index(self.noun, self._owner), newest, "-", 0, limit + 1)
        ids = [id.decode() for id in cast(list[bytes], found)]
        records = [record for record in self.find_many(ids[:limit]) if record is not None]
        return records, ids[limit - 1] if len(ids) > limit else None

    def repeat_of(self, idempotency_key: str | None, fingerprint: str, via: Redis | None = None) -> R | None:
        """The record that this key made, if any. Refuses a key that was used for another request."""
        if idempotency_key is None:
            return None
        claim = keys.idempotency(self.noun, self._owner, digest(idempotency_key))
        id = cast(bytes | None, (self._redis if via is None else via).get(claim))
        record = None if id is None else self.find(id.decode(), via)
        if record is not None and record.fingerprint != fingerprint:
            raise MotboundsError(
                "idempotency_conflict",
                f"This Idempotency-Key made {self.noun} {record.id} from another request. "
                "Send that request again, or use a new key for this one.",
                "",
                **{self.noun: record.id},
            )
        return record

    def touch(self, pipe: Redis, id: str) -> None:
        """Counts the record's retention from now."""
        pipe.zadd(keys.idle(self.noun), {id: time.time()})

    def key(self, id: str) -> str:
        return keys.item(self.noun, id)

    def _create(self, record: R, idempotency_key: str | None, write: Callable[[Pipeline], None], *watched: str) -> R:
        """Stores a new record, or returns the one that the key made. `write` reads, calls `multi` and writes."""
        record.idempotency_key = None if idempotency_key is None else digest(idempotency_key)

        def change(pipe: Pipeline) -> R:
            # The record itself exists if this ran before and only the store's reply was lost.
            earlier = self.find(record.id, pipe) or self.repeat_of(idempotency_key, record.fingerprint, pipe)
            if earlier is not None:
                return earlier
            write(pipe)
            for claim in self._claims(record):
                pipe.set(claim, record.id)
            return record

        return self._if_room(change, self.key(record.id), *self._claims(record), *watched)

    def _claims(self, record: R) -> list[str]:
        return [keys.idempotency(self.noun, record.owner, record.idempotency_key)] if record.idempotency_key else []

    def _save(self, pipe: Pipeline, record: R) -> None:
        pipe.hset(self.key(record.id), mapping={"record": record.to_bytes()})

    def _list(self, pipe: Pipeline, record: R) -> None:
        pipe.zadd(keys.index(self.noun, record.owner), {record.id: 0})

    def _unlist(self, pipe: Pipeline, record: R) -> None:
        pipe.zrem(keys.index(self.noun, record.owner), record.id)
        pipe.zrem(keys.idle(self.noun), record.id)
        for claim in self._claims(record):
            pipe.delete(claim)

    def _visible(self, data: bytes | None) -> R | None:
        record = None if data is None else self.record_type.from_bytes(data)
        return record if record is not None and (self._sees_all or record.owner == self._owner) else None

    def _part(self, id: str, field: str, via: Redis | None = None) -> bytes | None:
        if not is_id(id):
            return None
        return cast(bytes | None, (self._redis if via is None else via).hget(self.key(id), field))

    def _required_part(self, id: str, field: str) -> bytes:
        data = self._part(id, field) if self._sees_all or self.find(id) else None
        if data is None:
            raise self._missing(id)
        return data

    def _missing(self, id: str) -> MotboundsError:
        return MotboundsError(
            "not_found",
            f"There is no {self.noun} with the id {shown(id)}. It may have been deleted, have expired, or belong "
            f"to another API key; GET /v1/{self.plural} lists those that exist.",
        )

    def _atomically(self, change: Callable[[Pipeline], T], *watched: str) -> T:
        """Changes or removes the records at the `watched` keys, even in a full store."""
        try:
            return self._if_room(change, *watched)
        except full.REFUSALS:
            return full.change_anyway(self._redis, change, watched)

    def _if_room(self, change: Callable[[Pipeline], T], *watched: str) -> T:
        """Runs `change`, which reads, calls `multi` and writes; and again if a watched key changed."""
        was_cut_off = False
        while True:
            with self._redis.pipeline() as pipe:
                try:
                    pipe.watch(*watched)
                    value = change(pipe)
                    pipe.execute()
                    return value
                except WatchError as error:
                    # A lost connection comes as this too. One more try finds out whether only the reply was lost;
                    # more would send an upload for ever down a link that cannot carry it.
                    if isinstance(error.__context__, RedisError):
                        if was_cut_off:
                            raise error.__context__ from None
                        was_cut_off = True
