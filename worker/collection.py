"""Reading records of one kind: by id, or a page at a time."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar, cast

from redis import Redis
from redis.client import Pipeline

from motbounds import MotboundsError
from motbounds.spec.base import shown
from worker import keys
from worker.records import ANONYMOUS, Record, is_id

R = TypeVar("R", bound=Record)
T = TypeVar("T")


class Collection(Generic[R]):
    noun: ClassVar[str]
    record_type: type[R]

    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def find(self, id: str, via: Redis | None = None) -> R | None:
        """The record, if there is one. Inside a transaction, read `via` its pipeline."""
        data = self._part(id, "record", via)
        return None if data is None else self.record_type.from_bytes(data)

    def get(self, id: str, via: Redis | None = None) -> R:
        record = self.find(id, via)
        if record is None:
            raise self._missing(id)
        return record

    def page(self, limit: int, cursor: str | None = None) -> tuple[list[R], str | None]:
        """Up to `limit` records older than `cursor`, newest first, and the cursor of the next page."""
        newest = "+" if cursor is None else f"({cursor}"
        found = self._redis.zrevrangebylex(keys.index(self.noun, ANONYMOUS), newest, "-", 0, limit + 1)
        ids = [id.decode() for id in cast(list[bytes], found)]
        with self._redis.pipeline(transaction=False) as pipe:
            for id in ids[:limit]:
                pipe.hget(self.key(id), "record")
            records = [self.record_type.from_bytes(data) for data in pipe.execute() if data is not None]
        return records, ids[limit - 1] if len(ids) > limit else None

    def key(self, id: str) -> str:
        return keys.item(self.noun, id)

    def _part(self, id: str, field: str, via: Redis | None = None) -> bytes | None:
        if not is_id(id):
            return None
        return cast(bytes | None, (self._redis if via is None else via).hget(self.key(id), field))

    def _required_part(self, id: str, field: str) -> bytes:
        data = self._part(id, field)
        if data is None:
            raise self._missing(id)
        return data

    def _missing(self, id: str) -> MotboundsError:
        return MotboundsError(
            "not_found",
            f"There is no {self.noun} with the id {shown(id)}. It may have been deleted; "
            f"GET /v1/{self.noun}s lists those that exist.",
        )

    def _atomically(self, change: Callable[[Pipeline], T], *watched: str) -> T:
        """Runs `change`, which reads, calls `multi` and writes; and again if a watched key changed."""
        return cast(T, self._redis.transaction(cast(Any, change), *watched, value_from_callable=True))
