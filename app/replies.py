"""The service's own replies. Results, maps, hedges and paths are the library's models."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from fastapi import Response
from pydantic import BaseModel, ConfigDict, Field

from motbounds.spec import BoundsResult, Progress
from motbounds.spec.products import ProductEntry
from worker.records import Record, Status

_NEXT = "Pass it as `cursor` for the next page. Null on the last."


class Problem(BaseModel):
    model_config = ConfigDict(extra="allow")

    type: str
    title: str
    status: int
    code: str = Field(description="Stable: branch on this.")
    detail: str = Field(description="The cause and the mend.")
    pointer: str = Field(description="A JSON pointer to the field, `/NAME` for a parameter, or empty.")


class Job(BaseModel):
    id: str
    kind: str
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    result: BoundsResult | None
    error: Problem | None
    version: str = Field(description="The release that ran the job or, until one has, that accepted it.")
    datasets: dict[str, str] = Field(description="The SHA-256 of each file that the job reads, by its id.")


class JobPage(BaseModel):
    jobs: list[Job]
    next_cursor: str | None = Field(description=_NEXT)


class Dataset(BaseModel):
    """An option chain has more fields, such as `expiries`."""

    model_config = ConfigDict(extra="allow")

    id: str
    rows: int
    columns: list[str]
    warnings: list[str]
    filename: str | None
    size: int = Field(description="Of the file as sent, in bytes.")
    sha256: str
    options: dict[str, Any] = Field(description="The read options that came with the file.")
    created_at: datetime


class DatasetPage(BaseModel):
    datasets: list[Dataset]
    next_cursor: str | None = Field(description=_NEXT)


class Payoffs(BaseModel):
    payoffs: list[ProductEntry]


class Health(BaseModel):
    status: Literal["alive"] = "alive"
    version: str


class Readiness(BaseModel):
    status: Literal["ready"] = "ready"
    workers: int


def view(record: Record, reply: type[BaseModel]) -> dict[str, Any]:
    """The fields of `reply`, as they were stored: a result is never recast by a later release's model."""
    return {**getattr(record, "summary", {}), **{name: getattr(record, name) for name in reply.model_fields}}


def json_reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """Encodes at once, in the caller's thread. Escapes keep even a user's ill-formed text sendable."""
    body = content.model_dump_json() if isinstance(content, BaseModel) else json.dumps(content)
    return Response(body, status, headers, "application/json")
