"""The service's replies, made from the store's records."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from fastapi import Response
from pydantic import BaseModel, Field

from motbounds.spec.products import ProductEntry
from worker.batches import BatchState
from worker.records import Record


class Payoffs(BaseModel):
    payoffs: list[ProductEntry]


class Health(BaseModel):
    status: Literal["alive"] = "alive"
    version: str


class Readiness(BaseModel):
    status: Literal["ready"] = "ready"
    workers: int
    warnings: list[str] = Field(description="That the store is full, or has settings that can lose jobs.")


def view(record: Record, reply: type[BaseModel]) -> dict[str, Any]:
    """The fields of `reply`, as they were stored: a result is never recast by a later release's model."""
    return {**getattr(record, "summary", {}), **{name: getattr(record, name) for name in reply.model_fields}}


def batch_view(batch: BatchState, job_ids: list[str] | None) -> dict[str, Any]:
    total = batch.record.total
    status = "finished" if batch.ended else "queued" if batch.counts["queued"] == total else "running"
    done = total - batch.unfinished
    return {
        "id": batch.id,
        "status": status,
        "created_at": batch.record.created_at,
        "finished_at": batch.last_ended_at if batch.ended else None,
        "progress": {"fraction": done / total, "stage": f"{done} of {total} ended"},
        "total": total,
        "counts": batch.counts,
        "jobs": job_ids,
    }


def json_reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """Encodes at once, in the caller's thread. Escapes keep even a user's ill-formed text sendable."""
    body = content.model_dump_json() if isinstance(content, BaseModel) else json.dumps(content)
    return Response(body, status, headers, "application/json")
