"""What the store says of a job, a batch or a dataset.

Every later release must open these. Add fields with defaults; anything else takes a new `FORMAT`,
and a reader for the old one. Requests, results and errors are kept as the JSON that they were.
"""

import hashlib
import json
import re
import secrets
import time
from datetime import UTC, datetime
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

from motbounds import MotboundsError, __version__
from motbounds.resources import Status

FORMAT = 1
# The owner of whatever is made without an API key.
ANONYMOUS = "anonymous"


def new_id() -> str:
    """Ids sort by age, so that one serves as a cursor into a list. The 72 random bits keep them apart."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(9)}"


def is_id(text: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{32}", text) is not None


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


class Record(BaseModel):
    # Fields that a later release added survive being rewritten by this one.
    model_config = ConfigDict(extra="allow")

    format: int = FORMAT
    id: str = Field(default_factory=new_id)
    owner: str = ANONYMOUS
    created_at: str = Field(default_factory=timestamp)
    version: str = __version__
    fingerprint: str = Field("", description="The SHA-256 of the request, to tell a repeat from a conflict.")
    idempotency_key: str | None = Field(None, description="The SHA-256 of the caller's key.")

    def to_bytes(self) -> bytes:
        return json.dumps(self.model_dump(), allow_nan=False).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields = json.loads(data)
        if fields["format"] > FORMAT:
            raise MotboundsError(
                "newer_format",
                f"This record has format {fields['format']}, and motbounds {__version__} reads formats up "
                f"to {FORMAT}. Upgrade the service and its workers.",
            )
        return cls.model_validate(fields)


class JobRecord(Record):
    """The small part of a job, which polling and listing read. `version` is the release that ran it."""

    kind: str = "bounds"
    status: Status = "queued"
    started_at: str | None = None
    finished_at: str | None = None
    progress: dict[str, Any] = {"fraction": 0.0, "stage": "queued"}
    result: dict[str, Any] | None = None
    error: dict[str, Any] | None = None
    warnings: list[str] = Field([], description="Those found when it was accepted, and then its result's too.")
    datasets: dict[str, str] = Field({}, description="The SHA-256 of each file that it reads, by id.")
    title: str = Field("", description="What it computes, in a line for lists.")
    batch: str | None = None
    label: str | None = None
    seed: int | None = None
    device: str | None = Field(None, description="The worker's setting, and then the device that the result names.")
    stages: list[tuple[float, str]] = Field([], description="The second at which each stage of the solve began.")
    queue: str
    timeout: int = Field(description="The seconds after which an attempt is stopped.")
    attempt: int = Field(1, description="Only this attempt may write to the job.")
    deaths: int = Field(0, description="How many attempts lost their worker.")

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def was_refused(self) -> bool:
        """Whether it stands for an entry of a batch that was not a valid request."""
        return not self.fingerprint


class BatchRecord(Record):
    total: int


class DatasetRecord(Record):
    filename: str | None
    sha256: str
    size: int
    options: dict[str, Any]
    rows: int
    columns: list[str]
    warnings: list[str]
    summary: dict[str, Any] = Field({}, description="What its kind of table adds, such as a chain's `expiries`.")
