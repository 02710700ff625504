"""The service's own inputs. A pricing request is the library's model."""

from typing import Annotated, Self

from fastapi import Header, Query
from pydantic import Discriminator, Field, SkipValidation, StrictInt, StrictStr, Tag, model_validator

from motbounds.spec import BoundsRequest, Model, Number, SideName
from motbounds.spec.base import complaint

MAX_BATCH = 10_000
MAX_POINTS = 100_000
# Building and encoding a reply holds the interpreter's lock, and so every other request.
MAX_PATHS = 250_000
MAX_NUMBERS = 1_000_000
MAX_SCORED = 50_000

Wait = Annotated[float, Query(ge=0, le=86_400, allow_inf_nan=False, description="Seconds to wait for it to end.")]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most entries on a page.")]
Cursor = Annotated[str | None, Query(pattern="^[0-9a-f]{32}$", description="The last page's `next_cursor`.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=1024,
        description="A repeat of the request with this key returns what the first one made.",
    ),
]

EXAMPLE = {
    "payoff": "abs(s2 - s1)",
    "marginals": [
        {"type": "lognormal", "forward": 100, "volatility": 0.2, "maturity": 1.0},
        {"type": "lognormal", "forward": 100, "volatility": 0.2, "maturity": 1.5},
    ],
}


class BatchRequest(Model):
    # The schema says what an entry should be. A wrong one fails alone, so this model lets it through.
    requests: list[SkipValidation[BoundsRequest]] = Field(min_length=1, max_length=MAX_BATCH)
    labels: Annotated[list[Annotated[StrictStr, Field(max_length=200)]], Field(fail_fast=True)] | None = Field(
        None, description="Your name for each request, such as a trade's id."
    )

    @model_validator(mode="after")
    def _check_labels(self) -> Self:
        if self.labels is not None and len(self.labels) != len(self.requests):
            raise complaint(
                "labels", f"has {len(self.labels)} entries for {len(self.requests)} requests. Give one for each."
            )
        return self


def _shape(value: object) -> str:
    return "a list" if isinstance(value, list) else "a number"


_Numbers = Annotated[list[Number], Field(fail_fast=True)]
# One asset's price, or one for each asset. The library knows which shape a job takes.
Prices = Annotated[Annotated[Number, Tag("a number")] | Annotated[_Numbers, Tag("a list")], Discriminator(_shape)]
_Path = Annotated[list[Prices], Field(fail_fast=True)]
_Point = Annotated[Annotated[Number, Tag("a number")] | Annotated[_Path, Tag("a list")], Discriminator(_shape)]


class MapsRequest(Model):
    side: SideName | None = Field(None, description="Required for bounds.")
    points: list[_Point] = Field(
        min_length=1,
        max_length=MAX_POINTS,
        fail_fast=True,
        description="Prices at the first date: numbers, or lists of them for several assets or dates.",
    )


class HedgeRequest(Model):
    side: SideName
    paths: list[_Path] = Field(
        min_length=1,
        max_length=MAX_POINTS,
        fail_fast=True,
        description="Each has an entry for each date: a price, or a list of the assets' prices.",
    )
    exercise: Annotated[list[StrictInt | None], Field(max_length=MAX_POINTS, fail_fast=True)] | None = Field(
        None, description="For a Bermudan's upper side: each path's date of exercise, counted from 0, or null."
    )


class SampleRequest(Model):
    count: StrictInt = Field(ge=1, le=MAX_PATHS)
    seed: StrictInt = Field(0, ge=0, lt=2**63)
    stress: Number = Field(0.0, ge=0, le=100, description="Moves each latent coordinate this far away from 0.")


class ScoreRequest(Model):
    points: list[Prices] = Field(min_length=1, max_length=MAX_SCORED, fail_fast=True)
    false_alarm_rate: Number = Field(0.01, gt=0, lt=1)
