"""What a service holds, as its replies show it. The service's schema and the client share these."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from motbounds.spec import BoundsResult, Progress
from motbounds.spec.wasserstein import DistanceResult, GeneratorResult

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

_NEXT = "Pass it as `cursor` for the next page. Null on the last."


class Resource(BaseModel):
    model_config = ConfigDict(extra="allow")

    _data: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def data(self) -> dict[str, Any]:
        """The JSON as it came, with any fields that a later release added, at any depth."""
        return self._data

    @model_validator(mode="wrap")
    @classmethod
    def _keep_data(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        resource = handler(data)
        if isinstance(data, dict):
            resource._data = data
        return resource


class Problem(Resource):
    type: str
    title: str
    status: int
    code: str = Field(description="Stable: branch on this.")
    detail: str = Field(description="The cause and the mend.")
    pointer: str = Field(description="A JSON pointer to the field, `/NAME` for a parameter, or empty.")


class Job(Resource):
    id: str
    kind: str
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    result: BoundsResult | DistanceResult | GeneratorResult | None
    error: Problem | None
    warnings: list[str] = Field(
        default_factory=list,
        description="What checking the request found, from the moment of submission; and then the result's too.",
    )
    version: str = Field(description="The release that ran the job or, until one has, that accepted it.")
    datasets: dict[str, str] = Field(description="The SHA-256 of each file that the job reads, by its id.")
    seed: int | None = Field(description="Null for an entry of a batch that was refused.")
    device: str | None = Field(description="Where it was solved; until then, its worker's setting or null.")
    attempt: int = Field(description="1, and one more each time that the job was queued again.")
    batch: str | None = Field(description="The id of its batch.")
    label: str | None = Field(description="Its label in that batch.")

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class JobPage(Resource):
    jobs: list[Job]
    next_cursor: str | None = Field(description=_NEXT)


class Counts(Resource):
    queued: int
    running: int
    succeeded: int
    failed: int
    cancelled: int


class Batch(Resource):
    id: str
    status: Literal["queued", "running", "finished"] = Field(description="`finished` is not success: read `counts`.")
    created_at: datetime
    finished_at: datetime | None
    progress: Progress
    total: int
    counts: Counts
    jobs: list[str] | None = Field(description="Its jobs' ids, in the order of the requests. Null in a list.")

    @property
    def ended(self) -> bool:
        return self.status == "finished"


class BatchPage(Resource):
    batches: list[Batch]
    next_cursor: str | None = Field(description=_NEXT)


class BatchJobs(Resource):
    jobs: list[Job | None] = Field(description="Null for a job that was deleted or has expired.")
    next_offset: int | None = Field(description="Pass it as `offset` for the next page. Null on the last.")


class Dataset(Resource):
    """An option chain has more fields, such as `expiries`."""

    id: str
    rows: int
    columns: list[str]
    warnings: list[str]
    filename: str | None
    size: int = Field(description="Of the file as sent, in bytes.")
    sha256: str
    options: dict[str, Any] = Field(description="The read options that came with the file.")
    created_at: datetime


class DatasetPage(Resource):
    datasets: list[Dataset]
    next_cursor: str | None = Field(description=_NEXT)
